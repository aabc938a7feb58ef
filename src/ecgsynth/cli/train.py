"""`ecgsynth train`, for every model."""

import logging
from typing import TYPE_CHECKING

from ecgsynth.cli.build import build_data, flag, out_folder
from ecgsynth.cli.config import Settings
from ecgsynth.cli.config import settings as verb_settings
from ecgsynth.generators.registry import WEIGHTS, find_weights

if TYPE_CHECKING:
    from ecgsynth.data.datamodule import ECGDataModule
    from ecgsynth.training.options import RunOptions
    from ecgsynth.training.run import Training

log = logging.getLogger(__name__)


def run(settings: Settings) -> None:
    flag(settings, "overwrite")
    out_folder(settings)
    if "data" not in settings:
        _write_lstm(settings)
        return
    data = build_data(settings["data"])

    # After the checks above, as Lightning is slow to import.
    from ecgsynth.cli.run_folder import RunFolder
    from ecgsynth.evaluation.validation_fid import validation_fid_scorer
    from ecgsynth.training.run import Run

    if "phase1" in settings and (settings.get("init") or settings.get("autoencoder")):
        settings = _with_inherited_model(settings)
    folder = RunFolder(settings, data)
    training = _training(settings, data, folder.options)
    is_finished = training.first_phase == "lead_matrix" and folder.holds_weights_of("lead_matrix", training.identity())
    if not is_finished:
        folder.refuse_to_overwrite()
    training_run = Run(training, data, folder.options, folder.out, folder.starts_afresh)
    is_finished = is_finished or folder.is_finished_without_digests
    if folder.delegate_to_ranks():
        return
    if folder.options.early_stopping.every:
        asked = any(one.lstrip("+").startswith("early_stopping.every=") for one in settings["arguments"])
        records = folder.options.early_stopping.records
        training_run.scorer = validation_fid_scorer(data, records, trust_code=True, required=asked)
    with folder.opened():
        training_run.on_export = folder.log_picture
        if not is_finished:
            training.train(training_run)
        folder.finish(None if is_finished else training_run.progress)


def _with_inherited_model(settings: Settings) -> Settings:
    """A run that resumes follows its own weights: those that it started from may have moved, or been replaced."""
    from ecgsynth.models.hybrid.inheritance import inherited
    from ecgsynth.training.run import CHECKPOINT

    out = out_folder(settings)
    resumes = not settings["overwrite"] and (out / CHECKPOINT).exists() and (out / WEIGHTS).exists()
    weights = out / WEIGHTS if resumes else find_weights(settings.get("init") or settings["autoencoder"])
    return inherited(settings, verb_settings("train", []), weights)


def _training(settings: Settings, data: "ECGDataModule", options: "RunOptions") -> "Training":
    """`cli/config.py` has chosen the config file by the model's `_target_`, and each file has keys of its own."""
    if "phase1" in settings:
        from ecgsynth.models.hybrid.recipe import Recipe
        from ecgsynth.models.hybrid.training import HybridTraining

        return HybridTraining(Recipe.from_settings(settings), data, options)
    if "init" in settings:
        from ecgsynth.models.custom.training import CustomTraining

        return CustomTraining(settings["model"], settings["init"], data, options)
    from ecgsynth.models.lead_matrix.training import LeadMatrixTraining

    return LeadMatrixTraining(settings["model"], data, options)


def _write_lstm(settings: Settings) -> None:
    """The LSTM is never trained: its run holds the random weights of the seed."""
    from ecgsynth.cli.run_folder import holds_weights_of, write_config
    from ecgsynth.models.lstm import save_network
    from ecgsynth.nn.lstm import make_network
    from ecgsynth.storage.atomic import refuse_overwrite
    from ecgsynth.storage.run_record import CONFIG, RUN, write_run

    out, model, seed = out_folder(settings), settings["model"], settings["seed"]
    network = make_network(model, seed)
    if not settings["overwrite"]:
        if holds_weights_of(out, "lstm", {"model": model, "seed": seed}):
            return
        refuse_overwrite([] if (out / RUN).exists() else [out / CONFIG])
    write_run(out, {"arguments": settings["arguments"], "seed": seed, "finished": True})
    write_config(out, settings)
    save_network(network, model, seed, out / WEIGHTS)
    log.info(f"The weights are in {out / WEIGHTS}")
