"""Wrote 671f5e6/ with that commit installed. It says how the files were made, and is not run again."""

import json
import os
import shutil
from pathlib import Path
from unittest.mock import patch

import commands_671f5e6 as commands
import numpy as np
from fixtures import ecg, make_ptbxl

import ecgsynth
from ecgsynth.cli.main import main
from ecgsynth.training.run import Run


def run(arguments, status=0):
    assert main(arguments) == status, arguments


def stop_in(phase, arguments):
    save = Run._save

    def save_and_stop(self, trainer, position):
        save(self, trainer, position)
        if (self.progress.phase, position.step) == (phase, 2):
            raise OSError("stopped")

    with patch.object(Run, "_save", save_and_stop):
        run(arguments, 1)


def labels(record):
    return {
        "beats": [record.beats.samples.tolist(), record.beats.classes.tolist()],
        "waves": {name: rows.tolist() for name, rows in record.waves.items()},
        "spikes": None if record.spikes is None else record.spikes.tolist(),
        "episodes": record.episodes,
        "noise": record.noise,
        "condition": record.condition.to_dict(),
        "origin": vars(record.origin),
    }


if __name__ == "__main__":
    (folder := Path(__file__).with_name("671f5e6")).mkdir()
    os.chdir(folder)
    corpus = make_ptbxl(Path("ptbxl"))
    run(commands.FINISHED_RUN)
    for name, (phase, _) in commands.STOPPED_RUNS.items():
        stop_in(phase, commands.stopped_run(name))
    run([*commands.UNFINISHED_JOB, "part=2/2"])
    run(commands.SWEEP)

    expected = {"reconstruction": ecgsynth.load("runs/wide").reconstruct(ecg(75, 100, 3)).signal}
    described = {}
    for kind, arguments in commands.RECORDS.items():
        for name, suffix in commands.FORMATS.items():
            run([*arguments, f"format={name}", f"out=records/{kind}/{name}"])
            record = ecgsynth.read(f"records/{kind}/{name}/00000{suffix}")
            expected[f"{kind}/{name}"], described[f"{kind}/{name}"] = record.signal, labels(record)
    np.savez_compressed("expected.npz", **expected)
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in described.items())
    Path("labels.json").write_text(f"{{\n{lines}\n}}\n")

    for path in (corpus, *Path().glob("*/*/logs"), *Path().glob("*/*/latents"), *Path().glob("records/*/*/clean")):
        shutil.rmtree(path)
    for path in Path().rglob(".*.lock"):
        path.unlink()
    for path in Path().rglob("report.html"):
        path.write_text("")
