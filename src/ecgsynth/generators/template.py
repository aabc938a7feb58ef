"""The `template` generator (Kalmykov and Shichkina, 2025): a real record's mean cycle, on a rhythm like its own."""

from functools import lru_cache

import numpy as np

from ecgsynth.core.condition import GENERATED_RATES, Condition
from ecgsynth.core.errors import number, switch
from ecgsynth.generators.base import Generator
from ecgsynth.generators.cycle_source import Cycle, from_record
from ecgsynth.generators.options import Leads, RecordOrPath, chosen_leads, lead_rows
from ecgsynth.generators.recorder import RecordStream
from ecgsynth.generators.request import GenerationRequest
from ecgsynth.heart.conduction import sinus_intervals, sinus_variation
from ecgsynth.heart.schedule import Beat
from ecgsynth.heart.surrogate import Surrogate
from ecgsynth.waveform.buffer import painted
from ecgsynth.waveform.series import Player, coefficients, cycle_times
from ecgsynth.waveform.shapes import NORMAL

_POINTS = 1024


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
