"""Conditions as a table, a row for each record: the file that users bring, and the index that we write."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ecgsynth.core.condition import BASIC_FIELDS, NUMERIC_FIELDS, REQUEST_FIELDS, Condition
from ecgsynth.core.errors import InputError
from ecgsynth.core.record import Record
from ecgsynth.core.vocabulary import split_statements
from ecgsynth.io.common.numbers import is_missing, parse_quantity
from ecgsynth.io.common.patient import patient_key
from ecgsynth.io.common.record_source import RecordSource
from ecgsynth.io.tables.rows import column_meaning, read_rows, read_table
from ecgsynth.io.wfdb.diagnosis_codes import statements_for

FORMAT_VERSION = 1
INDEX, CLEAN = "index.csv", "clean"
_DESCRIPTIVE = ("beats", "seconds", "fs", "generator", "version", "seed", "format_version")
# The column order is part of the file format.
_OTHER_FIELDS = tuple(name for name in Condition.__annotations__ if name not in BASIC_FIELDS)
INDEX_COLUMNS = ("record", *BASIC_FIELDS, *_DESCRIPTIVE, *_OTHER_FIELDS, "copied")
_SNOMED_CODE = re.compile(r"\b\d{6,18}\b")
_DITTO = ('"', "''", "〃", "ditto", "same")
_UNITS = {"heart_rate": "bpm", "age": "years", "axis_deg": "deg"}  # the others are in ms


class RecordLabels(NamedTuple):
    """One row of a folder's table.

    unmapped: its SNOMED codes that no statement stands for.
    patient_above: it names no patient but a row above it does, so it may mean the same one.
    """

    condition: Condition
    patient: str | None
    split: str | None
    unmapped: tuple[str, ...] = ()
    patient_above: bool = False


def read_conditions(path: Path, shared: Condition, check: Callable[[Condition], None]) -> list[Condition]:
    """A condition for each row. An empty cell takes its value from `shared`, or is left to be drawn.
    `check` raises an InputError for a condition that cannot be honoured."""
    conditions = []
    for line, cells in read_rows(path, REQUEST_FIELDS, INDEX_COLUMNS, marker="format_version"):
        try:
            conditions.append(replace(shared, **_fields(cells, check)))
            check(conditions[-1])
        except InputError as error:
            raise InputError(f"{path}, row {line}: {error}") from None
    return conditions


def read_labels(path: Path, names: Sequence[str], files: Sequence[Path] = ()) -> dict[str, RecordLabels]:
    """The labels of the records that the column `record` names, with or without a suffix.

    `files` are those of `names`. A record in a subfolder may go by its file's bare name, if no other has that name.
    """
    find, file_of = _record_finder(names, files), dict(zip(names, files, strict=False))
    columns = ("record", *REQUEST_FIELDS, "patient", "split")
    rows = read_rows(path, columns, INDEX_COLUMNS, marker="format_version", synonyms=True)
    if not any("record" in cells for _, cells in rows):
        raise InputError(f"{path} needs a column `record` that names each record's file")
    labels, has_named_patient = {}, False
    for line, cells in rows:
        given = cells.get("record", "")
        try:
            if len(matches := find(given)) > 1:
                raise InputError(f"column record: {given!r} may be {matches[0]} or {matches[1]}; give its path")
            if not matches or matches[0] in labels:
                raise InputError(f"column record: {given!r} is {'listed twice' if matches else 'not in the folder'}")
            unmapped: list[str] = []
            if codes := _SNOMED_CODE.findall(cells.get("diagnoses", "")):
                statements, unmapped = statements_for(codes, file_of.get(matches[0]))
                cells["diagnoses"] = ",".join([_SNOMED_CODE.sub("", cells["diagnoses"]), *statements])
                if not split_statements(cells["diagnoses"]):  # unknown, which is not none
                    del cells["diagnoses"]
            condition = Condition(**_fields(cells, lambda _: None))
            patient = cells.get("patient")
            above = has_named_patient and patient in (None, *_DITTO)
            patient = None if above else patient
            labels[matches[0]] = RecordLabels(condition, patient, cells.get("split"), tuple(unmapped), above)
            has_named_patient |= patient is not None
        except InputError as error:
            raise InputError(f"{path}, row {line}: {error}") from None
    return labels


def joined_labels(first: RecordLabels, second: RecordLabels) -> RecordLabels:
    """What two tables say of one record. An InputError names a column in which they disagree."""
    in_first, in_second = (
        row.condition.to_dict() | {"patient": patient_key(row.patient), "split": row.split and row.split.lower()}
        for row in (first, second)
    )
    for column in in_first:
        if None not in (in_first[column], in_second.get(column)) and not _agree(in_first[column], in_second[column]):
            raise InputError(f"the column {column}")
    return RecordLabels(
        replace(second.condition, **first.condition.to_dict()),
        first.patient or second.patient,
        first.split or second.split,
        tuple(dict.fromkeys(first.unmapped + second.unmapped)),
        first.patient_above or second.patient_above,
    )


def _agree(one: Any, other: Any) -> bool:
    if isinstance(one, tuple):
        return set(one) == set(other)
    return math.isclose(one, other, rel_tol=1e-3) if isinstance(one, float) else one == other


def read_patients(path: Path, names: Sequence[str], files: Sequence[Path]) -> dict[str, str]:
    """The patient of each record that any table names one for, such as a corpus's own list of its records.

    Nothing else is taken from the table. The result is empty if the file is no such table.
    """
    try:
        columns, rows = read_table(path, ["patient"])
    except InputError:
        return {}
    find = _record_finder(names, files)
    patients: dict[str, str] = {}
    meanings = [column_meaning(column) for column in columns]
    naming = [k for k, name in enumerate(meanings) if re.match("record|file|path|(ecg|exam|study)_?(id|name)", name)]
    place = meanings.index("patient")
    for _, cells in rows:
        if place < len(cells) and not is_missing(cells[place]):
            found = (find(cells[k]) for k in naming if k < len(cells))
            patients |= {matches[0]: cells[place] for matches in found if len(matches) == 1}
    return patients


def _record_finder(names: Sequence[str], files: Sequence[Path]) -> Callable[[str], list[str]]:
    """A function from a table's cell to the records that it may name."""
    # A spreadsheet saves 00012 as 12.
    known = {name.lstrip("0") or "0": name for name in names if name.isdecimal()} | {name: name for name in names}
    by_file_name: dict[str, list[str]] = {}
    for record, file in zip(names, files, strict=False):
        for bare in {file.name, file.stem, (file.stem.lstrip("0") or "0") if file.stem.isdecimal() else file.stem}:
            by_file_name.setdefault(bare, []).append(record)

    def find(cell: str) -> list[str]:
        given = cell.replace("\\", "/").removeprefix("./")
        if name := known.get(given) or known.get(given.rpartition(".")[0]):
            return [name]
        return by_file_name.get(given) or by_file_name.get(given.rpartition(".")[0]) or []

    return find


def _fields(cells: Mapping[str, str], check: Callable[[Condition], None]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for column in filter(cells.__contains__, REQUEST_FIELDS):
        try:
            fields[column] = cell_value(column, cells[column])
            check(Condition(**{column: fields[column]}))
        except InputError as error:
            raise InputError(f"column {column}: {error}") from None
    return fields


def cell_value(column: str, cell: str) -> object:
    """A field of a Condition from its text, which may hold a unit. Text that is no such value stays as it is."""
    if column == "diagnoses":
        return split_statements(cell)
    if column in NUMERIC_FIELDS and (value := parse_quantity(cell, _UNITS.get(column, "ms"))) is not None:
        return value
    return cell


def index_row(name: str, record: Record | RecordSource) -> list[object]:
    """The cells of INDEX_COLUMNS for a generated record."""
    assert record.condition is not None
    assert record.origin is not None
    cells = record.condition.to_dict() | {
        "record": name,
        "diagnoses": " ".join(record.condition.diagnoses or ()),
        "beats": None if record.beats is None else len(record.beats),
        "seconds": record.seconds,
        "fs": record.fs,
        "generator": record.origin.generator,
        "version": record.origin.version,
        "seed": record.origin.seed,
        "copied": record.origin.copied,
        "format_version": FORMAT_VERSION,
    }
    return [f"{cell:.10g}" if isinstance(cell, float) else cell for cell in map(cells.get, INDEX_COLUMNS)]
