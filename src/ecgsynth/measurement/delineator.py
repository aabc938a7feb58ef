"""A network that finds the wave boundaries of one cycle, in any number of leads."""

from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

FS = 250
BEFORE_S, AFTER_S = 0.48, 0.672  # of the cycle, around its R peak
BOUNDARIES = ("p_onset", "p_offset", "qrs_onset", "qrs_offset", "t_offset")
_STRIDE = 2


class Boundaries(NamedTuple):
    """A cycle's BOUNDARIES in seconds from its R peak, the logit of a P wave, and the greatest probability that any
    one step has of being the P onset."""

    p_onset: float
    p_offset: float
    qrs_onset: float
    qrs_offset: float
    t_offset: float
    p_logit: float
    p_sharpness: float


def _convolution(inputs: int, outputs: int, kernel: int, stride: int = 1, dilation: int = 1) -> nn.Conv2d:
    return nn.Conv2d(inputs, outputs, (1, kernel), (1, stride), (0, kernel // 2 * dilation), (1, dilation))


class Delineator(nn.Module):
    """Each lead passes through the same first layers, so their number, order and gains do not matter."""

    times: Tensor

    def __init__(self, lead_width: int, width: int, dilations: list[int]) -> None:
        super().__init__()
        self.lead = nn.Sequential(
            _convolution(2, lead_width, 7, _STRIDE),
            nn.GELU(),
            _convolution(lead_width, lead_width, 5, dilation=2),
            nn.GELU(),
        )
        self.merge = _convolution(2 * lead_width + 4, width, 1)
        self.blocks = nn.ModuleList(_convolution(width, width, 3, dilation=step) for step in dilations)
        self.out = _convolution(width, len(BOUNDARIES) + 1, 3)
        steps = round((BEFORE_S + AFTER_S) * FS) // _STRIDE
        self.register_buffer("times", torch.arange(steps) * _STRIDE / FS - BEFORE_S, persistent=False)

    def forward(self, cycle: Tensor, rr_s: Tensor) -> tuple[Tensor, Tensor]:
        """(B, leads, T) and (B,) → each boundary's logits over `times` (B, 5, L), and that of a P wave (B,)."""
        x = cycle - cycle.median(dim=2, keepdim=True).values
        span = x.amax(dim=2, keepdim=True) - x.amin(dim=2, keepdim=True)
        x = (x / (span + 0.1 * span.amax(dim=1, keepdim=True) + 1e-6)).flatten(0, 1)
        # asinh keeps the P wave and the ends of the QRS in view beside the R wave.
        x = torch.stack([(12 * x).asinh(), (80 * x.diff(prepend=x[:, :1])).asinh()], dim=1)[:, :, None]
        x = self.lead(x.contiguous(memory_format=torch.channels_last)).unflatten(0, cycle.shape[:2])
        times, phase = self.times.expand(len(cycle), -1), (self.times / rr_s[:, None]).clamp(-1, 1)
        place = torch.stack([3 * times, (times / 0.08).tanh(), 2 * phase, 2 * phase.abs()], dim=1)[:, :, None]
        h = self.merge(torch.cat([x.mean(dim=1), x.amax(dim=1), place], dim=1))
        for block in self.blocks:
            h = h + F.dropout(F.gelu(block(h)), 0.1, self.training)
        out = self.out(h)[:, :, 0].float()
        return out[:, :-1], (out[:, -1] * out[:, 0].softmax(dim=1).detach()).sum(dim=1)

    @torch.inference_mode()
    def read(self, cycle: np.ndarray, rr_s: float) -> Boundaries:
        """Delineate one cycle (leads, T) in mV. rr_s is the mean RR interval in seconds, or NaN."""
        logits, p_wave = self(torch.from_numpy(cycle)[None], torch.tensor([rr_s]).nan_to_num(1.0).float())
        return Boundaries._make(
            [*self.boundaries(logits)[0].tolist(), p_wave.item(), logits[0, 0].softmax(0).max().item()]
        )

    def boundaries(self, logits: Tensor) -> Tensor:
        """(B, 5, L) → seconds from the R peak (B, 5): the median of each distribution."""
        chances = logits.softmax(dim=2)
        below = ((0.5 - (chances.cumsum(dim=2) - chances)) / chances.clamp(min=1e-9)).clamp(0, 1).sum(dim=2)
        return self.times[0] + (below - 0.5) * _STRIDE / FS
