"""The hybrid paper's classifier of single beats: three convolutions and two bidirectional LSTM layers."""

import torch
from torch import Tensor, nn

from ecgsynth.core.beats import BEAT_CLASSES
from ecgsynth.signal.timing import FEATURES

_KERNELS = (7, 5, 3)
_TIMING_SCALE = 4


class BeatClassifier(nn.Module):
    """Classifies a beat as N, S, V, F or Q.

    Args:
        rr: also use the RR intervals around the beat.
        difference: also use the beat's difference from its record's median beat.
    """

    def __init__(self, *, width: int, rr: bool, difference: bool, dropout: float) -> None:
        super().__init__()
        self.difference, sizes = difference, (1 + difference, width, 2 * width, 2 * width)
        self.convolutions = nn.Sequential()
        for inputs, outputs, kernel in zip(sizes, sizes[1:], _KERNELS, strict=False):
            self.convolutions.extend([nn.Conv1d(inputs, outputs, kernel, 2, kernel // 2), nn.GELU()])
        self.lstm = nn.LSTM(2 * width, width, num_layers=2, bidirectional=True, batch_first=True)
        self.shape = nn.Sequential(nn.LayerNorm(2 * width), nn.Dropout(dropout), nn.Linear(2 * width, 4 * width))
        self.timing = nn.Sequential(nn.Linear(FEATURES, 4 * width), nn.GELU(), nn.Linear(4 * width, 4 * width))
        self.timing = self.timing if rr else nn.Sequential()
        self.head = nn.Sequential(nn.GELU(), nn.Linear(4 * width, len(BEAT_CLASSES)))

    def forward(self, signals: Tensor, medians: Tensor, timing: Tensor) -> Tensor:
        """Beats and median beats (B, T) in mV, and RR features (B, FEATURES) → logits (B, 5)."""
        x = signals[:, None]
        if self.difference:  # scaled by the size of the median beat
            x = torch.stack([signals, signals - medians], dim=1) / (4 * medians.std(dim=1) + 0.1)[:, None, None]
        h = self.shape(self.lstm(self.convolutions(2 * x).mT)[0].mean(dim=1))
        return self.head(h + self.timing(_TIMING_SCALE * timing) if self.timing else h)


def focal_loss(logits: Tensor, classes: Tensor, gamma: float, weights: Tensor) -> Tensor:
    """The mean focal loss (Lin et al., 2017) of logits (B, 5), class indices (B,) and class weights (5,)."""
    log_p = logits.float().log_softmax(dim=1).gather(1, classes[:, None])[:, 0]
    return -(weights[classes] * (1 - log_p.exp()).clamp(min=1e-8) ** gamma * log_p).mean()
