"""Checkpoints from which a run resumes exactly. They are safetensors files, so resuming never loads a pickle.

The tensors are the file's arrays. The nested dicts and lists around them are JSON in its header, under "tree".

They are taken between two steps, when the validation and the end-of-epoch hooks of the first have run.
Lightning's ModelCheckpoint saves before those, and a run that resumes from it skips them. So Lightning restores the
weights, optimisers, schedulers and callbacks, and only the counters of its loops are set here.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.plugins import CheckpointIO
from torch import Tensor

from ecgsynth.core.errors import InputError
from ecgsynth.storage import migrate
from ecgsynth.storage.migrate import hybrid_checkpoint
from ecgsynth.storage.tensors import load_arrays, save_arrays
from ecgsynth.training.interruptions import StopSignals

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


class Position(NamedTuple):
    """How much of a phase is done."""

    step: int = 0  # of the optimisers
    epoch: int = 0
    batch: int = 0  # within that epoch
    total_batches: int = 0
    logged_step: int = 0  # the loggers' count, which takes a batch for one step however many optimisers there are

    @classmethod
    def of(cls, state: dict[str, Any], passes: int) -> "Position":
        """The position in a checkpoint's state, of a run that takes `passes` batches a step."""
        return cls(**migrate.position(state.get("position", {"step": 0}), passes))


class CheckpointCallback(Callback):
    """Calls `save` every `every` steps and before a signal stops the run; and resumes from `start`."""

    def __init__(self, save: Callable[[Trainer, Position], None], every: int, start: Position) -> None:
        self.save, self.every, self.start = save, every, start
        self.last_step = start.step
        self.signals = StopSignals()
        self.restore_optimizer: Callable[[Trainer], None] | None = None

    def on_load_checkpoint(self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]) -> None:
        checkpoint["loops"] = {"fit_loop": _loop_state(trainer, self.start)}
        self.restore_optimizer = migrate.optimizer_restorer(checkpoint)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self.restore_optimizer:
            self.restore_optimizer(trainer)
        self.signals.install()
        # Lightning's own check for SIGTERM makes all ranks wait at every step, and ours has taken its place.
        trainer.fit_loop.epoch_loop._broadcast_sigterm_tensor = lambda: None  # type: ignore[method-assign]

    def on_train_batch_start(self, trainer: Trainer, pl_module: Any, batch: Any, batch_idx: int) -> None:
        loop, step = trainer.fit_loop, trainer.global_step
        if loop.total_batch_idx == self.start.total_batches:
            # A loop that is restarting would skip this epoch's plateau scheduler, and may miscount the log's steps.
            loop.restarting = False
            loop.epoch_loop._batches_that_stepped = self.start.logged_step
        if step == self.last_step:  # the first batch, or gradients are still being accumulated
            return
        is_due = step // self.every > self.last_step // self.every
        self.last_step = step
        received = self.signals.poll(now=is_due)
        if is_due or received:
            logged_step = loop.epoch_loop._batches_that_stepped
            self.save(trainer, Position(step, trainer.current_epoch, batch_idx, loop.total_batch_idx, logged_step))
        self.signals.deliver(received)


def _loop_state(trainer: Trainer, position: Position) -> dict[str, Any]:
    """The state of Lightning's fit loop at `position`, made from that of a fresh Trainer."""
    state = trainer.fit_loop.state_dict()
    for epochs in state["epoch_progress"].values():
        epochs.update(ready=position.epoch + 1, started=position.epoch + 1)
        epochs.update(processed=position.epoch, completed=position.epoch)
    batches = state["epoch_loop.batch_progress"]
    automatic_steps = state["epoch_loop.automatic_optimization.optim_progress"]["optimizer"]["step"]
    manual_steps = state["epoch_loop.manual_optimization.optim_step_progress"]
    for counters, count in (
        (batches["total"], position.total_batches),
        (batches["current"], position.batch),
        (automatic_steps["total"], position.step),
        (manual_steps["total"], position.step),
    ):
        counters.update(dict.fromkeys(counters, count))
    return state
