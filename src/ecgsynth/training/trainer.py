"""The one place where Lightning's Trainers are made."""

import inspect
import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pytorch_lightning import Trainer
from pytorch_lightning.callbacks import Checkpoint, ProgressBar
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy
from torch.nn.parallel import DistributedDataParallel

from ecgsynth.core.errors import InputError, integer, one_of
from ecgsynth.nn.devices import find_device, training_precision
from ecgsynth.training.checkpoint import SafetensorsIO

FIND_UNUSED = "ddp_find_unused_parameters_true"
_STRATEGIES = ("auto", "ddp", FIND_UNUSED)
# The other "-true" precisions would also cast the FFTs, scans and calibrations, which need float32.
_PRECISIONS = ("auto", "32-true", "bf16-mixed", "16-mixed")
_PRECISION_ALIASES = {"32": "32-true", "bf16": "bf16-mixed", "16": "16-mixed"}

_CHATTY_LOGGERS = ("pytorch_lightning.utilities.rank_zero", "pytorch_lightning.accelerators", "lightning_fabric")
# Lightning's advice on choices that are deliberate here.
_ADVICE = (
    "does not have many workers|smaller than the logging interval|LeafSpec|in eval mode|no `val_dataloader`|`srun`"
    "|dataloader is not resumable|sync_dist=True|requested to overfit|GPU available but not used"
)


def make_trainer(
    *,
    accelerator: str = "auto",
    precision: str | int = "auto",
    strategy: str = "auto",
    sync_buffers: bool = True,
    **arguments: Any,
) -> Trainer:
    """A Trainer that never writes or loads a pickle, and that ignores Slurm: `cli/processes.py` places the ranks.

    Args:
        accelerator: "auto" is CUDA, or else the CPU, and "gpu" is CUDA. For both, Lightning would choose Apple's MPS,
            which lacks operations that our networks use.
        precision: "auto" is bf16-mixed where the hardware has it, and else 32-true.
        strategy: DDP is used whenever there is more than one process; this only says with which options.
        sync_buffers: whether DDP broadcasts the buffers before every forward pass.
        **arguments: Trainer's own.
    """
    strategy = one_of("trainer.strategy", strategy, _STRATEGIES)
    for key in ("num_nodes", "accumulate_grad_batches"):
        integer(f"trainer.{key}", arguments.get(key, 1), 1)
    callbacks = arguments.get("callbacks", ())
    defaults: dict[str, Any] = {
        # Under Slurm, Lightning resumes from any hpc_ckpt_* file in this folder, whose default is the working one.
        "default_root_dir": os.devnull,
        "logger": False,
        "enable_checkpointing": any(isinstance(callback, Checkpoint) for callback in callbacks),
        "enable_progress_bar": any(isinstance(callback, ProgressBar) for callback in callbacks),
        "enable_model_summary": False,
        "num_sanity_val_steps": 0,
        "use_distributed_sampler": False,
    }
    accelerator = {"auto": find_device("auto").type, "gpu": "cuda"}.get(accelerator, accelerator)
    arguments = defaults | arguments | {"accelerator": accelerator, "precision": _precision(precision, accelerator)}
    try:
        trainer = Trainer(**arguments, plugins=[LightningEnvironment(), SafetensorsIO()])
        if trainer.world_size > 1:
            ddp = _ddp(find_unused_parameters=strategy == FIND_UNUSED, sync_buffers=sync_buffers)
            trainer = Trainer(**arguments, plugins=[LightningEnvironment(), SafetensorsIO()], strategy=ddp)
    except Exception as error:  # Lightning refuses its arguments with errors of many kinds
        raise InputError(f"trainer: {error}") from None
    return trainer


def _precision(asked: str | int, accelerator: str) -> str:
    name = _PRECISION_ALIASES.get(str(asked), str(asked))
    if name not in _PRECISIONS:
        raise InputError(f"trainer.precision must be one of {', '.join(_PRECISIONS)}, not {asked!r}")
    return training_precision(accelerator) if name == "auto" else name


def _ddp(find_unused_parameters: bool, sync_buffers: bool) -> DDPStrategy:
    is_renamed = "forward_sync_buffers" in inspect.signature(DistributedDataParallel).parameters  # in newer torch
    options: dict[str, Any] = {"forward_sync_buffers" if is_renamed else "broadcast_buffers": sync_buffers}
    return DDPStrategy(find_unused_parameters=find_unused_parameters, **options)


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hide Lightning's start-up messages and its advice. What callbacks and profilers print still shows."""
    levels = {logger: logger.level for logger in map(logging.getLogger, _CHATTY_LOGGERS)}
    for logger in levels:
        logger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", f".*({_ADVICE})")
            yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
