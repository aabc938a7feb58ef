"""What earlier releases stored, as today's code would have stored it. No other file knows an old format.

The first release is commit fd41fd4, and the second is 671f5e6. tests/release holds files that each of them wrote.
"""

import copy
import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ecgsynth.core.targets import TARGET

# Import paths in configs

_MOVED = {
    f"ecgsynth.data.{name}": f"ecgsynth.data.corpora.{name}"
    for name in ("folder.FolderCorpus", "generated.Generated", "mimic.MIMIC", "mitdb.MITDB", "ptbxl.PTBXL")
}


def moved_targets(config: Any) -> Any:
    """A stored config, with today's import path in each `_target_`."""
    if not isinstance(config, dict):
        return config
    return {
        key: _MOVED.get(value, value) if key == TARGET and isinstance(value, str) else moved_targets(value)
        for key, value in config.items()
    }


# Records of work

_OPTIONAL_IN_JOBS = ("like", "replay", "timeline", "profile", "af_burden", "noise_bouts")
_BEFORE_RECORDERS = {"recorder": "resting", "swap": None, "snr_definition": "power"}


def work_record(name: str, stored: dict[str, Any]) -> dict[str, Any]:
    """The content of a record of `storage.finished`, which was read from a file called `name`."""
    if name == "benchmark.json" and "finished" not in stored:
        settings = {"patients": None, "qtdb": None, "classifier": {}} | stored.get("settings", {})
        settings["classifier"] = {"context": 1} | settings["classifier"]  # the first release had only single beats
        return stored | {"finished": True, "settings": settings}
    if name == "job.json" and "settings" in stored:
        return stored | {"settings": _BEFORE_RECORDERS | stored["settings"]}
    if name == "job.json" and stored["format_version"] == 1:
        settings = {key: value for key, value in stored.items() if key not in ("format_version", "ecgsynth")}
        settings["options"] = [list(option) for option in sorted(settings["options"].items())]
        return {"finished": False, "settings": dict.fromkeys(_OPTIONAL_IN_JOBS) | _BEFORE_RECORDERS | settings}
    if "inputs" in stored:  # a step of `reproduce`
        return {"finished": True, "settings": stored["inputs"], "result": stored["result"]}
    return stored


# A finished job of a sweep was a file .finished, with a hash of these settings and of any other that the command set.
_HASHED_NAMES = set(
    """age arms artifacts balance band_hz band_pass baseline batch_size beat_class cache_dir classifier
    classifier_records classifier_steps clip_sigma cohort conditions connections corpus data denoised denoiser_steps
    diagnoses difference dose dropout file_fs file_units format fs gamma generated generator heart_rate held_out init
    labels limit loader_workers lr metrics n noise_mv options out part patients pattern picture pretrain ptbxl rates
    realtime reconstructed record records rename root rr runs also seconds seed seeds server sex shape_steps shares
    snr_db split start steps tuning units upsampled warp width windows workers _target_""".split()  # noqa: SIM905
)

_UNHASHED_KEYS = ("data.seconds", "data.batch_size")


def is_finished_sweep_job(out: Path, verb: str, settings: dict[str, Any], set_keys: set[str]) -> bool:
    """Whether an earlier release finished a job with these settings here, and its files are still there."""
    if not (out / ".finished").exists():
        return False
    digest, names = json.loads((out / ".finished").read_text(encoding="utf-8"))
    text = json.dumps([verb, _hashed(settings, set_keys)], sort_keys=True)
    for old, new in _MOVED.items():
        text = text.replace(new, old)
    return digest == hashlib.sha256(text.encode()).hexdigest() and all((out / name).exists() for name in names)


def _hashed(section: dict[str, Any], set_keys: set[str], prefix: str = "") -> dict[str, Any]:
    kept = {}
    for name, value in section.items():
        if (key := prefix + name) in set_keys or (name in _HASHED_NAMES and key not in _UNHASHED_KEYS):
            is_section = isinstance(value, dict) and name not in ("options", "rename", "artifacts")
            kept[name] = _hashed(value, set_keys, f"{key}.") if is_section else value
    return kept


# The split of a folder of records

_FIRST_SUFFIXES = (".hea", ".csv", ".npz", ".edf")


def folder_patients(files: Mapping[str, Path], stated: Mapping[str, str | None]) -> Iterator[dict[str, str]]:
    """Each way in which an earlier release may have given the records of a folder their patients.

    It took them only from the table of labels, and knew fewer names for that column. The first release also read
    fewer formats. `files` has each record's file, and `stated` its patient in the table.
    """
    for names in (list(files), [name for name, file in files.items() if file.suffix.lower() in _FIRST_SUFFIXES]):
        yield {name: stated.get(name) or name for name in names}
        yield {name: name for name in names}


# Checkpoints of format version 1

_OPTIMIZER_BY_NAME = "optimizer_state_by_parameter_name"


def checkpoint_version_1(
    arrays: dict[str, np.ndarray], header: dict[str, Any], tensor: Callable[[np.ndarray], Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The state and the header of a checkpoint. `tensor` is torch's, which this layer does not import.

    The arrays were "model/NAME", "averaged/NAME", "best/NAME" and "optimizer/NAME/STATE", named as in the network
    that a LightningModule keeps in its attribute `model`.
    """
    groups: dict[str, dict[str, Any]] = defaultdict(dict)
    for key, array in arrays.items():
        group, name = key.split("/", 1)
        groups[group][f"model.{name}"] = tensor(array)
    state: dict[str, Any] = {"state_dict": groups["model"], "best": groups["best"]}
    if groups["averaged"]:  # it stopped within a phase
        step = header["steps"][header["phase"]]
        state |= {
            "pytorch-lightning_version": "2.6.0",
            "position": {"step": step},
            "callbacks": {"EMACallback": {"averaged": groups["averaged"]}},
            "optimizer_states": [],
            "lr_schedulers": [],
            _OPTIMIZER_BY_NAME: groups["optimizer"],
        }
        if header.get("scaler"):
            state["MixedPrecision"] = header["scaler"]
    return state, header | {"identity": header["identity"] | {"max_steps": None}}


def position(stored: dict[str, int], passes: int) -> dict[str, int]:
    """A checkpoint's position. Version 1 counted only steps, each of `passes` batches."""
    batches = stored["step"] * passes
    return {"batch": batches, "total_batches": batches, "logged_step": stored["step"]} | stored


def optimizer_restorer(state: Mapping[str, Any]) -> Callable[[Any], None]:
    """What completes a Trainer's optimiser once it has been made. Version 1 kept its state by the parameters' names,
    which Lightning cannot restore. For today's checkpoints it does nothing."""
    by_name = state.get(_OPTIMIZER_BY_NAME, {})

    def restore(trainer: Any) -> None:
        parameters = dict(trainer.lightning_module.named_parameters())
        for full_name, value in by_name.items():
            name, key = full_name.split("/")
            parameter = parameters[name]
            trainer.optimizers[0].state[parameter][key] = value if key == "step" else value.to(parameter.device)

    return restore


# Records


def edf_gap_is_lowest_value(note: Mapping[str, Any]) -> bool:
    """Whether an EDF file of ours, with this note, marks gaps by the lowest digital value, not by annotations."""
    return note.get("gaps") is True


def wfdb_wave_marks(marks: list[Any], note: Mapping[str, Any]) -> list[Any]:
    """The annotations in a file of waves. In a record of version 1, waves that overlap differ in num, not subtype."""
    return [one._replace(subtype=one.num, num=0) for one in marks] if note.get("format_version") == 1 else marks


# Scores


def evaluation_scores(scores: dict[str, Any]) -> dict[str, Any]:
    """The content of a metrics.json. The first release had no quick evaluation, and named no reference's generator."""
    added: dict[str, dict[str, Any]] = {"settings": {"quick": False}, "data": {"generated_by": []}}
    return scores | {name: keys | scores[name] for name, keys in added.items() if isinstance(scores.get(name), dict)}


# The hybrid's weights, checkpoints, configs and arguments. What is already in today's form stays as it is.

Arrays = dict[str, np.ndarray]
Plain = dict[str, Any]

_HYBRID_MODEL = "ecgsynth.models.hybrid.network.HybridModel"
_HYBRID_TRAINING = "ecgsynth.models.hybrid.training.HybridTraining"
_GRAPH_SAGE = "ecgsynth.models.hybrid.lead_graph.GraphSAGE"
_COLOURING_TAPS = 4
_V1_LATENT_CHANNELS = 48
# What the sampler did before it had these settings.
_FIRST_SAMPLER = {
    "guided": "labels",
    "most_levels": [1.2, 2.9],
    "temperature": [1.0, 1.0],
    "upsampled_below": None,
    "high_pass_hz": 0.0,
    "treble": 0.0,
    "redraws": 0,
}
_RETIRED_EXPERIMENTS = ("wide", "distil", "refine")
_RETIRED_KEYS = (
    *("model.latent.electrodes", "model.guide.atrial_clock", "model.residual.envelope", "model.residual.taps"),
    *("model.mark_extra", "model.denoiser.overlap", "model.sampler.compression"),
    *("loss.skip_missing_band", "loss.spectral"),
)


def hybrid_weights(arrays: Arrays, header: Plain) -> tuple[Arrays, Plain]:
    """The arrays and the header of a weights file, for the same network."""
    header = copy.deepcopy(header)
    _update_model(header["model"])
    _update_loss(header["training"].setdefault("loss", {}))
    return arrays | _residual_filters(arrays), header


def hybrid_checkpoint(arrays: Arrays, header: Plain) -> tuple[Arrays, Plain]:
    """The arrays and the header of a checkpoint of any format version. Other models' pass through."""
    if "phase1" not in header.get("identity", {}):
        return arrays, header
    header, filters = copy.deepcopy(header), _residual_filters(arrays)
    _update_recipe(header["identity"])
    if "tree" in header:  # from version 2 on, it lists the arrays
        groups = dict(header["tree"]["dict"])
        for key in sorted(filters.keys() - arrays.keys()):
            group, name = key.split("/")
            groups[group]["dict"].append([name, {"tensor": key, "dtype": "float32"}])
    return arrays | filters, header


def run_config(config: Plain) -> Plain:
    """A run's config.yaml. Those of models whose defaults have not changed pass through."""
    if str(config.get("model", {}).get("_target_")).startswith("ecgsynth.models.baselines."):
        return {"training": "ecgsynth.models.custom.training.CustomTraining", "defaults_version": 1} | config
    if "phase1" not in config or "check" in config:
        return config
    added: Plain = {"training": _HYBRID_TRAINING, "defaults_version": 1, "float16": False, "adapter_only": False}
    config = added | copy.deepcopy(config)
    config["model"].setdefault("_target_", _HYBRID_MODEL)
    _update_recipe(config)
    return config


def hybrid_arguments(arguments: Sequence[str]) -> list[str]:
    """The arguments of `train`, without the experiments and keys that are gone. A run that was begun with them has
    their values in its config. Of such an experiment, only its default folder is left."""
    pairs = [(*argument.lstrip("+").partition("=")[::2], argument) for argument in arguments]
    retired = {argument: name for key, name, argument in pairs if key == "experiment" and name in _RETIRED_EXPERIMENTS}
    kept = [argument for key, _, argument in pairs if key not in _RETIRED_KEYS and argument not in retired]
    has_folder = any(key == "out" for key, _, _ in pairs)
    return kept + [f"out=runs/{name}" for name in retired.values() if not has_folder]


def _update_recipe(recipe: Plain) -> None:
    """Update a config, or a run's identity, in place. Distilling and refining were runs of their own."""
    if recipe["init"] == "hybrid" and recipe["model"]["autoencoder"].get("latent_channels") == _V1_LATENT_CHANNELS:
        recipe["init"] = "hybrid-v1"  # which that name meant at first
    elif recipe["init"] == "hybrid" and "check" not in recipe["model"]:
        recipe["init"] = "hybrid-v2"
    _update_model(recipe["model"])
    recipe["phase2"].setdefault("spectral", recipe["loss"].get("spectral", 0.0))
    _update_loss(recipe["loss"])
    recipe.setdefault("shape_prior", None)
    for phase in ("distil", "check", "refine"):
        recipe.setdefault(phase, {"steps": 0})


def _update_model(model: Plain) -> None:
    """The switches that go changed only how a model was calibrated and trained, or are held by its arrays."""
    for key in ("residual", "mark_extra"):
        model.pop(key, None)
    model["latent"].pop("electrodes", None)
    model["guide"] = {"subsample": model.get("guide", {}).get("subsample", False)}
    model.setdefault("distilled_guidance", 1.0)
    model.setdefault("check", None)
    model.setdefault("stand_ins", [])
    if model.get("shapes"):
        model["shapes"].setdefault("mlp_ratio", 0)
    model["autoencoder"]["graph"].setdefault("layer", {"_target_": _GRAPH_SAGE})
    if model["denoiser"].get("overlap") == 0:
        del model["denoiser"]["overlap"]
    if "sampler" in model:
        model["sampler"] = _FIRST_SAMPLER | model["sampler"]
        if not model["sampler"].get("compression"):
            model["sampler"].pop("compression", None)


def _update_loss(loss: Plain) -> None:
    for key in ("skip_missing_band", "spectral"):
        loss.pop(key, None)
    for key in ("statement_dropout", "robustness"):
        loss.setdefault(key, 0.0)


def _residual_filters(arrays: Arrays) -> Arrays:
    """For each model with a shape prior among the arrays: its envelope, or zeros; and its colouring filter, or the
    identity, padded to today's length."""
    filters = {}
    for key in arrays:
        if key.endswith("latent_space.guide_std"):
            prefix, channels = key.replace("latent_space.guide_std", "residual_space."), len(arrays[key])
            identity = np.eye(channels, dtype=np.float32)
            colouring = arrays.get(f"{prefix}colouring", identity[..., None])
            missing = _COLOURING_TAPS - colouring.shape[2] // 2
            filters[f"{prefix}colouring"] = np.pad(colouring, ((0, 0), (0, 0), (missing, missing)))
            filters[f"{prefix}envelope_weights"] = arrays.get(f"{prefix}envelope_weights", 0 * identity)
    return filters
