"""What the cache needs from a corpus, and the preparation of one record."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import InputError, number
from ecgsynth.core.leads import LEADS
from ecgsynth.core.record import Record, twelve_leads
from ecgsynth.signal.beat_labels import annotate
from ecgsynth.signal.filters import bandpass, live_length, resample_record

SPLITS = ("train", "val", "test")


@dataclass(frozen=True)
class Entry:
    """A record that has not been opened. `stamp` changes whenever its files do."""

    name: str
    condition: Condition
    stamp: str = ""


class Corpus(Protocol):
    name: str

    def entries(self, split: str) -> list[Entry]: ...

    def records(self, entries: Sequence[Entry]) -> Iterator[Record]:
        """The record of each entry, with its condition and, if they are known, its beats."""


@dataclass(frozen=True)
class Preparation:
    """fs: the rate to resample to. band_hz: the Butterworth pass band, or None.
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
        """Filter, and add beats, heart rate and class where they are unknown. None if under a second is alive."""
        record = replace(record, signal=twelve_leads(record, "training or scoring"), leads=LEADS, clean=None)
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
