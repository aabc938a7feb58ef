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


def two_way_response(past: Tensor, future: Tensor) -> Tensor:
    """The spectrum of y[t] = Σ past[k]·u[t − k] + Σ future[k]·u[t + k], for kernels (D, L)."""
    size = 32 * math.ceil(past.shape[-1] / 16)
    return torch.fft.rfft(past, size) + torch.fft.rfft(future, size).conj()


def filtered(u: Tensor, response: Tensor) -> Tensor:
    """u (B, D, L) through such a response, by FFT."""
    size = 2 * (response.shape[-1] - 1)
    return torch.fft.irfft(torch.fft.rfft(u, size) * response, size)[..., : u.shape[-1]]


class S4(nn.Module):
    """A state-space filter for each channel, run in both directions."""

    def __init__(self, channels: int, modes: int) -> None:
        super().__init__()
        self.log_dt = nn.Parameter(torch.empty(channels).uniform_(math.log(0.01), math.log(0.5)))
        self.log_decay = nn.Parameter(torch.full((channels, modes), math.log(0.5)))
        self.frequency = nn.Parameter(hippo_frequencies(modes).repeat(channels, 1))
        self.readout = nn.Parameter(torch.randn(2, channels, modes, 2) * 0.5)
        self.skip = nn.Parameter(torch.ones(channels))
        self._kept: tuple[object, Tensor] | None = None

    def forward(self, x: Tensor) -> Tensor:
        """(B, L, D) → (B, L, D)."""
        with torch.autocast(x.device.type, enabled=False):
            x = x.to(self.skip.dtype)
            return filtered(x.mT, self._response(x.shape[1])).mT + self.skip * x

    def _response(self, length: int) -> Tensor:
        """Sampling asks for the same one at every step, so it is kept while the weights stay as they are."""
        key = None if torch.is_grad_enabled() else (length, [(p.data_ptr(), p._version) for p in self.parameters()])
        if (kept := self._kept) and kept[0] == key:
            return kept[1]
        a = torch.complex(-self.log_decay.exp(), self.frequency)
        response = two_way_response(*s4_kernel(a, torch.view_as_complex(self.readout), self.log_dt.exp(), length))
        self._kept = (key, response) if key else None
        return response
