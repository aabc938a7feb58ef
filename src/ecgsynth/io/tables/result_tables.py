"""CSV tables of results, such as those in results/. Each row records its command, commit and hardware."""

import csv
import math
import os
import platform
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ecgsynth.core.version import __version__
from ecgsynth.io.tables.rows import csv_text
from ecgsynth.storage.atomic import write_text
from ecgsynth.storage.locks import lock
from ecgsynth.storage.run_record import commit


def update_table(path: Path, command: str, new_rows: Iterable[Mapping[str, object]], key: Sequence[str] = ()) -> None:
    """Add rows to the table at `path`, which need not exist. Floats are rounded to four significant digits.

    A new row replaces any old one that is equal to it in the columns of `key`. Processes may share a table.
    """
    short_commit = re.sub(r"^(\w{7})\w+", r"\1", commit() or __version__)  # it keeps any -dirty
    provenance = {"command": command, "commit": short_commit, "hardware": _hardware()}
    with lock(path):
        rows = list(csv.DictReader(path.read_text(encoding="utf-8").splitlines())) if path.exists() else []
        for row in map(rounded, new_rows):
            rows = [old for old in rows if not key or any(str(old.get(name)) != str(row[name]) for name in key)]
            rows.append(row | provenance)
        columns = list(dict.fromkeys(name for row in rows for name in row))
        write_text(path, csv_text([columns, *([_cell(row.get(name)) for name in columns] for row in rows)]))


def rounded(row: Mapping[str, object]) -> dict[str, object]:
    """The row with its floats as text of four significant digits. NaN becomes an empty cell."""
    return {
        name: ("" if math.isnan(value) else f"{value:.4g}") if isinstance(value, float) else value
        for name, value in row.items()
    }


def _cell(value: object) -> object:
    """A negative number must not be escaped as a spreadsheet formula."""
    return float(value) if isinstance(value, str) and re.fullmatch(r"-[\d.]+(e.\d+)?", value) else value


def _hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{model[1] if model else platform.processor()}, {os.cpu_count()} cores"
