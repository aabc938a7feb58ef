"""A loss on the spectra of what the denoiser samples.

The diffusion loss hardly sees how a record's noise is shared between its leads, and a sampler of two steps spreads
it too evenly. Fine-tuning through the sampler corrects that.
"""

import torch
import torch.nn.functional as F
from einops import rearrange
from torch import Tensor

from ecgsynth.core.leads import INDEPENDENT
from ecgsynth.models.hybrid.batches import Batch
from ecgsynth.models.hybrid.beat_schedule import BeatSchedule
from ecgsynth.models.hybrid.latent_space import Guide
from ecgsynth.models.hybrid.network import HybridModel
from ecgsynth.models.hybrid.noise import BatchNoise
from ecgsynth.models.hybrid.sampler import Sampler, Window

_SAMPLED_RECORDS = 6  # of a batch: each costs as many passes as the sampler has steps
_WINDOW_S, _BINS_IN_A_BAND = 0.5, 5  # so a band is 10 Hz wide
_POWER_BANDS, _EIGENVALUE_BANDS = 15, 10  # the autoencoder keeps the leads independent only a little past 100 Hz
_POWER_WEIGHT = 3
_FLOOR_MV = 2e-4


def sampled_residuals(
    model: HybridModel, clean: Tensor, batch: Batch, noise: BatchNoise
) -> tuple[Tensor, Tensor, Window] | None:
    """Sample, with gradients, a residual for a few of the batch's full-rate records.

    Returns:
        The sampled residuals and the real ones from `clean`, each (B, L, C), and their conditioning. None if the batch
        has no full-rate record.
    """
    start = noise.normal(clean.shape[1:])
    rows = (batch.labels.upsampled == 0).nonzero()[:_SAMPLED_RECORDS, 0].tolist()
    if not rows:
        return None
    assert batch.guide is not None
    real = clean[rows]
    beats = BeatSchedule(*(part[rows] for part in batch.beats))
    guide = Guide(*(part[rows] for part in batch.guide))
    nothing_known = torch.zeros_like(real[..., 0], dtype=torch.bool)
    window = Window((), batch.labels.rows(rows), beats, nothing_known, real, guide)
    sampler = Sampler(model, **model.config["sampler"] | {"physiology": 0.0})
    return sampler.draw(window, start[rows]), real, window


def spectral_error(model: HybridModel, sampled: Tensor, real: Tensor, window: Window) -> Tensor:
    """The squared error, in logarithms, of each lead's power and of the eigenvalues of the leads' cross-spectrum.
    Both residuals (B, L, C) are decoded around the same guide."""

    def log_spectra(residual: Tensor) -> tuple[Tensor, Tensor]:
        with torch.autocast(residual.device.type, enabled=False):
            signal = model.decode(model.from_residual(residual.to(real.dtype), window.guide), window.labels)
            spectra = cross_spectra(signal[:, list(INDEPENDENT)], model.fs)[:, :_POWER_BANDS]
        power = spectra.diagonal(dim1=2, dim2=3).real
        eigenvalues = torch.linalg.eigvalsh(spectra[:, :_EIGENVALUE_BANDS])
        return (power + _FLOOR_MV**2).log(), (eigenvalues + _FLOOR_MV**2).log()

    power_error, eigenvalue_error = map(F.mse_loss, log_spectra(sampled), log_spectra(real))
    return (_POWER_WEIGHT * power_error + eigenvalue_error).to(real.dtype)


def cross_spectra(signal: Tensor, fs: float) -> Tensor:
    """(B, leads, T) → (B, bands, leads, leads), by Welch's method. It is in double precision, because a QRS complex
    spreads the eigenvalues over many orders of magnitude."""
    size = min(signal.shape[2], round(_WINDOW_S * fs))
    frames = signal.double().unfold(2, size, size // 2) * torch.hann_window(size, device=signal.device)
    bins = size // 2 // _BINS_IN_A_BAND * _BINS_IN_A_BAND
    spectra = torch.fft.rfft(frames, norm="ortho")[..., 1 : 1 + bins]
    bands = rearrange(spectra, "b c frame (band bin) -> b band c (frame bin)", bin=_BINS_IN_A_BAND)
    return bands @ bands.mH / bands.shape[3]
