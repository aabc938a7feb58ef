"""What metrics are made of: `PerRecord` for the torchmetrics classes, and `Statistic` for `evaluate`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torchmetrics import Metric
from torchmetrics.utilities import dim_zero_cat

from ecgsynth.core.errors import InputError
from ecgsynth.core.record import Record
from ecgsynth.evaluation.metrics.bootstrap import Scores, require_count
from ecgsynth.measurement.measure import Measurements


class AnalysedRecord(NamedTuple):
    """A band-passed record, with the costly features that several metrics share.

    Attributes:
        stored_fs: the rate at which it was first stored, in Hz.
        signal: (leads, T) in mV.
        cycle: its `mean_cycle`, (leads, 70).
        embedding: the encoder's features (128,), or None without 12 leads.
        probabilities: the encoder's for each statement (71,), or None without 12 leads.
    """

    record: Record
    stored_fs: float
    signal: Tensor
    measurements: Measurements
    cycle: Tensor
    embedding: Tensor | None = None
    probabilities: Tensor | None = None


RowOfRecord = Callable[[AnalysedRecord], Tensor | None]


class Statistic(NamedTuple):
    """How `evaluate` computes metrics that need only a few values from each record. metric_info.py lists them.

    Attributes:
        row: the values of one record, or None to leave it out.
        score: the scores by key, from the stacked rows of the scored records and those of the reference.
        scores_real: whether other real records are scored too, to show what a perfect generator would get.
        equal_sizes: the scores depend on the number of records, so those two sets are cut to the same size.
    """

    row: RowOfRecord
    score: Callable[[Tensor, Tensor], Scores]
    scores_real: bool = True
    equal_sizes: bool = False


def require_shape(signal: Tensor, leads: int | None = None) -> None:
    if signal.ndim != 3 or leads not in (None, signal.shape[1]):
        raise InputError(f"signals must have shape (records, {leads or 'leads'}, samples); got {tuple(signal.shape)}")


def concatenated(state: list[Tensor] | Tensor) -> Tensor:
    """A "cat" state as one tensor; torchmetrics makes it one itself while it is synchronised between ranks."""
    return dim_zero_cat(state) if len(state) else torch.zeros(0)


def to_device(result: Tensor, device: torch.device) -> Tensor:
    """Move a result that was computed on the CPU. It becomes float32, because not every device has float64."""
    return result if device.type == "cpu" else result.to(device, torch.float32)


class PerRecord(Metric):
    """A subclass's `update` passes one row per record to `keep`. `values()` returns all rows, and `compute()` their
    `summary`, by default the mean. Keyword arguments go to `torchmetrics.Metric`."""

    full_state_update = False
    is_differentiable = False
    rows: list[Tensor]

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.add_state("rows", [], dist_reduce_fx="cat")

    def keep(self, rows: Tensor) -> None:
        self.rows.append(rows.detach().to(self.device, torch.float32))

    def values(self) -> Tensor:
        return concatenated(self.rows)

    def compute(self) -> Tensor:
        values = self.values().cpu()
        with_value = int(values.isfinite().reshape(len(values), -1).any(dim=1).sum()) if len(values) else 0
        require_count(with_value, 1, "record")
        return to_device(self.summary(values), self.device)

    def summary(self, values: Tensor) -> Tensor:
        return values.nanmean(dim=0)
