"""The classifier of the 71 statements, which is also the encoder behind FID; and records as its inputs and targets."""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgsynth.core.leads import LEADS
from ecgsynth.core.record import Record, twelve_leads
from ecgsynth.core.statements import STATEMENTS, multi_hot
from ecgsynth.measurement.shipped import load_network, shipped_path
from ecgsynth.signal.filters import resample

FS = 100
WINDOW = 320  # samples: what the network sees at once
_MV_SCALE = 4.0

# A signal (12, T) at 100 Hz, and its multi-hot statements (71,).
Example = tuple[Tensor, Tensor]

ENCODER = "encoder-v1"  # a retrained one gets a new name and file: scores from different ones do not compare


def convolution(inputs: int, outputs: int, kernel: int, stride: int = 1) -> nn.Sequential:
    """A convolution with batch norm, on (B, C, 1, T). It is 2-D because only those kernels are fast on a CPU."""
    layer = nn.Conv2d(inputs, outputs, (1, kernel), (1, stride), (0, kernel // 2), bias=False)
    return nn.Sequential(layer, nn.BatchNorm2d(outputs))


class Block(nn.Module):
    """A residual block. If it changes the number of channels, it also halves the length."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        stride = 1 if inputs == outputs else 2
        self.first, self.second = convolution(inputs, outputs, 5, stride), convolution(outputs, outputs, 3)
        self.skip: nn.Module = nn.Identity()
        if stride > 1:
            self.skip = nn.Sequential(nn.AvgPool2d((1, 2), ceil_mode=True), convolution(inputs, outputs, 1))

    def forward(self, x: Tensor) -> Tensor:
        return F.relu(self.skip(x) + self.second(F.relu(self.first(x))))


class Classifier(nn.Module):
    """A multi-label ResNet. It does not normalise its input, so a wrong amplitude shows in its features."""

    def __init__(self, outputs: int, widths: Sequence[int], features: int) -> None:
        super().__init__()
        self.stem = convolution(len(LEADS), widths[0], 7, 2)
        self.blocks = nn.Sequential(*(Block(*pair) for pair in pairwise(widths)))
        self.embed = nn.Sequential(
            nn.BatchNorm1d(2 * widths[-1]), nn.Dropout(0.15), nn.Linear(2 * widths[-1], features), nn.GELU()
        )
        self.head = nn.Sequential(nn.Dropout(0.15), nn.Linear(features, outputs))

    def forward(self, signal: Tensor) -> tuple[Tensor, Tensor]:
        """(B, 12, T) in mV → features (B, D) and logits (B, outputs)."""
        x = (signal * _MV_SCALE)[:, :, None].contiguous(memory_format=torch.channels_last)
        x = self.blocks(F.relu(self.stem(x)))[:, :, 0]
        features = self.embed(torch.cat([x.mean(dim=2), x.amax(dim=2)], dim=1))
        return features, self.head(features)

    @torch.no_grad()
    def read(self, signals: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        """Whole records, each (12, T) → features and probabilities, the means over half-overlapping windows.
        A record shorter than a window is repeated."""
        windows = []
        for signal in signals:
            signal = signal.repeat(1, -(-WINDOW // signal.shape[1]))
            spare = signal.shape[1] - WINDOW
            starts = torch.linspace(0, spare, round(2 * spare / WINDOW) + 1).long().tolist()
            windows.append(torch.stack([signal[:, start : start + WINDOW] for start in starts]))
        outputs = [self(batch.to(self.head[1].weight)) for batch in torch.cat(windows).split(64)]
        features, logits = (torch.cat(column) for column in zip(*outputs, strict=True))
        counts = [len(record) for record in windows]
        means = [torch.stack([rows.mean(dim=0) for rows in x.split(counts)]) for x in (features, logits.sigmoid())]
        return means[0], means[1]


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
