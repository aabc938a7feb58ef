"""New RR intervals with the statistics of a real record's."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ecgsynth.heart.conduction import shortest_rr
from ecgsynth.heart.schedule import Beat

_STRETCH_S = 60
_TRIED, _KEPT = 1200, 24
_LEAD_IN = 2


class Surrogate:
    """An endless RR series that is a surrogate of the source's `rr`, in seconds.

    Each minute holds the source's intervals in their true proportions, so it has the source's mean and SDNN. If
    `correlated`, they come in an order that also gives its RMSSD; otherwise in any order, as in the paper.
    """

    def __init__(self, rr: np.ndarray, correlated: bool) -> None:
        self.mean, self.correlated = float(rr.mean()), correlated
        self.deviations = rr / self.mean - 1
        self._orders = lru_cache(maxsize=256)(self._ordered)

    def beats(self, heart_rate: float, variability: float, rng: np.random.Generator) -> Iterator[Beat]:
        rr = 60 / heart_rate
        orders, last, time = self._orders(round(_STRETCH_S / rr)), None, None
        while True:
            deviations = orders[rng.integers(len(orders)), :: 1 - 2 * rng.integers(2)]
            # Each order is a loop. It is entered where it is near the last interval, so the join does not show.
            entry = rng.integers(len(deviations)) if last is None else np.abs(deviations - last).argmin() + 1
            deviations = np.concatenate([deviations[entry:], deviations[:entry]])
            intervals, last = _spaced(variability * deviations, rr).tolist(), deviations[-1]
            if time is None:
                time = -sum(intervals[:_LEAD_IN]) - rng.uniform(0.25, 0.75) * intervals[_LEAD_IN]
            for interval in intervals:
                time += interval
                yield Beat(time, "N")

    def _ordered(self, size: int) -> np.ndarray:
        """(orders, size): quantiles of the source, ranked like circular AR(1) series of many memories."""
        values = np.quantile(self.deviations, (np.arange(size) + 0.5) / size)
        values = (values - values.mean()) * self.deviations.std(ddof=1) / (values.std(ddof=1) + 1e-12)
        rng, turns = np.random.default_rng(0), np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)
        memory = np.tanh(np.linspace(-2, 3, _TRIED))[:, None] * self.correlated
        # Two poles from half way up, since one cannot make a series as smooth as a slow drift is.
        response = (1 - memory * turns) * (1 - np.maximum(2 * memory - 1, 0) * turns)
        series = np.fft.irfft(np.fft.rfft(rng.standard_normal((_TRIED, size))) / response, size)
        orders = values[series.argsort(axis=1).argsort(axis=1)]
        if not self.correlated:
            return orders
        steps = np.sqrt(np.square(orders - np.roll(orders, 1, axis=1)).mean(axis=1))
        return orders[np.abs(steps - np.sqrt(np.square(np.diff(self.deviations)).mean())).argsort()[:_KEPT]]


def _spaced(deviations: np.ndarray, rr: float) -> np.ndarray:
    """Intervals from their relative deviations, which shrink if one would be too short."""
    most = 1 - shortest_rr(rr) / rr
    return rr + deviations * (rr * most / max(most, -deviations.min()))
