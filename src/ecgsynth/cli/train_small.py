"""`ecgsynth train model=lead_matrix` and `model=lstm`: runs that are short enough to need no checkpoint."""

import json
import logging
from functools import partial
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from ecgsynth.cli.build import build_data, flag, out_folder
from ecgsynth.cli.config import Settings
from ecgsynth.core.errors import integer
from ecgsynth.generators.registry import WEIGHTS
from ecgsynth.io.atomic import refuse_overwrite, write_text
from ecgsynth.io.tensors import load_header

log = logging.getLogger(__name__)


def lead_matrix(settings: Settings) -> None:
    out, seed = out_folder(settings), integer("seed", settings["seed"], 0, 2**63 - 1)
    data = build_data(settings["data"])

    from ecgsynth.cli.trainer import make_trainer
    from ecgsynth.training.lead_matrix import LeadMatrixRecipe, identity, train_lead_matrix
    from ecgsynth.training.supervised import quiet_lightning

    recipe = LeadMatrixRecipe(**settings["model"])
    if _is_finished(settings, out, "lead_matrix", identity(recipe, data, seed)):
        return
    with quiet_lightning():
        make_trainer(settings, "", {})  # refuses bad arguments before anything is written
        fit = train_lead_matrix(recipe, data, seed, partial(make_trainer, settings, "lead_matrix"))
    fit.save(out / WEIGHTS)
    _close(settings, out)


def lstm(settings: Settings) -> None:
    from ecgsynth.generators.lstm import save_network
    from ecgsynth.training.lstm import LSTMModule

    out, module = out_folder(settings), LSTMModule(settings["seed"], **settings["model"])
    if not _is_finished(settings, out, "lstm", {"model": settings["model"], "seed": settings["seed"]}):
        save_network(module.network, settings["model"], settings["seed"], out / WEIGHTS)
        _close(settings, out)


def _is_finished(settings: Settings, out: Path, generator: str, identity: dict[str, Any]) -> bool:
    from ecgsynth.training.checkpoint import refuse_other_run

    if flag(settings, "overwrite"):
        return False
    if not (out / WEIGHTS).exists():
        refuse_overwrite([out / "config.yaml"])
        return False
    header = load_header(out / WEIGHTS, "weights")
    stored = {key: (header | header["training"]).get(key) for key in ("generator", *identity)}
    refuse_other_run(out, stored, json.loads(json.dumps({"generator": generator, **identity})))
    log.info(f"{out} has already finished")
    return True


def _close(settings: Settings, out: Path) -> None:
    write_text(out / "config.yaml", OmegaConf.to_yaml(settings))
    log.info(f"The weights are in {out / WEIGHTS}")
