"""Guidance wraps a denoiser: classifier-free (Ho and Salimans, 2022), or by the hybrid paper's physiological loss."""

from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor

from ecgsynth.core.leads import LAW_RESIDUAL
from ecgsynth.diffusion.schedule import alpha_sigma
from ecgsynth.diffusion.solvers import Denoise
from ecgsynth.nn.devices import constant


def classifier_free(conditional: Denoise, unconditional: Denoise, weight: float) -> Denoise:
    """Combine two denoisers by classifier-free guidance.

    Args:
        conditional: a function (x, log_snr) that estimates the clean x, (B, L, C), given the condition.
        unconditional: the same, without the condition.
        weight: 1 gives the conditional denoiser. More exaggerates what the condition adds.

    Returns:
        A denoiser with the same signature.
    """
    if weight == 1:
        return conditional
    return lambda x, log_snr: torch.lerp(unconditional(x, log_snr), conditional(x, log_snr), weight)


def down_gradient(denoise: Denoise, loss: Callable[[Tensor], Tensor], weight: float) -> Denoise:
    """Move each clean estimate (B, L, C) down the gradient of its `loss` (B,), the further the more noise is
    left. No step is longer than a tenth of the estimate."""
    if weight == 0:
        return denoise

    def guided(x: Tensor, log_snr: Tensor) -> Tensor:
        clean = denoise(x, log_snr).detach()
        with torch.enable_grad():
            (gradient,) = torch.autograd.grad(loss(clean.requires_grad_()).sum(), clean)
        step = weight * alpha_sigma(log_snr)[1] * gradient
        limit = 0.1 * clean.detach().norm(dim=(1, 2), keepdim=True)
        return clean.detach() - step * (limit / (step.norm(dim=(1, 2), keepdim=True) + 1e-12)).clamp(max=1)

    return guided


def lead_law_error(signal: Tensor) -> Tensor:
    """L_bio: (B, 12, T) → (B,), the mean square by which III, aVR, aVL and aVF miss their laws."""
    with torch.autocast(signal.device.type, enabled=False):
        return (constant(LAW_RESIDUAL, signal) @ signal).square().mean(dim=(1, 2))


# The hybrid paper's physiological loss: QRS and QT durations that have a gradient, and the lead laws.

QRS_S = (0.08, 0.12)
QT_S = (0.35, 0.45)  # at 60 bpm; it follows the cube root of the RR interval (Fridericia)
_REACH_S = 0.11  # of a QRS, either side of its R peak
_T_REACH_S = 0.6
_TOLERANCE_S = 0.05  # the miss that costs 1


def soft_intervals(signal: Tensor, fs: float, peaks: Tensor, rr_s: float) -> tuple[Tensor, Tensor]:
    """(12, T) and R peaks (beats,) → QRS and QT in seconds, each (beats,).

    A wave starts and ends where the running sum of its squared slope passes a share of its total.
    """
    reach, t_reach = round(_REACH_S * fs), round(max(min(_T_REACH_S, 0.62 * rr_s), 1.5 * _REACH_S) * fs)
    qrs = _slope_energy(signal, round(0.008 * fs), peaks, -reach, reach)
    t_wave = _slope_energy(signal, round(0.04 * fs), peaks, reach, t_reach)
    onset, offset = _crossing(qrs, 0.003), _crossing(qrs, 0.997)
    return (offset - onset) / fs, (2 * reach + _crossing(t_wave, 0.97) - onset) / fs


def physiological_loss(signal: Tensor, fs: float, peaks: Tensor, rr_s: float) -> Tensor:
    """(12, T) in mV → a scalar: zero for lawful leads whose beats at `peaks` have a normal QRS and QT."""
    loss = lead_law_error(signal[None])[0]
    peaks = peaks[(peaks >= _REACH_S * fs) & (peaks < signal.shape[1] - _T_REACH_S * fs)]
    if len(peaks):
        qrs, qt = soft_intervals(signal, fs, peaks, rr_s)
        for value, (low, high) in ((qrs, QRS_S), (qt / rr_s ** (1 / 3), QT_S)):
            loss = loss + ((value - value.clamp(low, high)) / _TOLERANCE_S).square().mean()
    return loss


def _slope_energy(signal: Tensor, span: int, peaks: Tensor, start: int, stop: int) -> Tensor:
    """The squared change over `span` samples, summed over the leads, around each peak: (beats, stop − start)."""
    span = max(1, span)
    energy = F.pad((signal[:, span:] - signal[:, :-span]).square().sum(dim=0), (span // 2, span - span // 2))
    return energy[peaks[:, None] + torch.arange(start, stop, device=peaks.device)]


def _crossing(energy: Tensor, share: float) -> Tensor:
    """(beats, samples) → (beats,): a soft count of the samples before the running sum reaches `share`."""
    running = energy.cumsum(dim=1) / (energy.sum(dim=1, keepdim=True) + 1e-9)
    return torch.sigmoid(2 * (running.new_tensor(share).logit() - running.logit(eps=1e-6))).sum(dim=1)
