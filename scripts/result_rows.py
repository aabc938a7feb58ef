"""Rows in the tables in results/, with how they were made. $ECGSYNTH_RESULTS names another folder."""

import argparse
import csv
import math
import os
import platform
import re
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path

from ecgsynth.cli.main import main
from ecgsynth.io.atomic import write_text
from ecgsynth.io.locks import lock
from ecgsynth.io.tables import csv_text

RESULTS = Path(os.environ.get("ECGSYNTH_RESULTS") or Path(__file__).parents[1] / "results")
COMMIT = subprocess.run(
    ["git", "rev-parse", "--short", "HEAD"], cwd=Path(__file__).parent, capture_output=True, text=True
).stdout.strip()


def table_arguments(description: str | None, *places: str) -> argparse.ArgumentParser:
    """Of a script that makes one of the papers' tables."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    for name in places:
        parser.add_argument(name, type=Path)
    parser.add_argument("--budget", choices=("small", "full"), default="full", help="small: a trial, in results/small/")
    return parser


def budgeted(table: str, budget: str) -> str:
    return table if budget == "full" else f"{budget}/{table}"


def ecgsynth(*arguments: object) -> None:
    if status := main(list(map(str, arguments))):
        raise SystemExit(status)


def add_row(table: str, command: str, figures: dict[str, object], key: Sequence[str] = ()) -> None:
    add_rows(table, command, [figures], key)


def add_rows(table: str, command: str, figures: Iterable[dict[str, object]], key: Sequence[str] = ()) -> None:
    """A new row takes the place of an old one that is the same in the columns of `key`."""
    path = RESULTS / f"{table}.csv"
    with lock(path):
        rows = list(csv.DictReader(path.read_text(encoding="utf-8").splitlines())) if path.exists() else []
        for one in figures:
            row = {name: _figure(value) if isinstance(value, float) else value for name, value in one.items()}
            print(*(f"{name}: {value}" for name, value in row.items()), sep=" | ")
            rows = [old for old in rows if not key or any(str(old.get(name)) != str(row[name]) for name in key)]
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
