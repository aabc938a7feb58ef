"""FID on the validation split, for early stopping."""

import logging
from collections.abc import Callable, Iterable
from pathlib import Path

import torch
from torch import Tensor

from ecgsynth.core.errors import InputError
from ecgsynth.core.leads import LEADS
from ecgsynth.core.record import Record
from ecgsynth.data.datamodule import ECGDataModule
from ecgsynth.evaluation.encoding import encode
from ecgsynth.evaluation.metrics.distribution import FID
from ecgsynth.evaluation.reference import RecordSubset
from ecgsynth.evaluation.sources import GeneratorSource
from ecgsynth.generators.registry import load

log = logging.getLogger(__name__)


def validation_fid_scorer(
    data: ECGDataModule, records: int, trust_code: bool = False, required: bool = False
) -> Callable[[Path], float] | None:
    """Make a function that maps a weights file to its FID on the validation split.

    The function generates one record with the labels of each validation record, always from the same noise. It uses
    no collective operation, so one rank of a DDP run can call it alone.

    Args:
        data: the run's DataModule.
        records: the largest number of validation records to use.
        trust_code: allow the weights to name classes from outside ecgsynth.
        required: the user asked for early stopping, so too few records are an InputError.

    Returns:
        The function; or None, with a warning, if there are too few 12-lead validation records.
    """
    validation = data.records("val")
    subset = RecordSubset(validation, False, records)
    has_twelve_leads = validation.present[subset.indices].all(axis=1).mean() > 0.5
    if not has_twelve_leads or len(subset) < FID.least:
        needs = f"{FID.least} validation records, and has {len(subset)}" if has_twelve_leads else "records of 12 leads"
        if required:
            raise InputError(f"early stopping cannot be used: FID needs {needs}; leave out early_stopping.every")
        log.warning(f"no early stopping: FID needs {needs}")
        return None

    def score(weights: Path) -> float:
        generator = load(weights, trust_code=trust_code)
        generated = GeneratorSource(generator).records(subset.conditions, data.preparation, seed=0)
        metric = FID(sync_on_compute=False)
        metric.update(_features(subset), real=True)
        metric.update(_features(generated), real=False)
        return float(metric.compute())

    return score


def _features(records: Iterable[tuple[Record, float]]) -> Tensor:
    return torch.cat([encode([record])[0] for record, _ in records if record.leads == LEADS])
