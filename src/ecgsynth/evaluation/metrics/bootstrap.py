"""A metric's score: its value with a bootstrap confidence interval, or the reason why it has none."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecgsynth.core.errors import InputError
from ecgsynth.nn.threads import one_thread

DRAWS = 200
SHARE, POSITIVE, UNBOUNDED = (0.0, 1.0), (0.0, math.inf), (-math.inf, math.inf)  # bounds of an interval
MIN_TO_COMPARE = 10  # records in each of two distributions
_MIN_RECORDS_FOR_INTERVAL = 10


class TooFewRecords(InputError):
    """A metric was given too few records to be computed."""


def require_count(count: int, least: int, what: str) -> None:
    """Raise TooFewRecords if `count` is below `least`. `what` names the things counted."""
    if count < least:
        raise TooFewRecords(f"needs at least {least} {what}, and has {count}")


class Score(NamedTuple):
    """A metric's value with its 95% interval, or a message that says why there is no value."""

    value: float | None = None
    interval: tuple[float, float] | None = None
    message: str | None = None


Scores = dict[str, Score]


def median(values: Tensor) -> Tensor:
    return values.nanquantile(0.5)


def resamples(sizes: Sequence[int]) -> list[Tensor]:
    """For each set, DRAWS rows of indices drawn with replacement; the same on every call."""
    rng = np.random.default_rng(0)
    return [torch.from_numpy(rng.integers(size, size=(DRAWS, size), dtype=np.int32)) for size in sizes]


def with_interval(value: float, draws: Tensor, bounds: tuple[float, float] = UNBOUNDED) -> Score:
    """The percentile interval of `draws`, shifted so that their median lies on `value` and clipped to `bounds`.

    The shift is needed because resampling repeats records, which raises a distance such as FID in every draw.
    """
    if not math.isfinite(value):
        return Score(message="no record has a value for it")
    low, middle, high = draws.double().nanquantile(torch.tensor([0.025, 0.5, 0.975]).double()).tolist()
    if not math.isfinite(high - low):
        return Score(value)
    return Score(value, (max(bounds[0], value + low - middle), min(bounds[1], value + high - middle)))


@one_thread()
def estimate(
    statistic: Callable[..., Tensor | float],
    *sets: Tensor,
    least: int = 1,
    bounds: tuple[float, float] = UNBOUNDED,
) -> Score:
    """Compute `statistic(*sets)` with its bootstrap interval.

    Each set has one row per record, and is resampled independently. A set with fewer than `least` rows gives a
    message instead of a value.
    """
    fewest = min(map(len, sets))
    unit = "records in each set" if len(sets) > 1 else "records" if least > 1 else "record"
    try:
        require_count(fewest, least, unit)
        value = float(statistic(*sets))
    except TooFewRecords as error:
        return Score(message=str(error))
    draws = torch.full((DRAWS,), torch.nan, dtype=torch.float64)
    if fewest >= _MIN_RECORDS_FOR_INTERVAL:
        for k, rows in enumerate(zip(*resamples([len(values) for values in sets]), strict=True)):
            try:
                draws[k] = statistic(*(values[indices] for values, indices in zip(sets, rows, strict=True)))
            except TooFewRecords:
                continue
    return with_interval(value, draws, bounds)
