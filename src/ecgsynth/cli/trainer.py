"""Lightning's Trainer from the settings `trainer` and `logger`."""

from typing import Any

import torch
from pytorch_lightning import Trainer

from ecgsynth.cli.build import build
from ecgsynth.cli.config import Settings
from ecgsynth.core.errors import InputError
from ecgsynth.nn.precision import training_precision


def make_trainer(settings: Settings, phase: str, arguments: dict[str, Any]) -> Trainer:
    """`phase` names the log; `arguments` are the run's own."""
    fixed = {
        "logger": build(settings["logger"], name=phase),
        "enable_checkpointing": False,  # Lightning's checkpoints are pickles
        "enable_progress_bar": False,
        "enable_model_summary": False,
        "num_sanity_val_steps": 0,
        "use_distributed_sampler": False,
    }
    if taken := set(settings["trainer"]) & {*fixed, "callbacks", "gradient_clip_val", "max_epochs", "max_steps"}:
        raise InputError(f"trainer.{min(taken)} is set by the run itself; see `ecgsynth train --help` for its keys")
    if settings["trainer"]["precision"] == "auto":
        device = settings["trainer"]["accelerator"]
        if device in ("auto", "gpu"):
            device = "cuda" if torch.cuda.is_available() else "cpu"
        fixed["precision"] = training_precision(device)
    try:
        trainer = Trainer(**(settings["trainer"] | fixed | arguments))
    except Exception as error:  # Lightning refuses its arguments with errors of many kinds
        raise InputError(f"trainer: {error}") from None
    if trainer.world_size > 1 or trainer.accumulate_grad_batches > 1:
        raise InputError("training runs on one device, without gradient accumulation")
    return trainer
