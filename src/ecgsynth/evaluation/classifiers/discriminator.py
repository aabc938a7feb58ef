"""A small CNN that learns to tell generated signals from real ones. It is for scoring only."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgsynth.evaluation.classifiers.statement_network import convolution
from ecgsynth.evaluation.classifiers.supervised import Supervised, fit, isolated_training

_WIDTHS = (32, 48, 64, 64, 64)
_PAIRS = 16  # in a batch
_WINDOWS = 7  # of a record that is scored
_SIGNAL_MV, _STEP_MV = 0.25, 0.02


class Discriminator(nn.Module):
    """Five strided convolutions over `window` samples. Beside the signal they get its first difference, compressed:
    the noise that gives a generator away is a hundredth of the QRS in size."""

    def __init__(self, leads: int, window: int) -> None:
        super().__init__()
        self.window = window
        sizes = pairwise((2 * leads, *_WIDTHS))
        self.layers = nn.Sequential(*(nn.Sequential(convolution(i, o, 5, 2), nn.ReLU()) for i, o in sizes))
        self.head = nn.Linear(_WIDTHS[-1], 1)

    def forward(self, signal: Tensor) -> Tensor:
        """(B, leads, window) in mV → (B,), the logit of being generated."""
        steps = signal.diff(prepend=signal[..., :1]) / _STEP_MV
        x = torch.cat([signal / _SIGNAL_MV, steps.sign() * (1 + steps.abs()).log()], dim=1)
        x = self.layers(x[:, :, None].contiguous(memory_format=torch.channels_last))
        return self.head(x.mean(dim=(2, 3)))[:, 0]

    @torch.no_grad()
    def read(self, signals: Sequence[Tensor]) -> Tensor:
        """Whole records, each (leads, T) → (records,), the mean logit over evenly spread windows."""
        logits = []
        for signal in signals:
            starts = torch.linspace(0, signal.shape[1] - self.window, _WINDOWS).long().tolist()
            logits.append(self(torch.stack([signal[:, i : i + self.window] for i in starts]).float()).mean())
        return torch.stack(logits)


def train_discriminator(
    generated: Sequence[Tensor], real: Sequence[Tensor], window: int, steps: int, seed: int
) -> Discriminator:
    """Train on random crops. Both hold signals (leads, T) in mV; those at the same index share a batch."""
    rng, pairs = np.random.default_rng(seed), min(len(generated), len(real))

    def crop(signal: Tensor) -> Tensor:
        start = rng.integers(signal.shape[1] - window + 1)
        return signal[:, start : start + window]

    def batch() -> Tensor:
        indices = rng.integers(pairs, size=_PAIRS)
        return torch.stack([crop(signals[i]) for signals in (generated, real) for i in indices]).float()

    def loss(crops: Tensor) -> Tensor:
        is_generated = torch.arange(len(crops), device=crops.device) < _PAIRS
        return F.binary_cross_entropy_with_logits(network(crops).float(), is_generated.float())

    with isolated_training(seed):
        network = Discriminator(len(real[0]), window)
        fit(Supervised(network, loss, steps, lr=4e-3, decay=0.1), batch, "Training a discriminator")
    return network
