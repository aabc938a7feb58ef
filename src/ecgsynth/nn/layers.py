"""Small layers for conditioning a network, which any model can use."""

import math

import torch
from torch import Tensor, nn

NOISE_FEATURES = 32
DROPOUT_DRAWS = 512


def noise_features(log_snr: Tensor) -> Tensor:
    """Sinusoidal embedding of noise levels: (B,) → (B, NOISE_FEATURES)."""
    angles = log_snr[:, None] * torch.logspace(-1.2, math.log10(2), NOISE_FEATURES // 2, device=log_snr.device)
    return torch.cat([angles.sin(), angles.cos()], dim=1)


def modulate(x: Tensor, modulation: Tensor) -> Tensor:
    """Adaptive layer norm: normalise x (B, L, D), then scale and shift it by the halves of `modulation` (B, 2D)."""
    scale, shift = modulation[:, None].chunk(2, dim=-1)
    return torch.addcmul(shift, nn.functional.layer_norm(x, x.shape[-1:]), 1 + scale)


def dropout(x: Tensor, share: float, draws: Tensor) -> Tensor:
    """Dropout of x (B, D) by the given uniform numbers (B, K), so that it does not depend on how a batch is split.
    They are repeated if K < D. With K = 0, nothing is dropped."""
    if not draws.shape[1]:
        return x
    is_kept = draws.repeat(1, math.ceil(x.shape[1] / draws.shape[1]))[:, : x.shape[1]] >= share
    return x * is_kept / (1 - share)


def mlp(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, hidden), nn.GELU(), nn.Linear(hidden, outputs))


def zero_linear(inputs: int, outputs: int) -> nn.Linear:
    layer = nn.Linear(inputs, outputs)
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


class FiLM(nn.Module):
    """Feature-wise linear modulation (Perez et al., 2018), starting as the identity."""

    def __init__(self, condition_width: int, channels: int) -> None:
        super().__init__()
        self.project = zero_linear(condition_width, 2 * channels)

    def forward(self, x: Tensor, condition: Tensor) -> Tensor:
        """(B, T, C), (B, D) → (B, T, C)."""
        scale, shift = self.project(condition)[:, None].chunk(2, dim=-1)
        return torch.addcmul(shift, x, 1 + scale)
