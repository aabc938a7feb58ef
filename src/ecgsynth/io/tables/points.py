"""The digitised points of one cycle: a table of time and voltage, in CSV or .xlsx."""

import io
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ecgsynth.core.errors import InputError
from ecgsynth.io.common.channel_names import Kind, is_signal_name, kind_of
from ecgsynth.io.common.numbers import NumberColumn, is_missing, millivolts_per, scan_number
from ecgsynth.io.tables.rows import Rows, is_workbook, read_sheets
from ecgsynth.io.text.layout import Column, parse_column, split_line
from ecgsynth.io.text.times import SECONDS_PER, is_time_name
from ecgsynth.storage.text import read_text

_MOST_MV = 40  # from the lowest point of a beat to its highest


def read_points(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The times and the mV of the points, in the file's order.

    The columns are time, then mV, unless a header says otherwise. Times are in seconds if the header states their
    unit, and as they stand if not.
    """
    if not path.is_file():
        raise InputError(f"no table at {path}")
    rows = next(filter(None, read_sheets(path)), []) if is_workbook(path) else _text_rows(path)
    first = next((k for k, (_, cells) in enumerate(rows) if _starts_the_numbers(cells)), None)
    if first is None:
        raise InputError(f"{path} holds no numbers")
    body = [(line, cells) for line, cells in rows[first:] if not all(map(is_missing, cells))]
    used = sorted({k for _, cells in body for k, cell in enumerate(cells) if not is_missing(cell)})
    columns = _columns([cells for _, cells in rows[:first]][-2:], used)
    time = next((k for k in used if _is_time(columns[k])), None)
    voltage = next((k for k in used if k != time and _is_voltage(columns[k])), None)
    rest = [k for k in used if k not in (time, voltage)]
    if len(used) == 2:
        time, voltage = rest.pop(0) if time is None else time, rest.pop(0) if voltage is None else voltage
    if time is None or voltage is None:
        raise InputError(f"{path} must have two full columns, time and mV; they give one lead")
    numbers = [NumberColumn(path, name) for name in ("time", "mV")]
    for column, k in zip(numbers, (time, voltage), strict=True):
        column.add([_cell(cells, k) for _, cells in body], [line for line, _ in body])
    unit = columns[voltage].unit
    scale = millivolts_per(unit or "mV")
    if scale is None:
        raise InputError(f"{path}: its voltage is in {unit!r}, not in V, mV or µV")
    marks = numbers[0].decimal_marks | numbers[1].decimal_marks
    times, values = numbers[0].settle(marks, None)[:], numbers[1].settle(marks, scale >= 1)[:]
    if (empty := np.isnan(times + values)).any():
        raise InputError(f"{path}, row {body[int(empty.argmax())][0]}: it must have two full columns, time and mV")
    if not unit and np.ptp(values) > _MOST_MV:
        raise InputError(
            f"{path} states no unit, and a span of {np.ptp(values):.3g} cannot be mV; add a header, as t,ECG (uV)"
        )
    seconds = next((SECONDS_PER[word.lower()] for word in columns[time][::-1] if word.lower() in SECONDS_PER), 1)
    return times * seconds, values * scale


def _text_rows(path: Path) -> Rows:
    """The delimiter is the first that the last line of numbers has."""
    lines = io.StringIO(read_text(path), newline=None).readlines()
    last = next((line.strip() for line in reversed(lines) if re.search(r"\d", line)), "")
    spaced = len(last.split()) == 2 and all(map(scan_number, last.split())) and not last.split()[0].endswith(",")
    delimiter = next((mark for mark in ";\t|" if mark in last), "," if "," in last and not spaced else " ")
    if delimiter == " ":
        rows = [re.findall(r"\S+(?: [(\[]\S*[)\]])?", line) for line in lines]
    else:
        rows = [split_line(line, delimiter) for line in lines]
    return [(number, cells) for number, cells in enumerate(rows, 1) if cells]


def _starts_the_numbers(cells: Sequence[str]) -> bool:
    """A title may hold a number too, but it starts with a word."""
    is_title = re.fullmatch(r"[^\W\d]\D*", cells[0]) and not is_missing(cells[0]) and cells[0].lower() != "inf"
    return any(map(scan_number, cells)) and not is_title


def _columns(above: Sequence[Sequence[str]], used: Sequence[int]) -> dict[int, Column]:
    """By the row above the numbers; or by the one before it, if that row has only units."""
    names: Sequence[str] = above[-1] if above else []
    units: Sequence[str] = []
    if len(above) == 2 and all(_cell(above[0], k) for k in used):
        words = [_cell(above[1], k).strip("()[]") for k in used]
        if all(millivolts_per(word) or word.lower() in SECONDS_PER for word in words):
            names, units = above
    if not all(_cell(names, k) for k in used[-2:]):  # a title
        names = []
    return {k: parse_column(_cell(names, k), _cell(units, k)) for k in used}


def _cell(cells: Sequence[str], k: int) -> str:
    return cells[k] if k < len(cells) else ""


def _is_time(column: Column) -> bool:
    named = is_time_name(column.name) or column.name.lower() == "x" or column.unit.lower() in SECONDS_PER
    return named and not millivolts_per(column.unit)


def _is_voltage(column: Column) -> bool:
    named = kind_of(column.name) is Kind.LEAD or is_signal_name(column.name) or column.name.lower() == "y"
    return named or millivolts_per(column.unit) is not None
