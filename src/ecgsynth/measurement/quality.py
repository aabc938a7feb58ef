"""The stretches that `measure` could not read, and the words in which it reports them."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ecgsynth.measurement.beat_detection import ECG, STATES
from ecgsynth.signal.dropouts import STEP_HZ

_NO_RATE = {
    "no beats": "no QRS complexes: asystole, or a lead that is off",
    "noise": "no ECG can be told from the noise",
    "fibrillation": "no QRS complexes: the signal looks like ventricular fibrillation or polymorphic VT",
    "missing": "the samples are missing",
    "flat": "the signal is flat: a lead that is off, or asystole",
    "saturated": "the signal is saturated",
}


class SignalQualityWarning(UserWarning):
    """`measure` could not use a part of a record, or all of it."""


class Gap(NamedTuple):
    """The samples from `start` up to `stop`, in which no beats can be read.

    reason: "missing", "flat", "saturated", "noise", "fibrillation" or "no beats".
    """

    start: int
    stop: int
    reason: str


def find_gaps(states: np.ndarray, fs: float, samples: int) -> tuple[Gap, ...]:
    """Each run of one state other than ECG in (steps,), for a record of `samples` at `fs`."""
    if (states == ECG).all():
        return ()
    firsts = np.r_[0, np.flatnonzero(np.diff(states)) + 1]
    edges = [*np.ceil((firsts - 0.5) * fs / STEP_HZ).clip(0, samples).astype(int).tolist(), samples]
    return tuple(
        Gap(start, stop, STATES[state])
        for start, stop, state in zip(edges, edges[1:], states[firsts], strict=False)
        if state != ECG and stop > start
    )


def samples_by_reason(gaps: tuple[Gap, ...]) -> Counter[str]:
    """The total length of the gaps of each kind."""
    totals: Counter[str] = Counter()
    for gap in gaps:
        totals[gap.reason] += gap.stop - gap.start
    return totals


def no_rate_reason(gaps: tuple[Gap, ...], beats: int, samples: int) -> str:
    """Why a record with these gaps and this many beats has no heart rate."""
    totals = samples_by_reason(gaps)
    if beats and totals.total() < samples / 2:
        return "needs two beats with no gap between them"
    return _NO_RATE[totals.most_common(1)[0][0] if totals else "no beats"]


def quality_warning(
    gaps: tuple[Gap, ...], lead_gaps: dict[str, tuple[Gap, ...]], no_rate: str | None, fs: float
) -> str | None:
    """One line on what was left out, or None. The caller knows of missing samples, and a noisy lead among good ones
    is ordinary, so neither is mentioned."""
    found = tuple(gap for gap in gaps if gap.reason != "missing")
    if found and no_rate:
        return f"no heart rate ({no_rate})"
    if found:
        kinds = ", ".join(f"{reason}, {count / fs:,.1f} s" for reason, count in samples_by_reason(found).items())
        where = f"a gap at {found[0].start / fs:,.1f} s" if len(found) == 1 else f"{len(found):,} gaps"
        return f"the record has {where} ({kinds}); no RR interval is counted across a gap"
    dead = [lead for lead, in_lead in lead_gaps.items() if any(gap.reason in ("flat", "saturated") for gap in in_lead)]
    if dead:
        return f"flat or saturated stretches of {', '.join(dead)} were treated as gaps, and the other leads measured"
    return None
