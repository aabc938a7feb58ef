"""The hybrid's losses, as functions of a batch."""

from dataclasses import dataclass

import torch
import torch.nn.functional as F
from einops import rearrange
from torch import Tensor

from ecgsynth.core.errors import InputError, number
from ecgsynth.core.leads import FROM_INDEPENDENT, INDEPENDENT, LAW_PROJECTION, LEADS
from ecgsynth.diffusion.guidance import lead_law_error
from ecgsynth.diffusion.schedule import add_noise, scalings, training_levels
from ecgsynth.models.hybrid.autoencoder import Autoencoder
from ecgsynth.models.hybrid.batches import Batch, BatchNoise, ShapeBatch
from ecgsynth.models.hybrid.conditioning import BeatSchedule
from ecgsynth.models.hybrid.latent_space import Guide
from ecgsynth.models.hybrid.latents import without_missing_band
from ecgsynth.models.hybrid.network import HybridModel
from ecgsynth.models.hybrid.sampler import Sampler, Window
from ecgsynth.models.hybrid.shape_prior import DISTORTIONS, ShapeRequest, distorted
from ecgsynth.nn.devices import constant
from ecgsynth.nn.layers import DROPOUT_DRAWS

_MOST_CONTEXT = 0.6  # the largest share of a sample that is given as its start, or left out as a gap
# The SD of the noise that augmentation adds to the heart rate (2.5%), the age (5 years) and the sex. Exact values would
# be a key by which the prior could look up a patient with a rare statement.
_ATTRIBUTE_BLUR = (0.1, 0.3, 0.0)
_LEVEL_BLUR = 0.15  # likewise, of the log levels of a distorted shape
# The SD of each distortion for the check. All but the shift in time are small, or they would change the statements.
_CHECK_DISTORTIONS = (0.35, 2.0, 0.5, 0.5, 0.5, 0.5, 0.5)

_SAMPLED_RECORDS = 6  # of a batch: each costs as many passes as the sampler has steps
_WINDOW_S, _BINS_IN_A_BAND = 0.5, 5  # so a band is 10 Hz wide
_POWER_BANDS, _EIGENVALUE_BANDS = 15, 10  # the autoencoder keeps the leads independent only a little past 100 Hz
_POWER_WEIGHT = 3
_FLOOR_MV = 2e-4


@dataclass(frozen=True, kw_only=True)
class HybridLoss:
    """The losses of all phases. The section `loss` of configs/train.yaml says what each setting means.
    To change one, subclass this, override its method, and name the subclass in `loss._target_`."""

    reconstruction: str
    basis: float
    bio: float
    kl: float
    kl_warmup: float
    label_dropout: float
    context_share: float
    level_spread: float
    weighting: float = 1.0
    gap_share: float = 0.0
    lead_share: float = 0.0
    statement_dropout: float = 0.0
    robustness: float = 0.0

    def __post_init__(self) -> None:
        if self.reconstruction not in ("prd", "mse"):
            raise InputError(f"loss.reconstruction must be 'prd' or 'mse', not {self.reconstruction!r}")
        for name in ("basis", "bio", "kl", "weighting", "robustness"):
            number(f"loss.{name}", getattr(self, name), 0)
        shares = ("context_share", "gap_share", "lead_share", "label_dropout", "statement_dropout")
        for name in (*shares, "kl_warmup", "level_spread"):
            number(f"loss.{name}", getattr(self, name), 0, 1)

    def autoencoder(
        self, autoencoder: Autoencoder, batch: Batch, kl_weight: float, noise: BatchNoise
    ) -> tuple[dict[str, Tensor], Tensor]:
        """Reconstruction loss of the VAE and the lead graph, over the leads that each record has.

        Returns:
            The terms, with their weighted sum under "loss"; and the sampled latent (B, L, C).
        """
        signal = autoencoder.complete(batch.x, batch.lead_mask)
        latent, log_variance = autoencoder.posterior(signal, batch.labels)
        kl = signal.new_zeros(())
        if log_variance is not None:
            kl = (latent.square() + log_variance.exp() - log_variance - 1).mean() / 2
            latent = latent + (log_variance / 2).exp() * noise.normal(latent.shape[1:])
        basis = autoencoder.basis(latent, batch.labels)
        output = autoencoder.leads(basis) / autoencoder.scale_mv
        target = signal / autoencoder.scale_mv
        lead_weights = batch.lead_mask / batch.lead_mask.sum(dim=1, keepdim=True)
        error = ((output - target).square().mean(dim=2) * lead_weights).sum(dim=1)
        power = (target.square().mean(dim=2) * lead_weights).sum(dim=1)
        terms = {
            "mse": error.mean(),
            "prd": ((error + 1e-8) / (power + 1e-2)).sqrt().mean(),
            "basis": (basis - autoencoder.true_basis(signal)).square().mean(),
            "bio": lead_law_error(output).mean(),
            "kl": kl,
        }
        total = terms[self.reconstruction] + self.basis * terms["basis"] + self.bio * terms["bio"] + kl_weight * kl
        return terms | {"loss": total}, latent

    def diffusion(self, model: HybridModel, clean: Tensor, batch: Batch, noise: BatchNoise) -> Tensor:
        """Diffusion loss of the denoiser, on clean latents (B, L, C).

        Some samples lose their labels, for classifier-free guidance. Some are given their start, so that one window
        can continue another; and some are given all but a gap, for inpainting.
        """
        uniform = noise.uniform(6)
        log_snr = training_levels(model.schedule, uniform[:, :2], self.level_spread)
        labels = batch.labels.masked(uniform[:, 2] >= self.label_dropout)
        task, size, gap_centre = uniform[:, 3:].T[..., None]
        position = torch.linspace(0, 1, clean.shape[1], device=clean.device)
        given_start = (task < self.context_share) & (position < size * _MOST_CONTEXT)
        around_gap = (task > 1 - self.gap_share) & ((position - gap_centre).abs() > 0.05 + size * _MOST_CONTEXT / 2)
        noisy = add_noise(clean, noise.normal(clean.shape[1:]), log_snr)
        estimate = model.denoise(noisy, log_snr, labels, batch.beats, given_start | around_gap, clean, batch.guide)
        scale = scalings(model.prediction, log_snr, model.latent_space.std).out
        error = without_missing_band(estimate - clean, scale, batch.missing_band, labels.upsampled)
        return self.weighted_error(error, model.prediction, log_snr, model.latent_space.std)

    def spectrum(self, model: HybridModel, clean: Tensor, batch: Batch, noise: BatchNoise) -> Tensor:
        """Loss on the spectra of what the denoiser samples, against those of the clean residuals (B, L, C).

        The diffusion loss hardly sees how a record's noise is shared between its leads, and a sampler of two steps
        spreads it too evenly. Training through the sampler corrects that.
        """
        drawn = sampled_residuals(model, clean, batch, noise)
        return spectral_error(model, *drawn) if drawn else clean.new_zeros(())

    def shape_prior(self, model: HybridModel, batch: ShapeBatch, distorted_share: float, noise: BatchNoise) -> Tensor:
        """Diffusion loss of the beat-shape prior.

        An ectopic shape is conditioned on its patient's dominant beat. Some dominant beats are conditioned on a few
        of their own leads, so that the prior learns to fill in the others.
        """
        assert model.shapes is not None
        uniform, lead_draws = noise.uniform(6 + len(LEADS)).split([6, len(LEADS)], dim=1)
        distortion = noise.normal([DISTORTIONS]).clamp(-2.5, 2.5) * (uniform[:, 3:4] < distorted_share)
        shapes = distorted(batch.shapes, distortion)
        dominant = distorted(batch.dominant, distortion)
        some_leads = lead_draws <= torch.maximum(0.7 * uniform[:, 4:5] ** 1.5, lead_draws.amin(dim=1, keepdim=True))
        known_leads = batch.is_ectopic[:, None] | some_leads & (uniform[:, 5:6] < self.lead_share)
        with torch.autocast(dominant.device.type, enabled=False):
            twelve = model.autoencoder.complete(constant(FROM_INDEPENDENT, dominant) @ dominant, known_leads)
        independent = torch.cat([twelve[:, :2], twelve[:, 6:]], dim=1)  # I, II and V1 to V6
        beat_class = ShapeRequest.of(batch.classes).beat_class
        draws = noise.uniform(DROPOUT_DRAWS if model.training else 0)
        is_ectopic = batch.is_ectopic.float()
        request = ShapeRequest(beat_class, independent, known_leads.float(), is_ectopic, distortion, draws)
        levels = batch.levels + _LEVEL_BLUR * noise.normal(batch.levels.shape[1:]) * (uniform[:, 3:4] < distorted_share)
        clean = model.shapes.space(shapes, levels)
        log_snr = training_levels(model.schedule, uniform[:, :2], self.level_spread)
        blur = noise.normal([len(_ATTRIBUTE_BLUR)]) * constant(_ATTRIBUTE_BLUR, uniform) * (distorted_share > 0)
        labels = batch.labels._replace(attributes=batch.labels.attributes + blur * (batch.labels.attributes != 0))
        labels = labels.masked(uniform[:, 2] >= self.label_dropout)
        labels = labels.without_guided_statements(uniform[:, 2] >= self.label_dropout + self.statement_dropout)
        noisy = add_noise(clean, noise.normal(clean.shape[1:]), log_snr)
        estimate = model.denoise_shape(noisy, log_snr, labels, request)
        if model.distilled_guidance > 1:
            # Model guidance (Tang et al., 2025): the estimate settles where guidance of that strength would put it.
            unguided = labels.for_guidance(torch.zeros_like(batch.is_ectopic), model.config["sampler"]["guided"])
            with torch.no_grad():
                push = estimate - model.denoise_shape(noisy, log_snr, unguided, request)
            clean = clean + (1 - 1 / model.distilled_guidance) * push
        scale = scalings("v", log_snr, model.shapes.space.std).out
        error = without_missing_band(estimate - clean, scale, batch.missing_band, labels.upsampled)
        return self.weighted_error(error, "v", log_snr, model.shapes.space.std)

    def check(self, model: HybridModel, batch: ShapeBatch, augments: bool, noise: BatchNoise) -> Tensor:
        """Cross-entropy of the check, summed over the statements. Ectopic beats do not count, and nor do the records
        of `data.extra_root`, whose labels lack most statements."""
        assert model.check is not None
        distortion = noise.normal([DISTORTIONS]) * constant(_CHECK_DISTORTIONS, batch.shapes) * augments
        draws = noise.uniform(DROPOUT_DRAWS if augments else 0)
        logits = model.check(distorted(batch.shapes, distortion), batch.labels.attributes, draws).float()
        stated = model.with_stand_ins(batch.labels).statements
        errors = F.binary_cross_entropy_with_logits(logits, stated, reduction="none").sum(dim=1)
        return (errors * (~batch.is_ectopic & (batch.labels.upsampled >= 0))).mean()

    def weighted_error(self, error: Tensor, prediction: str, log_snr: Tensor, std: Tensor) -> Tensor:
        """Mean squared `error` (B, L, C) of a clean estimate, in the units of the network's own output.
        Each channel counts by its `std` (C,) to the power `weighting`.

        With `robustness`, a sample's error counts by its logarithm once it is large, as under Student's t. A few
        records with artifacts would otherwise decide the gradient of every batch.
        """
        weights, bend = std**self.weighting, self.robustness
        each = ((error / scalings(prediction, log_snr, std).out).square() * weights / weights.mean()).mean(dim=(1, 2))
        return ((bend * each).log1p() / bend if bend else each).mean()


def with_noise(signal: Tensor, size: float, noise: BatchNoise) -> Tensor:
    """Augmentation: (B, 12, T) plus white noise that obeys the lead laws, `size` times each record's std."""
    with torch.autocast(signal.device.type, enabled=False):
        white = constant(LAW_PROJECTION, signal) @ noise.normal(signal.shape[1:])
    return signal + size * signal.std(dim=(1, 2), keepdim=True) * white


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
    sampler = Sampler(model=model, **model.config["sampler"] | {"physiology": 0.0})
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
