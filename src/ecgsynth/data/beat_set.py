"""Single beats, each with what a classifier may know of its record: the median beat, and the RR intervals."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ecgsynth.core.beats import class_indices
from ecgsynth.core.errors import InputError
from ecgsynth.core.record import Record
from ecgsynth.data.corpus import Preparation, with_standard_leads
from ecgsynth.signal.peaks import windows
from ecgsynth.signal.timing import timing_features

PREPARATION = Preparation(128, (0.5, 40))
BEFORE, AFTER = 40, 55  # samples around the R peak: 0.75 s in all
LEAD = "II"
LEAST_BEATS = 5  # of a record


class BeatSet(NamedTuple):
    """A row for each beat.

    signals, medians: (beats, 96) in mV, the beat and its record's median beat, of all classes alike.
    timing: (beats, features), as in signal/timing.py. classes: indices into BEAT_CLASSES.
    records: the number of each beat's record.
    """

    signals: np.ndarray
    medians: np.ndarray
    timing: np.ndarray
    classes: np.ndarray
    records: np.ndarray

    def rows(self, chosen: np.ndarray) -> "BeatSet":
        return BeatSet(*(column[chosen] for column in self))


def beat_set(record: Record, number: int) -> BeatSet:
    """Of lead II, or of the only lead. Beats at a gap are left out, and so is a record of under five beats."""
    if record.beats is None:
        raise InputError("it has no beat annotations")
    if len(record.leads) > 1 and LEAD not in (record := with_standard_leads(record, {})).leads:
        raise InputError(f"it has no lead {LEAD} or MLII")
    assert record.beats is not None
    signal = record.signal[[record.leads.index(LEAD) if LEAD in record.leads else 0]]
    times, gaps = record.beats.samples / record.fs, np.isnan(signal[0])
    passed = PREPARATION.filtered(Record(np.nan_to_num(signal), record.fs, (LEAD,))).signal[0]
    cut = windows(passed, np.round(times * PREPARATION.fs).astype(np.int64), BEFORE, AFTER)
    reach = (round(samples * record.fs / PREPARATION.fs) for samples in (BEFORE, AFTER))
    whole = ~windows(gaps, record.beats.samples, *reach).any(axis=1)
    whole &= whole.sum() >= LEAST_BEATS
    cut = cut[whole] - np.median(cut[whole], axis=1, keepdims=True) if whole.any() else cut[whole]
    medians = np.tile(np.median(cut, axis=0), (len(cut), 1)) if whole.any() else cut
    classes = class_indices(record.beats.classes)[whole]
    return BeatSet(cut, medians, timing_features(times)[whole], classes, np.full(len(cut), number))


def joined(sets: Iterable[BeatSet]) -> BeatSet:
    return BeatSet(*map(np.concatenate, zip(*sets, strict=True)))
