"""What earlier releases stored, as today's code would have stored it. No other file knows an old format.

The first release is commit fd41fd4, and the second is 671f5e6. tests/release holds files that each of them wrote.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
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


def work_record(name: str, stored: dict[str, Any]) -> dict[str, Any]:
    """The content of a record of `storage.finished`, which was read from a file called `name`."""
    if name == "benchmark.json" and "finished" not in stored:
        settings = {"patients": None, "qtdb": None, "classifier": {}} | stored.get("settings", {})
        settings["classifier"] = {"context": 1} | settings["classifier"]  # the first release had only single beats
        return stored | {"finished": True, "settings": settings}
    if name == "job.json" and stored["format_version"] == 1:
        settings = {key: value for key, value in stored.items() if key not in ("format_version", "ecgsynth")}
        settings["options"] = [list(option) for option in sorted(settings["options"].items())]
        return {"finished": False, "settings": dict.fromkeys(_OPTIONAL_IN_JOBS) | settings}
    if "inputs" in stored:  # a step of `reproduce`
        return {"finished": True, "settings": stored["inputs"], "result": stored["result"]}
    return stored


def is_finished_sweep_job(out: Path) -> bool:
    """Whether an earlier release finished a job of a sweep here. It kept only a hash of the job's settings, which
    today's cannot be compared with."""
    if not (out / ".finished").exists():
        return False
    _, names = json.loads((out / ".finished").read_text(encoding="utf-8"))
    return all((out / name).exists() for name in names)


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


# Scores


def evaluation_scores(scores: dict[str, Any]) -> dict[str, Any]:
    """The content of a metrics.json. The first release had no quick evaluation, and named no reference's generator."""
    added: dict[str, dict[str, Any]] = {"settings": {"quick": False}, "data": {"generated_by": []}}
    return scores | {name: keys | scores[name] for name, keys in added.items() if isinstance(scores.get(name), dict)}
