"""The hybrid paper's three convolutions and two bidirectional LSTM layers, over a run of beats.

The convolutions embed each beat once, and the LSTM runs across the beats. B: runs, L: beats in a run, T: samples.
"""

import torch
from torch import Tensor, nn

from ecgsynth.core.beats import BEAT_CLASSES
from ecgsynth.studies.classifiers.beat_sequences import (
    FAMILY_FEATURES,
    FEATURES,
    QRS,
    SAMPLES,
    SHAPE_FEATURES,
    TIMING_FEATURES,
)

_KERNELS, _STRIDES = (7, 5, 3), (3, 2, 2)
_COMPRESSION = 8  # amplitudes above 1/8 of the QRS grow as their root, which keeps the P wave in view beside the R wave


class BeatSequenceClassifier(nn.Module):
    """Classifies each beat of a run as N, S, V, F or Q.

    Args:
        rr: also use the RR intervals.
        difference: also use how each beat differs from its reference and from its neighbours.
    """

    feature_mask: Tensor

    def __init__(self, *, width: int, rr: bool, difference: bool, dropout: float) -> None:
        super().__init__()
        self.difference = difference
        used = [rr] * TIMING_FEATURES + [difference] * SHAPE_FEATURES + [rr and difference] * FAMILY_FEATURES
        self.register_buffer("feature_mask", torch.tensor(used, dtype=torch.float32), persistent=False)

        # Conv2d, because it is faster on a CPU than Conv1d, and Muon takes its weights.
        self.convolutions, length = nn.Sequential(), SAMPLES
        channels = (1 + difference, width, 2 * width, 2 * width)
        for inputs, outputs, kernel, stride in zip(channels, channels[1:], _KERNELS, _STRIDES, strict=False):
            self.convolutions.append(nn.Conv2d(inputs, outputs, (1, kernel), (1, stride), (0, kernel // 2)))
            self.convolutions.append(nn.ReLU())
            length //= stride
        self.shape = nn.Sequential(nn.Linear(2 * width * length, 2 * width), nn.LayerNorm(2 * width))
        self.dropout = nn.Dropout(dropout)
        self.embedding = nn.Sequential(nn.Linear(2 * width + FEATURES, 4 * width), nn.GELU())
        self.lstm = nn.LSTM(4 * width, 2 * width, num_layers=2, bidirectional=True, batch_first=True)
        self.head = nn.Sequential(nn.Linear(8 * width, 4 * width), nn.GELU(), nn.Linear(4 * width, len(BEAT_CLASSES)))

    def forward(self, signals: Tensor, references: Tensor, features: Tensor) -> Tensor:
        """Beats and their references (B, L, T) in mV, and features (B, L, FEATURES) → logits (B, L, 5)."""
        embedded = self.embed(signals.flatten(0, 1), references.flatten(0, 1), features.flatten(0, 1))
        return self.classify(embedded.unflatten(0, signals.shape[:2]))

    def embed(self, signals: Tensor, references: Tensor, features: Tensor) -> Tensor:
        """Each beat on its own: (beats, T), (beats, T) and (beats, FEATURES) → (beats, 4 × width)."""
        x = signals[:, None]
        if self.difference:  # the lead's gain and polarity are those of the reference's QRS, and are taken out
            low, high = references[:, QRS].aminmax(dim=1)
            gain = torch.where(high + low < 0, -1, 1) / (high - low + 0.1)
            x = gain[:, None, None] * torch.stack([signals, signals - references], dim=1)
        x = _COMPRESSION * x
        x = (x * (1 + x.abs()).rsqrt())[:, :, None].contiguous(memory_format=torch.channels_last)
        shape = self.shape(self.convolutions(x).permute(0, 2, 3, 1).flatten(1))
        return self.embedding(torch.cat([self.dropout(shape), features * self.feature_mask], dim=1))

    def classify(self, embedded: Tensor) -> Tensor:
        """Runs of embedded beats (B, L, 4 × width) → logits (B, L, 5)."""
        return self.head(torch.cat([embedded, self.lstm(embedded)[0]], dim=2))
