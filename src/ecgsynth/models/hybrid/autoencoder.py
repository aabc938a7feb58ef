"""The autoencoder: signal → FiLM-conditioned VAE → standardised basis → lead graph → signal.

Inside the VAE, time comes before channels, and a convolution is one matrix product over frames: on a CPU that is
faster than torch's own for long strides.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import torch
import torch.nn.functional as F
from einops import rearrange
from torch import Tensor, nn

from ecgsynth.core.errors import InputError, integer
from ecgsynth.core.leads import INDEPENDENT, LAW_PROJECTION, LEADS
from ecgsynth.models.hybrid.conditioning import ConditionBatch, PatientEmbedding
from ecgsynth.models.hybrid.lead_graph import LeadGraph
from ecgsynth.nn.layers import FiLM


class Convolution(nn.Module):
    """(B, T, C) → (B, T / stride, outputs), zero-padded."""

    def __init__(self, inputs: int, outputs: int, kernel: int, stride: int = 1) -> None:
        super().__init__()
        self.kernel, self.stride = kernel, stride
        self.linear = nn.Linear(kernel * inputs, outputs)

    def forward(self, x: Tensor) -> Tensor:
        extra = self.kernel - self.stride
        taps = -(-self.kernel // self.stride)
        padded = F.pad(x, (0, 0, extra // 2, (taps - 1) * self.stride - extra // 2))
        frames = rearrange(padded, "b (l s) c -> b l (s c)", s=self.stride)
        steps = x.shape[1] // self.stride
        windows = torch.cat([frames[:, tap : tap + steps] for tap in range(taps)], dim=-1)
        return self.linear(windows[..., : self.linear.in_features])


class TransposedConvolution(nn.Module):
    """(B, L, C) → (B, L * stride, outputs), by overlap-add."""

    def __init__(self, inputs: int, outputs: int, kernel: int, stride: int) -> None:
        super().__init__()
        self.kernel, self.stride = kernel, stride
        self.linear = nn.Linear(inputs, kernel * outputs, bias=False)

    def forward(self, x: Tensor) -> Tensor:
        taps = -(-self.kernel // self.stride)
        pieces = rearrange(self.linear(x), "b l (k c) -> b l k c", k=self.kernel).split(self.stride, dim=2)
        shifted = [
            F.pad(piece, (0, 0, 0, self.stride - piece.shape[2], tap, taps - 1 - tap))
            for tap, piece in enumerate(pieces)
        ]
        start = (self.kernel - self.stride) // 2
        return sum(shifted[1:], shifted[0]).flatten(1, 2)[:, start : start + x.shape[1] * self.stride]


class ResidualBlock(nn.Module):
    def __init__(self, channels: int, kernel: int, condition_width: int) -> None:
        super().__init__()
        self.convolution = Convolution(channels, channels, kernel)
        self.film = FiLM(condition_width, channels)
        self.out = nn.Linear(channels, channels, bias=False)
        nn.init.zeros_(self.out.weight)

    def forward(self, x: Tensor, condition: Tensor) -> Tensor:
        return x + self.out(F.gelu(self.film(self.convolution(x), condition)))


class Encoder(nn.Module):
    """Strided convolutions, max-pooling, residual blocks, and a linear map to the posterior."""

    def __init__(
        self,
        channels: Sequence[int],
        kernels: Sequence[int],
        strides: Sequence[int],
        pool: int,
        blocks: int,
        latent_channels: int,
        condition_width: int,
    ) -> None:
        """`channels` starts with the number of leads."""
        super().__init__()
        self.pool = pool
        stages = zip(pairwise(channels), kernels, strides, strict=True)
        self.convolutions = nn.ModuleList(Convolution(i, o, k, s) for (i, o), k, s in stages)
        self.films = nn.ModuleList(FiLM(condition_width, width) for width in channels[1:])
        self.blocks = nn.ModuleList(ResidualBlock(channels[-1], 3, condition_width) for _ in range(blocks))
        self.mean = nn.Linear(channels[-1], latent_channels)
        self.log_variance = nn.Linear(channels[-1], latent_channels)
        nn.init.zeros_(self.log_variance.weight)
        nn.init.constant_(self.log_variance.bias, -7)  # quiet at first, so that the decoder can start to learn

    def forward(self, x: Tensor, condition: Tensor) -> tuple[Tensor, Tensor]:
        """(B, T, C), (B, D) → mean and log variance, each (B, L, latent_channels)."""
        for stage, (convolution, film) in enumerate(zip(self.convolutions, self.films, strict=True)):
            x = film(convolution(F.gelu(x) if stage else x), condition)
        if self.pool > 1:
            x = x.unflatten(1, (-1, self.pool)).amax(dim=2)
        for block in self.blocks:
            x = block(x, condition)
        return self.mean(x), self.log_variance(x).clamp(-20, 4)


class Decoder(nn.Module):
    """The encoder's mirror, with a residual connection after each hidden layer."""

    def __init__(
        self,
        channels: Sequence[int],
        kernels: Sequence[int],
        strides: Sequence[int],
        pool: int,
        blocks: int,
        latent_channels: int,
        condition_width: int,
    ) -> None:
        """Arguments are in the encoder's order; `channels` starts with the size of the basis."""
        super().__init__()
        widths = channels[::-1]
        self.unpool = TransposedConvolution(latent_channels, widths[0], pool, pool)
        self.blocks = nn.ModuleList(ResidualBlock(widths[0], 3, condition_width) for _ in range(blocks))
        stages = zip(pairwise(widths), kernels[::-1], strides[::-1], strict=True)
        self.convolutions = nn.ModuleList(TransposedConvolution(i, o, k, s) for (i, o), k, s in stages)
        self.films = nn.ModuleList(FiLM(condition_width, width) for width in widths[1:])
        self.residuals = nn.ModuleList(ResidualBlock(width, 1, condition_width) for width in widths[1:-1])

    def forward(self, z: Tensor, condition: Tensor) -> Tensor:
        """(B, L, latent_channels), (B, D) → (B, T, basis)."""
        x = self.unpool(z)
        for block in self.blocks:
            x = block(x, condition)
        for stage, (convolution, film) in enumerate(zip(self.convolutions, self.films, strict=True)):
            x = film(convolution(x), condition)
            if stage < len(self.residuals):
                x = self.residuals[stage](x, condition)
        return x


class Autoencoder(nn.Module):
    """The VAE and the lead graph. The keywords are those of `model.autoencoder` in the hybrid's config.

    With `vae=False` the latent is the signal itself, `raw_patch` samples a step, and its basis is its SVD
    components. `project=True` ends with the projection that makes the lead laws exact."""

    scale_mv: Tensor
    components: Tensor
    basis_mean: Tensor
    basis_std: Tensor
    law_projection: Tensor

    def __init__(
        self,
        *,
        vae: bool,
        raw_patch: int,
        channels: Sequence[int],
        kernels: Sequence[int],
        strides: Sequence[int],
        pool: int,
        blocks: int,
        latent_channels: int,
        condition_width: int,
        basis: int,
        graph: Mapping[str, Any],
        project: bool,
    ) -> None:
        super().__init__()
        basis = integer("model.autoencoder.basis", basis, 1, len(INDEPENDENT))
        if not len(channels) == len(kernels) == len(strides) or any(map(int.__lt__, kernels, strides)):
            raise InputError("model.autoencoder needs, for each of its channels, a stride and a kernel no shorter")
        self.vae, self.project = vae, project
        self.hop = math.prod(strides) * pool if vae else raw_patch
        self.latent_channels = latent_channels if vae else len(LEADS) * raw_patch
        self.multiple = math.lcm(self.hop, graph["patch"])  # of which a signal's length must be one
        if vae:
            shape = (kernels, strides, pool, blocks, latent_channels, condition_width)
            self.condition = PatientEmbedding(condition_width)
            self.encoder = Encoder([len(LEADS), *channels], *shape)
            self.decoder = Decoder([basis, *channels], *shape)
        self.graph = LeadGraph(basis, **graph)
        self.register_buffer("scale_mv", torch.ones(()))
        self.register_buffer("components", torch.eye(len(LEADS), basis))
        self.register_buffer("basis_mean", torch.zeros(basis))
        self.register_buffer("basis_std", torch.ones(basis))
        self.register_buffer("law_projection", torch.tensor(LAW_PROJECTION).float(), persistent=False)

    @torch.no_grad()
    def calibrate(self, signals: Tensor, present: Tensor) -> None:
        """Fit to real signals (B, 12, T) one scale for all leads, and the SVD components that standardise the
        basis. The graph's linear map starts as their inverse."""
        signals = _completed(signals, present, self.law_projection)
        self.scale_mv.copy_(signals.square().mean().sqrt())
        x = rearrange(signals / self.scale_mv, "b c t -> (b t) c")
        self.components.copy_(torch.linalg.svd(x.T @ x).U[:, : len(self.basis_mean)])
        self.basis_mean.copy_((x @ self.components).mean(dim=0))
        self.basis_std.copy_((x @ self.components).std(dim=0).clamp(min=1e-3))
        self.graph.to_nodes.weight.copy_(self.components * self.basis_std)

    def complete(self, signal: Tensor, present: Tensor) -> Tensor:
        """Impute the leads of (B, 12, T) that the mask `present` (B, 12) lacks, by regression on the others.
        So a record of two leads gets a latent like those of whole records."""
        if present.is_cpu and present.all():  # on a GPU, asking would wait for it
            return signal
        with torch.autocast(signal.device.type, enabled=False):
            spread = self.components * self.basis_std
            return _completed(
                signal,
                present,
                self.law_projection @ (spread @ spread.T + 1e-3 * self.law_projection) @ self.law_projection,
            )

    def posterior(self, signal: Tensor, labels: ConditionBatch) -> tuple[Tensor, Tensor | None]:
        """(B, 12, T) in mV → mean and log variance (None without the VAE), each (B, L, C)."""
        x = signal.mT / self.scale_mv
        if self.vae:
            return self.encoder(x, self.condition(labels))
        return rearrange(x, "b (l p) c -> b l (p c)", p=self.hop), None

    def basis(self, z: Tensor, labels: ConditionBatch) -> Tensor:
        """(B, L, C) → (B, T, basis), standardised."""
        if self.vae:
            return self._standardise(self.decoder(z, self.condition(labels)))
        return self._standardise(rearrange(z, "b l (p c) -> b (l p) c", p=self.hop) @ self.components)

    def true_basis(self, signal: Tensor) -> Tensor:
        """(B, 12, T) in mV → its standardised SVD components (B, T, basis)."""
        return self._standardise(signal.mT / self.scale_mv @ self.components)

    def leads(self, basis: Tensor) -> Tensor:
        """(B, T, basis) → (B, 12, T) in mV, before the projection."""
        return self.graph(basis).mT.float() * self.scale_mv

    def decode(self, z: Tensor, labels: ConditionBatch) -> Tensor:
        """(B, L, C) → (B, 12, T) in mV."""
        signal = self.leads(self.basis(z, labels))
        return self.law_projection @ signal if self.project else signal

    def _standardise(self, basis: Tensor) -> Tensor:
        return (basis - self.basis_mean) / self.basis_std


def _completed(signal: Tensor, present: Tensor, covariance: Tensor) -> Tensor:
    """The conditional mean of a Gaussian over the leads."""
    mask = present.to(signal.dtype)[..., None]
    known = mask * covariance * mask.mT + (1 - mask + 1e-4) * torch.eye(len(LEADS), device=signal.device)
    return torch.where(
        present[..., None], signal, covariance @ (mask * torch.linalg.inv_ex(known).inverse * mask.mT) @ signal
    )
