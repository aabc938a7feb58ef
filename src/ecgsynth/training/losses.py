"""The hybrid's losses, as functions of a batch."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ecgsynth.core.leads import LAW_PROJECTION
from ecgsynth.data.batches import Batch
from ecgsynth.diffusion.guidance import lead_law_error
from ecgsynth.diffusion.prediction import scalings
from ecgsynth.diffusion.schedule import add_noise, training_levels
from ecgsynth.generators.hybrid_model import HybridModel
from ecgsynth.nn.autoencoder import Autoencoder
from ecgsynth.training.recipe import Loss

_MOST_CONTEXT = 0.6


class Draws:
    """Random numbers from one generator for each sample, so they do not depend on how a batch is split."""

    def __init__(self, seeds: Tensor) -> None:
        self.device = seeds.device
        self.generators = [torch.Generator(self.device).manual_seed(seed) for seed in seeds.tolist()]

    def normal(self, shape: Sequence[int]) -> Tensor:
        """→ (B, *shape)."""
        return torch.stack([torch.randn(shape, generator=g, device=self.device) for g in self.generators])

    def uniform(self, count: int) -> Tensor:
        """→ (B, count)."""
        return torch.stack([torch.rand(count, generator=g, device=self.device) for g in self.generators])


def with_noise(signal: Tensor, size: float, draws: Draws) -> Tensor:
    """(B, 12, T) plus white noise that obeys the lead laws, `size` times each record's standard deviation."""
    if not size:
        return signal
    with torch.autocast(signal.device.type, enabled=False):
        noise = signal.new_tensor(LAW_PROJECTION) @ draws.normal(signal.shape[1:])
    return signal + size * signal.std(dim=(1, 2), keepdim=True) * noise


def autoencoder_loss(
    autoencoder: Autoencoder, batch: Batch, loss: Loss, kl_weight: float, draws: Draws
) -> tuple[dict[str, Tensor], Tensor]:
    """→ the terms, with their weighted sum under "loss", and the sampled latent (B, L, C).
    Only the leads that a record has count towards its error."""
    signal, labels = autoencoder.complete(batch.x, batch.present), batch.labels
    weights = batch.present / batch.present.sum(dim=1, keepdim=True)
    z, log_variance = autoencoder.posterior(signal, labels)
    kl = signal.new_zeros(())
    if log_variance is not None:
        kl = (z.square() + log_variance.exp() - log_variance - 1).mean() / 2
        z = z + (log_variance / 2).exp() * draws.normal(z.shape[1:])
    basis = autoencoder.basis(z, labels)
    output, target = autoencoder.leads(basis) / autoencoder.scale_mv, signal / autoencoder.scale_mv
    error = ((output - target).square().mean(dim=2) * weights).sum(dim=1)
    terms = {
        "mse": error.mean(),
        "prd": ((error + 1e-8) / ((target.square().mean(dim=2) * weights).sum(dim=1) + 1e-2)).sqrt().mean(),
        "basis": (basis - autoencoder.true_basis(signal)).square().mean(),
        "bio": lead_law_error(output).mean(),
        "kl": kl,
    }
    total = terms[loss.reconstruction] + loss.basis * terms["basis"] + loss.bio * terms["bio"] + kl_weight * kl
    return terms | {"loss": total}, z


def diffusion_loss(model: HybridModel, clean: Tensor, batch: Batch, loss: Loss, draws: Draws) -> Tensor:
    """The network's squared error on clean latents (B, L, C), each channel weighted by its size.

    Some samples lose their labels, for classifier-free guidance; some are shown their start, for continuation.
    """
    uniform = draws.uniform(5)
    log_snr = training_levels(model.schedule, uniform[:, :2], loss.level_spread)
    labels = batch.labels.only(uniform[:, 2] >= loss.label_dropout)
    shown = (uniform[:, 3] < loss.context_share) * uniform[:, 4] * _MOST_CONTEXT * clean.shape[1]
    known = torch.arange(1, clean.shape[1] + 1, device=clean.device) <= shown[:, None]
    noisy = add_noise(clean, draws.normal(clean.shape[1:]), log_snr)
    estimate = model.denoise(noisy, log_snr, labels, batch.beats, known, clean)
    std = model.latent_space.std
    error = (estimate - clean) / scalings(model.prediction, log_snr, std).out
    return (error.square() * std / std.mean()).mean()
