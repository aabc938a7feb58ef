"""Conditions as a table, a row for each record: the file that users bring, and the index that we write."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import InputError, unknown
from ecgsynth.core.record import Record
from ecgsynth.io.numbers import parse_number
from ecgsynth.io.tables import read_table

FORMAT_VERSION = 1
INDEX, CLEAN = "index.csv", "clean"
FIELDS = tuple(Condition.__annotations__)
INDEX_COLUMNS = ("record", *FIELDS, "beats", "seconds", "fs", "generator", "version", "seed", "format_version")


class Labelled(NamedTuple):
    condition: Condition
    patient: str | None
    split: str | None


def read_conditions(path: Path, shared: Condition, check: Callable[[Condition], None]) -> list[Condition]:
    """An empty cell takes its value from `shared`, or is left to be drawn. Each row must pass `check`."""
    conditions = []
    for line, cells in _rows(path, FIELDS):
        try:
            conditions.append(replace(shared, **_fields(cells, check)))
            check(conditions[-1])
        except InputError as error:
            raise InputError(f"{path}, row {line}: {error}") from None
    return conditions


def read_labels(path: Path, names: Sequence[str]) -> dict[str, Labelled]:
    """The labels of the records that the column `record` names, with or without a suffix."""
    # A spreadsheet saves 00012 as 12.
    known = {str(int(name)): name for name in names if name.isdecimal()} | {name: name for name in names}
    labels = {}
    for line, cells in _rows(path, ("record", *FIELDS, "patient", "split")):
        given = cells.get("record", "").replace("\\", "/")
        name = known.get(given) or known.get(given.rpartition(".")[0])
        try:
            if name is None or name in labels:
                raise InputError(f"column record: {given!r} is {'listed twice' if name else 'not in the folder'}")
            labels[name] = Labelled(
                Condition(**_fields(cells, lambda _: None)), cells.get("patient"), cells.get("split")
            )
        except InputError as error:
            raise InputError(f"{path}, row {line}: {error}") from None
    return labels


def _rows(path: Path, valid: Sequence[str]) -> list[tuple[int, dict[str, str]]]:
    """Each row's line, and the cells in it that are not empty."""
    columns, rows = read_table(path, valid)
    ours = "format_version" in columns  # an index.csv, whose other columns describe the records that it lists
    for column in columns:
        if column and column not in (*INDEX_COLUMNS * ours, *valid):
            raise InputError(f"{path}: {unknown('column', column, valid)}")
    if not rows:
        raise InputError(f"{path} has a header but no rows")
    return [(line, {name: cell for name, cell in zip(columns, cells, strict=False) if cell}) for line, cells in rows]


def _fields(cells: Mapping[str, str], check: Callable[[Condition], None]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for column in filter(cells.__contains__, FIELDS):
        try:
            fields[column] = _value(column, cells[column])
            check(Condition(**{column: fields[column]}))
        except InputError as error:
            raise InputError(f"column {column}: {error}") from None
    return fields


def _value(column: str, cell: str) -> object:
    if column == "diagnoses":
        return re.findall(r"[^\s,;|+\[\]'\"]+", cell)
    if column in ("heart_rate", "age") and (value := parse_number(cell)) is not None:
        return value
    return cell


def index_row(name: str, record: Record) -> list[object]:
    """The cells of INDEX_COLUMNS for a generated record."""
    assert record.condition is not None
    assert record.origin is not None
    known = record.condition.to_dict() | {"diagnoses": " ".join(record.condition.diagnoses or ())}
    cells = [
        name,
        *map(known.get, FIELDS),
        None if record.beats is None else len(record.beats),
        record.seconds,
        record.fs,
        record.origin.generator,
        record.origin.version,
        record.origin.seed,
        FORMAT_VERSION,
    ]
    return [f"{cell:.10g}" if isinstance(cell, float) else cell for cell in cells]
