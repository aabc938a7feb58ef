"""Numbers and units as people write them: with a decimal point or comma, and perhaps with thousands set apart."""

import math
import re
import tempfile
import weakref
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ecgsynth.core.errors import InputError, one_of

_IN_MEMORY_BYTES = 4_000_000  # of a column
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "n.a.", "null", "none", "-", "--", "–", "—", "\\n"}
_PLAIN = re.compile(r"[+-]?(\d+(?P<mark>[.,])?\d*|(?P<first>[.,])\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<group>[., '])\d{3}((?P=group)\d{3})*((?P<mark>[.,])\d*)?", re.ASCII)
_ONE_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_TO_ASCII = str.maketrans(
    {"\N{MINUS SIGN}": "-", "–": "-", "’": "'", "٫": ".", "٬": "'"}
    | dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", " ")
    | dict.fromkeys("\u200b\u200e\u200f\u061c\ufeff")  # invisible marks
    | {chr(zero + digit): str(digit) for zero in (0x660, 0x6F0, 0x966) for digit in range(10)}
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
)
_UNIT_SPELLINGS = {
    "s": r"s|secs?|seconds?",
    "ms": r"ms|msecs?|milliseconds?",
    "years": r"y|yrs?|years?( old)?",
    "bpm": r"bpm|/min|1/min|beats/min",
    "deg": r"°|deg|degrees?",
}

MILLIVOLTS = {"v": 1000.0, "mv": 1.0, "uv": 1e-3, "µv": 1e-3, "μv": 1e-3, "nv": 1e-6}
MILLIVOLTS |= {
    f"{prefix}volt{plural}": scale
    for prefix, scale in (("", 1e3), ("milli", 1.0), ("micro", 1e-3), ("nano", 1e-6))
    for plural in ("", "s")
}
_OTHER_SPELLINGS = {"mvolt": 1.0, "mvolts": 1.0, "мв": 1.0, "毫伏": 1.0}
_OTHER_SPELLINGS |= dict.fromkeys(("mcv", "microv", "mikrovolt", "uvolt", "uvolts", "мкв", "微伏"), 1e-3)
# µV that was saved in one encoding and opened in another: UTF-8, DOS, Mac or Shift JIS as Western text.
_OTHER_SPELLINGS |= dict.fromkeys(("âµv", "î¼v", "æv", "¬µv", "\x83êv", "ƒêv", "\ufffdv"), 1e-3)
_SCALES = MILLIVOLTS | _OTHER_SPELLINGS


class WrittenNumber(NamedTuple):
    """A number, and how it was written.

    mark: the decimal mark, or "". ambiguous: the mark could set thousands apart, as in 1,500.
    separator: what does set its thousands apart, as in 1,500.2.
    """

    value: float
    mark: str = ""
    ambiguous: bool = False
    separator: str = ""


def plain_text(cell: str) -> str:
    """The cell with ASCII digits, signs and spaces, and stripped."""
    return cell.strip() if cell.isascii() else cell.translate(_TO_ASCII).strip()


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says so: NA, NaN, n/a and the like."""
    return cell.strip().lower() in _MISSING


def scan_number(cell: str) -> WrittenNumber | None:
    """The number in a cell; None if it holds no finite one. An ambiguous number is read as a decimal."""
    cell = plain_text(cell).strip("'")
    if len(cell) > 400:
        return None
    if cell[:1] == "(" and cell[-1:] == ")":  # a spreadsheet's negative number
        cell = f"-{cell[1:-1]}"
    if match := _PLAIN.fullmatch(cell):
        mark = match["mark"] or match["first"] or ""
        number = WrittenNumber(float(cell.replace(",", ".")), mark, bool(_ONE_GROUP.fullmatch(cell)))
    elif (match := _GROUPED.fullmatch(cell)) and match["group"] != match["mark"]:
        mark = match["mark"] or {",": ".", ".": ","}.get(match["group"], "")
        number = WrittenNumber(
            float(cell.replace(match["group"], "").replace(",", ".")), mark, separator=match["group"]
        )
    else:
        return None
    return number if math.isfinite(number.value) else None


def parse_number(cell: str) -> float | None:
    """One number, with a decimal point or comma; None if it is no number. 1,500 is one and a half."""
    number = scan_number(cell)
    return None if number is None else number.value


def unit_pattern(unit: str) -> str:
    """A regular expression for the spellings of "s", "ms", "years", "bpm" or "deg"."""
    return _UNIT_SPELLINGS[unit]


def parse_quantity(cell: str, unit: str) -> float | None:
    """A number that may be followed by `unit`, as "72 bpm"; None if it is none. Seconds such as 1,200 are refused."""
    number = scan_number(re.sub(rf"({unit_pattern(unit)})\.?$", "", plain_text(cell)[:500], flags=re.I))
    if number is not None and number.ambiguous and number.mark == "," and unit == "s":
        raise InputError(f"{cell!r} could be {number.value:g} or {1000 * number.value:g}; write one of these")
    return None if number is None else number.value


def millivolts_per(unit: str) -> float | None:
    """How many mV one `unit` is; None if it is no voltage."""
    return _SCALES.get(unit.replace(" ", "").lower())


def to_millivolts(values: np.ndarray, unit: str) -> np.ndarray:
    """`values` in the unit that a caller names, as float32 mV."""
    return (values * MILLIVOLTS[one_of("units", unit, MILLIVOLTS)]).astype(np.float32)


class SpooledColumn:
    """A column of float64 that grows block by block, and is read by slices.

    A long one is kept in a temporary file, so that a record is held in memory only once, as float32.
    """

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._length = 0
        weakref.finalize(self, self._file.close)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, part: slice) -> np.ndarray:
        start, stop, _ = part.indices(self._length)
        values = np.empty(max(0, stop - start))
        self._file.seek(8 * start)
        self._file.readinto(values.data)
        return values

    def append(self, values: np.ndarray) -> None:
        self._file.seek(8 * self._length)
        self._file.write(values.astype(np.float64).tobytes())
        self._length += len(values)


class NumberColumn(SpooledColumn):
    """A column of numbers as people write them. What 1,500 or 1.500 means is decided by `settle`, once all is known.

    decimal_marks: those that its cells show beyond doubt.
    """

    def __init__(self, path: object, name: str) -> None:
        super().__init__()
        self.path, self.name = path, name
        self.decimal_marks: set[str] = set()
        self._ambiguous: dict[str, list[int]] = {}  # by mark, the rows
        self._thousands = np.zeros(0, np.int64)  # those of them in which the mark sets thousands apart
        self._separators: set[str] = set()
        self._example = ""

    def __getitem__(self, part: slice) -> np.ndarray:
        values, start = super().__getitem__(part), part.indices(len(self))[0]
        rows = self._thousands[(start <= self._thousands) & (self._thousands < start + len(values))] - start
        values[rows] = np.round(values[rows] * 1000)
        return values

    def add(self, cells: Sequence[str], lines: Sequence[int] | np.ndarray) -> None:
        """Append cells of text. Missing ones become NaN. `lines` are the cells' lines in the file."""
        values = self._plain_block(cells)
        if values is None:
            values = np.full(len(cells), np.nan)
            for row, cell in enumerate(cells):
                if (number := scan_number(cell)) is None:
                    if is_missing(cell):
                        continue
                    raise InputError(
                        f"{self.path}, row {lines[row]}, column {self.name}: {cell[:40]!r} is not a number"
                    )
                values[row] = number.value
                self._separators.add(number.separator)
                if number.ambiguous and number.mark not in self.decimal_marks:
                    self._ambiguous.setdefault(number.mark, []).append(len(self) + row)
                    self._example = self._example or f"row {lines[row]}, column {self.name}: {cell!r}"
                elif number.mark:
                    self.decimal_marks.add(number.mark)
        self.append(values)

    def _plain_block(self, cells: Sequence[str]) -> np.ndarray | None:
        """The fast way, for cells that Python reads and that leave no doubt."""
        try:
            values = np.array(cells, np.float64)
        except ValueError:
            return None
        if not np.isfinite(values).all():
            return None
        if "." not in self.decimal_marks and "." in "".join(cells):
            if not ((np.abs(values) < 1) & (values != 0)).any():
                return None
            self.decimal_marks.add(".")
        return values

    def settle(self, file_marks: set[str], small: bool | None) -> Self:
        """Decide the ambiguous cells, after the last has been added.

        file_marks: the decimal marks that the file's columns show beyond doubt.
        small: whether the column's unit keeps its numbers below a thousand, as mV does; None if that is unknown.
        """
        for mark, rows in self._ambiguous.items():
            if self._sets_thousands_apart(mark, rows, file_marks, small):
                self._thousands = np.r_[self._thousands, rows]
        return self

    def _sets_thousands_apart(self, mark: str, rows: list[int], file_marks: set[str], small: bool | None) -> bool:
        if mark in self.decimal_marks:
            return False
        if mark in self._separators:
            return True
        values = self[:]
        others = np.abs(np.nan_to_num(np.delete(values, rows)))
        if others.max(initial=0) >= 1000:  # written without a separator
            return False
        if others.max(initial=0) >= 100 and np.abs(values[rows]).min() < 10:  # as in 374, 1.060, 1.500, 333
            return True
        if small or mark in file_marks:
            return False
        if file_marks:
            return True
        if mark == "," and small is False:
            raise InputError(
                f"{self.path}, {self._example} could hold a decimal comma or a thousands separator; "
                "save the file with decimal points and without separators"
            )
        return False
