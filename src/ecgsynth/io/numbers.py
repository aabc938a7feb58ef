"""A CSV file of numbers, as people save it."""

import csv
import io
import re
from pathlib import Path

import numpy as np

from ecgsynth.core.errors import InputError
from ecgsynth.io.text import read_text

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)


def parse_number(cell: str) -> float | None:
    """With a decimal point or comma; None if it is no number."""
    cell = cell.replace("\N{MINUS SIGN}", "-")
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None


def read_numbers(path: Path) -> np.ndarray:
    """(rows, columns), from below any lines of text; an empty cell is NaN."""
    if not path.is_file():
        raise InputError(f"no table at {path}")
    lines = io.StringIO(read_text(path), newline=None).readlines()
    last = next((line for line in reversed(lines) if re.search(r"\d", line)), "")
    delimiter = next((mark for mark in ";\t," if mark in last), " ")
    rows: list[list[float]] = []
    try:
        for number, cells in enumerate(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1):
            cells = [cell.strip() for cell in cells]
            values = [parse_number(cell) if cell else np.nan for cell in cells]
            if None not in values:
                rows += [[float(value or 0) for value in values]] * any(cells)
            elif rows or any(value is not None and cell for value, cell in zip(values, cells, strict=True)):
                raise InputError(f"{path}, row {number}: {cells[values.index(None)]!r} is not a number")
    except csv.Error as error:
        raise InputError(f"{path} is not a readable CSV file: {error}") from None
    if not rows:
        raise InputError(f"{path} holds no numbers")
    width = max(map(len, rows))
    table = np.array([row + [np.nan] * (width - len(row)) for row in rows])
    return table[:, np.isfinite(table).any(axis=0)]
