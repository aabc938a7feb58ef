"""A record from a CSV file, as people save it: a header, a column for each lead, and perhaps one for the time."""

import csv
import re
import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgsynth.core.beats import Beats
from ecgsynth.core.errors import InputError
from ecgsynth.core.leads import standard_name
from ecgsynth.core.record import Record
from ecgsynth.io.csv_writer import BEAT, NOTE, STATE
from ecgsynth.io.limits import MAX_CSV_BYTES, check_size
from ecgsynth.io.numbers import parse_number
from ecgsynth.io.provenance import parse_provenance
from ecgsynth.io.text import text_encoding
from ecgsynth.io.units import (
    MILLIVOLTS,
    Channel,
    at_one_rate,
    check_unstated_unit,
    is_ecg,
    looks_like_lead,
    to_millivolts,
)

_HEAD_LINES = 50
_LONGEST_LINE = 100_000
_SECONDS = {
    "s": 1.0,
    "sec": 1.0,
    "seconds": 1.0,
    "ms": 1e-3,
    "msec": 1e-3,
    "milliseconds": 1e-3,
    "us": 1e-6,
    "µs": 1e-6,
}
_TIME = re.compile(r"(elapsed.?)?time(stamp)?|t|zeit|" + "|".join(_SECONDS), re.I)
_COUNTER = re.compile(r"|samples?( ?#| ?n\w*\.?)?|index|idx|n|#", re.I)
_UNNAMED_LEAD = re.compile(r"ch(annel)?[\W_]?\d+|signal|voltage|amplitude|value|mv|[µμu]v", re.I)
_UNIT = re.compile(r"(.*?)(?:\s*[(\[]\s*(?:in )?([^()\[\]]*)[)\]]|[\s_/]+([mµμu]?v|s|sec|m?seconds|ms|us))", re.I)
_GAPS = ["", "nan", "NaN", "NAN", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "-"]


class Column(NamedTuple):
    name: str
    unit: str


class Layout(NamedTuple):
    """skipped: the lines before the first row of samples."""

    delimiter: str
    columns: list[Column]
    skipped: int


def read_csv(path: Path, fs: float | None, units: str | None) -> Record:
    if (size := path.stat().st_size) > MAX_CSV_BYTES:
        raise InputError(f"{path} has {size:,} bytes; the limit for CSV is {MAX_CSV_BYTES:,}. Use WFDB or EDF")
    encoding = text_encoding(path)
    layout = _layout(path, encoding)
    names = [column.name.lower() for column in layout.columns]
    times = [k for k, column in enumerate(layout.columns) if _TIME.fullmatch(column.name)][:1]
    leads = _lead_columns(path, layout.columns, ours=NOTE in names)
    numbers, texts = _cells(
        path, encoding, layout, times + leads, {k: name for k, name in enumerate(names) if name in (BEAT, STATE, NOTE)}
    )
    stored = parse_provenance(path, next(iter(texts.get(NOTE, {}).values()), None))
    if times:
        fs = _rate(path, numbers[0], layout.columns[times[0]], stored.fs, fs)
    elif (fs := stored.fs or fs) is None:
        raise InputError(f"{path} has no time column, so its rate is unknown; give it, as fs=500")
    columns, values = [layout.columns[k] for k in leads], numbers[len(times) :]
    stated = [column.unit or ("mV" if NOTE in names else units) for column in columns]
    signal = np.stack([to_millivolts(row, unit or "mV") for row, unit in zip(values, stated, strict=True)])
    if None in stated:
        check_unstated_unit(path, signal)
    beats = None
    if BEAT in texts and NOTE in names:
        states = np.array([texts[STATE].get(row, "") for row in texts[BEAT]]) if texts.get(STATE) else None
        beats = Beats(np.array(list(texts[BEAT]), int), np.array(list(texts[BEAT].values())), states)
    channels = [Channel(column.name, fs, row) for column, row in zip(columns, signal, strict=True)]
    return Record(*at_one_rate(channels), beats, stored.condition, stored.origin)


def _is_lead(name: str) -> bool:
    return looks_like_lead(name) or bool(_UNNAMED_LEAD.fullmatch(name))


def _column(cell: str, below: str = "") -> Column:
    cell = cell.strip().strip("'\"").lstrip("#").strip() if cell.strip() != "#" else "#"
    name, unit = (match[1], match[2] or match[3]) if (match := _UNIT.fullmatch(cell)) else (cell, "")
    if name.lower() in MILLIVOLTS:
        name, unit = "ECG", name
    return Column(standard_name(name), (unit or below.strip().strip("'\"()[]")).strip())


def _layout(path: Path, encoding: str) -> Layout:
    """The header is the line near the top that names most leads, under any delimiter."""
    with path.open(encoding=encoding, errors="replace") as file:
        lines = [file.readline(_LONGEST_LINE) for _ in range(_HEAD_LINES)]
    best, found = 0.0, None
    for at, line in enumerate(lines):
        for delimiter in ",;\t| ":
            cells = next(csv.reader([line.strip("\r\n")], delimiter=delimiter, skipinitialspace=True), [])
            names = {_column(cell).name for cell in cells}
            score = sum(_is_lead(name) or name == NOTE or bool(_TIME.fullmatch(name)) for name in names)
            if (
                score
                and score >= best + (delimiter == " " or bool(found and (found[0] == at or "ECG" in names))) * 0.5
                and score >= len(cells) / 2 * (delimiter == " ")
            ):
                best, found = score, (at, delimiter, cells)
    if found is None:
        numbers = [line for line in lines if line.strip()]
        if numbers and all(parse_number(line.strip()) is not None and "," not in line for line in numbers):
            return Layout(";", [Column("ECG", "")], 0)
        raise InputError(f"{path} has no header that names a lead; its first line should be like time,I,II,V1")
    at, delimiter, cells = found
    below = next(csv.reader(lines[at + 1 : at + 2], delimiter=delimiter, skipinitialspace=True), [])
    if not any(cell.strip().strip("'\"()[]").lower() in MILLIVOLTS for cell in below):
        below = []
    columns = [_column(cell, unit) for cell, unit in zip(cells, below + [""] * len(cells), strict=False)]
    return Layout(delimiter, columns, at + 1 + bool(below))


def _lead_columns(path: Path, columns: list[Column], ours: bool) -> list[int]:
    """In a file that is not ours, a column is a lead if it is named like one or has a voltage for its unit."""
    others = [
        k
        for k, (name, _) in enumerate(columns)
        if not (_TIME.fullmatch(name) or _COUNTER.fullmatch(name) or name.lower() in (BEAT, STATE, NOTE))
    ]
    leads = [k for k in others if ours or _is_lead(columns[k].name) or is_ecg(*columns[k])]
    if leads and (left := [columns[k].name for k in others if k not in leads]):
        warnings.warn(
            f"{path}: left out {', '.join(left)}; to keep a lead, give its unit, as in 'X (mV)'", stacklevel=5
        )
    names = [columns[k].name for k in leads]
    if not leads:
        raise InputError(f"{path} has no column that is named like a lead, such as II, V1 or ECG")
    if twice := [name for k, name in enumerate(names) if name in names[:k]]:
        raise InputError(f"{path} has the lead {twice[0]} twice")
    for k in leads:
        if columns[k].unit and columns[k].unit.lower() not in MILLIVOLTS:
            raise InputError(f"{path}: lead {columns[k].name} is in {columns[k].unit!r}, not in V, mV or µV")
    return leads


def _chunks(path: Path, encoding: str, layout: Layout) -> Iterator[tuple[int, list[list[str]]]]:
    """Rows of cells, many at a time, with the line of the first."""
    with path.open(encoding=encoding, errors="replace", newline="") as file:
        reader = csv.reader(islice(file, layout.skipped, None), delimiter=layout.delimiter, skipinitialspace=True)
        line = layout.skipped + 1
        try:
            while rows := list(islice(reader, 20_000)):
                yield line, rows
                line += len(rows)
        except csv.Error as error:
            raise InputError(f"{path} is not a readable CSV file: {error}") from None


def _cells(
    path: Path, encoding: str, layout: Layout, numeric: list[int], textual: dict[int, str]
) -> tuple[np.ndarray, dict[str, dict[int, str]]]:
    """The numeric columns (columns, samples), and by name the text columns' cells that are not empty."""
    parts, count = [], 0
    texts: dict[str, dict[int, str]] = {name: {} for name in textual.values()}
    width, timed = len(layout.columns), bool(_TIME.fullmatch(layout.columns[numeric[0]].name))
    for line, chunk in _chunks(path, encoding, layout):
        lengths = np.array([len(row) for row in chunk])
        widest = max(width, lengths.max())
        check_size(path, widest, len(chunk))
        cells = np.array([[cell.strip() for cell in row] + [""] * (widest - len(row)) for row in chunk], object)
        absent = np.arange(widest) >= lengths[:, None]
        filled = (cells != "").any(axis=1)
        for bad, problem in (
            ((cells[:, width:] != "").any(axis=1), "has more cells than the header; are its decimals commas?"),
            (filled & absent[:, max(numeric)], "has fewer cells than the header; is the file cut short?"),
        ):
            if bad.any():
                raise InputError(f"{path}, row {line + int(bad.argmax())} {problem}")
        rows = np.flatnonzero(filled)
        hollow = np.flatnonzero(~filled & ~absent[:, 0])
        if not timed and len(hollow) and len(rows) and (inner := hollow[(hollow > rows[0]) & (hollow < rows[-1])]).size:
            raise InputError(f"{path}, row {line + inner[0]} is empty; write NaN for a gap, or remove the row")
        parts.append(np.array([_numbers(path, cells[rows, k], line + rows, layout.columns[k].name) for k in numeric]))
        for k, name in textual.items():
            texts[name] |= {count + int(i): cells[rows[i], k].strip() for i in np.flatnonzero(cells[rows, k] != "")}
        count += len(rows)
        check_size(path, len(numeric), 2 * count, held=True)
    if not count:
        raise InputError(f"{path} has a header but no samples")
    return np.concatenate(parts, axis=1), texts


def _numbers(path: Path, cells: np.ndarray, lines: np.ndarray, name: str) -> np.ndarray:
    try:
        if np.isfinite(values := cells.astype(np.float64)).all():
            return values
    except ValueError:
        pass
    parsed = [np.nan if cell.strip() in _GAPS else parse_number(cell.strip()) for cell in cells.tolist()]
    if None in parsed:
        at = parsed.index(None)
        raise InputError(f"{path}, row {lines[at]}, column {name}: {str(cells[at])!r} is not a number")
    return np.array(parsed, np.float64)


def _rate(path: Path, times: np.ndarray, column: Column, stored: float | None, given: float | None) -> float:
    """From evenly spaced times, which may have been rounded. Without a unit, only seconds need no asking."""
    if len(times) < 2:
        if (known := stored or given) is None:
            raise InputError(f"{path} has one sample, so its rate is unknown; give it, as fs=500")
        return known
    step = (times[-1] - times[0]) / (len(times) - 1)
    steps = np.diff(times)
    drift = np.abs(times - times[0] - step * np.arange(len(times)))
    if not step > 0 or not (np.abs(steps - step) < 0.75 * step).all() or drift.max() > step:
        at = int(np.nan_to_num(np.abs(steps - np.nanmedian(steps)), nan=np.inf).argmax())
        raise InputError(
            f"{path}: its times must rise evenly, but go from {times[at]:g} to {times[at + 1]:g} at sample {at + 1}; "
            "mend them, or remove the column and give fs="
        )
    unit = (column.unit or column.name).lower()
    scales = [_SECONDS[unit]] if unit in _SECONDS else [1.0] if step <= 0.05 else [1.0, 1e-3, 1e-6]
    # How far rounding of the first and last time can move the rate.
    slack = 2 * max(drift.max(), 1e-9 * step) / (times[-1] - times[0])
    for known in (stored, given):
        if known and any(abs(known * step * scale - 1) <= slack + 1e-6 for scale in scales):
            return known
    if len(scales) > 1:
        if given and step == 1:  # it counts the samples
            return given
        raise InputError(
            f"{path}: its time rises by {step:g} a sample, in no stated unit; name the column time_ms, or give fs="
        )
    rate = 1 / (step * scales[0])
    return next(round(rate, digits) for digits in range(-1, 13) if abs(round(rate, digits) / rate - 1) <= slack + 1e-9)
