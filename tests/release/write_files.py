"""Wrote files/ with commit fd41fd4 installed. It says how they were made, and is not run again."""

import json
import os
import shutil
from importlib.resources import files
from pathlib import Path
from unittest.mock import patch

import numpy as np
import release_commands as commands
from fixtures import ecg, make_mitdb, make_ptbxl

import ecgsynth
from ecgsynth.cli.config import settings
from ecgsynth.cli.main import main
from ecgsynth.training.run import Run

VERBS = ("generate", "stream", "list", "download", "plot", "measure", "train", "evaluate", "benchmark", "tables")


def run(arguments, status=0):
    assert main(arguments) == status, arguments


def flat(values, prefix=""):
    for name, value in values.items():
        if not isinstance(value, dict):
            yield f"{prefix}{name}", value
        elif name != "corpus":
            yield from flat(value, f"{prefix}{name}.")


def config_keys():
    """Each verb's keys with their defaults; and for each choice of a config group, the keys that it adds."""
    choices = {verb: [[]] for verb in VERBS}
    for group in ("data", "experiment", "trainer", "logger", "model", "model/variant", "model/ablation"):
        names = sorted(path.stem for path in (files("ecgsynth.configs") / group).glob("*.yaml"))
        first = ["model=lead_matrix"] if group == "model/ablation" else []
        choices["train"] += [[*first, f"{group}={name}"] for name in names if name != "common"]
    choices["evaluate"] += [choice for choice in choices["train"] if choice and choice[0].startswith("data=")]
    keys = {}
    for verb in VERBS:
        usual = dict(flat(settings(verb, [])))
        for choice in choices[verb]:
            whole = not choice or choice in (["model=lead_matrix"], ["model=lstm"])
            found = {key: value for key, value in flat(settings(verb, choice)) if whole or key not in usual}
            keys[" ".join([verb, *choice])] = {key: value for key, value in found.items() if key != "arguments"}
    return keys


def stop_in(phase, arguments):
    save = Run._save

    def save_and_stop(self, model):
        save(self, model)
        if self.checkpoint.steps.get(phase) == 2:
            raise OSError("stopped")

    with patch.object(Run, "_save", save_and_stop):
        run(arguments, 1)


def write_json(name, content):
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    Path(name).write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    (folder := Path(__file__).with_name("files")).mkdir()
    os.chdir(folder)
    corpora = make_ptbxl(Path("ptbxl")), make_mitdb(Path("mitdb"))
    objects = commands.public_objects().items()
    write_json(
        "api.json", {k: commands.describe_parameters(v) if commands.has_signature(v) else None for k, v in objects}
    )
    write_json("keys.json", config_keys())

    expected, described = {}, {}
    for name, suffix in commands.FORMATS.items():
        run([*commands.RECORDS, f"format={name}", f"out=records/{name}"])
        record = ecgsynth.read(f"records/{name}/00000{suffix}")
        expected |= {name: record.signal, f"{name}_beats": record.beats.samples}
        described[name] = {"condition": record.condition.to_dict(), "origin": vars(record.origin)}
        described[name]["classes"] = record.beats.classes.tolist()
    for phase, arguments in commands.STOPPED_RUNS.items():
        stop_in(phase, arguments)
    for arguments in (*commands.FINISHED_RUNS.values(), commands.SWEEP, commands.EVALUATE, commands.BENCHMARK):
        run(arguments)
    run([*commands.UNFINISHED_JOB, "part=2/2"])
    for name in ("hybrid", "lead_matrix"):
        expected[f"{name}_reconstruction"] = ecgsynth.load(f"runs/{name}").reconstruct(ecg(75, 100, 3)).signal
    expected["lstm_record"] = ecgsynth.load("runs/lstm").generate(seconds=1, fs=100)[0].signal
    np.savez_compressed("expected.npz", **expected)
    write_json("records.json", described)

    for path in (*corpora, *Path().glob("*/*/logs"), *Path().glob("*/*/latents")):
        shutil.rmtree(path)
    for path in (*Path().rglob(".*.lock"), *Path().glob("stopped/*/weights.safetensors"), Path("report/report.html")):
        path.unlink()
