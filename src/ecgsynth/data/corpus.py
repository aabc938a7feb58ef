"""What the cache needs from a corpus, the preparation of one record, and splits by patient."""

import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol, TypeVar

import numpy as np

from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import InputError, number
from ecgsynth.core.leads import LEADS
from ecgsynth.core.record import Record
from ecgsynth.signal.beat_labels import annotate
from ecgsynth.signal.filters import bandpass, live_length, resample_record

SPLITS = ("train", "val", "test")
_WINDOW_S = 10

Item = TypeVar("Item")


@dataclass(frozen=True, slots=True)
class Entry:
    """A record that has not been opened. `stamp` changes whenever its files do. `fs` is the rate at which it is
    stored, if the corpus can tell without opening it. `patient` is the same for the entries of one patient."""

    name: str
    condition: Condition
    stamp: str = ""
    fs: float | None = None
    patient: str | None = None


class Corpus(Protocol):
    """A source of records. It lists a split without opening its files, and reads the entries on request."""

    name: str
    shard_size: int  # the entries that are prepared together

    def entries(self, split: str) -> list[Entry]: ...

    def records(self, entries: Sequence[Entry]) -> Iterator[Record]:
        """The record of each entry, or its windows, with their conditions and, if they are known, their beats."""


def is_public(corpus: Corpus) -> bool:
    """Whether its records are published, or are nobody's. A corpus is private unless it says otherwise."""
    return getattr(corpus, "is_public", False)


def is_synthetic(record: Record) -> bool:
    """Whether ecgsynth made the record, and copied no real person's ECG into it."""
    return record.origin is not None and not record.origin.copied


def file_stamp(stem: str | Path, suffixes: Sequence[str] = ("",)) -> str:
    """A text that changes whenever one of a record's files does; empty if one of them is missing.

    Copying or unpacking a file can keep its size and modification time, but not its inode and its time of change.
    """
    try:
        files = [os.stat(f"{stem}{suffix}") for suffix in suffixes]  # noqa: PTH116
    except (FileNotFoundError, NotADirectoryError):
        return ""
    return " ".join(f"{file.st_size}:{file.st_mtime_ns}:{file.st_ctime_ns}:{file.st_ino}" for file in files)


def spread(total: int, count: int) -> np.ndarray:
    """`count` indices below `total`: evenly spread, or going round again if there are more of them."""
    return np.arange(count) * total // count if 0 < count <= total else np.arange(count) % max(total, 1)


def at_most(items: Sequence[Item], limit: int | None) -> list[Item]:
    """Up to `limit` of the items, evenly spread; all of them if it is None."""
    return [items[i] for i in spread(len(items), min(len(items), limit or len(items)))]


def window_spans(record: Record) -> list[tuple[int, int]]:
    """Whole windows of 10 s; a record that holds fewer than two is one window as it is."""
    size, length = round(_WINDOW_S * record.fs), record.signal.shape[1]
    return (
        [(0, length)] if length < 2 * size else [(start, start + size) for start in range(0, length - size + 1, size)]
    )


def with_standard_leads(record: Record, rename: Mapping[str, str]) -> Record:
    """The record with only its standard leads, after renaming. MLII stands in for II."""
    names = [rename.get(lead, lead) for lead in record.leads]
    names = names if "II" in names else ["II" if name == "MLII" else name for name in names]
    if not (leads := tuple(lead for lead in LEADS if lead in names)):
        raise InputError(
            f"none of its leads ({', '.join(names)}) is one of the twelve; "
            f"say which it is, as data.rename={{{names[0]}:II}}"
        )
    return replace(record, signal=record.signal[list(map(names.index, leads))], leads=leads, clean=None)


@dataclass(frozen=True)
class Preparation:
    """How every record of a corpus is filtered and resampled.

    fs: the rate to resample to. band_hz: the Butterworth pass band, or None.
    clip_sigma: clip each lead at this many of its standard deviations, or None.
    """

    fs: float = 500
    band_hz: tuple[float, float] | None = (0.5, 150)
    clip_sigma: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "fs", number("data.fs", self.fs, 50, 10_000, "Hz"))
        if self.band_hz is not None:
            if np.shape(self.band_hz) != (2,):
                raise InputError(f"data.band_hz must be [low, high] or null, not {self.band_hz!r}")
            low = number("the low edge of data.band_hz", self.band_hz[0], 0.01, 10, "Hz")
            high = number("the high edge of data.band_hz", self.band_hz[1], 15, unit="Hz")
            object.__setattr__(self, "band_hz", (low, high))
        if self.clip_sigma is not None:
            number("data.clip_sigma", self.clip_sigma, 1)

    def __call__(self, record: Record) -> Record | None:
        """Filter, and add beats, heart rate and class where they are unknown. A lead with a gap is dropped; None if
        that leaves none, or if under a second is alive."""
        record = with_standard_leads(record, {})
        if not (whole := ~np.isnan(record.signal).any(axis=1)).any():
            return None
        record = replace(record, signal=record.signal[whole], leads=tuple(np.array(record.leads)[whole].tolist()))
        return annotate(self.filtered(record)) if live_length(record.signal, record.fs) >= record.fs else None

    def filtered(self, record: Record) -> Record:
        """Cut the dead tail, unless that leaves under a second; filter; resample."""
        if (length := live_length(record.signal, record.fs)) >= record.fs:
            record = record.part(0, length)
        signal = record.signal
        if self.band_hz:
            signal = bandpass(signal, record.fs, *self.band_hz)
        if self.clip_sigma:
            limit = self.clip_sigma * signal.std(axis=1, keepdims=True)
            signal = signal.clip(-limit, limit)
        return resample_record(replace(record, signal=signal, clean=None), self.fs)


class PatientSplit:
    """Splits patients into train, val and test in these shares, by a hash of their names."""

    def __init__(self, shares: Sequence[float]) -> None:
        if not isinstance(shares, list | tuple) or len(shares) != len(SPLITS):
            raise InputError(f"data.shares must be three shares, as [0.8,0.1,0.1]; got {shares!r}")
        self.shares = [number("each of data.shares", share, 0, 1) for share in shares]
        if abs(sum(self.shares) - 1) > 1e-6:
            raise InputError(f"data.shares must sum to 1, not to {sum(self.shares):g}")

    def split_of(self, patient: str) -> str:
        """The split of one patient. It does not depend on the other patients."""
        place = _uniform_hash(patient)
        return SPLITS[(place >= self.shares[0]) + (place >= self.shares[0] + self.shares[1])]

    def exact_splits(self, patients: Sequence[str]) -> dict[str, str]:
        """The split of each patient, in exact shares. From three patients up, no split that has a share is empty."""
        val, test = (max(share > 0 and len(patients) > 2, round(share * len(patients))) for share in self.shares[1:])
        if not self.shares[0]:
            val = len(patients) - test
        places = ["test"] * test + ["val"] * val + ["train"] * len(patients)
        return dict(zip(sorted(patients, key=_uniform_hash), places, strict=False))

    def held_out(self, training: Sequence[str]) -> list[str]:
        """Those of the training patients that validate when nobody else does. One is always left to train on."""
        if not self.shares[1]:
            return []
        count = max(1, round(len(training) * self.shares[1] / (self.shares[0] + self.shares[1])))
        return sorted(training, key=_uniform_hash)[: min(count, len(training) - 1)]


def _uniform_hash(name: str) -> float:
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:6]) / 2**48
