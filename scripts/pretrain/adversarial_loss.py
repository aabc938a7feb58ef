"""An adversarial loss for fine-tuning the denoiser, for the comparison in results/denoisers.csv.

ecgsynth train --config-dir scripts experiment=refine loss.spectral=0 +loss._target_=adversarial_loss.AdversarialLoss

It is for short runs on one device: its critic is not saved in checkpoints. The critic reads latents, and shares nothing
with the discriminator that scores generated records.
"""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor, nn

from ecgsynth.models.hybrid.batches import Batch
from ecgsynth.models.hybrid.losses import HybridLoss
from ecgsynth.models.hybrid.network import HybridModel
from ecgsynth.models.hybrid.noise import BatchNoise
from ecgsynth.models.hybrid.spectral_loss import sampled_residuals

CRITIC_WIDTH = 96


@dataclass(frozen=True, kw_only=True)
class AdversarialLoss(HybridLoss):
    """The diffusion loss, plus a least-squares GAN loss (Mao et al., 2017) on sampled residuals.
    The critic takes one step of its own in each training step."""

    adversarial: float = 0.1

    @cached_property
    def critic(self) -> tuple[nn.Module, torch.optim.Optimizer]:
        layers: list[nn.Module] = [nn.LazyConv1d(CRITIC_WIDTH, 3), nn.LeakyReLU(0.2)]
        for _ in range(2):
            layers += [nn.Conv1d(CRITIC_WIDTH, CRITIC_WIDTH, 3), nn.LeakyReLU(0.2)]
        network = nn.Sequential(*layers, nn.Conv1d(CRITIC_WIDTH, 1, 1))
        return network, torch.optim.Adam(network.parameters(), 1e-3, betas=(0.5, 0.9))

    def diffusion(self, model: HybridModel, clean: Tensor, batch: Batch, noise: BatchNoise) -> Tensor:
        loss = super().diffusion(model, clean, batch, noise)
        if not model.training or not (drawn := sampled_residuals(model, clean, batch, noise)):
            return loss
        sampled, real, window = drawn
        network, optimizer = self.critic
        assert window.guide is not None
        guide = window.guide.latent / model.latent_space.guide_std

        def error(residual: Tensor, target: float) -> Tensor:
            inputs = torch.cat([residual / model.latent_space.std, guide], dim=2).mT
            return (network.to(inputs.device)(inputs) - target).square().mean()

        optimizer.zero_grad()
        (error(real, 1) + error(sampled.detach(), 0)).backward()
        optimizer.step()
        return loss + self.adversarial * error(sampled, 1)
