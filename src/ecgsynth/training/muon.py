"""Muon (Jordan et al., 2024) for weight matrices and AdamW for the rest, as one optimiser.

torch's own Muon always works in bfloat16, which is many times slower than float32 on a CPU that lacks it.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from ecgsynth.nn.precision import fast_bfloat16

_SMALLEST_MATRIX = 16
_MOMENTUM = 0.95


def orthogonalise(matrix: Tensor) -> Tensor:
    """Bring the singular values near 1, by five Newton-Schulz steps."""
    tall = matrix.shape[0] > matrix.shape[1]
    x = (matrix.T if tall else matrix) / (matrix.norm() + 1e-12)
    if fast_bfloat16(x.device.type):
        x = x.bfloat16()
    for _ in range(5):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445)
    return (x.T if tall else x).to(matrix.dtype)


class Muon(torch.optim.AdamW):
    """Updates are scaled to AdamW's size (Liu et al., 2025), so one learning rate serves both."""

    def __init__(self, module: nn.Module, lr: float, weight_decay: float) -> None:
        linear = {id(layer.weight) for layer in module.modules() if isinstance(layer, nn.Linear | nn.Conv2d)}
        trained = [p for p in module.parameters() if p.requires_grad]
        self.matrices = [p for p in trained if id(p) in linear and min(p.flatten(1).shape) >= _SMALLEST_MATRIX]
        self.matrix_decay = weight_decay
        super().__init__(trained, lr, betas=(0.9, 0.99), weight_decay=0, foreach=True)

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        lr = self.param_groups[0]["lr"]
        with torch.no_grad():
            for p in self.matrices:
                if p.grad is None:
                    continue
                momentum = self.state[p].setdefault("momentum", torch.zeros_like(p))
                momentum.lerp_(p.grad, 1 - _MOMENTUM)
                update = orthogonalise(p.grad.lerp(momentum, _MOMENTUM).flatten(1))
                size = lr * 0.2 * max(update.shape) ** 0.5
                p.mul_(1 - lr * self.matrix_decay).sub_(update.reshape(p.shape), alpha=size)
                p.grad = None  # so that AdamW passes over it
        super().step()
        return loss
