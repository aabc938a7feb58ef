"""profile="holter": days of sinus rhythm, with paroxysms of AF that add up to a given burden."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count

import numpy as np

from ecgsynth.core.condition import Condition
from ecgsynth.heart.conduction import Conduction
from ecgsynth.heart.long_term.clustered_ectopy import ClusteredEctopy
from ecgsynth.heart.long_term.course import Course
from ecgsynth.heart.long_term.daily_life import DAY_S, DailyLife, within_rr_range
from ecgsynth.heart.long_term.fitted import distributions
from ecgsynth.heart.long_term.transitions import LEAD_IN_S, Segment, changing_schedule
from ecgsynth.heart.rhythm_plan import RhythmPlan

HOLTER_RATES = (40, 140)  # of a day's mean
_SHORTEST_S = 4.0  # of an episode of AF, and of sinus rhythm between two


def burden_logit(burden: float) -> float:
    share = min(max(burden, 0.01), 0.99)
    return math.log(share / (1 - share))


def holter_course(
    asked: Condition, burden: float, seconds: float, rng: np.random.Generator, variability: float
) -> Course:
    """One patient's endless Holter recording, with AF for the share `burden` of the time.

    `asked.heart_rate` is the mean of each day. The burden is met over `seconds`, and in a longer record each day.
    """
    af = distributions()["fibrillation"].draw(rng, burden=burden_logit(burden))
    speed_up = math.exp(max(af["rate_ratio"], 0))  # in AF
    over_sinus = 1 - burden + burden * speed_up
    given = {} if asked.heart_rate is None else {"rate": math.log(asked.heart_rate / over_sinus)}
    parameters = distributions()["af_patient_sinus" if burden else "healthy_sinus"].draw(rng, **given)
    sinus_rate = math.exp(parameters["rate"])
    life = DailyLife(parameters, int(rng.integers(2**62)), variability)
    ectopy = ClusteredEctopy(asked, burden > 0, rng.spawn(1)[0])
    sinus_beats, af_beats = ectopy.sequences(math.ceil(LEAD_IN_S * sinus_rate / 60) + 1)
    classes = tuple(focus.beat_class for focus in ectopy.foci)
    sinus = RhythmPlan("sinus", sinus_rate, ectopic=classes)
    fibrillation = RhythmPlan("afib", sinus_rate * speed_up, "afib", ectopic=classes)
    sinus_rr, af_rr = sinus.rr, fibrillation.rr

    def sinus_cycle(time: float) -> float:
        return within_rr_range(sinus_rr * life.sinus_cycle(time))

    def af_cycle(time: float) -> float:
        return within_rr_range(af_rr * life.slow_cycle(time))

    segments = (
        Segment(start, fibrillation, af_cycle, af_beats, has_trigger="S" in classes)
        if in_af
        else Segment(start, sinus, sinus_cycle, sinus_beats, has_variability=True)
        for start, in_af in _paroxysms(af, burden, seconds / math.ceil(seconds / DAY_S), rng.spawn(1)[0])
    )
    conduction = replace(Conduction.draw(rng), ectopy=ectopy.ectopy, af_variation=math.exp(af["variation"]))
    schedule = changing_schedule(segments, conduction, rng, variability, label_runs=True)
    plans = [plan for plan, share in ((sinus, 1 - burden), (fibrillation, burden)) if share]
    return Course(schedule, plans, sinus_rate * over_sinus, life.breath, life.posture, bouts=life.bouts())


def _paroxysms(
    parameters: Mapping[str, float], burden: float, period: float, rng: np.random.Generator
) -> Iterator[tuple[float, bool]]:
    """When each episode starts, and whether it is of AF. In every `period` seconds AF has exactly its share."""
    if burden in (0, 1):
        yield 0.0, bool(burden)
        return
    most = period * min(burden, 1 - burden) / (2 * _SHORTEST_S)
    episodes = max(1, round(min(math.exp(parameters["episodes"]) * period / DAY_S, most)))
    for first in count(0.0, period):
        in_af = _lengths(rng, episodes, parameters["length_spread"], burden * period)
        between = _lengths(rng, episodes, parameters["gap_spread"], (1 - burden) * period)
        # The period starts at a random place in this cycle of episodes.
        starts = (np.cumsum(np.column_stack([in_af, between])) + rng.uniform(0, period)) % period
        changes = sorted(zip(starts.tolist(), [False, True] * episodes, strict=True))
        yield first, changes[-1][1]
        yield from ((first + start, is_af) for start, is_af in changes)


def _lengths(rng: np.random.Generator, episodes: int, spread: float, total: float) -> np.ndarray:
    """Log-normal lengths that add up to `total`."""
    shares, shortest = np.exp(max(spread, 0.3) * rng.standard_normal(episodes)), min(_SHORTEST_S, total / episodes)
    return shortest + shares / shares.sum() * (total - episodes * shortest)
