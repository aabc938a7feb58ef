"""A network that finds the QRS complexes of one lead, and judges whether the lead shows an ECG at all."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

FS = 100
HIGH_PASS_HZ = 0.7  # its input has passed this filter
STRIDE = 4  # input samples for each output step
STATES = ("ecg", "no beats", "noise", "fibrillation")
_POOL = 8  # output steps for each step of the slow branch


def _convolution(inputs: int, outputs: int, kernel: int, stride: int = 1, dilation: int = 1) -> nn.Conv2d:
    """Along time. It is 2-D because channels-last kernels are the fast ones on a CPU."""
    return nn.Conv2d(inputs, outputs, (1, kernel), (1, stride), (0, kernel // 2 * dilation), (1, dilation))


class QRSNetwork(nn.Module):
    """Dilated convolutions at 25 Hz read each wave's shape. A slow branch at 3 Hz shows them the seconds around it,
    so that a wave is judged against its neighbours. Nothing has a fixed length."""

    def __init__(self, width: int, dilations: list[int], slow_dilations: list[int], late_dilations: list[int]) -> None:
        super().__init__()
        self.stem = nn.Sequential(
            _convolution(3, width // 2, 7, 2), nn.ReLU(), _convolution(width // 2, width, 5, 2), nn.ReLU()
        )
        self.early, self.slow, self.late = (
            nn.ModuleList(_convolution(width, width, 3, dilation=step) for step in steps)
            for steps in (dilations, slow_dilations, late_dilations)
        )
        self.into_slow = _convolution(2 * width, width, 1)
        self.from_slow = _convolution(width, width, 1)
        self.out = _convolution(width, 1 + len(STATES), 1)

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """(B, T) in mV → the logit of a QRS (B, L) and those of STATES (B, 4, L). Step i lies at sample 4 i."""
        h = _residual(self.early, self.stem(_features(x)))
        pooled = [pool(h, (1, _POOL), ceil_mode=True) for pool in (F.avg_pool2d, F.max_pool2d)]
        slow = self.from_slow(_residual(self.slow, self.into_slow(torch.cat(pooled, dim=1))))
        h = h + F.interpolate(slow, scale_factor=(1, _POOL))[..., : h.shape[3]]
        out = self.out(_residual(self.late, h))[:, :, 0].float()
        return out[:, 0], out[:, 1:]


def _residual(blocks: nn.ModuleList, h: Tensor) -> Tensor:
    for block in blocks:
        h = h + F.relu(block(h))
    return h


def _features(x: Tensor) -> Tensor:
    """(B, T) → (B, 3, 1, T): the signal and its slope over the local amplitude, and that amplitude.

    The amplitude matters only below 0.6 mV, where it tells P waves and amplifier noise from beats.
    """
    x, block = x[:, None], STRIDE * _POOL
    peak = F.max_pool1d(F.max_pool1d(x.abs(), block, ceil_mode=True), 7, 1, 3)
    size = F.avg_pool1d(F.pad(peak, (6, 6), mode="replicate"), 13, 1) + 0.005
    size = F.interpolate(size, scale_factor=block, mode="linear")[..., : x.shape[2]]
    slope = x.diff(prepend=x[..., :1])
    channels = [_compress(3 * x / size), _compress(5 * slope / size), size.clamp(max=0.6).log() / 2 + 0.5]
    return torch.stack([channel[:, 0] for channel in channels], dim=2)[:, None].permute(0, 3, 1, 2)


def _compress(x: Tensor) -> Tensor:
    """Linear near zero and logarithmic beyond, so that an artifact does not swamp the activations."""
    return x.sign() * x.abs().log1p()
