"""Ectopic beats over hours: they come in clusters, repeat as bigeminy and trigeminy, and form runs."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ecgsynth.core.condition import Condition
from ecgsynth.heart.ectopy import PAUSE, USUAL, Ectopy
from ecgsynth.heart.long_term.fitted import distributions
from ecgsynth.heart.rhythm_plan import ectopic_classes

BLOCK_BEATS = 256  # the chance of an ectopic beat is constant for so many beats
_MEMORY = 0.8  # the correlation of its logarithm from one block to the next
_MAX_CHANCE, _MIN_ASKED_CHANCE = 0.3, 0.005
_LONGEST_RUN = 30
_ASKED_REPEATS = 0.85  # the chance that asked bigeminy or trigeminy goes on


@dataclass(frozen=True)
class Focus:
    """One class of ectopic beats in one patient.

    chance: of a new event, at each usual beat. clustering: the SD of its logarithm over time.
    second, further: the chance that an event has a second beat, and each further one.
    bigeminy, trigeminy: the chance that it comes again after one usual beat, or after two.
    """

    beat_class: str
    chance: float
    clustering: float
    second: float
    further: float
    bigeminy: float
    trigeminy: float

    @classmethod
    def of(cls, beat_class: str, parameters: Mapping[str, float]) -> "Focus":
        """From fitted parameters, which are logarithms and logits."""
        fitted = {name[2:]: value for name, value in parameters.items() if name.startswith(f"{beat_class}_")}
        shares = {name: 1 / (1 + math.exp(-fitted[name])) for name in ("second", "further", "bigeminy", "trigeminy")}
        return cls(beat_class, math.exp(fitted["chance"]), max(fitted["clustering"], 0), **shares)

    def event(self, rng: np.random.Generator) -> Iterator[str]:
        """An ectopic beat or a run, its repeats, and a usual beat."""
        while True:
            more = int(rng.geometric(1 - self.further)) if rng.random() < self.second else 0
            yield from self.beat_class * min(1 + more, _LONGEST_RUN)
            yield USUAL
            if rng.random() > self.bigeminy:
                if rng.random() > self.trigeminy:
                    return
                yield USUAL


class ClusteredEctopy:
    """A patient's ectopic beats and pauses. AF leaves only the V beats.

    A patient with AF has those of ltafdb's patients. So has any other, of the classes that were asked for; and of the
    rest the handful a day that healthy people have.
    """

    def __init__(self, asked: Condition, has_af: bool, rng: np.random.Generator) -> None:
        parameters, stated = distributions()["ectopy"].draw(rng), asked.diagnoses or ()
        healthy = distributions()["healthy_ectopy"].draw(rng)
        self.rng, self.promised = rng, ectopic_classes(asked)
        self.pause_chance = math.exp(parameters["pause_chance"]) if has_af else 0.0
        self.ectopy = replace(
            Ectopy.draw(rng), atrial_coupling=math.exp(parameters["S_coupling"]), run_rr=math.exp(parameters["run_rr"])
        )
        self.foci = []
        for name in {"N": "", "S": "S"}.get(asked.beat_class or "", "SV"):
            focus = Focus.of(name, parameters)
            if name in self.promised or (name == "V" and "F" in self.promised):
                focus = replace(focus, chance=max(focus.chance, _MIN_ASKED_CHANCE))
                if "BIGU" in stated or "TRIGU" in stated:
                    bigeminy, trigeminy = (_ASKED_REPEATS * (code in stated) for code in ("BIGU", "TRIGU"))
                    focus = replace(focus, bigeminy=bigeminy, trigeminy=trigeminy)
            elif not has_af:
                focus = Focus(name, math.exp(healthy[f"{name}_chance"]), focus.clustering, 0, 0, 0, 0)
            self.foci.append(focus)
        if "F" in self.promised:
            self.foci.append(Focus("F", self.foci[-1].chance / 5, self.foci[-1].clustering, 0, 0, 0, 0))

    def sequences(self, lead_in: int) -> tuple[Iterator[str], Iterator[str]]:
        """Endless beat classes, as `beat_sequence` gives them: for sinus rhythm, and for AF.

        Both draw on one stream, so a cluster goes on across a change of rhythm.
        """
        beats = self._beats(lead_in)
        return (in_sinus for in_sinus, _ in beats), (in_af for _, in_af in beats)

    def _beats(self, lead_in: int) -> Iterator[tuple[str, str]]:
        """Each beat in sinus rhythm and in AF. Each class that was asked for comes soon after the lead-in."""
        rng, spreads = self.rng, np.array([focus.clustering for focus in self.foci])
        yield from [(USUAL, USUAL)] * lead_in
        for name in self.promised:
            yield from ((beat, beat) for beat in [*[USUAL] * int(rng.integers(1, 4)), name, USUAL])
        state = rng.standard_normal(len(self.foci))
        while True:
            state = _MEMORY * state + math.sqrt(1 - _MEMORY**2) * rng.standard_normal(len(state))
            chances = np.exp(spreads * state - spreads**2 / 2) * [focus.chance for focus in self.foci]
            edges = np.cumsum([*np.minimum(chances, _MAX_CHANCE), self.pause_chance])
            for choice in np.searchsorted(edges, rng.random(BLOCK_BEATS)).tolist():
                if choice > len(self.foci):
                    yield USUAL, USUAL
                elif choice == len(self.foci):
                    yield PAUSE, USUAL
                else:
                    yield from ((name, name if name == "V" else USUAL) for name in self.foci[choice].event(rng))
