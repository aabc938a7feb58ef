"""A row in one of the tables in results/, with how it was made."""

import csv
import os
import platform
import re
import subprocess
from pathlib import Path

from ecgsynth.io.atomic import write_text
from ecgsynth.io.tables import csv_text

RESULTS = Path(__file__).parents[1] / "results"
COMMIT = subprocess.run(
    ["git", "rev-parse", "--short", "HEAD"], cwd=RESULTS.parent, capture_output=True, text=True
).stdout.strip()


def add_row(table: str, command: str, figures: dict[str, object]) -> None:
    row = {name: f"{value:.4g}" if isinstance(value, float) else value for name, value in figures.items()}
    row |= {"command": command, "commit": COMMIT, "hardware": _hardware()}
    print(*(f"{name}: {value}" for name, value in row.items()), sep="\n")
    path = RESULTS / f"{table}.csv"
    rows = [*(csv.DictReader(path.read_text(encoding="utf-8").splitlines()) if path.exists() else ()), row]
    columns = list(dict.fromkeys(name for one in rows for name in one))
    write_text(path, csv_text([columns, *([_cell(one.get(name)) for name in columns] for one in rows)]))


def _cell(value: object) -> object:
    """A negative number is no formula."""
    return float(value) if isinstance(value, str) and re.fullmatch(r"-[\d.]+(e.\d+)?", value) else value


def _hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{model[1] if model else platform.processor()}, {os.cpu_count()} cores"
