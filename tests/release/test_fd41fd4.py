"""What release fd41fd4 stored still opens. Never change the files in fd41fd4/."""

import csv
import json
import shutil
from pathlib import Path

import commands_fd41fd4 as commands
import numpy as np
import pytest
from fixtures import ecg, make_ptbxl
from safetensors.numpy import load_file

import ecgsynth
from ecgsynth.cli.main import main

FILES = Path(__file__).with_name("fd41fd4")
RECORDS = json.loads((FILES / "records.json").read_text())
EXPECTED = dict(np.load(FILES / "expected.npz"))


@pytest.fixture(scope="module")
def released_ptbxl(tmp_path_factory):
    return make_ptbxl(tmp_path_factory.mktemp("released_ptbxl"))


@pytest.fixture(autouse=True)
def _in_a_copy_of_the_files(tmp_path, monkeypatch, released_ptbxl, mock_mitdb):
    monkeypatch.chdir(shutil.copytree(FILES, tmp_path / "files"))
    Path("ptbxl").symlink_to(released_ptbxl)
    Path("mitdb").symlink_to(mock_mitdb)


def rows(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))


@pytest.mark.parametrize("name", commands.FORMATS)
def test_stored_records_open_whole(name):
    record, stored = ecgsynth.read(f"records/{name}/00000{commands.FORMATS[name]}"), RECORDS[name]
    np.testing.assert_allclose(record.signal, EXPECTED[name], atol=1e-6)
    assert (record.fs, record.leads) == (100, ecgsynth.LEADS)
    assert record.beats.samples.tolist() == EXPECTED[f"{name}_beats"].tolist()
    assert record.beats.classes.tolist() == stored["classes"]
    assert record.condition == ecgsynth.Condition(**stored["condition"])
    assert all(getattr(record.origin, key) == value for key, value in stored["origin"].items())
    assert (record.clean is not None) == (name == "npz")


def test_a_stored_index_is_a_table_of_conditions():
    assert main(["generate", "generator=lead_matrix", "conditions=records/csv/index.csv", "out=again"]) == 0
    (stored,), (again,) = rows("records/csv/index.csv"), rows("again/index.csv")
    assert set(stored) <= set(again)
    assert all(stored[key] == again[key] for key in ("heart_rate", "age", "sex", "diagnoses"))


@pytest.mark.parametrize("name", ["hybrid", "lead_matrix"])
def test_stored_weights_reconstruct_as_they_did_and_generate(name):
    generator = ecgsynth.load(f"runs/{name}")
    reconstruction = generator.reconstruct(ecg(75, 100, 3)).signal
    np.testing.assert_allclose(reconstruction, EXPECTED[f"{name}_reconstruction"], atol=0.02)
    assert np.isfinite(generator.generate(seconds=3)[0].signal).all()


def test_a_stored_lstm_gives_the_same_record():
    (record,) = ecgsynth.load("runs/lstm").generate(seconds=1, fs=100)
    np.testing.assert_allclose(record.signal, EXPECTED["lstm_record"], atol=1e-4)


@pytest.mark.parametrize("phase", commands.STOPPED_RUNS)
def test_a_half_finished_run_resumes(phase, capsys):
    stopped = load_file(f"stopped/{phase}/checkpoint.safetensors")
    assert main(commands.STOPPED_RUNS[phase]) == 0
    assert f"Resuming {phase} at step 2" in capsys.readouterr().err
    record = json.loads(Path(f"stopped/{phase}/run.json").read_text())
    assert (record["finished"], record["steps"][phase]) == (True, 4)
    assert record["id"] == json.loads((FILES / f"stopped/{phase}/run.json").read_text())["id"]
    if phase == "phase2":  # the parts that were already trained are kept
        weights = load_file("stopped/phase2/weights.safetensors")
        kept = [name for name in weights if name.startswith(("autoencoder.", "shapes."))]
        assert kept
        assert all(np.array_equal(weights[name], stopped[f"model/{name}"]) for name in kept)
    assert np.isfinite(ecgsynth.load(f"stopped/{phase}").generate(seconds=2)[0].signal).all()


@pytest.mark.parametrize("arguments", [*commands.FINISHED_RUNS.values(), commands.SWEEP], ids=lambda one: one[-1])
def test_a_finished_run_is_known_to_be_finished(arguments, capsys):
    before = {path: load_file(path) for path in Path(arguments[-1].removeprefix("out=")).rglob("weights.safetensors")}
    assert main(arguments) == 0
    assert "already finished" in capsys.readouterr().err
    assert before
    for path, weights in before.items():
        np.testing.assert_equal(load_file(path), weights)


def test_stored_weights_can_be_fine_tuned():
    assert main([*commands.FINISHED_RUNS["hybrid"], "init=runs/hybrid", "out=tuned"]) == 0
    assert json.loads(Path("tuned/run.json").read_text())["finished"]


def test_an_unfinished_job_of_generate_goes_on():
    made = Path("job/00008.csv").read_bytes()
    assert main(commands.UNFINISHED_JOB) == 0
    assert Path("job/00008.csv").read_bytes() == made
    assert [(row["record"], row["heart_rate"]) for row in rows("job/index.csv")] == [
        (f"{i:05d}", "60") for i in range(9)
    ]


def test_stored_scores_go_into_tables(capsys):
    stored = json.loads(Path("report/metrics.json").read_text())["metrics"]["corr_i_ii"]
    assert main(["tables", "report", "metrics=[corr_i_ii]"]) == 0
    assert f"{stored:.3g}" in capsys.readouterr().out
    assert main(["tables", "study"]) == 0
    assert "none" in capsys.readouterr().out


def test_a_stored_benchmark_is_not_run_again(capsys):
    stored = Path("study/none/seed=0/benchmark.json").read_bytes()
    assert main(commands.BENCHMARK) == 2
    assert "give protocol=single_beat" in capsys.readouterr().err
    assert main([*commands.BENCHMARK, "protocol=single_beat"]) == 0
    assert Path("study/none/seed=0/benchmark.json").read_bytes() == stored
