"""All that a stopped run needs to go on, in one safetensors file."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from ecgsynth.core.errors import InputError
from ecgsynth.io.tensors import load_arrays, save_arrays

_PARTS = ("model", "averaged", "optimizer", "best")


@dataclass
class Checkpoint:
    """identity: the settings and data that a run must keep in order to resume.
    phase: where training stands: "phase1", "shapes", "phase2" or "done".
    steps, seconds: how much each phase has trained.
    optimizer: by "parameter name/state name".
    scaler: the state of float16's loss scale. losses: each phase's last validation.
    before: the training that the weights had had when the run took them as its start, earliest first.
    scores, best: of early stopping: each step with its score, and the weights that scored best.
    """

    identity: dict[str, Any]
    phase: str = "phase1"
    steps: dict[str, int] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    model: dict[str, Tensor] = field(default_factory=dict)
    averaged: dict[str, Tensor] = field(default_factory=dict)
    optimizer: dict[str, Tensor] = field(default_factory=dict)
    scaler: dict[str, Any] = field(default_factory=dict)
    losses: dict[str, dict[str, float]] = field(default_factory=dict)
    before: list[dict[str, Any]] = field(default_factory=list)
    scores: list[tuple[int, float]] = field(default_factory=list)
    best: dict[str, Tensor] = field(default_factory=dict)

    def save(self, path: Path) -> None:
        arrays = {
            f"{part}/{name}": tensor.detach().cpu().numpy()
            for part in _PARTS
            for name, tensor in getattr(self, part).items()
        }
        save_arrays(path, "checkpoint", arrays, {key: value for key, value in vars(self).items() if key not in _PARTS})

    @classmethod
    def load(cls, path: Path) -> "Checkpoint":
        arrays, header = load_arrays(path, "checkpoint")
        checkpoint = cls(header["identity"], header["phase"], header["steps"], header["seconds"])
        checkpoint.scores = [(step, score) for step, score in header.get("scores", ())]
        checkpoint.scaler, checkpoint.losses = header.get("scaler", {}), header.get("losses", {})
        checkpoint.before = header.get("before", [])
        for key, array in arrays.items():
            part, name = key.split("/", 1)
            getattr(checkpoint, part)[name] = torch.tensor(array)
        return checkpoint


def optimizer_state(model: torch.nn.Module, optimizer: torch.optim.Optimizer) -> dict[str, Tensor]:
    return {
        f"{name}/{key}": value
        for name, parameter in model.named_parameters()
        for key, value in optimizer.state.get(parameter, {}).items()
    }


def restore_optimizer(model: torch.nn.Module, optimizer: torch.optim.Optimizer, state: dict[str, Tensor]) -> None:
    parameters = dict(model.named_parameters())
    for full_name, value in state.items():
        name, key = full_name.split("/")
        parameter = parameters[name]
        optimizer.state[parameter][key] = value if key == "step" else value.to(parameter.device)


def refuse_other_run(out: Path, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    if difference := first_difference(stored, wanted):
        raise InputError(
            f"{out} holds another run: {difference}. Choose another out, or start again with overwrite=true"
        )


def first_difference(old: Any, new: Any, key: str = "") -> str | None:
    """Where two nested settings first differ, in words; None if they do not."""
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old:  # a key that only `new` has comes from a later release, whose default keeps the old way
            if found := first_difference(old[name], new.get(name), f"{key}.{name}".lstrip(".")):
                return found
        return None
    return None if old == new else f"{key} was {old!r} and is now {new!r}"
