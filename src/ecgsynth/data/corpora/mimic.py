"""MIMIC-IV-ECG (Gow et al.), the demo or the full set. It is indexed from its tables; no record is opened."""

import csv
import gzip
import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import InputError
from ecgsynth.core.record import Record
from ecgsynth.data.corpus import Entry, PatientSplit, file_stamp
from ecgsynth.io.common.numbers import parse_number
from ecgsynth.io.common.report_text import report_statements
from ecgsynth.io.files import read
from ecgsynth.storage.text import text_encoding

log = logging.getLogger(__name__)

RECORDS, MEASUREMENTS, PATIENTS = "record_list.csv", "machine_measurements.csv", "patients.csv"
_NONE = (29999, 32767, -32767, -32768, 65535)


class MIMIC:
    """MIMIC-IV-ECG as a corpus. Diagnoses come from phrases of the machine's report; no cardiologist has seen them.

    shares: of the patients in train, val and test.
    patients: MIMIC-IV's patients.csv or .csv.gz, if it is not in `root`.
    """

    name = "mimic"
    shard_size = 256
    is_public = True

    def __init__(
        self, root: str | Path, shares: Sequence[float] = (0.8, 0.1, 0.1), patients: str | None = None
    ) -> None:
        self.root, self.shares = Path(root).expanduser(), PatientSplit(shares)
        if not _table(self.root / RECORDS):
            raise InputError(f"no MIMIC-IV-ECG at {self.root}: {RECORDS} is not there; point data.root at its folder")
        self.patients = _table(Path(patients).expanduser() if patients else self.root / PATIENTS)
        if patients and not self.patients:
            raise InputError(f"no table of patients at {patients}")

    def entries(self, split: str) -> list[Entry]:
        people = {}
        if self.patients:
            columns = ("subject_id", "gender", "anchor_age", "anchor_year")
            people = {row[0]: row[1:] for row in _rows(self.patients, columns)}
        diagnoses = {study: report_statements(report) for study, report, _ in self._machine()}
        entries, missing = [], 0
        for subject, study, time, path in _rows(self.root / RECORDS, ("subject_id", "study_id", "ecg_time", "path")):
            if self.shares.split_of(subject) != split:
                continue
            if not (stamp := file_stamp(f"{self.root}/{path}", (".hea", ".dat"))):
                missing += 1
                continue
            sex, age, year = people.get(subject, (None, "", ""))
            years = (
                int(age) + int(time[:4]) - int(year) if (age + time[:4] + year).isdecimal() and age and year else None
            )
            entries.append(Entry(path, _condition(years, sex or None, diagnoses.get(study)), stamp, patient=subject))
        if not entries:
            raise InputError(f"MIMIC-IV-ECG at {self.root} has no {split} record; {missing:,} listed ones are missing")
        log.info(f"MIMIC-IV-ECG {split}: {len(entries):,} records; {missing:,} more are listed but missing")
        return entries

    def records(self, entries: Sequence[Entry]) -> Iterator[Record]:
        return (replace(read(self.root / f"{entry.name}.hea"), condition=entry.condition) for entry in entries)

    def measurements(self) -> Iterator[tuple[str, dict[str, float]]]:
        """Each study's id, and what the machine measured, under the names of `ecgsynth.measure`; NaN for none."""
        for study, _, cells in self._machine():
            rr, p_onset, onset, offset, t_end, axis = (
                math.nan if (value := parse_number(cell)) is None or value in _NONE else value for cell in cells
            )
            intervals = {"pr_ms": onset - p_onset, "qrs_ms": offset - onset, "qt_ms": t_end - onset}
            yield study, {"heart_rate": 60_000 / rr if rr > 0 else math.nan, **intervals, "axis_deg": axis}

    def _machine(self) -> Iterator[tuple[str, tuple[str, ...], list[str]]]:
        """Each study's id, the lines of its report, and its measurements."""
        if path := _table(self.root / MEASUREMENTS):
            columns = ("study_id", "rr_interval", "p_onset", "qrs_onset", "qrs_end", "t_end", "qrs_axis")
            for row in _rows(path, columns, "report_"):
                yield row[0], tuple(filter(None, row[len(columns) :])), row[1 : len(columns)]


@lru_cache(maxsize=1 << 16)
def _condition(age: int | None, sex: str | None, diagnoses: tuple[str, ...] | None) -> Condition:
    """Records with the same labels share one object."""
    return Condition(age=age if age is not None and 0 <= age <= 120 else None, sex=sex, diagnoses=diagnoses)


def _table(path: Path) -> Path | None:
    return next((one for one in (path, path.with_name(f"{path.name}.gz")) if one.is_file()), None)


def _rows(name: Path, columns: Sequence[str], prefix: str | None = None) -> Iterator[list[str]]:
    """The cells of these columns, then of those that start with `prefix`; one row at a time."""
    path = _table(name) or name
    packed = path.suffix == ".gz"
    encoding = "utf-8-sig" if packed else text_encoding(path)
    with (gzip.open if packed else open)(path, "rt", encoding=encoding, errors="replace", newline="") as file:
        try:
            reader = csv.reader(file)
            header = [cell.strip().lower() for cell in next(reader, [])]
            if absent := [column for column in columns if column not in header]:
                raise InputError(f"{path} lacks the column {', '.join(absent)}; is it PhysioNet's table, unchanged?")
            places = [
                *map(header.index, columns),
                *(k for k, x in enumerate(header) if prefix and x.startswith(prefix)),
            ]
            for row in filter(any, reader):
                if len(row) <= max(places):
                    raise InputError(f"{path}, line {reader.line_num}: it has fewer cells than the header")
                yield [row[k].strip() for k in places]
        except (csv.Error, EOFError, gzip.BadGzipFile) as error:
            raise InputError(f"{path} is not a readable table: {error}") from None
