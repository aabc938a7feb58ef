"""An ECG with all that is known about it."""

from dataclasses import dataclass, replace

import numpy as np

from ecgsynth.core.beats import Beats
from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import InputError, number
from ecgsynth.core.leads import LEADS


@dataclass(frozen=True)
class Origin:
    """How a synthetic record was made: record `index` of `seed`. A reconstruction has neither."""

    generator: str
    version: str
    seed: int | None = None
    index: int | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """signal: float32 millivolts, (leads, samples), NaN in gaps.
    fs: samples a second.
    leads: a name per row of the signal.
    beats, condition: None if unknown.
    origin: None unless ecgsynth made the record.
    clean: the signal before artifacts were added to it; None if none were.
    """

    signal: np.ndarray
    fs: float
    leads: tuple[str, ...] = LEADS
    beats: Beats | None = None
    condition: Condition | None = None
    origin: Origin | None = None
    clean: np.ndarray | None = None

    def __post_init__(self) -> None:
        signal, leads = np.asarray(self.signal, np.float32), tuple(self.leads)
        if signal.ndim != 2 or len(signal) != len(leads) or not signal.size:
            raise InputError(
                f"the signal must have shape (leads, samples) = ({len(leads)}, samples); got {signal.shape}"
            )
        if np.isinf(signal).any():
            raise InputError("the signal holds infinite values; mark a gap with NaN")
        if self.beats and self.beats.samples[-1] >= signal.shape[1]:
            raise InputError(
                f"a beat at sample {self.beats.samples[-1]} lies past the signal's {signal.shape[1]} samples"
            )
        if self.clean is not None and np.shape(self.clean) != signal.shape:
            raise InputError(f"clean must have the signal's shape {signal.shape}; got {np.shape(self.clean)}")
        object.__setattr__(self, "signal", signal)
        object.__setattr__(self, "leads", leads)
        object.__setattr__(self, "fs", number("fs", self.fs, 1, unit="Hz"))

    @property
    def seconds(self) -> float:
        return self.signal.shape[1] / self.fs

    def part(self, start: int, stop: int) -> "Record":
        """The samples from `start` up to `stop`, with their beats."""
        beats = None if self.beats is None else self.beats.part(start, stop)
        clean = None if self.clean is None else self.clean[:, start:stop]
        return replace(self, signal=self.signal[:, start:stop], beats=beats, clean=clean)

    def __repr__(self) -> str:
        beats = "unknown" if self.beats is None else len(self.beats)
        return f"Record({len(self.leads)} leads, {self.seconds:g} s at {self.fs:g} Hz, {beats} beats, {self.condition})"


def one_record(record: object, purpose: str) -> Record:
    if not isinstance(record, Record):
        hint = "; take one from the list, as records[0]" if isinstance(record, list) else ""
        raise InputError(f"{purpose} takes one Record, not a {type(record).__name__}{hint}")
    return record


def _rows(record: Record) -> dict[str, int]:
    """MLII stands in for II."""
    rows = {lead: i for i, lead in enumerate(record.leads)}
    return {"II": rows["MLII"]} | rows if "MLII" in rows else rows


def in_twelve_rows(record: Record) -> np.ndarray:
    """(12, samples) in standard order, with NaN for the leads that it lacks."""
    rows, absent = _rows(record), np.full(record.signal.shape[1], np.nan, np.float32)
    return np.array([record.signal[rows[lead]] if lead in rows else absent for lead in LEADS])


def twelve_leads(record: Record, purpose: str) -> np.ndarray:
    """(12, samples) in standard order, for work that needs all twelve leads and no gaps."""
    return named_leads(record, LEADS, purpose)


def named_leads(record: Record, leads: tuple[str, ...], purpose: str) -> np.ndarray:
    """(leads, samples) in this order, without gaps."""
    rows = _rows(record)
    if missing := [lead for lead in leads if lead not in rows]:
        needed = "all 12 leads" if leads == LEADS else f"the leads {', '.join(leads)}"
        raise InputError(f"{purpose} needs {needed}; the record lacks {', '.join(missing)}")
    signal = record.signal[[rows[lead] for lead in leads]]
    if gaps := int(np.isnan(signal).sum()):
        raise InputError(f"{purpose} needs a record without gaps; this one has {gaps} NaN samples")
    return signal
