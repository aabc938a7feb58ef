"""Diagonal S4 (Gu et al., 2022, "On the parameterization and initialization of diagonal state space models")."""

import math

import torch
from torch import Tensor, nn


def hippo_frequencies(modes: int) -> Tensor:
    """Imaginary parts of the eigenvalues of HiPPO-LegS's normal part, one of each conjugate pair. Their real
    parts are all −1/2."""
    p = (torch.arange(2 * modes, dtype=torch.float64) + 0.5).sqrt()
    skew = torch.outer(p, p).triu(1) - torch.outer(p, p).tril(-1)
    return torch.linalg.eigvalsh(-1j * skew)[modes:].float()


def s4_kernel(a: Tensor, c: Tensor, dt: Tensor, length: int) -> Tensor:
    """The impulse response of h' = a·h + u, y = 2·Re(c·h), discretised by zero-order hold.

    a: (D, N) complex. c: (..., D, N) complex. dt: (D,). → (..., D, length).
    """
    step = a * dt[:, None]
    weights = c * (step.exp() - 1) / a
    lags = torch.arange(length, device=a.device)
    decay = (step.real[..., None] * lags).clamp(min=-30).exp()  # the floor keeps clear of slow denormals
    angle = step.imag[..., None] * lags
    real = torch.einsum("...dn,dnl->...dl", weights.real, decay * angle.cos())
    return 2 * (real - torch.einsum("...dn,dnl->...dl", weights.imag, decay * angle.sin()))


def two_way_convolution(u: Tensor, past: Tensor, future: Tensor) -> Tensor:
    """y[t] = Σ past[k]·u[t − k] + Σ future[k]·u[t + k], by FFT. u: (B, D, L); kernels: (D, L)."""
    length = u.shape[-1]
    size = 32 * math.ceil(length / 16)
    response = torch.fft.rfft(past, size) + torch.fft.rfft(future, size).conj()
    return torch.fft.irfft(torch.fft.rfft(u, size) * response, size)[..., :length]


class S4(nn.Module):
    """A state-space filter for each channel, run in both directions."""

    def __init__(self, channels: int, modes: int) -> None:
        super().__init__()
        self.log_dt = nn.Parameter(torch.empty(channels).uniform_(math.log(0.01), math.log(0.5)))
        self.log_decay = nn.Parameter(torch.full((channels, modes), math.log(0.5)))
        self.frequency = nn.Parameter(hippo_frequencies(modes).repeat(channels, 1))
        self.readout = nn.Parameter(torch.randn(2, channels, modes, 2) * 0.5)
        self.skip = nn.Parameter(torch.ones(channels))

    def forward(self, x: Tensor) -> Tensor:
        """(B, L, D) → (B, L, D)."""
        with torch.autocast(x.device.type, enabled=False):
            x = x.to(self.skip.dtype)
            a = torch.complex(-self.log_decay.exp(), self.frequency)
            past, future = s4_kernel(a, torch.view_as_complex(self.readout), self.log_dt.exp(), x.shape[1])
            return two_way_convolution(x.mT, past, future).mT + self.skip * x
