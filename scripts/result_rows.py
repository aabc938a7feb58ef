"""A row in one of the tables in results/, with how it was made. $ECGSYNTH_RESULTS names another folder."""

import csv
import math
import os
import platform
import re
import subprocess
from collections.abc import Iterable
from pathlib import Path

from ecgsynth.io.atomic import write_text
from ecgsynth.io.tables import csv_text

RESULTS = Path(os.environ.get("ECGSYNTH_RESULTS") or Path(__file__).parents[1] / "results")
COMMIT = subprocess.run(
    ["git", "rev-parse", "--short", "HEAD"], cwd=Path(__file__).parent, capture_output=True, text=True
).stdout.strip()


def add_row(table: str, command: str, figures: dict[str, object]) -> None:
    add_rows(table, command, [figures])


def add_rows(table: str, command: str, figures: Iterable[dict[str, object]]) -> None:
    path = RESULTS / f"{table}.csv"
    rows = list(csv.DictReader(path.read_text(encoding="utf-8").splitlines())) if path.exists() else []
    for one in figures:
        row = {name: _figure(value) if isinstance(value, float) else value for name, value in one.items()}
        print(*(f"{name}: {value}" for name, value in row.items()), sep=" | ")
        rows.append(row | {"command": command, "commit": COMMIT, "hardware": _hardware()})
    columns = list(dict.fromkeys(name for one in rows for name in one))
    write_text(path, csv_text([columns, *([_cell(one.get(name)) for name in columns] for one in rows)]))


def _figure(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.4g}"


def _cell(value: object) -> object:
    """A negative number is no formula."""
    return float(value) if isinstance(value, str) and re.fullmatch(r"-[\d.]+(e.\d+)?", value) else value


def _hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{model[1] if model else platform.processor()}, {os.cpu_count()} cores"
