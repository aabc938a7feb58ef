"""A patient's course: all that changes over a timeline, a Holter day or an exercise test."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecgsynth.core.condition import Condition
from ecgsynth.heart.rhythm_plan import RhythmPlan
from ecgsynth.heart.schedule import Schedule

UPRIGHT, POSTURES = 0, 4  # the others are lying on the back and on either side


class ShapeChange(NamedTuple):
    """From `time` on, the beat has the statements and intervals of `condition`, at the rate of `plan`.

    ramp_s: how long a change of the ST segment or the T wave takes. Other changes come with the next beat.
    statements: all that are true of the record from then on, those of the resting patient included.
    """

    time: float
    ramp_s: float
    condition: Condition
    plan: RhythmPlan
    statements: tuple[str, ...] = ()


class PostureChange(NamedTuple):
    """A turn from one posture to another, at `time` in seconds."""

    time: float
    before: int
    after: int


class PlannedBout(NamedTuple):
    """A bout of noise, in seconds. kind: "muscle", "motion", "baseline" or "lead_off". size: 1 is usual."""

    start: float
    stop: float
    kind: str
    size: float = 1.0


@dataclass(frozen=True)
class Course:
    """A schedule, with the breathing, posture, changes of shape and noise that go with it.

    plans: the rhythms that occur. heart_rate: the mean, or None if there are no beats.
    breath: times → the lungs' filling, about −1 to 1 at rest.
    posture: time → the last change of posture up to then.
    bouts: in rising order, and none overlapping; None if the course has no noise of its own.
    """

    schedule: Schedule
    plans: Sequence[RhythmPlan]
    heart_rate: float | None
    breath: Callable[[np.ndarray], np.ndarray]
    posture: Callable[[float], PostureChange] = lambda time: PostureChange(-np.inf, UPRIGHT, UPRIGHT)
    shape_changes: Sequence[ShapeChange] = ()
    bouts: Iterable[PlannedBout] | None = None
