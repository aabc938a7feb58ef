"""The cells of an .xlsx workbook, as text, through openpyxl."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ecgsynth.core.errors import InputError
from ecgsynth.io.library_errors import import_extra, parsing
from ecgsynth.io.limits import MAX_WORKBOOK_BYTES

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_MAX_ROWS = 1_048_576  # of a sheet, as in Excel
_MAX_CELLS = 20_000_000  # empty ones included

Rows = list[tuple[int, list[str]]]  # each row's number, and its cells


def is_workbook(path: Path) -> bool:
    """Whether the suffix says so. Other spreadsheet formats are refused."""
    if path.suffix.lower() in (".xls", ".ods", ".numbers"):
        raise InputError(f"{path} is in a spreadsheet format that is not read; save it as .xlsx or .csv")
    return path.suffix.lower() in WORKBOOK_SUFFIXES


def read_sheets(path: Path) -> list[Rows]:
    """The rows that are not empty, for each visible sheet. A formula gives the value that was saved with it."""
    openpyxl = import_extra("openpyxl", "reading .xlsx")
    import_extra("defusedxml", "reading .xlsx")  # openpyxl uses it if it is there
    with parsing(path, "workbook", quote=False):
        _check_archive(path)
        with path.open("rb") as first, path.open("rb") as second:
            values = openpyxl.load_workbook(first, read_only=True, data_only=True, keep_links=False)
            formulas = openpyxl.load_workbook(second, read_only=True, keep_links=False)
            pairs = zip(values.worksheets, formulas.worksheets, strict=True)
            return [list(_rows(path, *pair)) for pair in pairs if pair[0].sheet_state == "visible"]


def _check_archive(path: Path) -> None:
    """zipfile never unpacks more than a member's stated size."""
    with zipfile.ZipFile(path) as archive:
        if (size := sum(member.file_size for member in archive.infolist())) > MAX_WORKBOOK_BYTES:
            raise InputError(f"{path} unpacks to {size:,} bytes; the limit for a workbook is {MAX_WORKBOOK_BYTES:,}")
        for member in archive.infolist():
            with archive.open(member) as file:
                head = file.read(65_536).replace(b"\0", b"")
            if member.filename.endswith((".xml", ".rels")) and re.search(rb"<!(DOCTYPE|ENTITY)", head):
                raise InputError(f"{path} declares XML entities, which are refused; no workbook needs them")


def _rows(path: Path, values: Any, formulas: Any) -> Iterator[tuple[int, list[str]]]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # the stated ones may be wrong, or vast
    cells = 0
    for number, (row, written) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        cells += len(row)
        if number > _MAX_ROWS or cells > _MAX_CELLS:
            raise InputError(f"{path} has more than {_MAX_ROWS:,} rows or {_MAX_CELLS:,} cells in a sheet")
        for cell, source in zip(row, written, strict=True):
            if source.data_type == "f" and cell.value is None and cell.data_type != "str":
                raise InputError(f"{path}, row {number}: a formula has no value; open the workbook and save it again")
        texts = [_text(cell.value) for cell in row]
        if any(texts):
            yield number, texts


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"
    return "" if value is None else str(value).strip()
