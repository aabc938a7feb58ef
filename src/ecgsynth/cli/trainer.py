"""Lightning's Trainer from the settings `trainer` and `logger`."""

import inspect
from collections.abc import Sequence
from typing import Any

import torch
from pytorch_lightning import Trainer
from pytorch_lightning.loggers import Logger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy
from torch.nn.parallel import DistributedDataParallel

from ecgsynth.cli.build import build
from ecgsynth.cli.config import Settings
from ecgsynth.core.errors import InputError, integer, one_of
from ecgsynth.nn.precision import training_precision

_RUNS_OWN = {"callbacks", "gradient_clip_val", "max_epochs", "max_steps", "limit_train_batches", "limit_val_batches"}


def make_trainer(settings: Settings, phase: str, arguments: dict[str, Any], loggers: Sequence[Logger] = ()) -> Trainer:
    """`phase` names the log; `arguments` are the run's own."""
    asked, table = settings["trainer"], {key: value for key, value in settings["logger"].items() if key != "wandb"}
    fixed = {
        "logger": [build(table, name=phase), *loggers],
        "default_root_dir": settings["out"],
        "plugins": [LightningEnvironment()],  # not Slurm's, which writes and loads pickles
        "enable_checkpointing": False,  # Lightning's checkpoints are pickles
        "enable_progress_bar": False,
        "enable_model_summary": False,
        "num_sanity_val_steps": 0,
        "use_distributed_sampler": False,
    }
    if taken := set(asked) & {*fixed, *_RUNS_OWN}:
        raise InputError(f"trainer.{min(taken)} is set by the run itself; see `ecgsynth train --help` for its keys")
    one_of("trainer.strategy", asked["strategy"], ("auto", "ddp"))
    for key in ("num_nodes", "accumulate_grad_batches"):
        integer(f"trainer.{key}", asked[key], 1)
    if asked["precision"] == "auto":
        device = asked["accelerator"]
        if device in ("auto", "gpu"):
            device = "cuda" if torch.cuda.is_available() else "cpu"
        fixed["precision"] = training_precision(device)
    try:
        trainer = Trainer(**(asked | fixed | arguments | {"strategy": "auto"}))
        if trainer.world_size > 1:
            trainer = Trainer(**(asked | fixed | arguments | {"strategy": _ddp()}))
    except Exception as error:  # Lightning refuses its arguments with errors of many kinds
        raise InputError(f"trainer: {error}") from None
    return trainer


def _ddp() -> DDPStrategy:
    """No buffer changes in training, and every trained parameter has a gradient. Newer torch has renamed the option."""
    renamed = "forward_sync_buffers" in inspect.signature(DistributedDataParallel).parameters
    return DDPStrategy(forward_sync_buffers=False) if renamed else DDPStrategy(broadcast_buffers=False)
