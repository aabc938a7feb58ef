"""The normalisation of the residual, which is a record's latent minus its guide.

The `arc` solver is exact for white Gaussian data, so the nearer the normalised residual is to that, the fewer steps and
the smaller a denoiser it needs.
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgsynth.core.errors import integer, switch
from ecgsynth.models.hybrid.latent_space import LEAST_LEVEL, Guide

_MOST_TAPS = 4  # with the autoencoder's own reach, this fills the margin that the sampler drops from each window
_OUTLIER = 25  # a squared residual counts as at most this many variances, so one artifact does not set a level
_LEVEL_UPDATES, _ENVELOPE_UPDATES = 10, 40
_SEGMENT = 32  # latent steps, for the cross-spectrum
_SPECTRUM_FLOOR = 0.05  # keeps the whitening filter from magnifying the bands that filtering has emptied


class ResidualSpace(nn.Module):
    """Divides the residual by its expected size, and then whitens it in time.

    Args:
        channels: C, of the latent.
        envelope: if true, the expected size has two parts: a steady noise level, and a part that grows with the guide,
            because QRS complexes vary from beat to beat. Otherwise one level covers both, and is too high for the
            baseline.
        taps: the whitening spans this many latent steps on each side; 0 is none.
    """

    envelope_weights: Tensor
    colouring: Tensor

    def __init__(self, channels: int, *, envelope: bool = False, taps: int = 0) -> None:
        super().__init__()
        self.envelope = switch("model.residual.envelope", envelope)
        self.taps = integer("model.residual.taps", taps, 0, _MOST_TAPS)
        self._whitening: tuple[Tensor, Tensor] | None = None  # a colouring filter and its inverse
        if self.envelope:
            self.register_buffer("envelope_weights", torch.zeros(channels, channels))
        if self.taps:
            self.register_buffer("colouring", F.pad(torch.eye(channels)[..., None], (taps, taps)))

    def calibrate(self, residual: Tensor, guide_latent: Tensor, std: Tensor) -> None:
        """Fit to real residuals and their guides, both (B, L, C). std: (C,), a channel's usual size."""
        if self.envelope:
            self._fit_envelope((residual / std).square(), guide_latent.square())
        if self.taps:
            guide = Guide(guide_latent, self.levels(residual, guide_latent, std))
            self._fit_colouring(residual / (self.size(guide) * std))

    def levels(self, residual: Tensor, guide_latent: Tensor, std: Tensor) -> Tensor:
        """A Guide's `levels` (B, C), from real residuals and their guides (B, L, C)."""
        power = (residual / std).square()
        steady = power.mean(dim=1, keepdim=True)
        if self.envelope:
            beat_variance = guide_latent.square() @ self.envelope_weights
            for _ in range(_LEVEL_UPDATES):
                steady = _updated_steady(steady, power, beat_variance)
        return (steady[:, 0] + LEAST_LEVEL**2).log() / 2

    def normalise(self, residual: Tensor, guide: Guide, std: Tensor) -> Tensor:
        """(B, L, C) → (B, L, C), which the denoiser models."""
        scaled = residual / self.size(guide)
        return _filtered(scaled / std, self._whitening_filter()) * std if self.taps else scaled

    def restore(self, normalised: Tensor, guide: Guide, std: Tensor) -> Tensor:
        """The inverse of `normalise`."""
        scaled = _filtered(normalised / std, self.colouring) * std if self.taps else normalised
        return self.size(guide) * scaled

    def size(self, guide: Guide) -> Tensor:
        """The residual's expected size, relative to each channel's usual one. It broadcasts to (B, L, C)."""
        steady = guide.levels.exp()[:, None]
        return (steady.square() + guide.latent.square() @ self.envelope_weights).sqrt() if self.envelope else steady

    def _fit_envelope(self, power: Tensor, guide_power: Tensor) -> None:
        """Gaussian maximum likelihood, by the multiplicative updates of Itakura-Saito NMF (Févotte et al., 2009)."""
        steady = power.median(dim=1, keepdim=True).values + LEAST_LEVEL**2
        weights = (0.1 / (guide_power.mean(dim=(0, 1)) * power.shape[2] + 1e-9))[:, None].repeat(1, power.shape[2])
        features = guide_power.flatten(0, 1).T
        for _ in range(_ENVELOPE_UPDATES):
            beat_variance = guide_power @ weights
            steady = _updated_steady(steady, power, beat_variance)
            above, below = _likelihood_terms(power, steady + beat_variance)
            weights = weights * (features @ above.flatten(0, 1)) / (features @ below.flatten(0, 1) + 1e-12)
        self.envelope_weights.copy_(weights)

    def _fit_colouring(self, scaled: Tensor) -> None:
        """The matrix square root of the channels' cross-spectrum, cut to the filter's length."""
        window, reach = torch.hann_window(_SEGMENT), _OUTLIER**0.5
        segments = scaled.clamp(-reach, reach).unfold(1, _SEGMENT, _SEGMENT // 2).flatten(0, 1)
        spectra = torch.fft.rfft(segments * window / window.norm()).permute(2, 1, 0)
        powers, axes = torch.linalg.eigh(spectra @ spectra.mH / len(segments))
        root = (axes * powers.clamp(min=_SPECTRUM_FLOOR).sqrt()[:, None]) @ axes.mH
        self.colouring.copy_(_centre_taps(root, self.taps))

    def _whitening_filter(self) -> Tensor:
        """The inverse of `colouring`. Generating does not need it, so it is computed at first use."""
        known = self._whitening
        if known is None or known[0].device != self.colouring.device or not known[0].equal(self.colouring):
            response = F.pad(self.colouring.cpu().flip(2), (0, 4 * _SEGMENT - 2 * self.taps - 1)).roll(-self.taps, 2)
            inverse = _centre_taps(torch.fft.rfft(response).permute(2, 0, 1).inverse(), 4 * self.taps)
            known = self._whitening = self.colouring.clone(), inverse.to(self.colouring)
        return known[1]


def _likelihood_terms(power: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    """The two parts of the likelihood's gradient in the variance. They are equal at its maximum."""
    precision = 1 / (variance + LEAST_LEVEL**2)
    return (power * precision).clamp(max=_OUTLIER) * precision, precision


def _updated_steady(steady: Tensor, power: Tensor, beat_variance: Tensor) -> Tensor:
    above, below = _likelihood_terms(power, steady + beat_variance)
    return steady * above.sum(dim=1, keepdim=True) / below.sum(dim=1, keepdim=True)


def _centre_taps(response: Tensor, taps: int) -> Tensor:
    """A frequency response (frequencies, C, C) → the weights (C, C, 2·taps + 1) of `conv1d`."""
    return torch.fft.irfft(response, dim=0).roll(taps, 0)[: 2 * taps + 1].flip(0).permute(1, 2, 0).contiguous()


def _filtered(x: Tensor, weights: Tensor) -> Tensor:
    reach = weights.shape[2] // 2
    return F.conv1d(F.pad(x.mT, (reach, reach), "replicate"), weights).mT
