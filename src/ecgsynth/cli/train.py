"""`ecgsynth train`, for every model."""

import logging
from typing import TYPE_CHECKING

from ecgsynth.cli.build import build_data, flag, out_folder
from ecgsynth.cli.config import Settings, with_stored
from ecgsynth.cli.config import settings as verb_settings
from ecgsynth.core.targets import locate
from ecgsynth.generators.registry import WEIGHTS
from ecgsynth.storage.migrate import hybrid_arguments
from ecgsynth.storage.run_record import CONFIG, RUN, read_run, write_run

if TYPE_CHECKING:
    from ecgsynth.training.run import Training

log = logging.getLogger(__name__)

_NOT_OF_THE_RECIPE = ("data", "trainer", "logger", "callbacks")


def run(settings: Settings) -> None:
    flag(settings, "overwrite")
    out_folder(settings)
    if settings["training"] is None:
        _write_lstm(settings)
        return
    data = build_data(settings["data"])

    # After the checks above, as Lightning is slow to import.
    from ecgsynth.cli.run_folder import RunFolder
    from ecgsynth.evaluation.privacy import final_auditor
    from ecgsynth.evaluation.validation_fid import validation_fid_scorer
    from ecgsynth.training.privacy import log_audit, privacy_limit
    from ecgsynth.training.run import Run

    training_class = locate(settings["training"], "training")
    settings = _resumed_or_inherited(settings, training_class)
    folder, limit = RunFolder(settings, data), privacy_limit(settings)
    training = training_class(settings, data, folder.options)
    is_finished = bool(training.weights_alone) and folder.holds_weights_of(training.weights_alone, training.identity())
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
    if not data.is_public:
        training_run.auditor = final_auditor(data, settings.get("init"))
    with folder.opened():
        training_run.on_export = folder.log_picture
        if not is_finished:
            training_run.train()
            log_audit(training_run.progress.privacy, limit)
        folder.finish(None if is_finished else training_run.progress)


def _resumed_or_inherited(settings: Settings, training_class: "type[Training]") -> Settings:
    """In place of the defaults: the recipe of a run that began with other defaults, or else the settings of the
    weights that the run starts from."""
    from ecgsynth.cli.run_folder import working_folder
    from ecgsynth.data.training_records import stored_config
    from ecgsynth.training.run import CHECKPOINT

    out = working_folder(settings)
    begun = stored_config(out) if not settings["overwrite"] and (out / CHECKPOINT).exists() else {}
    if begun.get("training") != settings["training"]:
        begun = {}
    if begun and begun.get("defaults_version") != settings.get("defaults_version"):
        recipe = {key: value for key, value in begun.items() if key not in _NOT_OF_THE_RECIPE}
        recipe["trainer"] = {"max_steps": begun["trainer"].get("max_steps")}  # the length of a baseline's run
        return with_stored(settings, verb_settings("train", hybrid_arguments(read_run(out)["arguments"])), recipe)
    if pretrained := training_class.pretrained_settings(settings, begun):
        return with_stored(settings, verb_settings("train", []), pretrained)
    return settings


def _write_lstm(settings: Settings) -> None:
    """The LSTM is never trained: its run holds the random weights of the seed."""
    from ecgsynth.cli.run_folder import holds_weights_of, write_config
    from ecgsynth.models.lstm import save_network
    from ecgsynth.nn.lstm import make_network
    from ecgsynth.storage.atomic import refuse_overwrite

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
