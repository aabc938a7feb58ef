"""P, QRS and T waves of Gaussians, fitted to a real record.

Each wave is a row of evenly spaced Gaussians, so it has just two timings: its middle and its duration. Those are
found by search on the mean beat; the amplitudes then follow by least squares over the whole record.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ecgsynth.core.beats import Beats
from ecgsynth.waveform.waves import SPAN, Painter, Waves

COUNTS = {"P": 2, "QRS": 6, "T": 4}  # Gaussians in each wave; T takes in the ST segment
NAMES = tuple(name for name, count in COUNTS.items() for _ in range(count))
KINDS = {"N": "NS", "V": "VF", "Q": "Q"}  # the beat classes that share a shape
_OVERLAP = 0.65  # a Gaussian's width over its distance from the next
_BEFORE_S, _AFTER_S, _SEARCH_FS = 0.4, 0.7, 250
_RIDGE = 2e-3
# Middles and durations to try, in ms.
_GRID = {
    "P": (range(-290, -60, 10), range(90, 170, 25)),
    "QRS": (range(-36, 40, 4), (*range(70, 150, 8), *range(150, 290, 15))),
    "T": (range(110, 380, 12), range(180, 560, 40)),
}


class Fit(NamedTuple):
    """The waves that were fitted to one record.

    signal: (leads, samples), the fitted waves and each lead's offset. waves: by kind of beat.
    """

    signal: np.ndarray
    waves: dict[str, Waves]


def _gaussians(wave: str, middle: float, duration: float) -> tuple[np.ndarray, np.ndarray]:
    count = COUNTS[wave]
    step = duration / (count - 1 + 2 * SPAN * _OVERLAP)
    return middle + step * (np.arange(count) - (count - 1) / 2), np.full(count, _OVERLAP * step)


def waves_from_timings(timings: np.ndarray, amplitudes: np.ndarray, rr: float) -> Waves:
    """Lay out the Gaussians of a beat.

    timings: (3, 2), the middle and duration in seconds of P, QRS and T. amplitudes: (Gaussians, channels).
    """
    rows = [_gaussians(wave, *timing) for wave, timing in zip(COUNTS, timings, strict=True)]
    centres, widths = (np.concatenate(column) for column in zip(*rows, strict=True))
    return Waves(NAMES, centres, widths, amplitudes, rr)


_TIMES = np.arange(-_BEFORE_S * _SEARCH_FS, _AFTER_S * _SEARCH_FS) / _SEARCH_FS


@lru_cache
def _candidates(wave: str) -> tuple[np.ndarray, np.ndarray]:
    """Timings (candidates, 2), and an orthonormal basis of each one's Gaussians (candidates, count, times)."""
    timings = np.array([(middle, duration) for middle in _GRID[wave][0] for duration in _GRID[wave][1]]) / 1000
    rows = np.array([_gaussians(wave, *timing) for timing in timings])
    gaussians = np.exp(-0.5 * ((_TIMES[:, None] - rows[:, 0, None]) / rows[:, 1, None]) ** 2)
    return timings, np.ascontiguousarray(np.linalg.qr(gaussians)[0].transpose(0, 2, 1), np.float32)


def search_timings(cycle: np.ndarray, times: np.ndarray, rr: float) -> np.ndarray:
    """One beat (leads, samples) at these times from its R peak → (3, 2)."""
    start, stop = -min(_BEFORE_S, 0.42 * rr), min(_AFTER_S, 0.68 * rr)
    in_beat = (start <= _TIMES) & (stop > _TIMES)  # the rest belongs to its neighbours
    x = np.array([np.interp(_TIMES, times, lead) for lead in cycle])
    residual = ((x - np.median(x[:, in_beat], axis=1, keepdims=True)) * in_beat).T.astype(np.float32)
    found: dict[str, np.ndarray] = {}
    for wave in ("QRS", "T", "P"):
        timings, bases = _candidates(wave)
        parts = (bases.reshape(-1, len(_TIMES)) @ residual).reshape(len(bases), COUNTS[wave], -1)
        # How far each would reach into the QRS, or out of the beat's own span.
        first, last = timings[:, 0] - 0.35 * timings[:, 1], timings[:, 0] + 0.35 * timings[:, 1]
        low = start if wave != "T" else found["QRS"] @ (1, 0.25)
        high = stop if wave != "P" else found["QRS"] @ (1, -0.35)
        overreach = np.maximum(low - first, 0) + np.maximum(last - high, 0)
        best = np.argmax(((parts**2).sum(axis=(1, 2)) + 1e-9) * np.exp(-overreach / 0.01))
        found[wave], residual = timings[best], residual - bases[best].T @ parts[best]
    return np.array([found[wave] for wave in COUNTS])


def fit_waves(signal: np.ndarray, fs: float, beats: Beats) -> Fit:
    """One set of waves for each kind of beat in a band-passed record, which must have two beats or more."""
    from ecgsynth.signal.cycles import cycles  # loads scipy, which generating does without

    times = beats.samples / fs
    rr = max(float(np.diff(times).mean()), 0.2)
    members = {kind: np.isin(beats.classes, list(classes)) for kind, classes in KINDS.items()}
    members = {kind: chosen for kind, chosen in members.items() if chosen.any()}
    timings = {}
    for kind, chosen in members.items():
        cycle = cycles(signal, fs, beats.samples[chosen], _BEFORE_S, _AFTER_S).mean(axis=1)
        timings[kind] = search_timings(cycle, (np.arange(cycle.shape[1]) - round(_BEFORE_S * fs)) / fs, rr)

    # With unit amplitudes on a channel each, painting gives the design matrix.
    size = len(members) * len(NAMES)
    units = np.eye(size).reshape(len(members), len(NAMES), size)
    painter = Painter(
        [waves_from_timings(timings[kind], unit, rr) for kind, unit in zip(members, units, strict=True)], fs
    )
    gains = np.array(list(members.values()), float).T[:, :, None].repeat(len(NAMES), axis=2)
    # The beats just outside the record reach into it.
    times = np.r_[min(times[0] - rr, -0.06), times, max(times[-1] + rr, signal.shape[1] / fs + 0.06)]
    gains = np.pad(gains, ((1, 1), (0, 0), (0, 0)))
    gains[[0, -1], gains.sum(axis=(0, 2)).argmax()] = 1
    rows = painter.rows(np.diff(times, prepend=times[0] - rr).clip(0.2), np.zeros((len(times), len(NAMES))), gains)
    design = np.vstack([painter(times, rows, 0, signal.shape[1]), np.ones(signal.shape[1])])
    amplitudes = least_squares(design, signal)
    by_kind = amplitudes[:-1].reshape(len(members), len(NAMES), -1)
    waves = {kind: waves_from_timings(timings[kind], values, rr) for kind, values in zip(members, by_kind, strict=True)}
    return Fit(amplitudes.T @ design, waves)


def fit_cycle(cycle: np.ndarray, times: np.ndarray, rr: float) -> Waves:
    """The waves of one beat (leads, samples), at these times from its R peak."""
    timings = search_timings(cycle, times, rr)
    design = np.vstack([waves_from_timings(timings, np.eye(len(NAMES)), rr).curve(times), np.ones(len(times))])
    return waves_from_timings(timings, least_squares(design, cycle)[:-1], rr)


def least_squares(design: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """(basis functions, samples) and (leads, samples) → weights (basis functions, leads), with a small ridge."""
    gram = design @ design.T
    return np.linalg.solve(gram + np.diag(_RIDGE * gram.diagonal() + 1e-6), design @ signal.T)
