"""Muon (Jordan et al., 2024) for weight matrices and AdamW for the rest, as one optimiser.

torch's own Muon always works in bfloat16, which is many times slower than float32 on a CPU that lacks it.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from ecgsynth.nn.devices import fast_bfloat16

_SMALLEST_MATRIX = 16
_MOMENTUM = 0.95


def orthogonalise(matrices: Tensor) -> Tensor:
    """Bring the singular values of each of (N, rows, columns) near 1, by five Newton-Schulz steps."""
    tall = matrices.shape[1] > matrices.shape[2]
    x = (matrices.mT if tall else matrices) / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-12)
    x = x.to(torch.bfloat16 if fast_bfloat16(x.device.type) else x.dtype, memory_format=torch.contiguous_format)
    for _ in range(5):
        gram = x @ x.mT
        factor = (gram @ gram).mul_(2.0315).sub_(gram, alpha=4.775)
        x = (factor @ x).add_(x, alpha=3.4445)
    return (x.mT if tall else x).to(matrices.dtype)


class Muon(torch.optim.AdamW):
    """Updates are scaled to AdamW's size (Liu et al., 2025), so one learning rate serves both.

    Args:
        module: its trainable parameters are optimised. Muon takes the weights of Linear and Conv2d layers.
        lr: the learning rate.
        weight_decay: decoupled, and for those weights only.
    """

    def __init__(self, module: nn.Module, lr: float, weight_decay: float = 0.0) -> None:
        linear = {id(layer.weight) for layer in module.modules() if isinstance(layer, nn.Linear | nn.Conv2d)}
        trained = [p for p in module.parameters() if p.requires_grad]
        self.matrices = [p for p in trained if id(p) in linear and min(p.flatten(1).shape) >= _SMALLEST_MATRIX]
        self.matrix_decay = weight_decay
        super().__init__(trained, lr, betas=(0.9, 0.99), weight_decay=0, foreach=True)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """`load_state_dict` calls this. AdamW's own expects a step count in every state, and the matrices have none."""
        torch.optim.Optimizer.__setstate__(self, state)

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        lr = self.param_groups[0]["lr"]
        with torch.no_grad():
            alike = defaultdict(list)
            for p in self.matrices:
                if p.grad is not None:
                    if not self.state[p]:
                        self.state[p]["momentum"] = torch.zeros_like(p)
                    momentum = self.state[p]["momentum"]
                    alike[p.shape].append((p, p.grad.lerp(momentum.lerp_(p.grad, 1 - _MOMENTUM), _MOMENTUM)))
                    p.grad = None  # so that AdamW passes over it
            for group in alike.values():
                updates = orthogonalise(torch.stack([direction.flatten(1) for _, direction in group]))
                size = lr * 0.2 * max(updates.shape[1:]) ** 0.5
                for (p, _), update in zip(group, updates, strict=True):
                    p.mul_(1 - lr * self.matrix_decay).sub_(update.reshape(p.shape), alpha=size)
        super().step()
        return loss
