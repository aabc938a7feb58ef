"""The pretrained networks in checkpoints/ that measure records, and the files of such networks."""

import hashlib
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeVar

import torch
from torch import nn

from ecgsynth.measurement.delineator import Delineator
from ecgsynth.measurement.qrs_network import QRSNetwork
from ecgsynth.nn.random_state import seeded
from ecgsynth.storage.tensors import load_arrays, save_arrays

# A retrained network gets a new name and file: scores from different ones do not compare.
DELINEATOR = "delineator-v2"
QRS_NETWORK = "qrs-v1"

Network = TypeVar("Network", bound=nn.Module)


def save_network(network: nn.Module, path: Path, shape: dict[str, Any], training: dict[str, Any]) -> None:
    """Write a network as safetensors. `shape` holds its constructor's arguments, and `training` its recipe."""
    arrays = {name: tensor.numpy() for name, tensor in network.state_dict().items()}
    save_arrays(path, "network", arrays, {"shape": shape, "training": training})


def load_network(kind: Callable[..., Network], path: Path) -> Network:
    """Read what `save_network` wrote into a frozen network of the class `kind`."""
    arrays, header = load_arrays(path, "network")
    with seeded():
        network = kind(**header["shape"])
    network.load_state_dict({name: torch.from_numpy(array) for name, array in arrays.items()})
    return network.eval().requires_grad_(False)


def shipped_path(name: str) -> Path:
    return Path(str(files("ecgsynth.checkpoints") / f"{name}.safetensors"))


def identity(name: str) -> str:
    """A pretrained network's name and the start of its file's SHA-256, as reports record them."""
    return f"{name}:{hashlib.sha256(shipped_path(name).read_bytes()).hexdigest()[:12]}"


@cache
def delineator() -> Delineator:
    """The network that finds wave boundaries on the clinical scale."""
    return load_network(Delineator, shipped_path(DELINEATOR))


@cache
def qrs_network() -> QRSNetwork:
    """The network that finds beats and judges signal quality."""
    return load_network(QRSNetwork, shipped_path(QRS_NETWORK))
