"""`ecgsynth train`."""

import logging
from functools import partial

from omegaconf import OmegaConf

from ecgsynth.cli import train_small
from ecgsynth.cli.build import build_data, flag, out_folder
from ecgsynth.cli.config import Settings
from ecgsynth.generators.registry import WEIGHTS
from ecgsynth.io.atomic import refuse_overwrite, write_text

log = logging.getLogger(__name__)


def run(settings: Settings) -> None:
    if "phase1" in settings:
        _hybrid(settings)
    elif "data" in settings:
        train_small.lead_matrix(settings)
    else:
        train_small.lstm(settings)


def _hybrid(settings: Settings) -> None:
    out, overwrite = out_folder(settings), flag(settings, "overwrite")
    data = build_data(settings["data"])

    from ecgsynth.cli.trainer import make_trainer
    from ecgsynth.evaluation.validation import validation_judge
    from ecgsynth.training.early_stopping import Stopping
    from ecgsynth.training.recipe import Loss, Phase
    from ecgsynth.training.run import CHECKPOINT, Recipe, Run
    from ecgsynth.training.supervised import quiet_lightning

    recipe = Recipe(
        loss=Loss(**settings["loss"]),
        phase1=Phase(name="phase1", **settings["phase1"]),
        shapes=Phase(name="shapes", **settings["shapes"]),
        phase2=Phase(name="phase2", **settings["phase2"]),
        early_stopping=Stopping(**settings["early_stopping"]),
        **{key: settings[key] for key in ("model", "seed", "autoencoder", "init", "checkpoint_every", "log_every")},
    )
    config = OmegaConf.to_yaml(settings)
    if not overwrite and not (out / CHECKPOINT).exists():
        refuse_overwrite([out / WEIGHTS])
        # A run that was stopped before its first checkpoint has left its config and nothing else.
        if (out / "config.yaml").exists() and "\nphase1:" not in (out / "config.yaml").read_text(errors="replace"):
            refuse_overwrite([out / "config.yaml"])
    training = Run(recipe, data, out, fresh=overwrite)
    with quiet_lightning():
        make_trainer(settings, "", {})  # refuses bad arguments before anything is written
    data.prepare_data()
    judge = validation_judge(data, recipe.early_stopping.records) if recipe.early_stopping.every else None
    if overwrite:
        for name in (CHECKPOINT, WEIGHTS):
            (out / name).unlink(missing_ok=True)
    write_text(out / "config.yaml", config)
    with quiet_lightning():
        training.train(partial(make_trainer, settings), judge)
    log.info(f"The weights are in {out / WEIGHTS}")
