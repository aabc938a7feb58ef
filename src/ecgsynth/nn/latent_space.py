"""The coordinates in which diffusion sees the autoencoder's latent."""

from collections.abc import Callable

import torch
from torch import Tensor, nn


class LatentSpace(nn.Module):
    """A linear change of coordinates to uncorrelated channels, each of a known `std`.

    A whitened latent would make the denoiser work as hard on the least detail as on the QRS. So a channel's std
    is its effect on the decoded signal to the power `emphasis` (0: all alike; 1: as in the signal). `rms`, their
    overall size, sets how soon the noise drowns them: a record repeats its beat, which keeps it legible under
    more noise than a unit scale allows for.
    """

    mean: Tensor
    forward_matrix: Tensor
    inverse_matrix: Tensor
    std: Tensor

    def __init__(self, channels: int, emphasis: float, rms: float) -> None:
        super().__init__()
        self.emphasis, self.rms = emphasis, rms
        self.register_buffer("mean", torch.zeros(channels))
        self.register_buffer("forward_matrix", torch.eye(channels))
        self.register_buffer("inverse_matrix", torch.eye(channels))
        self.register_buffer("std", torch.ones(channels))

    def calibrate(self, z: Tensor, decode: Callable[[Tensor], Tensor], generator: torch.Generator) -> None:
        """From real latents (B, L, C) and their decoder."""
        flat = z.detach().flatten(0, 1).double()
        variances, axes = torch.linalg.eigh(flat.T.cov())
        colour = (axes * variances.clamp(min=1e-6 * variances.max()).sqrt()).T  # white → z

        # For a random probe v, the gradient Jᵀv has covariance JᵀJ: how much each direction moves the signal.
        z = z.detach().requires_grad_()
        with torch.enable_grad():
            signal = decode(z)
            (gradient,) = torch.autograd.grad(signal, z, torch.randn(signal.shape, generator=generator))
        effects, rotation = torch.linalg.eigh((gradient.flatten(0, 1).double() @ colour.T).T.cov())
        std = effects.clamp(min=1e-4 * effects.max()) ** (self.emphasis / 2)
        std = std * self.rms / std.square().mean().sqrt()

        inverse = (rotation / std).T @ colour
        self.mean.copy_(flat.mean(dim=0))
        self.inverse_matrix.copy_(inverse)
        self.forward_matrix.copy_(inverse.inverse())
        self.std.copy_(std)

    def forward(self, z: Tensor) -> Tensor:
        """(B, L, C) → (B, L, C)."""
        return (z - self.mean) @ self.forward_matrix

    def inverse(self, x: Tensor) -> Tensor:
        return x @ self.inverse_matrix + self.mean
