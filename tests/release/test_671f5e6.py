"""What release 671f5e6 stored still opens. Never change the files in 671f5e6/."""

import csv
import json
import shutil
from pathlib import Path

import commands_671f5e6 as commands
import numpy as np
import pytest
import yaml
from fixtures import ecg, make_ptbxl
from safetensors.numpy import load_file

import ecgsynth
from ecgsynth.cli.build import build_data
from ecgsynth.cli.main import main
from ecgsynth.data.training_records import training_records

FILES = Path(__file__).with_name("671f5e6")
LABELS = json.loads((FILES / "labels.json").read_text())
EXPECTED = dict(np.load(FILES / "expected.npz"))


@pytest.fixture(scope="module")
def released_ptbxl(tmp_path_factory):
    return make_ptbxl(tmp_path_factory.mktemp("released_ptbxl"))


@pytest.fixture(autouse=True)
def _in_a_copy_of_the_files(tmp_path, monkeypatch, released_ptbxl):
    monkeypatch.chdir(shutil.copytree(FILES, tmp_path / "files"))
    Path("ptbxl").symlink_to(released_ptbxl)


@pytest.mark.parametrize("name", LABELS)
def test_stored_records_open_with_every_label(name):
    record, stored = ecgsynth.read(f"records/{name}/00000{commands.FORMATS[Path(name).name]}"), LABELS[name]
    assert stored["spikes"] if name.startswith("paced") else stored["noise"]
    np.testing.assert_allclose(record.signal, EXPECTED[name], atol=1e-6)
    assert [record.beats.samples.tolist(), record.beats.classes.tolist()] == stored["beats"]
    assert {wave: rows.tolist() for wave, rows in record.waves.items()} == stored["waves"]
    assert (None if record.spikes is None else record.spikes.tolist()) == stored["spikes"]
    assert json.loads(json.dumps([record.episodes, record.noise])) == [stored["episodes"], stored["noise"]]
    assert record.condition == ecgsynth.Condition(**stored["condition"])
    assert all(getattr(record.origin, key) == value for key, value in stored["origin"].items())


def test_stored_weights_reconstruct_as_they_did_and_generate():
    generator = ecgsynth.load("runs/wide")
    np.testing.assert_allclose(generator.reconstruct(ecg(75, 100, 3)).signal, EXPECTED["reconstruction"], atol=0.02)
    assert np.isfinite(generator.generate(seconds=3)[0].signal).all()


@pytest.mark.parametrize("name", commands.STOPPED_RUNS)
def test_a_half_finished_run_resumes(name, capsys):
    phase, folder = commands.STOPPED_RUNS[name][0], Path("stopped", name)
    before = load_file(folder / "weights.safetensors")
    assert main(commands.stopped_run(name)) == 0
    assert f"Resuming {phase} at step 2" in capsys.readouterr().err
    record = json.loads((folder / "run.json").read_text())
    assert (record["finished"], record["steps"][phase]) == (True, 4)
    assert record["id"] == json.loads((FILES / folder / "run.json").read_text())["id"]
    after = load_file(folder / "weights.safetensors")
    trained = [key for key in before if key.startswith("autoencoder.")]
    assert trained
    assert all(np.array_equal(after[key], before[key]) for key in trained)
    assert np.isfinite(ecgsynth.load(folder).generate(seconds=2)[0].signal).all()


def test_a_finished_run_is_known_to_be_finished(capsys):
    before = load_file("runs/wide/weights.safetensors")
    assert main(commands.FINISHED_RUN) == 0
    assert "already finished" in capsys.readouterr().err
    np.testing.assert_equal(load_file("runs/wide/weights.safetensors"), before)


def test_an_unfinished_job_of_generate_goes_on():
    made = Path("job/00008.dat").read_bytes()
    assert main(commands.UNFINISHED_JOB) == 0
    assert Path("job/00008.dat").read_bytes() == made
    rows = csv.DictReader(Path("job/index.csv").read_text().splitlines())
    assert [(row["record"], row["heart_rate"]) for row in rows] == [(f"{i:05d}", "60") for i in range(9)]


def test_the_finished_jobs_of_a_sweep_are_not_run_again(capsys):
    assert main(commands.SWEEP) == 0
    assert "2 of 2 jobs have already finished" in capsys.readouterr().err
    assert main([*commands.SWEEP, "n=7"]) == 2
    assert "already finished" not in capsys.readouterr().err


def test_a_stored_config_names_a_corpus_that_can_be_built():
    stored = yaml.safe_load(Path("runs/wide/config.yaml").read_text())["data"]
    assert stored["corpus"]["_target_"] == "ecgsynth.data.ptbxl.PTBXL"
    assert len(build_data(stored).entries("train")) == 8


def test_the_training_records_of_a_stored_run_are_found_again():
    found = training_records(Path("runs/wide/weights.safetensors"))
    assert (len(found.digests), found.complete) == (8, True)
