"""Lightning's checkpoints as safetensors files, so that resuming never loads a pickle.

The tensors are the file's arrays. The nested dicts and lists around them are JSON in its header, under "tree".
"""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pytorch_lightning.plugins import CheckpointIO
from torch import Tensor

from ecgsynth.core.errors import InputError
from ecgsynth.storage import migrate
from ecgsynth.storage.migrate_hybrid import hybrid_checkpoint
from ecgsynth.storage.tensors import load_arrays, save_arrays

# The run's config holds the hyperparameters, and they may be any object.
_LEFT_OUT = ("hyper_parameters", "hparams_name", "hparams_type")
_CONTAINERS: dict[str, Any] = {"tuple": tuple, "set": set, "dict": dict, "counter": lambda items: Counter(dict(items))}


def save_checkpoint(path: Path, state: Mapping[str, Any], header: Mapping[str, Any]) -> None:
    """Write nested `state` atomically. `header` is plain data, which can be read without the tensors."""
    arrays: dict[str, np.ndarray] = {}
    tree = _encode({key: value for key, value in state.items() if key not in _LEFT_OUT}, "", arrays)
    save_arrays(path, "checkpoint", arrays, {**header, "tree": tree})


def load_checkpoint(path: str | Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Returns the state and the header of a checkpoint file of any format version."""
    arrays, header = hybrid_checkpoint(*load_arrays(Path(path), "checkpoint"))
    if header["format_version"] == 1:
        return migrate.checkpoint_version_1(arrays, header, torch.tensor)
    return _decode(header.pop("tree"), arrays), header


class SafetensorsIO(CheckpointIO):
    """Makes `Trainer.save_checkpoint`, `ModelCheckpoint` and `ckpt_path` use this format.
    `storage_options` may hold a "header", and more "state" to store."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        options = storage_options or {}
        save_checkpoint(Path(path), checkpoint | options.get("state", {}), options.get("header", {}))

    def load_checkpoint(self, path: Any, map_location: Any = None, weights_only: bool | None = None) -> dict[str, Any]:
        return load_checkpoint(path)[0]

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


def to_numpy(tensor: Tensor) -> np.ndarray:
    """numpy has no bfloat16; float32 holds it exactly."""
    return (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).detach().cpu().numpy()


def _encode(value: Any, name: str, arrays: dict[str, np.ndarray]) -> Any:
    """`value` as JSON, in which every dict is a tag for what JSON lacks. Its tensors are added to `arrays`."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, np.ndarray):
        arrays[name] = value
        return {"array": name}
    if isinstance(value, Tensor):
        arrays[name] = to_numpy(value)
        return {"tensor": name, "dtype": str(value.dtype).removeprefix("torch.")}
    if isinstance(value, Mapping):
        items = [
            [_encode(key, name, arrays), _encode(item, f"{name}/{key}".lstrip("/"), arrays)]
            for key, item in value.items()
        ]
        return {"counter" if isinstance(value, Counter) else "dict": items}
    if isinstance(value, list | tuple | set):
        items = [_encode(item, f"{name}/{index}", arrays) for index, item in enumerate(value)]
        return items if isinstance(value, list) else {"tuple" if isinstance(value, tuple) else "set": items}
    raise InputError(
        f"a checkpoint cannot hold the {type(value).__name__} at {name}: it is no pickle, and takes only tensors, "
        "numbers and text, in lists and dicts"
    )


def _decode(tree: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(tree, list):
        return [_decode(item, arrays) for item in tree]
    if not isinstance(tree, dict):
        return tree
    if "array" in tree:
        return arrays[tree["array"]]
    if "tensor" in tree:
        return torch.tensor(arrays[tree["tensor"]], dtype=getattr(torch, tree["dtype"]))
    ((tag, items),) = tree.items()
    return _CONTAINERS[tag](_decode(items, arrays))
