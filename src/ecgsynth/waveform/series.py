"""One cycle as a Fourier series, and a record made by playing it beat after beat."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_TABLE = 2048
_QRS_BEFORE_S, _QRS_AFTER_S = 0.06, 0.08
_ALIASING_FROM = 0.45  # of the sampling rate


class Landmarks(NamedTuple):
    """The lengths of a cycle's parts, in seconds: from the P wave's start to the QRS, from the QRS to the T wave's
    end, and half of the rest between beats."""

    p_part: float
    t_part: float
    rest: float

    @classmethod
    def usual(cls, rr: float) -> "Landmarks":
        room, p_part, t_part = rr - _QRS_BEFORE_S - _QRS_AFTER_S, 0.19 * rr**0.3, 0.42 * rr**0.5 - _QRS_AFTER_S
        squeeze = min(1, 0.95 * room / (p_part + t_part))
        return cls(p_part * squeeze, t_part * squeeze, (room - (p_part + t_part) * squeeze) / 2)

    @property
    def before(self) -> float:
        """From the cycle's start to its R peak."""
        return self.rest + self.p_part + _QRS_BEFORE_S


def cycle_times(rr: float, points: int) -> np.ndarray:
    """A cycle's points, in seconds from its R peak. It starts midway through the rest."""
    return np.arange(points) * rr / points - Landmarks.usual(rr).before


def coefficients(cycle: np.ndarray, harmonics: int) -> np.ndarray:
    """(..., points) → (..., harmonics + 1) complex, aₖ − i·bₖ of a₀/2 + Σ aₖ·cos(2πkt/T) + bₖ·sin(2πkt/T)."""
    series = 2 * np.fft.rfft(cycle)[..., : harmonics + 1] / cycle.shape[-1]
    if 2 * harmonics == cycle.shape[-1]:
        series[..., -1] /= 2
    return series


def summed(series: np.ndarray, points: int) -> np.ndarray:
    """The inverse of `coefficients`, at more than twice as many points as it has harmonics."""
    return np.fft.irfft(series, points) * points / 2


class Player:
    """Draws a signal from the Fourier series of cycles, one cycle for each beat.

    series: (kinds, leads, harmonics + 1) of cycles that last `rr`. With `hold_qrs` the QRS keeps its length and QT
    follows the rate; without, the whole cycle is stretched to each interval.
    """

    def __init__(self, series: np.ndarray, rr: float, fs: float, hold_qrs: bool) -> None:
        self.rr, self.fs, self.hold_qrs, self.marks = rr, fs, hold_qrs, Landmarks.usual(rr)
        series = series[..., : int(_ALIASING_FROM * fs * rr) + 1]
        self.points = max(_TABLE, 8 * series.shape[-1])
        tables = summed(series, self.points)
        tables -= tables[..., :1]  # so that cycles of any kind and size join at zero
        tables = np.concatenate([tables, tables[..., :2]], axis=-1).astype(np.float32)
        self.table = np.concatenate(list(tables), axis=1)
        self.slopes = np.diff(self.table, append=np.float32(0))

    def rows(self, kinds: Sequence[int] | np.ndarray, gains: np.ndarray) -> np.ndarray:
        return np.column_stack([kinds, gains])

    def __call__(self, times: np.ndarray, rows: np.ndarray, start: int, samples: int) -> np.ndarray:
        """The beats must start before the first sample and end after the last."""
        # Time → place, which runs through one cycle after another, in table points.
        knots, places = self._knots(times)
        place = np.interp(np.arange(start, start + samples), knots * self.fs, places * (self.points / self.rr))
        whole = place.astype(np.intp)
        beat = whole // self.points
        index = whole + (rows[:, 0].astype(np.intp) * (self.points + 2) - np.arange(len(times)) * self.points)[beat]
        values = self.table.take(index, axis=1)
        values += self.slopes.take(index, axis=1) * (place - whole).astype(np.float32)
        values *= rows[:, 1].astype(np.float32)[beat]
        return values

    def _knots(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        marks, rr = self.marks, times[1:] - times[:-1]
        peaks = np.arange(len(times)) * self.rr + marks.before
        if not self.hold_qrs:
            return times, peaks
        ratio = rr / self.rr
        t_part = (marks.t_part + _QRS_AFTER_S) * ratio**0.5 - _QRS_AFTER_S
        t_part, p_part = np.maximum(t_part, 0.02), marks.p_part * ratio**0.3
        squeeze = np.minimum(1, 0.95 * (rr - _QRS_BEFORE_S - _QRS_AFTER_S) / (t_part + p_part))

        def knots_of(beats: np.ndarray, t_part: np.ndarray | float, p_part: np.ndarray | float) -> np.ndarray:
            after, before = beats[:-1] + _QRS_AFTER_S, beats[1:] - _QRS_BEFORE_S
            return np.array([after, after + t_part, before - p_part, before]).T.ravel()

        return knots_of(times, t_part * squeeze, p_part * squeeze), knots_of(peaks, marks.t_part, marks.p_part)
