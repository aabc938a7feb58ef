"""Wrote fd41fd4/ with that commit installed. It says how the files were made, and is not run again."""

import json
import os
import shutil
from pathlib import Path
from unittest.mock import patch

import commands_fd41fd4 as commands
import numpy as np
from fixtures import ecg, make_mitdb, make_ptbxl

import ecgsynth
from ecgsynth.cli.main import main
from ecgsynth.training.run import Run


def run(arguments, status=0):
    assert main(arguments) == status, arguments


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
    (folder := Path(__file__).with_name("fd41fd4")).mkdir()
    os.chdir(folder)
    corpora = make_ptbxl(Path("ptbxl")), make_mitdb(Path("mitdb"))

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
