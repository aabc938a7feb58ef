"""PTB-XL (Wagner et al., 2020) in PhysioNet's layout, releases 1.0.1 to 1.0.3."""

import ast
import csv
import io
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import ClassVar

from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import InputError
from ecgsynth.core.record import Record
from ecgsynth.data.corpus import Entry, file_stamp
from ecgsynth.io.files import read
from ecgsynth.io.text import read_text

log = logging.getLogger(__name__)

TABLE = "ptbxl_database.csv"
FOLDS = {"train": range(1, 9), "val": range(9, 10), "test": range(10, 11)}
_FILE_COLUMNS = {500: "filename_hr", 100: "filename_lr"}
_COLUMNS = ("age", "sex", "scp_codes", "strat_fold", *_FILE_COLUMNS.values())
_SEXES = {0: "male", 1: "female"}
_OVER_89 = 300  # what later releases write for an age that 1.0.1 leaves blank


class PTBXL:
    """PTB-XL as a corpus. Each record is taken at the first of `rates` at which it is on disk."""

    name = "ptbxl"
    shard_size = 256
    is_public = True
    cut_s: ClassVar = {100: 0.03}  # what `records` cuts from the start of a record, by its rate

    def __init__(self, root: str | Path, rates: Sequence[int] = (500, 100)) -> None:
        self.root = Path(root).expanduser()
        if not isinstance(rates, list | tuple) or not rates or not set(rates) <= set(_FILE_COLUMNS):
            raise InputError(f"data.rates must list 500, 100 or both; got {rates!r}")
        self.rates = tuple(rates)
        if not (self.root / TABLE).is_file():
            raise InputError(
                f"no PTB-XL at {self.root}: {TABLE} is not there; point data.root at the folder that holds it"
            )

    def entries(self, split: str) -> list[Entry]:
        entries, missing, at_rate = [], 0, dict.fromkeys(self.rates, 0)
        for condition, files, patient in self._rows(FOLDS[split]):
            for rate in self.rates:
                if stamp := file_stamp(f"{self.root}/{files[rate]}", (".hea", ".dat")):
                    entries.append(Entry(files[rate], condition, stamp, rate, patient))
                    at_rate[rate] += 1
                    break
            else:
                missing += 1
        if not entries:
            folds = ", ".join(map(str, FOLDS[split]))
            raise InputError(
                f"PTB-XL at {self.root} has no {split} record (fold {folds}) at "
                f"{' or '.join(map(str, self.rates))} Hz: {missing:,} listed in {TABLE} are missing"
            )
        found = ", ".join(f"{count:,} at {rate} Hz" for rate, count in at_rate.items())
        log.info(f"PTB-XL {split}: {found}; {missing:,} of {missing + len(entries):,} records are missing")
        return entries

    def records(self, entries: Sequence[Entry]) -> Iterator[Record]:
        for entry in entries:
            record = read(self.root / f"{entry.name}.hea")
            # The two ends of a 100 Hz record ring towards each other, which can look like a beat.
            signal = record.signal[:, 3:-5] if record.fs == 100 and record.seconds > 1 else record.signal
            yield Record(signal, record.fs, record.leads, condition=entry.condition)

    def _rows(self, folds: range) -> Iterator[tuple[Condition, dict[int, str], str | None]]:
        """Each record's labels, its file at each rate, and its patient."""
        path = self.root / TABLE
        reader = csv.DictReader(io.StringIO(read_text(path), newline=""), restval="")
        reader.fieldnames = [name.strip().lower() for name in reader.fieldnames or ()]
        if absent := [column for column in _COLUMNS if column not in reader.fieldnames]:
            raise InputError(f"{path} lacks the column {', '.join(absent)}; is it PhysioNet's table, unchanged?")
        for row in reader:
            cells = {column: row[column].strip() for column in _COLUMNS}
            if not any(cells.values()):
                continue
            try:
                if _fold(cells["strat_fold"]) in folds:
                    files = {rate: cells[column] for rate, column in _FILE_COLUMNS.items()}
                    yield _condition(cells), files, row.get("patient_id") or None
            except InputError as error:
                raise InputError(f"{path}, line {reader.line_num}: {error}") from None


def _number(column: str, text: str) -> float | None:
    try:
        return float(text) if text else None
    except ValueError:
        raise InputError(f"{column} must be a number, not {text!r}") from None


def _fold(text: str) -> float | None:
    if (fold := _number("strat_fold", text)) not in range(1, 11):
        raise InputError(f"strat_fold must be 1 to 10, not {text!r}")
    return fold


def _condition(cells: dict[str, str]) -> Condition:
    try:
        # Every key counts: a likelihood of 0 means unknown, not absent.
        diagnoses = tuple(ast.literal_eval(cells["scp_codes"]).keys())
    except (ValueError, SyntaxError, AttributeError):
        raise InputError(f"scp_codes must look like {{'NORM': 100.0}}, not {cells['scp_codes']!r}") from None
    age, sex = _number("age", cells["age"]), _number("sex", cells["sex"])
    if sex not in (0, 1, None):
        raise InputError(f"sex must be 0 (male) or 1 (female), not {cells['sex']!r}")
    return Condition(
        age=None if age == _OVER_89 else age, sex=None if sex is None else _SEXES[int(sex)], diagnoses=diagnoses
    )
