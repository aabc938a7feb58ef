"""Fidelity: real records through a generator and back."""

import math
from collections.abc import Callable, Iterable

import torch

from ecgsynth.core.errors import InputError
from ecgsynth.core.record import Record
from ecgsynth.evaluation.bootstrap import Score, estimate
from ecgsynth.evaluation.comparison import Scores
from ecgsynth.evaluation.metrics.fidelity import MSE, PRD, Cosine

_BOUNDS = {"prd": (0, math.inf), "mse": (0, math.inf), "cosine": (-1, 1)}


def fidelity(reconstruct: Callable[[Record], Record], records: Iterable[Record], suffix: str = "") -> Scores:
    """If `reconstruct` refuses, its reason stands in for each score."""
    metrics = {"prd": PRD(), "mse": MSE(), "cosine": Cosine()}
    for record in records:
        try:
            output = reconstruct(record)
        except InputError as error:
            return {name + suffix: Score(message=str(error)) for name in metrics}
        for metric in metrics.values():
            metric.update(torch.tensor(output.signal)[None], torch.tensor(record.signal)[None])
    return {
        name + suffix: estimate(torch.mean, metric.values(), bounds=_BOUNDS[name]) for name, metric in metrics.items()
    }
