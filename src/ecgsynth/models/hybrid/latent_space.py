"""The coordinates in which diffusion sees the autoencoder's latent, and the latent's residual around its guide."""

from collections.abc import Callable
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

LEAST_LEVEL = 0.1  # below this a channel is empty, as the fine ones of an upsampled record are
_PROBED_AT_ONCE = 8

Decode = Callable[[Tensor, list[int]], Tensor]  # some latents, and which rows they are → their signals

# Latent steps on each side of the colouring filter. With the autoencoder's own reach, they fill the margin that the
# sampler drops from each window.
_TAPS = 4
_OUTLIER = 25  # a squared residual counts as at most this many variances, so one artifact does not set a level
_LEVEL_UPDATES, _ENVELOPE_UPDATES = 10, 40
_SEGMENT = 32  # latent steps, for the cross-spectrum
_SPECTRUM_FLOOR = 0.05  # keeps the whitening filter from magnifying the bands that filtering has emptied

_ROTATION_STEPS = 150
_LEAST_CURVATURE, _LARGEST_TURN = 0.05, 0.5


class Guide(NamedTuple):
    """What conditions the denoiser on a patient. The denoiser models only the residual around it.

    latent: (B, L, C), the encoding of the patient's beat templates placed at the R peaks.
    levels: (B, C), the log of the residual's size in each channel; 0 is typical.
    """

    latent: Tensor
    levels: Tensor


class LatentSpace(nn.Module):
    """A linear change of coordinates to uncorrelated channels, each of a known `std`.

    A whitened latent would make the denoiser work as hard on the least feature as on the QRS. So a channel's std
    is its effect on the decoded signal to the power `emphasis` (0: all alike; 1: as in the signal). `rms`, their
    overall size, shifts the noise schedule: a record repeats its beat, so it stays recognisable under more
    noise than a unit scale allows for.

    If `guided`, this applies to the residual around a Guide, and `guide_std` is the size of the guides.
    The channels are then rotated so that each holds one electrode's noise, in one band.
    """

    mean: Tensor
    forward_matrix: Tensor
    inverse_matrix: Tensor
    std: Tensor
    guide_std: Tensor

    def __init__(self, channels: int, guided: bool = False, *, emphasis: float, rms: float) -> None:
        super().__init__()
        self.emphasis, self.rms = emphasis, rms
        self.register_buffer("mean", torch.zeros(channels))
        self.register_buffer("forward_matrix", torch.eye(channels))
        self.register_buffer("inverse_matrix", torch.eye(channels))
        self.register_buffer("std", torch.ones(channels))
        if guided:
            self.register_buffer("guide_std", torch.ones(channels))

    def calibrate(self, z: Tensor, decode: Decode, generator: torch.Generator, guides: Tensor | None = None) -> None:
        """Fit the coordinates to real latents z (B, L, C), given their decoder and the latents of their guides.
        Only the residual where the guide is flat counts, which leaves out the QRS complexes."""
        varying = z.detach()
        if guides is not None:
            varying = (varying - guides).take_along_dim(_flattest_steps(guides)[..., None], dim=1)
            sizes = varying.square().mean(dim=(1, 2), keepdim=True).sqrt() + 1e-9
            varying = varying * sizes.median() / sizes  # or the few noisiest records would decide
        flat = varying.flatten(0, 1).double()
        variances, axes = torch.linalg.eigh(flat.T.cov())
        colour = (axes * variances.clamp(min=1e-6 * variances.max()).sqrt()).T  # white → z

        # For a random probe v, the gradient Jᵀv has covariance JᵀJ: how much each direction moves the signal.
        gradients: list[Tensor] = []
        for rows in torch.arange(len(z)).split(_PROBED_AT_ONCE):
            with torch.enable_grad():
                signal = decode(part := z[rows].detach().requires_grad_(), rows.tolist())
                gradients += torch.autograd.grad(signal, part, torch.randn(signal.shape, generator=generator))
        effects, rotation = torch.linalg.eigh((torch.cat(gradients).flatten(0, 1).double() @ colour.T).T.cov())
        effects = effects.clamp(min=1e-4 * effects.max())
        if guides is not None:
            white = varying.double() @ (rotation.T @ colour).inverse()
            turn = electrode_rotation(white.mT @ white / white.shape[1], LEAST_LEVEL**2)
            effects, rotation = effects @ turn.square(), rotation @ turn
        std = effects ** (self.emphasis / 2)
        std = std * self.rms / std.square().mean().sqrt()

        inverse = (rotation / std).T @ colour
        self.mean.copy_(z.detach().mean(dim=(0, 1)))
        self.inverse_matrix.copy_(inverse)
        self.forward_matrix.copy_(inverse.inverse())
        self.std.copy_(std)
        if guides is not None:
            self.guide_std.copy_((self(guides).square().mean(dim=(0, 1)) + self.std.square()).sqrt())

    def forward(self, z: Tensor) -> Tensor:
        """(B, L, C) → (B, L, C)."""
        return (z - self.mean) @ self.forward_matrix

    def inverse(self, x: Tensor) -> Tensor:
        return x @ self.inverse_matrix + self.mean


def _flattest_steps(guides: Tensor) -> Tensor:
    """The indices (B, 2L/3) of the steps around which the guides (B, L, C) change least."""
    change = guides.diff(dim=1).square().sum(dim=2)
    around = nn.functional.pad(change, (1, 0)) + nn.functional.pad(change, (0, 1))
    return around.argsort(dim=1)[:, : 2 * guides.shape[1] // 3]


class ResidualSpace(nn.Module):
    """Divides the residual by its expected size, and then whitens it in time.

    The `arc` solver is exact for white Gaussian data, so the nearer the result is to that, the fewer steps and the
    smaller a denoiser it needs. The expected size has two parts: a steady noise level, and an envelope that grows with
    the guide, because QRS complexes vary from beat to beat.
    """

    envelope_weights: Tensor
    colouring: Tensor

    def __init__(self, channels: int) -> None:
        super().__init__()
        self._whitening: tuple[Tensor, Tensor] | None = None  # a colouring filter and its inverse
        self.register_buffer("envelope_weights", torch.zeros(channels, channels))
        self.register_buffer("colouring", F.pad(torch.eye(channels)[..., None], (_TAPS, _TAPS)))

    def calibrate(self, residual: Tensor, guide_latent: Tensor, std: Tensor) -> None:
        """Fit to real residuals and their guides, both (B, L, C). std: (C,), a channel's usual size."""
        self._fit_envelope((residual / std).square(), guide_latent.square())
        guide = Guide(guide_latent, self.levels(residual, guide_latent, std))
        self._fit_colouring(residual / (self.size(guide) * std))

    def levels(self, residual: Tensor, guide_latent: Tensor, std: Tensor) -> Tensor:
        """A Guide's `levels` (B, C), from real residuals and their guides (B, L, C)."""
        power, beat_variance = (residual / std).square(), guide_latent.square() @ self.envelope_weights
        steady = power.mean(dim=1, keepdim=True)
        for _ in range(_LEVEL_UPDATES):
            steady = _updated_steady(steady, power, beat_variance)
        return (steady[:, 0] + LEAST_LEVEL**2).log() / 2

    def normalise(self, residual: Tensor, guide: Guide, std: Tensor) -> Tensor:
        """(B, L, C) → (B, L, C), which the denoiser models."""
        return _filtered(residual / self.size(guide) / std, self._whitening_filter()) * std

    def restore(self, normalised: Tensor, guide: Guide, std: Tensor) -> Tensor:
        """The inverse of `normalise`."""
        return self.size(guide) * (_filtered(normalised / std, self.colouring) * std)

    def size(self, guide: Guide) -> Tensor:
        """The residual's expected size (B, L, C), relative to each channel's usual one."""
        return (guide.levels.exp()[:, None].square() + guide.latent.square() @ self.envelope_weights).sqrt()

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
        self.colouring.copy_(_centre_taps(root, _TAPS))

    def _whitening_filter(self) -> Tensor:
        """The inverse of `colouring`. Generating does not need it, so it is computed at first use."""
        known = self._whitening
        if known is None or known[0].device != self.colouring.device or not known[0].equal(self.colouring):
            response = F.pad(self.colouring.cpu().flip(2), (0, 4 * _SEGMENT - 2 * _TAPS - 1)).roll(-_TAPS, 2)
            inverse = _centre_taps(torch.fft.rfft(response).permute(2, 0, 1).inverse(), 4 * _TAPS)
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


def electrode_rotation(covariances: Tensor, floor: float) -> Tensor:
    """The rotation (C, C) that brings the `covariances` (records, C, C) of whitened residuals nearest to diagonal.
    Its columns are the new channels. A variance under `floor` counts as none.

    The shape prior draws one noise level for each channel. A principal component mixes all leads, so its level cannot
    describe one loose electrode. But that is what tells records apart, so the rotation in which the levels differ most
    between records finds the electrodes, band by band (source separation by changing variance: Pham and Cardoso, 2001).

    It minimises the mean log of the variances, which is the Gaussian likelihood given each record's best levels.
    Each step turns every pair of channels by the angle of Newton's method for that pair alone.
    """
    rotation = torch.eye(covariances.shape[1], dtype=torch.float64)
    covariances = covariances.float() + floor * rotation.float()
    for _ in range(_ROTATION_STEPS):
        variances = covariances.diagonal(dim1=1, dim2=2)
        slopes = (covariances / variances[:, None]).mean(dim=0)
        ratios = variances.T @ (1 / variances) / len(variances)
        angles = (slopes.T - slopes) / (ratios + ratios.T - 2).clamp(min=_LEAST_CURVATURE)
        angles *= (_LARGEST_TURN / torch.linalg.matrix_norm(angles, 2)).clamp(max=1)
        turn = torch.linalg.matrix_exp(angles.double())
        covariances, rotation = (covariances @ turn.float()).mT @ turn.float(), rotation @ turn
    return rotation
