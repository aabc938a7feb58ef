"""One read of one file: what the caller stated, and what the reader found and assumed."""

import math
from dataclasses import dataclass, field
from pathlib import Path

from ecgsynth.core.errors import InputError


@dataclass
class Reading:
    """The fields up to `index` are the checked arguments of `read`. The readers fill in the others.

    facts: how each thing was found out, by topic ("rate", "units", ...), for `ecgsynth inspect`.
    left_out: (channel, reason) for each channel that did not become a lead.
    warnings: (kind, message); a folder shows only the first few of each kind.
    total_seconds: of the whole file, or None if it was not read to its end.
    patient: a hash of the patient's ID in the file, which keeps one patient's records in one split.
    by_ecgsynth: ecgsynth wrote the file.
    """

    path: Path
    fs: float | None = None
    units: str | None = None
    start: float = 0
    seconds: float | None = None
    gain: float | None = None
    baseline: float | None = None
    leads: tuple[str, ...] | None = None
    index: int | None = None
    facts: dict[str, str] = field(default_factory=dict)
    left_out: list[tuple[str, str]] = field(default_factory=list)
    warnings: list[tuple[str, str]] = field(default_factory=list)
    total_seconds: float | None = None
    patient: str | None = None
    by_ecgsynth: bool = False

    def warn(self, kind: str, message: str) -> None:
        self.warnings.append((kind, f"{self.path}: {message}"))

    def span(self, length: int, fs: float) -> tuple[int, int]:
        """The first sample to read and the one after the last, in a file of `length` samples."""
        self.total_seconds = length / fs
        start = round(min(self.start * fs, length))
        if start >= length:
            raise InputError(f"{self.path} lasts {length / fs:g} s, so it has no samples from {self.start:g} s on")
        if self.seconds is None:
            return start, length
        return start, min(length, start + max(1, round(min(self.seconds * fs, length))))

    def rate(self, stated: float | None, source: str) -> float:
        """The rate of a file that states one in `source`, or that states none. `fs` may not contradict it."""
        if stated is None:
            if self.fs is None:
                raise InputError(f"{self.path} states no rate, so its rate is unknown; give it, as fs=500")
            self.facts["rate"] = "given as fs"
            return self.fs
        if self.fs is not None and not math.isclose(self.fs, stated):
            raise InputError(f"{self.path} states {stated:g} Hz, but fs={self.fs:g} was given")
        self.facts["rate"] = f"from {source}"
        return stated
