"""The `lstm` generator: never trained, and meant not to look like an ECG. It is the negative control."""

from collections.abc import Iterator, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import torch
import yaml

from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import InputError
from ecgsynth.core.leads import Leads, chosen_leads, lead_rows
from ecgsynth.generators.base import Generator
from ecgsynth.generators.recorder import RecordStream
from ecgsynth.generators.request import GenerationRequest
from ecgsynth.nn.lstm import NoiseLSTM, make_network
from ecgsynth.storage.tensors import load_arrays, save_arrays
from ecgsynth.waveform.buffer import Piece

_STEPS = 1000  # in a piece
_SETTLING_STEPS = 200


def save_network(network: NoiseLSTM, config: Mapping[str, Any], seed: int, path: Path) -> None:
    arrays = {name: tensor.numpy() for name, tensor in network.state_dict().items()}
    save_arrays(path, "weights", arrays, {"generator": "lstm", "model": dict(config), "training": {"seed": seed}})


class LSTM(Generator):
    """White noise through an untrained LSTM.

    It takes one step a sample, whatever the rate. Without `weights` it has those of configs/model/lstm.yaml.
    """

    name = "lstm"
    has_beats = False

    def __init__(self, weights: Path | None = None, *, leads: Leads = 1) -> None:
        self.leads = chosen_leads(leads)
        if weights is None:
            self.network = make_network(yaml.safe_load((files("ecgsynth.configs") / "model/lstm.yaml").read_bytes()), 0)
            return
        arrays, header = load_arrays(weights, "weights")
        try:
            self.network = make_network(header["model"], 0)
            self.network.load_state_dict({name: torch.from_numpy(array) for name, array in arrays.items()})
        except (KeyError, TypeError, RuntimeError) as error:
            raise InputError(f"{weights} does not hold the LSTM that its header describes: {error}") from None

    def _record_stream(self, request: GenerationRequest, index: int, condition: Condition) -> RecordStream:
        return RecordStream(condition, self._pieces(request.rng(index, 0)))

    def _pieces(self, rng: np.random.Generator) -> Iterator[Piece]:
        def noise(steps: int) -> torch.Tensor:
            return torch.from_numpy(rng.standard_normal((1, steps, self.network.inputs), np.float32))

        rows, state = lead_rows(self.leads), self.network(noise(_SETTLING_STEPS))[1]
        while True:
            signal, state = self.network(noise(_STEPS), state)
            yield Piece(rows @ signal[0].numpy())
