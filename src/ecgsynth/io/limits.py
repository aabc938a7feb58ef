"""The most that a record in a file may hold, and the part of it that is to be read."""

import math
import os
from pathlib import Path
from typing import NamedTuple

from ecgsynth.core.errors import InputError

MAX_LEADS = 512
MAX_FS = 100_000
MAX_DAYS = 60
MAX_VALUES = 100_000_000_000  # leads × samples; 14 days of 12 leads at 1 kHz are 14.5e9
MAX_FILE_BYTES = 200_000_000_000
MAX_CSV_BYTES = 20_000_000_000
MAX_TABLE_BYTES = 500_000_000  # of a table of conditions, labels or points


class Span(NamedTuple):
    """In seconds; `seconds` is None for all the rest."""

    start: float = 0
    seconds: float | None = None

    def samples(self, path: Path, length: int, fs: float) -> tuple[int, int]:
        start = round(self.start * fs)
        if start >= length:
            raise InputError(f"{path} lasts {length / fs:g} s, so it has no samples from {self.start:g} s on")
        return start, length if self.seconds is None else min(length, start + max(1, round(self.seconds * fs)))


def check_size(path: Path, leads: int, samples: int, fs: float | None = None, held: bool = False) -> None:
    """Call it with what a header claims, before anything of that size is allocated; `held` if it is about to be."""
    limits: list[tuple[float, int, str]] = [(leads, MAX_LEADS, "channels"), (leads * samples, MAX_VALUES, "values")]
    if fs is not None:
        if not fs >= 1:
            raise InputError(f"{path} states a rate of {fs:g} Hz; it must be at least 1")
        limits = [(fs, MAX_FS, "Hz"), (samples / fs / 86_400, MAX_DAYS, "days"), *limits]
    for value, most, unit in limits:
        if value > most:
            raise InputError(f"{path} claims {value:,.0f} {unit}; the limit is {most:,}")
    if held and (needed := 2 * 4 * leads * samples) > _memory():
        raise InputError(
            f"reading {path} would take {needed / 1e9:,.0f} GB, more than this computer has; "
            "read a part of it, with start= and seconds="
        )


def _memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows
        return math.inf
