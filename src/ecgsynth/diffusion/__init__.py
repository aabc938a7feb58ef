"""Noise schedule, solvers and guidance, as functions of tensors that any diffusion model can use.

The names in `__all__` are public. A noise level is a log signal-to-noise ratio.
"""

from ecgsynth.diffusion.guidance import classifier_free
from ecgsynth.diffusion.schedule import (
    add_noise,
    alpha_sigma,
    cosine_log_snr,
    sampling_levels,
    scalings,
    training_levels,
)
from ecgsynth.diffusion.solvers import find_solver

__all__ = [
    "add_noise",
    "alpha_sigma",
    "classifier_free",
    "cosine_log_snr",
    "find_solver",
    "sampling_levels",
    "scalings",
    "training_levels",
]
