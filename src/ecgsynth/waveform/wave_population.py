"""How the fitted waves are distributed, by diagnosis, age, sex and heart rate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgsynth.core.condition import Condition
from ecgsynth.core.leads import INDEPENDENT
from ecgsynth.core.statements import multi_hot
from ecgsynth.waveform.wave_fit import COUNTS, NAMES, least_squares, waves_from_timings
from ecgsynth.waveform.waves import Waves

_TIMINGS = 6
SIZE = _TIMINGS + len(NAMES) * len(INDEPENDENT)
_TIMES = np.arange(-0.5, 0.8, 0.004)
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
    curves = [waves.curve(_TIMES, wave)[list(INDEPENDENT)] for wave in COUNTS]
    for wave, curve in zip(_LAYOUTS, curves[1:], strict=True):
        energy = np.square(curve).sum(axis=0) + 1e-12
        centre = np.average(_TIMES, weights=energy)
        spread = np.sqrt(np.average((_TIMES - centre) ** 2, weights=energy))
        lead, length, shortest, longest = _LAYOUTS[wave]
        timings.append((centre - lead * spread, np.clip(length * spread, shortest, longest)))
    units = waves_from_timings(np.array(timings), np.eye(len(NAMES)), 1.0)
    for wave, curve in zip(COUNTS, curves, strict=True):
        amplitudes.append(least_squares(units.curve(_TIMES, wave)[units.members(wave)], curve))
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
