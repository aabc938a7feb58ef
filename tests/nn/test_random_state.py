"""A call into the library leaves the global state of the caller's training loop as it was."""

import os
import random
from pathlib import Path

import numpy as np
import pytest
import torch
from fixtures import ecg

import ecgsynth
from ecgsynth.evaluation import supervised
from ecgsynth.nn.random_state import seeded


@pytest.fixture
def gpu_seeds(monkeypatch):
    """The seeds that are given to all GPUs."""
    seeds = []
    monkeypatch.setattr(torch.cuda, "manual_seed_all", seeds.append)
    return seeds


def global_state():
    return {
        "torch": torch.get_rng_state().tolist(),
        "numpy": np.random.get_state()[1].tolist(),  # noqa: NPY002
        "random": random.getstate(),
        "threads": torch.get_num_threads(),
        "gradients": torch.is_grad_enabled(),
        "flags": (torch.are_deterministic_algorithms_enabled(), torch.backends.cudnn.benchmark),
        "environment": {name: value for name, value in os.environ.items() if name.startswith(("PL_", "CU", "OMP"))},
    }


def test_it_draws_what_manual_seed_draws():
    with seeded(7):
        drawn = torch.rand(3)
    assert torch.equal(drawn, torch.rand(3, generator=torch.Generator().manual_seed(7)))


def test_only_the_given_gpu_is_seeded_and_its_state_is_put_back(monkeypatch, gpu_seeds):
    gpu, generator = torch.device("cuda", 1), torch.Generator
    states = {gpu: "the caller's"}
    monkeypatch.setattr(torch.cuda, "get_rng_state", states.get)
    monkeypatch.setattr(torch.cuda, "set_rng_state", lambda state, device: states.update({device: state}))
    monkeypatch.setattr(torch, "Generator", lambda device: generator())
    with seeded(7, gpu):
        assert torch.equal(states[gpu], generator().manual_seed(7).get_state())
    assert (states, gpu_seeds) == ({gpu: "the caller's"}, [])


def test_classifiers_train_on_the_callers_gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "current_device", lambda: 3)
    assert supervised.training_device() == torch.device("cuda", 3)


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
@pytest.mark.slow
def test_scoring_changes_no_global_state(gpu_seeds, mode):
    real = [ecg(55 + k % 40, 100, 5, seed=k) for k in range(160)]
    sizes = {"classifier_records": 20, "classifier_steps": 2, "discriminator_steps": 2}
    with mode():
        before = global_state()
        result = ecgsynth.evaluate(real[:100], real[100:110], train=real[110:], **sizes)
        assert (global_state(), gpu_seeds) == (before, [])
    assert result.metrics["discriminator_100_hz_auroc"] is not None


@pytest.mark.parametrize("name", ["hybrid", "lead_matrix", "lstm"])
def test_loading_and_generating_change_no_global_state(gpu_seeds, name):
    before = global_state()
    ecgsynth.load(name).generate(seconds=2)
    assert (global_state(), gpu_seeds) == (before, [])


def test_only_a_training_run_seeds_every_device():
    sources = Path(ecgsynth.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if "torch.manual_seed(" in path.read_text("utf-8")] == ["steps.py"]
