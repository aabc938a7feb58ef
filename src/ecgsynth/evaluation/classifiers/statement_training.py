"""Training a classifier of statements."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ecgsynth.evaluation.classifiers.statement_network import WINDOW, Classifier
from ecgsynth.evaluation.classifiers.supervised import Supervised, fit, isolated_training

REVISION = 1  # raise it when training changes, so that cached classifiers are trained again
SHAPE: dict[str, Any] = {"widths": [48, 64, 96, 96, 128, 128], "features": 128}
_BATCH_SIZE = 128


def train_classifier(signals: Sequence[Tensor], targets: Tensor, steps: int, seed: int) -> Classifier:
    """Train a Classifier on random crops, with random gains and lead dropout.

    Args:
        signals: each (12, T) in mV at 100 Hz.
        targets: (records, outputs); 0, 1, or NaN for unknown.
    """
    rng = np.random.default_rng(seed)
    # A record with a rare label is drawn more often: macro AUROC counts every label alike.
    known = targets.nan_to_num()
    rarity = (known / known.mean(dim=0).clamp(min=1e-6) ** 0.3).amax(dim=1).clamp(min=1).double().numpy()
    probabilities = rarity / rarity.sum()

    def crop(signal: Tensor) -> Tensor:
        if signal.shape[1] < WINDOW:
            signal = signal.repeat(1, -(-WINDOW // signal.shape[1]))
        start = rng.integers(signal.shape[1] - WINDOW + 1)
        return signal[:, start : start + WINDOW]

    def batch() -> tuple[Tensor, Tensor]:
        indices = rng.choice(len(signals), _BATCH_SIZE, p=probabilities)
        x = torch.stack([crop(signals[i]) for i in indices]).float()
        gains = (0.08 * torch.randn(len(x), 1, 1) + 0.08 * torch.randn(*x.shape[:2], 1)).exp()
        return x * gains * (torch.rand_like(gains) > 0.08), targets[indices]

    def loss(batch: tuple[Tensor, Tensor]) -> Tensor:
        x, y = batch
        terms = F.binary_cross_entropy_with_logits(network(x)[1].float(), y.nan_to_num(), reduction="none")
        return (terms * y.isfinite()).sum(dim=1).mean()

    with isolated_training(seed):
        network = Classifier(targets.shape[1], **SHAPE)
        network.get_parameter("head.1.bias").data = targets.nanmean(dim=0).nan_to_num().logit(eps=1e-4)
        fit(Supervised(network, loss, steps, lr=6e-3, decay=0.15), batch, "Training a classifier")
    return network
