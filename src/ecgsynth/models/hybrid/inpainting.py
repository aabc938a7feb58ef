"""Denoising a real record with the hybrid, and inpainting its gaps and missing leads."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecgsynth.core.condition import Condition
from ecgsynth.core.leads import FROM_INDEPENDENT, INDEPENDENT, LEADS
from ecgsynth.diffusion.schedule import add_noise, alpha_sigma
from ecgsynth.models.hybrid.beat_schedule import BeatSchedule
from ecgsynth.models.hybrid.conditioning import Labels
from ecgsynth.models.hybrid.latent_space import Guide
from ecgsynth.models.hybrid.sampler import Patients, Sampler, Window, noise
from ecgsynth.models.hybrid.shape_prior import ShapeRequest
from ecgsynth.signal.beat_shapes import shapes_of

_DRAWS = 8  # of the shape in missing leads, whose mean is taken
_LEAST_SEEN_S = 1.5  # of a lead, for its own beats to give its shape
_RIM_STEPS = 2  # latent steps beside a gap, which the encoder has mixed with it


class RecordConditioning(NamedTuple):
    """The conditioning that a real record gives, at the model's rate.

    peaks, classes: its beats' samples and class indices. beats: their schedule, with a guess at those just outside it.
    """

    condition: Condition
    labels: Labels
    peaks: np.ndarray
    classes: np.ndarray
    beats: BeatSchedule


def denoised(
    sampler: Sampler, latent: Tensor, snr_db: float, record: RecordConditioning, rng: np.random.Generator
) -> Tensor:
    """Noise (1, L, C) until the power of real latents is `snr_db` above that of the noise, and denoise it."""
    model, space = sampler.model, sampler.model.latent_space
    power = float(space.guide_std.square().mean()) if model.shapes else space.rms**2
    log_snr = latent.new_tensor([snr_db * math.log(10) / 10 - math.log(power)]).clamp(*model.schedule[[-1, 0]])
    noisy, alpha = add_noise(latent, noise(latent, [rng]), log_snr), alpha_sigma(log_snr)[0]

    def drawn(x: Tensor, guide: Guide | None) -> Tensor:
        known = torch.zeros_like(latent[..., 0], dtype=torch.bool)
        window = Window([record.condition], record.labels, record.beats, known, latent, guide)
        return model.from_residual(sampler.draw(window, x, float(log_snr)), guide)

    if not model.shapes:
        return drawn(noisy, None)
    if not len(record.peaks):
        return noisy * _wiener(space.guide_std, log_snr)

    # The shapes too are taken from the noisy record.
    signal = model.decode(noisy * alpha * _wiener(space.guide_std, log_snr), record.labels)
    found = shapes_of(signal[0, list(INDEPENDENT)].cpu().numpy(), model.fs, record.peaks, record.classes)
    patients = Patients(torch.from_numpy(found.by_class)[None], torch.zeros_like(latent[:, 0]))
    guide = sampler.guide(patients, record.labels, record.beats, signal.shape[2])
    if not (model.residual_space.envelope or model.residual_space.taps):
        return drawn(model.to_residual(noisy - alpha * guide.latent + guide.latent, guide), guide)

    # The envelope and the whitening would colour the noise, and the denoiser knows only white noise. So it starts from
    # a Wiener estimate plus new noise. The same Wiener gain then corrects its result towards the noisy record.
    gain = alpha * _wiener(model.residual_space.size(guide) * space.std, log_snr)
    linear = guide.latent + gain * (noisy - alpha * guide.latent)
    estimate = drawn(add_noise(model.to_residual(linear, guide), noise(latent, [rng]), log_snr), guide)
    return estimate + gain * (noisy - alpha * estimate)


def _wiener(std: Tensor, log_snr: Tensor) -> Tensor:
    alpha, sigma = alpha_sigma(log_snr)
    return std**2 / ((alpha * std) ** 2 + sigma**2)


def estimated(sampler: Sampler, signal: np.ndarray, record: RecordConditioning, rng: np.random.Generator) -> np.ndarray:
    """Estimate a whole signal (12, T) from a band-passed one with NaN in its gaps and missing leads.

    The patient's beat shapes are placed at the R peaks. Where no lead is known, the residual is inpainted.
    """
    model, labels, seen = sampler.model, record.labels, ~np.isnan(signal)
    patients = Patients(_shapes(sampler, signal, record, rng)[None], model.latent_space.mean[None] * 0)
    guide = sampler.guide(patients, labels, record.beats, signal.shape[1])
    laid = model.decode(guide.latent, labels)[0].cpu().numpy()
    if seen.any(axis=0).all():
        return laid
    whole = torch.from_numpy(corrected(sampler, laid, signal))[None].to(guide.latent.device)
    gaps = torch.from_numpy(~seen.any(axis=0)).to(whole).view(1, 1, -1, model.autoencoder.hop).amax(dim=3)
    known = torch.nn.functional.max_pool1d(gaps, 2 * _RIM_STEPS + 1, 1, _RIM_STEPS)[0] == 0
    latent, steps = model.encode(whole, labels), known[0] if known.any() else slice(None)
    guide = guide._replace(levels=model.guide_for((latent - guide.latent)[:, steps], guide.latent[:, steps]).levels)
    window = Window([record.condition], labels, record.beats, known, model.to_residual(latent, guide), guide)
    drawn = sampler.draw(window, noise(latent, [rng]))
    return model.decode(model.from_residual(drawn, guide), labels)[0].cpu().numpy()


def corrected(sampler: Sampler, estimate: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """Fill the NaN samples of `signal` (12, T) from `estimate`.

    The estimate is corrected by regression on its error in the leads that are known at the same time.
    """
    out, signal, device = estimate.astype(np.float32), signal.astype(np.float32), sampler.model.schedule.device
    codes = (1 << np.arange(len(LEADS))) @ ~np.isnan(signal)
    for code in np.unique(codes[codes > 0]):
        error = torch.from_numpy(signal[:, codes == code] - out[:, codes == code])[None].to(device)
        completed = sampler.model.autoencoder.complete(error.nan_to_num(), ~error[..., 0].isnan())
        out[:, codes == code] += completed[0].cpu().numpy()
    return np.where(np.isnan(signal), out, signal)


def _shapes(sampler: Sampler, signal: np.ndarray, record: RecordConditioning, rng: np.random.Generator) -> Tensor:
    """The beat shapes (5, 8, knots) of a record: from its beats in the leads it has, and from the prior in the rest."""
    model, device = sampler.model, sampler.model.schedule.device
    seen = ~np.isnan(signal)
    has_lead = seen.sum(axis=1) >= min(_LEAST_SEEN_S * model.fs, seen.sum(axis=1).max())
    found = shapes_of(np.where(has_lead[:, None], signal, np.nan), model.fs, record.peaks, record.classes)
    present = torch.from_numpy(has_lead).to(device).expand(len(found.by_class), -1)
    shapes = model.autoencoder.complete(torch.from_numpy(found.by_class).to(device), present)
    if np.linalg.matrix_rank(FROM_INDEPENDENT[has_lead]) < len(INDEPENDENT):
        usual = shapes[found.usual]
        request = ShapeRequest.of(torch.full((_DRAWS,), found.usual, device=device))._replace(
            dominant=usual[list(INDEPENDENT)].expand(_DRAWS, -1, -1), known_leads=present[[0] * _DRAWS].float()
        )
        drawn = sampler.shapes(record.labels.rows([0] * _DRAWS), request, [rng] * _DRAWS)[0].mean(dim=0)
        drawn = usual.new_tensor(FROM_INDEPENDENT) @ drawn
        drawn += model.autoencoder.complete((usual - drawn)[None], present[:1])[0]
        shapes[(shapes == usual).all(dim=(1, 2))] = drawn
    return shapes[:, list(INDEPENDENT)]
