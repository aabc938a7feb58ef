"""The `template` generator (Kalmykov and Shichkina, 2025): a real record's mean cycle, on a rhythm like its own."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ecgsynth.core.condition import GENERATED_RATES, Condition
from ecgsynth.core.errors import number, switch
from ecgsynth.core.leads import Leads, chosen_leads, lead_rows
from ecgsynth.generators.base import Generator
from ecgsynth.generators.real_sources import Cycle, RecordOrPath, from_record
from ecgsynth.generators.recorder import RecordStream
from ecgsynth.generators.request import GenerationRequest
from ecgsynth.heart.conduction import shortest_rr, sinus_intervals, sinus_variation
from ecgsynth.heart.schedule import Beat
from ecgsynth.waveform.buffer import painted
from ecgsynth.waveform.series import Player, coefficients, cycle_times
from ecgsynth.waveform.waves import NORMAL

_STRETCH_S = 60
_TRIED, _KEPT = 1200, 24
_LEAD_IN = 2
_POINTS = 1024  # of the cycle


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


class TemplateGenerator(Generator):
    """Repeats the mean cycle of a real record.

    record: the source; without one, a textbook beat in sinus rhythm stands in. leads: by default all of the
    source's, or II. correlated_rr: false draws intervals independently, as the paper does. hold_qrs: false
    stretches the whole cycle to each interval, as the paper does. scale_jitter: of each cycle's size.
    variability: scales that and the spread of the intervals.
    """

    name = "template"
    fields = ("heart_rate", "beat_class")
    classes = ("N",)

    def __init__(
        self,
        *,
        record: RecordOrPath | None = None,
        leads: Leads | None = None,
        correlated_rr: bool = True,
        hold_qrs: bool = True,
        scale_jitter: float = 0.03,
        variability: float = 1,
    ) -> None:
        self.variability, hold_qrs = number("variability", variability, 0, 3), switch("hold_qrs", hold_qrs)
        self.scale_jitter = number("scale_jitter", scale_jitter, 0, 0.3) * self.variability
        cycle = _built_in(1 if leads is None else leads) if record is None else from_record(record, leads, _POINTS)
        self.copied = None if record is None else "beat shapes and heart rate variability"
        self.leads, self.surrogate = cycle.leads, Surrogate(cycle.intervals, switch("correlated_rr", correlated_rr))
        series = coefficients(cycle.values, _POINTS // 2)[None]
        self._player = lru_cache(maxsize=4)(lambda fs: Player(series, cycle.rr, fs, hold_qrs))

    def _record_stream(self, request: GenerationRequest, index: int, condition: Condition) -> RecordStream:
        rng, player = request.rng(index, 0), self._player(request.fs)
        rate = condition.heart_rate or min(max(60 / self.surrogate.mean, GENERATED_RATES[0]), GENERATED_RATES[1])

        def draw(beats: list[Beat], rr: np.ndarray) -> np.ndarray:
            return player.rows(np.zeros(len(rr)), 1 + self.scale_jitter * rng.uniform(-1, 1, len(rr)))

        beats = self.surrogate.beats(rate, self.variability, rng)
        return RecordStream(Condition(heart_rate=rate, beat_class="N"), painted(beats, request.fs, draw, player))


def _built_in(leads: Leads) -> Cycle:
    names, rr = chosen_leads(leads), 60 / 70
    intervals = sinus_intervals(rr, sinus_variation(60 / rr, age=30), np.random.default_rng(1))
    shares = np.fromiter(intervals, float, 70)
    values = NORMAL.through(lead_rows(names)).at(rr).curve(cycle_times(rr, _POINTS))
    return Cycle(values, rr, names, rr * shares / shares.mean())
