"""Schedules: a heart's events, stretch by stretch and without end."""

import math
from collections.abc import Iterator
from itertools import count
from operator import sub
from typing import NamedTuple

import numpy as np

from ecgsynth.heart.conduction import Activation, AtrialEvent, Conduction, Heart, shortest_rr
from ecgsynth.heart.ectopy import beat_sequence
from ecgsynth.heart.rhythm_plan import RhythmPlan

BLOCK_S = 10.0  # the mean rate is exact over each block of about this length
_EDGE_S = 0.07  # no beat falls this near either end of the first block, where its QRS would be cut
_LEAD_IN = 5  # beats before time 0, at least
LOOKAHEAD_S = 0.9  # no wave starts further than this before its event
_TRIES = 40


class Beat(NamedTuple):
    """An R peak at `time`, in seconds. `state` is its word in `Beats.states`."""

    time: float
    beat_class: str
    state: str = ""


class Onset(NamedTuple):
    """The start of an episode. fibrillating: whether the atria are."""

    time: float
    rhythm: str
    fibrillating: bool


class Stretch(NamedTuple):
    """The next events of a schedule. With it, every event before `until` has been given."""

    beats: list[Activation]
    atrial: list[AtrialEvent]
    onsets: list[Onset]
    until: float


Schedule = Iterator[Stretch]


def steady(plan: RhythmPlan, rng: np.random.Generator, seconds: float, variability: float = 1) -> Schedule:
    """One rhythm for ever. Each block of about 10 s is stretched a little, so that its mean rate is exact.

    A paced rhythm is not: a pacemaker keeps its rate, so ectopic beats raise the mean.
    `seconds` matters only below 10, and only to fit in an ectopic beat that was asked for.
    """
    onsets = [Onset(-math.inf, plan.rhythm, plan.atria == "afib")]
    if not plan.usual:
        yield Stretch([], [], onsets, 0.0)
        yield from (Stretch([], [], [], BLOCK_S * block) for block in count(1))
    horizon = min(seconds, BLOCK_S) if plan.ectopic else BLOCK_S
    heart, origin, time, scale = _first_block(plan, Conduction.draw(rng), rng, horizon, variability)
    size = round(BLOCK_S / plan.rr)
    heart.step()  # drawing looks a little past the record's end, which should not cost a second block
    while time + scale * (heart.now - origin) < horizon + LOOKAHEAD_S:
        heart.step()
    while True:
        beats = [Activation(time + scale * (at - origin), name, shape, rr) for at, name, shape, rr in heart.beats]
        atrial = [
            AtrialEvent(time + scale * (at - origin), shape, rr * scale if shape == "flutter" else rr)
            for at, shape, rr in heart.atrial
        ]
        origin, time = heart.now, beats[-1].time
        yield Stretch(beats, atrial, onsets, time)
        heart.beats, heart.atrial, onsets, av_count = [], [], [], heart.av_count
        # A block holds whole cycles of the AV block and of the pattern, or the atrial rate would differ between blocks.
        period = len(plan.pattern) if plan.pattern and len(plan.pattern) <= size else 1
        while len(heart.beats) < size or (
            len(heart.beats) < 2 * size and (len(heart.beats) % period or heart.av_count != av_count)
        ):
            heart.step()
        scale = 1.0 if plan.is_paced else len(heart.beats) * plan.rr / (heart.now - origin)


def beats_of(schedule: Schedule) -> Iterator[Beat]:
    """Its R peaks alone, for a generator whose beats carry their own P wave."""
    return (Beat(beat.time, beat.beat_class) for stretch in schedule for beat in stretch.beats)


def _first_block(
    plan: RhythmPlan, conduction: Conduction, rng: np.random.Generator, horizon: float, variability: float
) -> tuple[Heart, float, float, float]:
    """Simulate until the block needs little stretching and no beat is cut by its start or end.

    Returns the heart, a time on its clock, the record's time then, and the ratio of the two clocks.
    """
    rr, cycle, tries = plan.rr, plan.rr, []
    tolerance = 0.15 if plan.ectopic or plan.rr_jitter or plan.traits.atria == "afib" else 0.025
    for _ in range(_TRIES):
        start = rng.uniform(min(_EDGE_S, rr / 2), min(rr, horizon / 2))
        intervals, lead_in = int((horizon - start) / rr), _LEAD_IN + int(rng.integers(4))
        heart = Heart(conduction, rng, variability)
        heart.start(plan, beat_sequence(plan, conduction.ectopy, rng, lead_in, intervals + 1), cycle, cycle)
        for _ in range(lead_in + intervals + 2):
            heart.step()
        times = [beat.time for beat in heart.beats[lead_in - 1 :]]
        scale = intervals * rr / (times[-2] - times[1]) if intervals and not plan.is_paced else 1.0
        placed = [start + scale * (time - times[1]) for time in times]
        cut = min(-placed[0], *(abs(time - horizon) for time in placed)) <= _EDGE_S
        cut |= not plan.is_paced and not placed[-2] < horizon < placed[-1]
        crowded = min(map(sub, placed[1:], placed)) < 0.95 * shortest_rr(rr)
        tries.append((abs(math.log(scale)) + cut + crowded, (heart, times[1], start, scale)))
        if tries[-1][0] < tolerance:
            break
        if plan.pattern:  # its runs and pauses change the mean rate in the same way every time
            cycle = min(max(cycle * scale, 0.6 * rr), 1.8 * rr)
    return min(tries, key=lambda one: one[0])[1]
