"""The cosine schedule (Nichol and Dhariwal, 2021).

A noise level is a log signal-to-noise ratio: x = α·clean + σ·noise, with α² + σ² = 1 and log_snr = log(α²/σ²).
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor


def cosine_log_snr(steps: int, beta_min: float, beta_max: float) -> Tensor:
    """Make a cosine noise schedule.

    Args:
        steps: the number of training steps in the schedule, such as 1,000.
        beta_min: the smallest β, which is the share of the signal's variance that one step replaces with noise.
        beta_max: the largest β.

    Returns:
        The noise level of each step, (steps,), from the cleanest to the noisiest.
    """
    t = torch.linspace(0, 1, steps + 1, dtype=torch.float64)
    kept = torch.cos((t + 0.008) / 1.008 * math.pi / 2) ** 2
    betas = (1 - kept[1:] / kept[:-1]).clamp(beta_min, beta_max)
    return (1 - betas).cumprod(dim=0).logit().float()


def alpha_sigma(log_snr: Tensor) -> tuple[Tensor, Tensor]:
    """Return the weights α of the signal and σ of the noise, each with the shape of `log_snr`. α² + σ² = 1."""
    return log_snr.sigmoid().sqrt(), (-log_snr).sigmoid().sqrt()


def add_noise(clean: Tensor, noise: Tensor, log_snr: Tensor) -> Tensor:
    """Return α·clean + σ·noise, (B, L, C), for `clean` and `noise` (B, L, C) and the noise levels `log_snr` (B,)."""
    alpha, sigma = alpha_sigma(log_snr[:, None, None])
    return alpha * clean + sigma * noise


def training_levels(schedule: Tensor, uniform: Tensor, spread: float) -> Tensor:
    """Sample noise levels for a training batch.

    Args:
        schedule: the result of `cosine_log_snr`.
        uniform: random numbers from [0, 1), (B, 2).
        spread: the probability of a level that is uniform between the ends of the schedule, and not one of its steps.
            The cosine schedule alone seldom visits the high noise at which a patient's beat shape is decided.

    Returns:
        The noise levels, (B,).
    """
    which, where = uniform.unbind(dim=1)
    step = schedule[(where * len(schedule)).long()]
    return torch.where(which < spread, torch.lerp(schedule[0], schedule[-1], where), step)


def sampling_levels(schedule: Tensor, steps: int) -> Tensor:
    """Return `steps` noise levels, (steps,), evenly spaced from the noisiest of `schedule` to the cleanest."""
    return torch.linspace(float(schedule[-1]), float(schedule[0]), steps)


# What the network sees and what it predicts.
# For `v` these are the scalings of Karras et al. (2022, table 1), channel by channel; at std 1 they are v-prediction up
# to its sign. For `noise` the network predicts the noise, as in the hybrid paper.

PREDICTIONS = ("v", "noise")


class Scalings(NamedTuple):
    """clean ≈ skip·x + out·network(inputs·x). Each broadcasts against (B, L, C)."""

    inputs: Tensor
    skip: Tensor
    out: Tensor


def scalings(prediction: str, log_snr: Tensor, std: Tensor) -> Scalings:
    """Compute the factors around a denoising network: clean ≈ skip·x + out·network(inputs·x).

    Args:
        prediction: what the network predicts, "v" or "noise".
        log_snr: the noise levels, (B,).
        std: the standard deviation of each clean channel, (C,).

    Returns:
        A named tuple of `inputs`, `skip` and `out`. Each broadcasts against (B, L, C).
    """
    alpha, sigma = alpha_sigma(log_snr[:, None, None])
    inputs = torch.rsqrt((alpha * std) ** 2 + sigma**2)
    if prediction == "noise":
        return Scalings(inputs, 1 / alpha, -sigma / alpha)
    return Scalings(inputs, alpha * (std * inputs) ** 2, sigma * std * inputs)
