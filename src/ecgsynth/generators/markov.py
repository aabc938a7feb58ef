"""The `markov` generator (Kalmykov and Shichkina, 2025): each beat is in one of four states."""

from bisect import bisect
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import InputError, number, one_of
from ecgsynth.core.leads import Leads
from ecgsynth.generators.gaussian import FiveWaves
from ecgsynth.generators.recorder import RecordStream
from ecgsynth.generators.request import GenerationRequest
from ecgsynth.heart.conduction import shortest_rr
from ecgsynth.heart.population import complete_rhythm
from ecgsynth.heart.schedule import Beat
from ecgsynth.waveform.buffer import painted
from ecgsynth.waveform.waves import Painter, Settings

_LONGEST_RR_S = 2.8


class State(NamedTuple):
    """One state of the Markov chain.

    rr: the interval before the beat, over Normal's. spread: the most by which that varies, as a share.
    gains, shifts_s: of P, Q, R, S and T.
    """

    rr: float
    spread: float
    gains: tuple[float, ...]
    shifts_s: tuple[float, ...]


STATES = {
    "Normal": State(1.0, 0.03, (1, 1, 1, 1, 1), (0, 0, 0, 0, 0)),
    "Tachy": State(0.62, 0.03, (1.2, 1, 0.92, 1.1, 0.8), (0.01, 0, 0, 0, -0.01)),
    "Brady": State(1.45, 0.04, (0.85, 1, 1.06, 0.95, 1.2), (-0.01, 0, 0, 0, 0.01)),
    "Arrh": State(1.0, 0.4, (0.3, 1.3, 0.85, 1.4, 0.6), (0.02, -0.002, 0, 0.003, 0.015)),
}
# The paper gives two entries: Normal → Arrh and Tachy → Arrh.
TRANSITIONS = ((0.89, 0.03, 0.03, 0.05), (0.15, 0.75, 0, 0.1), (0.2, 0, 0.75, 0.05), (0.4, 0.05, 0.05, 0.5))
_NAMES = tuple(STATES)
_GAINS = np.array([state.gains for state in STATES.values()], float)
_SHIFTS = np.array([state.shifts_s for state in STATES.values()], float)


class Markov(FiveWaves):
    """The textbook beat, whose rate and waves follow a Markov chain.

    transitions: four rows of four chances, from and to Normal, Tachy, Brady and Arrh; or some rows by name,
    as {"Normal": {"Normal": 0.8, "Arrh": 0.2}}. variability: scales the jitter of intervals and waves; at 0 the
    default chain also stays Normal. The heart rate is that of the Normal state.
    """

    name = "markov"
    fields = ("heart_rate", "beat_class")
    classes = ("N",)

    def __init__(
        self,
        *,
        leads: Leads = 1,
        waves: Settings | None = None,
        transitions: Sequence[Sequence[float]] | Mapping[str, Mapping[str, float]] | None = None,
        variability: float = 1,
    ) -> None:
        super().__init__(leads, waves, variability)
        default = np.array(TRANSITIONS) if self.variability else np.eye(len(STATES))
        self.transitions = default if transitions is None else _checked(transitions)
        self._thresholds = self.transitions.cumsum(axis=1)[:, :-1].tolist()

    def _record_stream(self, request: GenerationRequest, index: int, condition: Condition) -> RecordStream:
        rng = request.rng(index, 0)
        condition = complete_rhythm(condition, rng)
        assert condition.heart_rate is not None
        normal = self._beat(condition.heart_rate)
        painter = Painter([normal], request.fs)

        def draw(beats: list[Beat], rr: np.ndarray) -> np.ndarray:
            states, (gains, shifts) = [_NAMES.index(beat.state) for beat in beats], self._jitter(rng, len(beats))
            return painter.rows(rr, shifts + _SHIFTS[states], gains * _GAINS[states])

        return RecordStream(condition, painted(self._beats(60 / condition.heart_rate, rng), request.fs, draw, painter))

    def _beats(self, rr: float, rng: np.random.Generator) -> Iterator[Beat]:
        states, shortest = list(STATES.values()), shortest_rr(rr)
        time, k, owed = -rr * rng.uniform(1.25, 1.75), 0, 0.0
        while True:
            for chance, swing in rng.random((32, 2)).tolist():
                yield Beat(time, "N", _NAMES[k])
                k = bisect(self._thresholds[k], chance)
                swing = min(0.6, states[k].spread * self.variability) * (2 * swing - 1)
                if not k:  # each Normal interval makes up for the last one's jitter, so that their mean is exact
                    swing, owed = (swing - owed) / 2, swing
                time += min(max(rr * states[k].rr * (1 + swing), shortest), _LONGEST_RR_S)


def _checked(given: object) -> np.ndarray:
    if isinstance(given, Mapping) and all(isinstance(row, Mapping) for row in given.values()):
        rows: list[object] = list(TRANSITIONS)
        for source, row in given.items():
            chances = {one_of("state", target, STATES): chance for target, chance in row.items()}
            rows[_NAMES.index(one_of("state", source, STATES))] = [chances.get(name, 0) for name in STATES]
        given = rows
    table = np.array(given, object)
    if table.shape != (len(STATES), len(STATES)):
        raise InputError(f"transitions must be 4 rows of 4 chances, in the order {', '.join(STATES)}; got {given!r}")
    matrix = np.array([[number("each chance in transitions", chance, 0, 1) for chance in row] for row in table])
    for name, total in zip(STATES, matrix.sum(axis=1), strict=True):
        if abs(total - 1) > 1e-6:
            raise InputError(f"each row of transitions must sum to 1, but that of {name} sums to {total:.6g}")
    return matrix
