"""R peaks and beat classes on one clock, for beats that carry their own P wave.

Plain sinus rhythm and AF come from here, as does every rhythm of a generator that cannot place P waves apart from
the QRS. heart.py simulates the rest.

The variability, couplings and pauses are those of PTB-XL's folds 1 to 8.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import accumulate, cycle, islice, repeat
from typing import NamedTuple

import numpy as np

from ecgsynth.core.condition import Condition

BLOCK_S = 10.0  # the mean rate is exact over each block of about this length
EDGE_S = 0.07  # no beat falls this near either end of the first block, where its QRS would be cut
STATEMENTS_OF_RHYTHM = ("SR", "SBRAD", "STACH", "SARRH", "AFIB", "PAC", "PVC", "BIGU", "TRIGU", "PACE")
_LEAD_IN = 2
_TRIES = 100
_DRAWN = 48  # intervals at a time

# Statement → the median coefficient of variation of its RR intervals, and the SD of its logarithm.
_VARIATION = {"AFIB": (0.19, 0.25), "SARRH": (0.1, 0.25), "AFLT": (0.02, 0.9), "3AVB": (0.01, 0.6)}
_VARIATION["SVARR"] = _VARIATION["SARRH"]
_PACED_VARIATION = (0.002, 0.3)
PREMATURE = {"V": (0.55, -0.55), "S": (0.68, -0.43)}  # coupling / RR = a · RR^b, with RR in seconds


class Beat(NamedTuple):
    """An R peak at `time`, in seconds. `state` is its word in `Beats.states`."""

    time: float
    beat_class: str
    state: str = ""


# rng → endless intervals of a regular rhythm, with a mean of about 1
Intervals = Callable[[np.random.Generator], Iterator[float]]


def rhythm(
    condition: Condition,
    rng: np.random.Generator,
    seconds: float = BLOCK_S,
    variability: float = 1,
    regular: Intervals | None = None,
) -> Iterator[Beat]:
    """Endless beats at `condition.heart_rate`, the first few of them before time 0.

    `seconds` matters only below 10, and only to fit in an ectopic beat that was asked for. `variability` scales
    that of the rhythm; `regular` stands in for the rhythm altogether, apart from its premature beats.
    """
    assert condition.heart_rate is not None
    rr, horizon = 60 / condition.heart_rate, min(seconds, BLOCK_S) if ectopic_classes(condition) else BLOCK_S
    regular = regular or _regular(condition, variability * _variation(condition, rng))
    is_paced = _usual_class(condition) == "Q" and bool(ectopic_classes(condition) or condition.pattern)
    for _ in range(_TRIES):  # until no beat is cut by the start or the end
        start = rng.uniform(min(EDGE_S, rr / 2), min(rr, horizon / 2))
        first = int((horizon - start) / rr)
        classes = _classes(condition, rng, first + 1)
        beats = _timed(_relative_intervals(condition, rng, classes, regular(rng)), rr, start, first, is_paced)
        head = list(islice(beats, _LEAD_IN + first + 2))
        inside = head[_LEAD_IN:-1]
        if min(-head[_LEAD_IN - 1].time, horizon - inside[-1].time, head[-1].time - horizon) > EDGE_S:
            break
    yield from head
    yield from beats


def _variation(condition: Condition, rng: np.random.Generator) -> float:
    """Draw a patient's coefficient of variation of RR."""
    assert condition.heart_rate is not None
    sinus = sinus_variation(condition.heart_rate, condition.age), 0.55
    stated = (_VARIATION[code] for code in _VARIATION if code in (condition.diagnoses or ()))
    median, spread = _PACED_VARIATION if _usual_class(condition) == "Q" else next(stated, sinus)
    return median * math.exp(spread * min(max(rng.standard_normal(), -2), 2))


def sinus_variation(heart_rate: float, age: float | None) -> float:
    """The median coefficient of variation of RR in sinus rhythm, which falls with age and with rate."""
    return 0.02 * math.exp(-0.017 * ((60 if age is None else age) - 60)) * (72 / heart_rate) ** 0.57


def held_classes(condition: Condition) -> str:
    """The classes that its rhythm can hold, the usual one first."""
    return "".join(dict.fromkeys([_usual_class(condition), *sorted(condition.pattern or ectopic_classes(condition))]))


def _usual_class(condition: Condition) -> str:
    if condition.pattern:
        return "Q" if set(condition.pattern) & {"N", "Q"} == {"Q"} else "N"
    return "Q" if condition.beat_class == "Q" or "PACE" in (condition.diagnoses or ()) else "N"


def ectopic_classes(condition: Condition) -> list[str]:
    """The ectopic classes that `beat_class` and the statements promise."""
    stated = set(condition.diagnoses or ())
    ectopic = [name for name in "VSF" if name == condition.beat_class]
    if "PVC" in stated and not {"V", "F"} & set(ectopic):
        ectopic.append("V")
    if "PAC" in stated and "S" not in ectopic:
        ectopic.append("S")
    if stated & {"BIGU", "TRIGU", "PRC(S)"} and not {"V", "S"} & set(ectopic):
        ectopic.append("V")
    return ectopic


def _classes(condition: Condition, rng: np.random.Generator, first: int) -> Iterator[str]:
    """From the lead-in on. Each ectopic class occurs among the `first` beats after the lead-in."""
    stated, usual, ectopic = set(condition.diagnoses or ()), _usual_class(condition), ectopic_classes(condition)
    pattern = condition.pattern
    if not pattern and stated & {"BIGU", "TRIGU"}:
        pattern = "".join(usual * (1 if "BIGU" in stated else 2) + name for name in ectopic)
    if pattern:
        yield from islice(cycle(pattern), -_LEAD_IN % len(pattern), None)
    if not ectopic:
        yield from repeat(usual)
    yield from usual * _LEAD_IN
    burden, size = rng.exponential(0.09), max(first, 2 * len(ectopic))
    while True:  # each stretch keeps a usual beat between its ectopic ones, and at both ends if there is room
        places = np.arange(1 + (size > 5) * rng.integers(2), max(size - 1, 2 * len(ectopic)), 2)
        chosen = rng.permutation(places)[: len(ectopic) + rng.poisson(burden * size)]
        stretch = np.full(size, usual)
        stretch[chosen] = np.resize(ectopic, len(chosen))
        yield from stretch.tolist()


def _relative_intervals(
    condition: Condition, rng: np.random.Generator, classes: Iterator[str], underlying: Iterator[float]
) -> Iterator[tuple[float, str]]:
    """Each beat's class, and the interval before it in units of the underlying rhythm's."""
    assert condition.heart_rate is not None
    rr, stated = 60 / condition.heart_rate, condition.diagnoses or ()
    coupling = {
        name: min(max(a * rr**b * math.exp(0.1 * rng.standard_normal()), 0.5), 0.8)
        for name, (a, b) in PREMATURE.items()
    } | {"F": 0.92}
    conducted = int(rng.integers(3, 6)) if "2AVB" in stated else 0
    previous = "N"
    for i, (interval, name) in enumerate(zip(underlying, classes, strict=False)):
        if name in coupling:
            interval = coupling[name] * (1 + 0.015 * rng.standard_normal())
        elif previous in ("V", "F"):  # the sinus node beats on undisturbed: a full compensatory pause
            interval *= 2 - coupling[previous]
        elif previous == "S":  # it resets the sinus node
            interval *= 1.15
        elif conducted and i % conducted == 0:  # a blocked P wave
            interval *= 1.85
        previous = name
        yield interval, name


def _regular(condition: Condition, variation: float) -> Intervals:
    assert condition.heart_rate is not None
    rr = 60 / condition.heart_rate

    def fibrillating(rng: np.random.Generator) -> Iterator[float]:
        while True:
            yield from np.exp(variation * rng.standard_normal(_DRAWN).clip(-2, 2.5)).tolist()

    return (
        fibrillating if {"AFIB", "AFLT"} & {*(condition.diagnoses or ())} else partial(sinus_intervals, rr, variation)
    )


def sinus_intervals(rr: float, variation: float, rng: np.random.Generator) -> Iterator[float]:
    """Endless intervals over their mean `rr`, with this coefficient of variation.

    They hold breathing, Mayer waves and jitter; the first two wander in phase (after McSharry et al., 2003).
    """
    breath_hz, mayer_hz, share, *start = rng.uniform((0.2, 0.07, 0.2, 0, 0), (0.33, 0.12, 0.7, 7, 7))
    steps, phases = 2 * np.pi * rr * np.array([breath_hz, mayer_hz]), np.array([start])
    sizes = np.sqrt([2 * share, 2 * (0.9 - share)])
    while True:
        noise = rng.standard_normal((_DRAWN, 3))
        phases = phases[-1] + (steps + 0.25 * math.sqrt(rr) * noise[:, :2]).cumsum(axis=0)
        yield from np.exp(variation * (np.sin(phases) @ sizes + math.sqrt(0.1) * noise[:, 2])).tolist()


def shortest_rr(rr: float) -> float:
    """The heart cannot beat again at once: at fast rates, early beats are less early."""
    return min(0.3, 0.85 * rr)


def spaced(deviations: np.ndarray, rr: float) -> np.ndarray:
    """Intervals from their relative deviations, which shrink if one would be too short."""
    most = 1 - shortest_rr(rr) / rr
    return rr + deviations * (rr * most / max(most, -deviations.min()))


def _timed(
    relative: Iterator[tuple[float, str]], rr: float, start: float, first: int, is_paced: bool
) -> Iterator[Beat]:
    """The beat after the lead-in falls at `start`. The `first` intervals after it have a mean of `rr`, as has
    each later block; unless `is_paced`, since a pacemaker keeps its rate."""
    lead_in = list(islice(relative, _LEAD_IN + 1))
    times = list(accumulate(max(interval * rr, shortest_rr(rr)) for interval, _ in lead_in))
    yield from (Beat(start + at - times[-1], name) for at, (_, name) in zip(times, lead_in, strict=True))
    time, size = start, first or 1
    while True:
        shares, classes = zip(*islice(relative, size), strict=True)
        intervals = spaced(np.array(shares) * (1 if is_paced else size / sum(shares)) - 1, rr).tolist()
        for interval, name in zip(intervals, classes, strict=True):
            time += interval
            yield Beat(time, name)
        size = round(BLOCK_S / rr)
