"""The cosine schedule (Nichol and Dhariwal, 2021).

A noise level is a log signal-to-noise ratio: x = α·clean + σ·noise, with α² + σ² = 1 and log_snr = log(α²/σ²).
"""

import math

import torch
from torch import Tensor


def cosine_log_snr(steps: int, beta_min: float, beta_max: float) -> Tensor:
    """(steps,), from the cleanest training step to the noisiest."""
    t = torch.linspace(0, 1, steps + 1, dtype=torch.float64)
    kept = torch.cos((t + 0.008) / 1.008 * math.pi / 2) ** 2
    betas = (1 - kept[1:] / kept[:-1]).clamp(beta_min, beta_max)
    return (1 - betas).cumprod(dim=0).logit().float()


def alpha_sigma(log_snr: Tensor) -> tuple[Tensor, Tensor]:
    return log_snr.sigmoid().sqrt(), (-log_snr).sigmoid().sqrt()


def add_noise(clean: Tensor, noise: Tensor, log_snr: Tensor) -> Tensor:
    """(B, L, C), (B, L, C), (B,) → (B, L, C)."""
    alpha, sigma = alpha_sigma(log_snr[:, None, None])
    return alpha * clean + sigma * noise


def training_levels(schedule: Tensor, uniform: Tensor, spread: float) -> Tensor:
    """Turn uniform draws (B, 2) into levels (B,): a step of the schedule or, with probability `spread`, a level
    uniform between its ends. The cosine alone seldom visits the high noise at which a patient's shape is decided."""
    which, where = uniform.unbind(dim=1)
    step = schedule[(where * len(schedule)).long()]
    return torch.where(which < spread, torch.lerp(schedule[0], schedule[-1], where), step)


def sampling_levels(schedule: Tensor, steps: int) -> Tensor:
    """(steps,), evenly spaced from the noisiest training level to the cleanest."""
    return torch.linspace(float(schedule[-1]), float(schedule[0]), steps)
