"""What a job meets under Slurm: signals to all its processes, Slurm's variables, and few of the node's cores."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from fixtures import WITH_PLUGINS, same, tiny_training, weights

from ecgsynth.cli.build import build_data
from ecgsynth.cli.config import settings
from ecgsynth.cli.main import main
from ecgsynth.storage.tensors import load_header


@pytest.mark.slow
def test_sigterm_to_the_whole_group_leaves_a_checkpoint_though_there_are_workers(ptbxl, tiny_run, tmp_path):
    job = [*tiny_training(ptbxl, tmp_path), "data.loader_workers=2"]
    stop = "+callbacks.stop={_target_:plugins.SendSignal,phase:phase2,step:1,group:true}"
    command, environment = [sys.executable, "-m", "ecgsynth", *job, stop], os.environ | WITH_PLUGINS
    done = subprocess.run(command, env=environment, start_new_session=True, capture_output=True, text=True, timeout=300)
    assert (done.returncode, "Traceback" in done.stderr) == (130, False), done.stderr
    assert load_header(tmp_path / "checkpoint.safetensors", "checkpoint")["steps"]["phase2"] == 1
    assert main(job) == 0
    assert same(weights(tmp_path), weights(tiny_run))


@pytest.mark.slow
@pytest.mark.parametrize("tasks", ["1", "4"])
@pytest.mark.parametrize("verb", ["benchmark", "train"])
def test_no_trainer_detects_slurm_or_opens_its_pickles(ptbxl, mock_mitdb, tmp_path, monkeypatch, verb, tasks):
    monkeypatch.chdir(tmp_path)
    for name, value in {"NTASKS": tasks, "JOB_NAME": "job", "PROCID": "0", "LOCALID": "0", "NODEID": "0"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    (tmp_path / "out").mkdir()
    for folder in (tmp_path, tmp_path / "out"):
        (folder / "hpc_ckpt_1.ckpt").write_text("opening this fails")
    study = ["benchmark", f"data.root={mock_mitdb}", "arms=[none]", "seeds=[0]", "split=val", "classifier.steps=2"]
    training = ["train", "model=lead_matrix", f"data.root={ptbxl}", "model.epochs=1"]
    assert main([*(study if verb == "benchmark" else training), "out=out"]) == 0


def test_only_the_cores_of_the_job_are_counted(ptbxl, monkeypatch):
    data = settings("train", [f"data.root={ptbxl}"])["data"]
    monkeypatch.setattr(os, "cpu_count", lambda: 128)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(6)), raising=False)
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    assert build_data(data).cache_workers == 6
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    assert build_data(data).cache_workers == 3


@pytest.mark.parametrize("precision", ["16-true", "bf16-true", "64-true", "64", "transformer-engine"])
def test_a_precision_that_cannot_work_is_refused_at_once(ptbxl, tmp_path, capsys, precision):
    assert main([*tiny_training(ptbxl, tmp_path / "run"), f"trainer.precision={precision}"]) == 2
    assert "32-true, bf16-mixed, 16-mixed" in capsys.readouterr().err
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["32", "bf16-mixed", "16-mixed"])
def test_the_other_precisions_train(ptbxl, tmp_path, precision):
    assert main([*tiny_training(ptbxl, tmp_path), f"trainer.precision={precision}", "trainer.max_steps=1"]) == 0


def test_the_docs_install_mamba_ssm_after_torch_and_without_build_isolation():
    """Its setup.py imports torch, which an isolated build does not have."""
    page = (Path(__file__).parents[2] / "docs/clusters.md").read_text(encoding="utf-8")
    commands = [line for line in page.splitlines() if "pip install" in line and "mamba" in line]
    assert commands
    assert all("--no-build-isolation" in line for line in commands)
