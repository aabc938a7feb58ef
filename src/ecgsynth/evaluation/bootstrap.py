"""A figure with its 95% interval, or the reason why there is none."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecgsynth.evaluation.metrics.base import TooFewRecords, need
from ecgsynth.evaluation.threads import one_thread

DRAWS = 200
_LEAST_FOR_INTERVAL = 10


class Score(NamedTuple):
    value: float | None = None
    interval: tuple[float, float] | None = None
    message: str | None = None


def resamples(sizes: Sequence[int]) -> list[Tensor]:
    """For each set, DRAWS rows of indices drawn with replacement; the same on every call."""
    rng = np.random.default_rng(0)
    return [torch.from_numpy(rng.integers(size, size=(DRAWS, size), dtype=np.int32)) for size in sizes]


def with_interval(value: float, draws: Tensor, bounds: tuple[float, float] = (-math.inf, math.inf)) -> Score:
    """The percentile interval, moved so that the draws' median lies on the value: repeated records lift a
    distance such as FID in every draw."""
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
    bounds: tuple[float, float] = (-math.inf, math.inf),
) -> Score:
    """`statistic` of the sets, each of which has a row for each record and is resampled by itself."""
    fewest = min(map(len, sets))
    try:
        need(fewest, least, "records in each set" if len(sets) > 1 else "records" if least > 1 else "record")
        value = float(statistic(*sets))
    except TooFewRecords as error:
        return Score(message=str(error))
    draws = torch.full((DRAWS,), torch.nan, dtype=torch.float64)
    if fewest >= _LEAST_FOR_INTERVAL:
        for k, rows in enumerate(zip(*resamples([len(one) for one in sets]), strict=True)):
            try:
                draws[k] = statistic(*(one[chosen] for one, chosen in zip(sets, rows, strict=True)))
            except TooFewRecords:
                continue
    return with_interval(value, draws, bounds)
