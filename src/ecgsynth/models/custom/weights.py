"""Building a user's LightningModule from its config, and its weights file."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import LightningModule

from ecgsynth.core.errors import InputError
from ecgsynth.core.targets import TARGET, has_target, instantiate, locate
from ecgsynth.storage.tensors import load_arrays

GENERATOR = "custom"  # in the header of a weights file
POPULATION = "population/"  # the prefix of its Population's arrays, which no parameter's name can have

_SAMPLE = "sample(self, conditions, samples, rng)"


def build_module(config: Mapping[str, Any], fs: float) -> LightningModule:
    """The module in `config`, checked against the contract. It is given `fs`, in Hz, if it has such an argument."""
    if not has_target(config):
        raise InputError(f"the model's config needs a {TARGET}, such as mine.MyModel")
    if inspect.isclass(target := locate(config[TARGET], "model")):
        _check_contract(target, config[TARGET])  # before its arguments, which may be wrong only in consequence
    module = instantiate(config, "model", fs=fs)
    _check_contract(type(module), config[TARGET])
    return module


def _check_contract(module_class: type, path: str) -> None:
    if not issubclass(module_class, LightningModule):
        raise InputError(f"{path} must be a pytorch_lightning.LightningModule")
    for method in ("training_step", "configure_optimizers"):
        if getattr(module_class, method) is getattr(LightningModule, method):
            raise InputError(f"{path} has no method {method}")
    if not callable(sample := getattr(module_class, "sample", None)):
        raise InputError(f"{path} has no method sample; add {_SAMPLE}, which returns (B, 12, samples) in mV")
    try:
        inspect.signature(sample).bind("self", "conditions", "samples", "rng")
    except TypeError:
        raise InputError(f"{path} must have {_SAMPLE}, not sample{inspect.signature(sample)}") from None


def load_weights(module: LightningModule, path: Path) -> None:
    """Put the weights of a file into a module that was built as its header says."""
    arrays = load_arrays(path, "weights")[0]
    weights = {name: torch.from_numpy(array) for name, array in arrays.items() if not name.startswith(POPULATION)}
    try:
        module.load_state_dict(weights)
    except RuntimeError as error:
        raise InputError(f"the weights in {path} do not fit {type(module).__name__} as it is now: {error}") from None
