"""P, QRS and T waves of Gaussians: fitted to a real record, and distributed by diagnosis, age, sex and heart rate.

Each wave is a row of evenly spaced Gaussians, so it has just two timings: its middle and its duration. Those are
found by search on the mean beat; the amplitudes then follow by least squares over the whole record.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ecgsynth.core.beats import Beats
from ecgsynth.core.condition import Condition
from ecgsynth.core.leads import INDEPENDENT
from ecgsynth.core.statements import multi_hot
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


_TIMINGS = 6
SIZE = _TIMINGS + len(NAMES) * len(INDEPENDENT)
_BEAT_TIMES = np.arange(-0.5, 0.8, 0.004)
# Wave → how far its middle leads the centre of its energy, and its duration, in spreads; the duration's limits.
_LAYOUTS = {"QRS": (0, 7.5, 0.07, 0.32), "T": (0.6, 7, 0.2, 0.6)}
_KINDS = "NVQ"
_MAX_DEVIATIONS = 2.5
_MIN_FOR_SPREAD = 10


def wave_vector(waves: Waves) -> np.ndarray:
    """(SIZE,): the middles and log durations at an RR of 1 s, then the amplitudes in I, II and V1 to V6.

    A fit may give a narrow wave a long duration and flat ends, and the mean of such fits would be a wide wave. So QRS
    and T are laid out again, by the centre and the spread of its energy.
    """
    waves, amplitudes = waves.at(1.0), []
    timings = [(waves.read("P")["time_ms"] / 1000, waves.read("P")["duration_ms"] / 1000)]
    curves = [waves.curve(_BEAT_TIMES, wave)[list(INDEPENDENT)] for wave in COUNTS]
    for wave, curve in zip(_LAYOUTS, curves[1:], strict=True):
        energy = np.square(curve).sum(axis=0) + 1e-12
        centre = np.average(_BEAT_TIMES, weights=energy)
        spread = np.sqrt(np.average((_BEAT_TIMES - centre) ** 2, weights=energy))
        lead, length, shortest, longest = _LAYOUTS[wave]
        timings.append((centre - lead * spread, np.clip(length * spread, shortest, longest)))
    units = waves_from_timings(np.array(timings), np.eye(len(NAMES)), 1.0)
    for wave, curve in zip(COUNTS, curves, strict=True):
        amplitudes.append(least_squares(units.curve(_BEAT_TIMES, wave)[units.members(wave)], curve))
    middles, durations = np.transpose(timings)
    return np.r_[middles, np.log(durations), np.concatenate(amplitudes).ravel()]


@dataclass(frozen=True)
class WavePopulation:
    """A Gaussian over wave vectors for each kind of beat.

    weights: (3, features, SIZE), from a condition to the mean of its N, V and Q beats.
    spreads: (4, SIZE, SIZE), square roots of the covariance of N, V and Q beats, then of N beats in normal records.
    """

    weights: np.ndarray
    spreads: np.ndarray

    @classmethod
    def fit(cls, conditions: Sequence[Condition], vectors: np.ndarray) -> "WavePopulation":
        """vectors: (records, 3, SIZE); NaN for a kind of beat that a record lacks."""
        x = np.array([_features(condition) for condition in conditions])
        weights, spreads = np.zeros((3, x.shape[1], SIZE)), np.zeros((4, SIZE, SIZE))
        normal = np.array([_is_normal(condition) for condition in conditions])
        for k, kind in enumerate(_KINDS):
            has = np.isfinite(vectors[:, k, 0])
            if not has.any():
                continue
            # V and Q beats are few, and owe little to the statements.
            mean, ridge = vectors[has, k].mean(axis=0), (2 if kind == "N" else 100) * np.eye(x.shape[1])
            weights[k] = np.linalg.solve(x[has].T @ x[has] + ridge, x[has].T @ (vectors[has, k] - mean))
            weights[k, 0] += mean
            residuals = vectors[:, k] - x @ weights[k]
            spreads[k] = _spread(residuals[has])
            if kind == "N":
                spreads[3] = _spread(residuals[has & normal]) if (has & normal).sum() >= SIZE else spreads[0]
        return cls(weights.astype(np.float32), spreads.astype(np.float32))

    def waves(self, condition: Condition, kind: str, rng: np.random.Generator | None, spread: float = 1) -> Waves:
        """In I, II and V1 to V6, at the condition's rate: drawn or, without `rng`, the mean."""
        k = _KINDS.index(kind)
        vector = _features(condition) @ self.weights[k]
        if rng is not None:
            root = spread * self.spreads[3 if kind == "N" and _is_normal(condition) else k]
            vector = vector + root @ rng.standard_normal(SIZE).clip(-_MAX_DEVIATIONS, _MAX_DEVIATIONS)
        timings = np.column_stack([vector[:3], np.exp(vector[3:_TIMINGS])])
        waves = waves_from_timings(timings, vector[_TIMINGS:].reshape(len(NAMES), -1), 1.0)
        return waves.at(60 / (condition.heart_rate or 72))


def _is_normal(condition: Condition) -> bool:
    return "NORM" in (condition.diagnoses or ())


def _features(condition: Condition) -> np.ndarray:
    rate, age = np.log((condition.heart_rate or 72) / 72), 0 if condition.age is None else (condition.age - 60) / 17
    attributes = [1, 4 * min(rate, 0.7), age, {"female": 1, "male": -1, None: 0}[condition.sex]]
    return np.concatenate([attributes, multi_hot(condition.diagnoses or ())])


def _spread(residuals: np.ndarray) -> np.ndarray:
    """Without the most outlying tenth of the records, most of them failed fits or artifacts."""
    if len(residuals) < _MIN_FOR_SPREAD:
        return np.zeros((SIZE, SIZE))
    sizes = np.square(residuals / (residuals.std(axis=0) + 1e-9)).sum(axis=1)
    values, axes = np.linalg.eigh(np.cov(residuals[sizes <= np.quantile(sizes, 0.9)].T))
    return axes * np.sqrt(values.clip(0))
