"""Records as inputs and targets of the statement classifier, which is also the encoder behind FID."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import torch
from torch import Tensor

from ecgsynth.core.record import Record, twelve_leads
from ecgsynth.core.statements import STATEMENTS, multi_hot
from ecgsynth.evaluation.classifiers.statement_network import FS, Classifier
from ecgsynth.measurement.shipped import load_network, shipped_path
from ecgsynth.signal.filters import resample

ENCODER = "encoder-v1"  # a retrained one gets a new name and file: scores from different ones do not compare


@cache
def encoder() -> Classifier:
    """The PTB-XL classifier whose features FID and the other distribution metrics compare."""
    return load_network(Classifier, shipped_path(ENCODER))


def classifier_input(record: Record) -> Tensor:
    """(12, T) at 100 Hz, in float16 so that a corpus fits in memory."""
    return torch.from_numpy(resample(twelve_leads(record, "the encoder"), record.fs, FS)).half()


def statement_targets(record: Record) -> Tensor:
    """(71,): 1 for the record's statements and 0 for the others; NaN if it has no labels."""
    if record.condition is None or record.condition.diagnoses is None:
        return torch.full((len(STATEMENTS),), torch.nan)
    return torch.from_numpy(multi_hot(record.condition.diagnoses).astype(np.float32))


def encode(records: Sequence[Record]) -> tuple[Tensor, Tensor]:
    """Run the pretrained encoder.

    Args:
        records: B band-passed 12-lead records, of any sampling rate and length.

    Returns:
        The features (B, 128), for FID, KID and PrecisionRecall; and the probabilities of the statements, (B, 71).
    """
    return encoder().read([classifier_input(record) for record in records])
