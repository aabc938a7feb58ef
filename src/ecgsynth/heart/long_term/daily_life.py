"""One person's days: sleep, activity, posture and breathing, and the sinus cycle that follows them.

The depth and length of sleep and the variability are fitted. Bedtime, activity, posture and noise are set by hand, as
the annotations say nothing of them.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import count
from typing import NamedTuple

import numpy as np

from ecgsynth.heart.long_term.course import POSTURES, UPRIGHT, PlannedBout, PostureChange
from ecgsynth.heart.long_term.sinus_variability import (
    GRID_HZ,
    RR_RANGE_S,
    band_noise,
    breathing,
    fast_variability,
    skewed,
    value_at,
    values_at,
    with_lag,
)
from ecgsynth.signal.splines import ramp

DAY_S, HOUR_S = 86_400, 3600
_FIRST_DAY_S = 300  # a record starts this far into its first day, at 10 in the morning
_JOIN_S = 60  # days are drawn apart, and meet at the waking level over this time
_BEDTIME_S = 13 * HOUR_S
_ACTIVITIES_AN_HOUR, _AROUSALS_AN_HOUR, _TURNS_AN_HOUR = 2.5, 7.0, 1.5
_NOISE_AN_HOUR, _LEAD_OFFS_A_DAY = 5.0, 2.0  # noise while awake, apart from that of activity and turning


class Day(NamedTuple):
    """Series at `GRID_HZ`, and events in seconds from the day's start.

    sinus, slow: the cycle over that of the day's mean rate, with and without the variability of the sinus node.
    """

    sinus: np.ndarray
    slow: np.ndarray
    breath: np.ndarray
    postures: list[PostureChange]
    bouts: list[PlannedBout]


class DailyLife:
    """Endless days, each drawn when it is needed. parameters: the patient's, as fitted to sinus rhythm."""

    def __init__(self, parameters: Mapping[str, float], seed: int, variability: float = 1) -> None:
        self.parameters, self.seed, self.variability = parameters, seed, variability
        self.day = lru_cache(maxsize=2)(self._draw_day)

    def sinus_cycle(self, time: float) -> float:
        """The sinus RR interval at this time, as a multiple of the RR interval of the day's mean rate."""
        number, seconds = divmod(time + _FIRST_DAY_S, DAY_S)
        return value_at(self.day(number).sinus, seconds)

    def slow_cycle(self, time: float) -> float:
        """As `sinus_cycle`, with only what the AV node also follows: sleep and activity."""
        number, seconds = divmod(time + _FIRST_DAY_S, DAY_S)
        return value_at(self.day(number).slow, seconds)

    def breath(self, times: np.ndarray) -> np.ndarray:
        number = (times[0] + _FIRST_DAY_S) // DAY_S
        seconds = times + (_FIRST_DAY_S - number * DAY_S)
        breath = values_at(self.day(number).breath, seconds)
        if seconds[-1] > DAY_S:  # each day's series ends at 0
            breath += values_at(self.day(number + 1).breath, seconds - DAY_S)
        return breath

    def posture(self, time: float) -> PostureChange:
        number, seconds = divmod(time + _FIRST_DAY_S, DAY_S)
        changes = self.day(number).postures
        change = changes[bisect_right(changes, (seconds,)) - 1]
        return change._replace(time=change.time + time - seconds)

    def bouts(self) -> Iterator[PlannedBout]:
        for number in count(0.0):
            shift = number * DAY_S - _FIRST_DAY_S
            yield from (one._replace(start=one.start + shift, stop=one.stop + shift) for one in self.day(number).bouts)

    def _draw_day(self, number: float) -> Day:
        rng, parameters = np.random.default_rng([self.seed, int(number)]), self.parameters
        times = np.arange(DAY_S * GRID_HZ) / GRID_HZ
        bedtime = _BEDTIME_S + HOUR_S * rng.uniform(-1.2, 1.2)
        waking = bedtime + HOUR_S * min(max(parameters["sleep_hours"] + rng.uniform(-0.5, 0.5), 4), 9.3)
        asleep = ramp(times, bedtime - 1500, bedtime + 1500) - ramp(times, waking - 400, waking + 400)
        inside = ramp(times, 0, _JOIN_S) - ramp(times, DAY_S - _JOIN_S, DAY_S - 1)

        active = [one for one in _events(rng, _ACTIVITIES_AN_HOUR, 150, 1.0) if not bedtime < one[0] < waking]
        aroused = [one for one in _events(rng, _AROUSALS_AN_HOUR, 12, 0.5) if bedtime < one[0] < waking]
        effort = with_lag(_pulses(rng, active, len(times)), 25) * 2.5 * math.exp(parameters["minutes"])
        arousal = with_lag(_pulses(rng, aroused, len(times)), 5) * 8 * math.exp(parameters["vlf_low"])
        sizes = {name: math.exp(parameters[name]) for name in ("hours", "minutes")}
        drift = band_noise(rng, len(times), sizes)
        drift *= math.hypot(*sizes.values()) / drift.std()  # a day holds too few of the slowest waves to even out
        level = parameters["sleep_depth"] * asleep + inside * (skewed(drift * (1 - 0.55 * asleep)) - effort)
        level -= level.mean()

        hertz = parameters["breath_hz"] * np.exp(0.05 - 0.12 * asleep + 1.5 * effort)
        breath = inside * breathing(rng, hertz, 0.28 - 0.18 * asleep)
        fast = inside * (self.variability * fast_variability(rng, parameters, level, breath) - arousal)
        sinus, slow = (cycle * np.mean(1 / cycle) for cycle in (np.exp(level + fast), np.exp(level)))
        postures = _postures(rng, bedtime, waking)
        return Day(sinus, slow, breath, postures, _bouts(rng, active, postures, bedtime, waking))


def within_rr_range(rr: float) -> float:
    return min(max(rr, RR_RANGE_S[0]), RR_RANGE_S[1])


def _events(rng: np.random.Generator, an_hour: float, median_s: float, spread: float) -> list[tuple[float, float]]:
    """The starts and lengths of a Poisson process over a day. The lengths are log-normal."""
    starts = np.sort(rng.uniform(0, DAY_S, rng.poisson(24 * an_hour)))
    lengths = median_s * np.exp(spread * rng.standard_normal(len(starts)).clip(-2, 2.5))
    return list(zip(starts.tolist(), lengths.tolist(), strict=True))


def _pulses(rng: np.random.Generator, events: list[tuple[float, float]], samples: int) -> np.ndarray:
    """A series that is 0 but in the events, where it is 1 on average."""
    series = np.zeros(samples)
    for start, length in events:
        series[round(start * GRID_HZ) : round((start + length) * GRID_HZ)] = rng.gamma(3) / 3
    return series


def _postures(rng: np.random.Generator, bedtime: float, waking: float) -> list[PostureChange]:
    """Upright by day, and turning from side to side at night."""
    changes, time = [PostureChange(-math.inf, UPRIGHT, UPRIGHT)], bedtime - 900
    while time < waking - 120:
        before = changes[-1].after
        changes.append(PostureChange(time, before, int(rng.choice([k for k in range(1, POSTURES) if k != before]))))
        time += 120 + rng.exponential(HOUR_S / _TURNS_AN_HOUR)
    return [*changes, PostureChange(waking, changes[-1].after, UPRIGHT)]


def _bouts(
    rng: np.random.Generator,
    active: list[tuple[float, float]],
    postures: list[PostureChange],
    bedtime: float,
    waking: float,
) -> list[PlannedBout]:
    """Noise as an activity starts, as the patient turns over, and now and then by day. Of two, the earlier stays."""
    wanted = [
        (start, min(length, rng.uniform(10, 50)), str(rng.choice(["motion", "muscle"]))) for start, length in active
    ]
    wanted += [(change.time - 1, rng.uniform(5, 12), "motion") for change in postures[1:]]
    for start, length in _events(rng, _NOISE_AN_HOUR, 10, 0.7):
        if not bedtime < start < waking:
            wanted.append((start, length, str(rng.choice(["muscle", "motion", "baseline"]))))
    wanted += [(start, length, "lead_off") for start, length in _events(rng, _LEAD_OFFS_A_DAY / 24, 60, 1.1)]
    bouts: list[PlannedBout] = []
    for start, length, kind in sorted(wanted):
        if start > (bouts[-1].stop + 1 if bouts else 0) and start + length < DAY_S:
            bouts.append(PlannedBout(start, start + length, kind, math.exp(0.5 * rng.standard_normal())))
    return bouts
