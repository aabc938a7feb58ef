"""A solver for few steps, which is exact for Gaussian data.

Scaled to unit variance, each channel moves along an arc from noise to data, at the speed that the network predicts
(Lu and Song, 2025, here with an angle for each channel). That speed is zero for Gaussian data, so the steps are spent
only on what is not Gaussian. They are Adams-Bashforth's, corrected by the trapezoid at no extra call.
"""

import torch
from torch import Tensor

from ecgsynth.diffusion.prediction import scalings
from ecgsynth.diffusion.unipc import Denoise

_SPREAD = 2.6  # of the levels, in log SNR; it gave the least error against a solution in many steps


def arc(denoise: Denoise, x: Tensor, log_snr: Tensor, std: Tensor) -> Tensor:
    """Carry x (B, L, C) from the noise level log_snr[0] through the others to no noise, with one call of `denoise` a
    level. std: (C,), that of each clean channel."""
    inputs, skip, out = scalings("v", log_snr, std)
    angles = torch.atan(std * (log_snr[:, None, None] / 2).exp())
    turns = angles.diff(dim=0, append=torch.full_like(angles[:1], torch.pi / 2))

    def speed_at(unit: Tensor, i: int) -> Tensor:
        noisy = unit / inputs[i]
        return (denoise(noisy, log_snr[i]) - skip[i] * noisy) / out[i]

    unit = x * inputs[0]
    speed, change = speed_at(unit, 0), torch.zeros_like(x)
    for i, turn in enumerate(turns[:-1]):
        following = speed_at(unit + turn * (speed + change / 2), i + 1)
        unit = unit + turn * (speed + following) / 2
        # A longer step than the last would magnify its error, so the change is carried on no further than it went.
        speed, change = following, (following - speed) * (turns[i + 1] / turn.clamp(min=1e-9)).clamp(max=1)
    return std * (unit + turns[-1] * speed)


def arc_levels(schedule: Tensor, steps: int) -> Tensor:
    """(steps,), from the noisiest training level on: the quantiles of a logistic distribution."""
    quantiles = torch.arange(steps) / steps
    return (_SPREAD * quantiles.logit()).clamp(float(schedule[-1]), float(schedule[0]))
