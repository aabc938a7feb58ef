"""The MIT-BIH Arrhythmia Database (Moody and Mark, 2001), split by patient as de Chazal et al. (2004) did."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgsynth.core.beats import class_indices
from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import InputError, one_of
from ecgsynth.core.record import Record
from ecgsynth.data.corpus import Entry, Preparation, file_stamp, window_spans, with_standard_leads
from ecgsynth.io.files import read
from ecgsynth.io.wfdb_marks import read_marks
from ecgsynth.signal.peaks import windows

DS1 = tuple("101 106 108 109 112 114 115 116 118 119 122 124 201 203 205 207 208 209 215 220 223 230".split())  # noqa: SIM905
DS2 = tuple("100 103 105 111 113 117 121 123 200 202 210 212 213 214 219 221 222 228 231 232 233 234".split())  # noqa: SIM905
# Held out of DS1: they have S, V and F beats between them, and leave most of each class for training.
VALIDATION = ("106", "118", "205", "220", "223")
SPLITS = {"train": tuple(name for name in DS1 if name not in VALIDATION), "val": VALIDATION, "test": DS2}


class BeatSet(NamedTuple):
    """A row for each annotated beat.

    signals: (beats, leads, samples) in mV; zero in a lead that `present` (beats, leads) says its record lacks.
    classes: indices into BEAT_CLASSES. rr_s: (beats, 2), the intervals before and after; NaN at a record's ends.
    records: the name of each beat's record.
    """

    signals: np.ndarray
    present: np.ndarray
    classes: np.ndarray
    rr_s: np.ndarray
    records: np.ndarray


class MITDB:
    """MLII stands for lead II. The paced records are in no split."""

    name = "mitdb"
    shard_size = 1

    def __init__(self, root: str | Path) -> None:
        self.root = Path(root).expanduser()
        if not any((self.root / f"{name}.hea").is_file() for name in DS1 + DS2):
            raise InputError(f"no MIT-BIH at {self.root}: point data.root at the folder that holds 100.hea")

    def entries(self, split: str) -> list[Entry]:
        names = SPLITS[one_of("split", split, SPLITS)]
        stamps = {name: file_stamp(self.root / name, (".hea", ".dat", ".atr")) for name in names}
        if missing := [name for name, stamp in stamps.items() if not stamp]:
            raise InputError(f"MIT-BIH at {self.root} lacks the .hea, .dat or .atr of {', '.join(missing)} ({split})")
        return [Entry(name, Condition(), stamp) for name, stamp in stamps.items()]

    def record(self, name: str) -> Record:
        return with_standard_leads(read(self.root / f"{name}.hea"), {})

    def records(self, entries: Sequence[Entry]) -> Iterator[Record]:
        """Windows of 10 s, each with the rhythms that are marked in it."""
        for entry in entries:
            record = self.record(entry.name)
            marks = read_marks(self.root / f"{entry.name}.hea", record.fs, record.fs)
            for start, stop in window_spans(record):
                condition = replace(record.condition or Condition(), diagnoses=marks.within(start, stop - start)[1])
                yield replace(record.part(start, stop), condition=condition)

    def beats(
        self,
        split: str,
        preparation: Preparation,
        leads: Sequence[str] = ("II", "V1"),
        before_s: float = 0.25,
        after_s: float = 0.45,
    ) -> BeatSet:
        """Every beat of the split, filtered and resampled."""
        parts = []
        for entry in self.entries(split):
            record = preparation.filtered(self.record(entry.name))
            assert record.beats is not None
            peaks, present = record.beats.samples, np.isin(leads, record.leads)
            rows = [record.leads.index(lead) if lead in record.leads else 0 for lead in leads]
            cut = windows(
                record.signal[rows] * present[:, None],
                peaks,
                round(before_s * record.fs),
                round(after_s * record.fs) - 1,
            )
            rr = np.diff(peaks, prepend=np.nan, append=np.nan) / record.fs
            parts.append(
                (
                    cut.transpose(1, 0, 2),
                    np.tile(present, (len(peaks), 1)),
                    class_indices(record.beats.classes),
                    np.column_stack([rr[:-1], rr[1:]]),
                    np.full(len(peaks), entry.name),
                )
            )
        return BeatSet(*map(np.concatenate, zip(*parts, strict=True)))
