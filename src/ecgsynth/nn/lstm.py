"""An LSTM with random weights that turns noise into a signal (Kalmykov and Shichkina, 2025)."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from ecgsynth.core.errors import integer, number
from ecgsynth.core.leads import INDEPENDENT
from ecgsynth.nn.random_state import seeded

State = tuple[Tensor, Tensor]
_CALIBRATION_STEPS = 2000


class NoiseLSTM(nn.Module):
    """It has an output for each of I, II and V1 to V6, scaled at initialisation to a mean of 0 and an SD of `size_mv`.
    `memory` is added to the forget gate's bias: the higher, the slower the signal."""

    mean: Tensor
    scale: Tensor

    def __init__(self, inputs: int, hidden: int, layers: int, memory: float, size_mv: float) -> None:
        super().__init__()
        self.inputs, hidden = integer("inputs", inputs, 1, 1024), integer("hidden", hidden, 1, 1024)
        self.lstm = nn.LSTM(self.inputs, hidden, integer("layers", layers, 1, 8), batch_first=True)
        self.out = nn.Linear(hidden, len(INDEPENDENT))
        self.register_buffer("mean", torch.zeros(len(INDEPENDENT), 1))
        self.register_buffer("scale", torch.ones(len(INDEPENDENT), 1))
        self.requires_grad_(False)
        self.lstm.get_parameter("bias_hh_l0")[hidden : 2 * hidden] += number("memory", memory, 0, 5)
        settled = self(torch.randn(1, _CALIBRATION_STEPS, self.inputs))[0][0, :, _CALIBRATION_STEPS // 10 :]
        self.mean.copy_(settled.mean(dim=1, keepdim=True))
        self.scale.copy_(number("size_mv", size_mv, 0.001, 10) / settled.std(dim=1, keepdim=True))

    def forward(self, noise: Tensor, state: State | None = None) -> tuple[Tensor, State]:
        """(B, T, inputs) → (B, 8, T) in mV, and the state from which the next chunk goes on."""
        hidden, last = self.lstm(noise, state)
        return (self.out(hidden).mT - self.mean) * self.scale, last


def make_network(config: Mapping[str, Any], seed: int) -> NoiseLSTM:
    """`config` is configs/model/lstm.yaml as plain data."""
    with seeded(integer("seed", seed, 0, 2**63 - 1)):
        return NoiseLSTM(**config)
