"""The MIT-BIH Arrhythmia Database (Moody and Mark, 2001), split by patient as de Chazal et al. (2004) did."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import InputError, one_of
from ecgsynth.core.record import Record
from ecgsynth.data.beat_set import BeatSet, beat_set, joined
from ecgsynth.data.corpus import Entry, file_stamp, window_spans, with_standard_leads
from ecgsynth.io.files import read
from ecgsynth.io.wfdb.labels import read_marks

DS1 = tuple("101 106 108 109 112 114 115 116 118 119 122 124 201 203 205 207 208 209 215 220 223 230".split())  # noqa: SIM905
DS2 = tuple("100 103 105 111 113 117 121 123 200 202 210 212 213 214 219 221 222 228 231 232 233 234".split())  # noqa: SIM905
# Held out of DS1: they have S, V and F beats between them, and leave most of each class for training.
VALIDATION = ("106", "118", "205", "220", "223")


class MITDB:
    """MIT-BIH as a corpus, in windows of 10 s.

    MLII stands for lead II. The paced records are in no split. held_out: DS1's records for validation.
    """

    name = "mitdb"
    shard_size = 1
    is_public = True

    def __init__(self, root: str | Path, held_out: Sequence[str | int] | None = None) -> None:
        self.root, held = Path(root).expanduser(), VALIDATION if held_out is None else held_out
        if not isinstance(held, list | tuple) or not set() < {*map(str, held)} < {*DS1}:
            raise InputError(f"data.held_out must list some of DS1's records, {', '.join(DS1)}; got {held!r}")
        val = tuple(name for name in DS1 if name in map(str, held))
        self.splits = {"train": tuple(name for name in DS1 if name not in val), "val": val, "test": DS2}
        if not any((self.root / f"{name}.hea").is_file() for name in DS1 + DS2):
            raise InputError(f"no MIT-BIH at {self.root}: point data.root at the folder that holds 100.hea")

    def entries(self, split: str) -> list[Entry]:
        names = self.splits[one_of("split", split, self.splits)]
        stamps = {name: file_stamp(self.root / name, (".hea", ".dat", ".atr")) for name in names}
        if missing := [name for name, stamp in stamps.items() if not stamp]:
            raise InputError(f"MIT-BIH at {self.root} lacks the .hea, .dat or .atr of {', '.join(missing)} ({split})")
        return [Entry(name, Condition(), stamp, patient=name) for name, stamp in stamps.items()]

    def record(self, name: str) -> Record:
        return with_standard_leads(read(self.root / f"{name}.hea"), {})

    def records(self, entries: Sequence[Entry]) -> Iterator[Record]:
        """Windows of 10 s, each with the rhythms that are marked in it."""
        for entry in entries:
            record = self.record(entry.name)
            marks = read_marks(self.root / f"{entry.name}.hea", record.fs, record.fs)
            for start, stop in window_spans(record):
                condition = replace(record.condition or Condition(), diagnoses=marks.statements(start, stop))
                yield replace(record.part(start, stop), condition=condition)

    def beats(self, split: str) -> BeatSet:
        return joined(beat_set(self.record(entry.name), int(entry.name)) for entry in self.entries(split))
