"""`ecgsynth train`."""

import logging
from functools import partial
from typing import TYPE_CHECKING, Any

from omegaconf import OmegaConf

from ecgsynth.cli.build import build, build_data, flag, out_folder
from ecgsynth.cli.config import Settings
from ecgsynth.core.errors import InputError
from ecgsynth.generators.registry import WEIGHTS
from ecgsynth.io.atomic import refuse_overwrite, write_text

if TYPE_CHECKING:
    from pytorch_lightning import Trainer

log = logging.getLogger(__name__)


def run(settings: Settings) -> None:
    out, overwrite = out_folder(settings), flag(settings, "overwrite")
    data = build_data(settings["data"])

    from ecgsynth.evaluation.validation import validation_judge
    from ecgsynth.training.early_stopping import Stopping
    from ecgsynth.training.recipe import Loss, Phase
    from ecgsynth.training.run import CHECKPOINT, Recipe, Run
    from ecgsynth.training.supervised import quiet_lightning

    recipe = Recipe(
        loss=Loss(**settings["loss"]),
        phase1=Phase(name="phase1", **settings["phase1"]),
        phase2=Phase(name="phase2", **settings["phase2"]),
        early_stopping=Stopping(**settings["early_stopping"]),
        **{key: settings[key] for key in ("model", "seed", "autoencoder", "checkpoint_every", "log_every")},
    )
    config = OmegaConf.to_yaml(settings)
    if not overwrite and not (out / CHECKPOINT).exists():
        refuse_overwrite([out / WEIGHTS])
        # A run that was stopped before its first checkpoint has left its config and nothing else.
        if (out / "config.yaml").exists() and "\nphase1:" not in (out / "config.yaml").read_text(errors="replace"):
            refuse_overwrite([out / "config.yaml"])
    training = Run(recipe, data, out, fresh=overwrite)
    with quiet_lightning():
        _trainer(settings, "", {})  # refuses bad arguments before anything is written
    data.prepare_data()
    judge = validation_judge(data, recipe.early_stopping.records) if recipe.early_stopping.every else None
    if overwrite:
        for name in (CHECKPOINT, WEIGHTS):
            (out / name).unlink(missing_ok=True)
    write_text(out / "config.yaml", config)
    with quiet_lightning():
        training.train(partial(_trainer, settings), judge)
    log.info(f"The weights are in {out / WEIGHTS}")


def _trainer(settings: Settings, phase: str, arguments: dict[str, Any]) -> "Trainer":
    import torch
    from pytorch_lightning import Trainer

    from ecgsynth.nn.precision import fast_bfloat16

    fixed = {
        "logger": build(settings["logger"], name=phase),
        "enable_checkpointing": False,  # Lightning's checkpoints are pickles
        "enable_progress_bar": False,
        "enable_model_summary": False,
        "num_sanity_val_steps": 0,
        "use_distributed_sampler": False,
    }
    if taken := set(settings["trainer"]) & {*fixed, "callbacks", "gradient_clip_val", "max_epochs", "max_steps"}:
        raise InputError(f"trainer.{min(taken)} is set by the run itself; see the keys of phase1 and phase2")
    if settings["trainer"]["precision"] == "auto":
        device = settings["trainer"]["accelerator"]
        if device in ("auto", "gpu"):
            device = "cuda" if torch.cuda.is_available() else "cpu"
        fixed["precision"] = "bf16-mixed" if fast_bfloat16(device) else "32-true"
    try:
        trainer = Trainer(**(settings["trainer"] | fixed | arguments))
    except Exception as error:  # Lightning refuses its arguments with errors of many kinds
        raise InputError(f"trainer: {error}") from None
    if trainer.world_size > 1 or trainer.accumulate_grad_batches > 1:
        raise InputError("training runs on one device, without gradient accumulation")
    return trainer
