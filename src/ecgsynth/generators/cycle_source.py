"""The cycle that `template` and `fourier` start from: a record's mean beat, or digitised points."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgsynth.core.errors import InputError
from ecgsynth.core.record import Record
from ecgsynth.generators.options import Leads, RecordOrPath, chosen_leads
from ecgsynth.waveform.series import cycle_times

_RR_S = (0.25, 3.0)
_MAX_SECONDS = 3600  # of a source record that are used
_MIN_BEATS, _MAX_BEATS = 4, 500
_MIN_POINTS = 10
_MAX_MV = 30


class Cycle(NamedTuple):
    """One cardiac cycle, with the rhythm of its source.

    values: (leads, points) at `cycle_times(rr, points)`. intervals: the source's RR intervals, if it has any.
    """

    values: np.ndarray
    rr: float
    leads: tuple[str, ...]
    intervals: np.ndarray


def from_record(source: RecordOrPath, leads: Leads | None, points: int) -> Cycle:
    """The mean of the annotated beats of the commonest class; or else of the detected ones of the commonest shape."""
    from scipy.interpolate import CubicSpline

    from ecgsynth.io.files import read
    from ecgsynth.signal.cycles import cycles, dominant_beats
    from ecgsynth.signal.filters import bandpass
    from ecgsynth.signal.peaks import detect_r_peaks

    record = source if isinstance(source, Record) else read(source)
    name, fs = "the source record" if source is record else str(source), record.fs
    chosen = record.leads if leads is None else chosen_leads(leads, record.leads)
    signal = record.signal[:, : round(_MAX_SECONDS * fs)]
    rows = [record.leads.index(lead) for lead in chosen] if leads else list(range(len(chosen)))
    gaps, filled = np.isnan(signal[rows]).any(axis=0).cumsum(), np.nan_to_num(signal)
    peaks = record.beats.samples[record.beats.samples < len(gaps)] if record.beats else detect_r_peaks(filled, fs)
    intervals = np.diff(peaks) / fs
    intervals = intervals[(np.diff(gaps[peaks]) == 0) & (intervals > _RR_S[0] / 2) & (intervals < _RR_S[1])]
    dominant = peaks[:0]
    if len(intervals) >= _MIN_BEATS - 1:
        reach = round(intervals.mean() * fs)
        whole = gaps[np.minimum(peaks + reach, len(gaps) - 1)] == gaps[np.maximum(peaks - reach, 0)]
        if record.beats:
            classes = record.beats.classes[: len(peaks)]
            dominant = peaks[whole & (classes == Counter(classes.tolist()).most_common(1)[0][0])]
            dominant = dominant[:: 1 + len(dominant) // _MAX_BEATS]
        else:
            dominant = dominant_beats(bandpass(filled, fs, 0.5, 40, order=2), fs, peaks[whole])
    if not len(dominant):
        raise InputError(f"{name} has no beats to average: it needs {_MIN_BEATS} or more, and two that are alike")
    rr = float(np.clip(intervals.mean(), *_RR_S))
    times = cycle_times(rr, points)
    before = round(fs * (0.02 - times[0])) / fs
    mean = cycles(filled[rows], fs, dominant, before, rr - before + 0.06).mean(axis=1, dtype=float)
    values = CubicSpline(np.arange(mean.shape[1]) / fs - before, mean, axis=1)(np.r_[times, times[0] + rr])
    return Cycle(_closed(values), rr, chosen, intervals)


def from_points(source: str | Path, leads: Sequence[str], points: int) -> Cycle:
    """A CSV file of one whole cycle, from anywhere to the same place in the next: time, then mV."""
    from scipy.interpolate import PchipInterpolator

    from ecgsynth.io.tables.points import read_points

    path = Path(source).expanduser()
    clicked_times, clicked_values = read_points(path)
    if len(leads) != 1:
        raise InputError(f"{path} must have two full columns, time and mV; they give one lead")
    times, which = np.unique(clicked_times, return_inverse=True)  # a digitiser gives them in the order of the clicks
    values = np.bincount(which, clicked_values) / np.bincount(which)
    if len(times) < _MIN_POINTS or not 0 < np.ptp(values) < _MAX_MV:
        raise InputError(
            f"{path} needs {_MIN_POINTS} points or more, in mV; it has {len(times)}, which span {np.ptp(values):g}"
        )
    span = float(np.ptp(times))
    rr = span / 1000 if span > 100 else span
    if not _RR_S[0] <= rr <= _RR_S[1]:
        raise InputError(f"{path} spans {span:g}; one cycle lasts {_RR_S[0]} to {_RR_S[1]} s, given in s or in ms")
    curve = PchipInterpolator(
        (times - times[0]) * rr / span, values - (values[-1] - values[0]) * (times - times[0]) / span
    )
    fine = np.linspace(0, rr, 4096)
    peak = fine[np.abs(curve(fine) - np.median(curve(fine))).argmax()]
    return Cycle(curve((cycle_times(rr, points) + peak) % rr)[None], rr, tuple(leads), np.zeros(0))


def _closed(values: np.ndarray) -> np.ndarray:
    """(leads, points + 1) → (leads, points), tilted so that it ends where it starts."""
    return (values - (values[:, -1:] - values[:, :1]) * np.linspace(0, 1, values.shape[1]))[:, :-1]
