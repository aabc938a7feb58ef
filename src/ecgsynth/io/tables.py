"""CSV tables: read as people save them, and written so that a spreadsheet runs none of their text."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from ecgsynth.core.errors import InputError
from ecgsynth.io.text import read_text

_DELIMITERS = ",;\t"
_TITLE_LINES = 20


class Table(NamedTuple):
    """columns: in lower case, with `_` for spaces. rows: each row's line in the file, and its cells."""

    columns: list[str]
    rows: list[tuple[int, list[str]]]


def read_table(path: Path, expected: Collection[str]) -> Table:
    """The header is the line near the top that names most of the `expected` columns, whatever its delimiter;
    lines above it are a title. Empty rows are passed over."""
    if not path.is_file():
        raise InputError(f"no table at {path}")
    lines = io.StringIO(read_text(path), newline=None).readlines()
    try:
        candidates = [
            (len({_column(cell) for cell in next(csv.reader([line], delimiter=mark), [])} & {*expected}), -at, -k)
            for at, line in enumerate(lines[:_TITLE_LINES])
            for k, mark in enumerate(_DELIMITERS)
        ]
        found, at, k = map(abs, max(candidates, default=(0, 0, 0)))
        if not found:
            raise InputError(f"{path} has no header that names any of the columns {', '.join(expected)}")
        reader = csv.reader(lines[at:], delimiter=_DELIMITERS[k], skipinitialspace=True, strict=True)
        columns = [_column(cell) for cell in next(reader)]
        rows = [(at + reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path} is not a readable CSV file: {error}") from None
    if twice := [name for i, name in enumerate(columns) if name and name in columns[:i]]:
        raise InputError(f"{path} has the column {twice[0]} twice")
    for line, cells in rows:
        if stray := [cell for i, cell in enumerate(cells) if cell and (i >= len(columns) or not columns[i])]:
            raise InputError(f"{path}, row {line}: {stray[0]!r} is in no column; quote a cell that holds commas")
    return Table(columns, [(line, cells) for line, cells in rows if any(cells)])


def _column(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", cell.strip().strip('"').lower())


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """None is an empty cell. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell for cell in row]
        for row in rows
    )
    return text.getvalue()
