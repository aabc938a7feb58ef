"""The hybrid's earlier switches, each carried to today's design."""

import shutil
from pathlib import Path

import commands_671f5e6 as commands
import numpy as np
import pytest
import torch
import torch.nn.functional as F
import yaml
from fixtures import make_ptbxl, stop_after_saves

from ecgsynth.cli.main import main
from ecgsynth.generators.registry import find_weights
from ecgsynth.models.hybrid.latent_space import Guide
from ecgsynth.models.hybrid.network import build_model, load_model
from ecgsynth.storage.migrate import hybrid_arguments, hybrid_weights
from ecgsynth.storage.tensors import load_arrays, save_arrays

FILES = Path(__file__).with_name("671f5e6")
WIDE = FILES / "runs/wide/weights.safetensors"


def residual_and_guide(channels):
    residual, latent = torch.randn(2, 1, 20, channels, generator=torch.Generator().manual_seed(0))
    return residual, Guide(latent, residual[:, 0] / 2)


def test_the_first_weights_still_scale_their_residual_by_its_levels_alone():
    model, _, _ = load_model(find_weights("hybrid-v1"))
    residual, guide = residual_and_guide(48)
    torch.testing.assert_close(model.from_residual(residual, guide), guide.latent + guide.levels.exp() * residual)
    assert (model.subsample_beats, model.distilled_guidance, model.config["sampler"]["guided"]) == (False, 1, "labels")


def test_a_shorter_colouring_filter_colours_as_it_did(tmp_path):
    arrays, header = load_arrays(WIDE, "weights")
    short = arrays["residual_space.colouring"] = arrays["residual_space.colouring"][..., 3:6]
    header["model"]["residual"]["taps"] = 1
    save_arrays(tmp_path / "a.safetensors", "weights", arrays, header)
    model, (residual, guide) = load_model(tmp_path / "a.safetensors")[0], residual_and_guide(8)
    std = model.latent_space.std
    coloured = F.conv1d(F.pad((residual / std).mT, (1, 1), "replicate"), torch.tensor(short)).mT * std
    expected = guide.latent + model.residual_space.size(guide) * coloured
    torch.testing.assert_close(model.from_residual(residual, guide), expected)


def test_overlapping_tokens_and_compression_stay_with_the_weights_that_have_them():
    arrays, header = load_arrays(WIDE, "weights")
    header["model"]["denoiser"]["overlap"], header["model"]["sampler"]["compression"] = 1, True
    migrated = hybrid_weights(arrays, header)
    np.testing.assert_equal(hybrid_weights(*migrated), migrated)
    model = build_model(migrated[1]["model"], 500)
    assert (model.denoiser.overlap, model.config["sampler"]["compression"]) == (1, True)


def test_a_retired_experiment_leaves_only_its_folder():
    assert hybrid_arguments(["experiment=wide", "+loss.spectral=1", "seed=3"]) == ["seed=3", "out=runs/wide"]
    assert hybrid_arguments(["out=a", "experiment=distil"]) == ["out=a"]


@pytest.mark.slow
def test_a_stored_run_keeps_its_own_recipe_however_often_it_stops(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(FILES / "stopped/smoke", "stopped/smoke")
    make_ptbxl(tmp_path / "ptbxl")
    command = commands.stopped_run("smoke")
    assert main([*command, "loss.kl=1e-5"]) == 2  # today's default
    assert "loss.kl was 0.0001" in capsys.readouterr().err
    stop_after_saves(monkeypatch, 2)
    assert [main(command), main(command)] == [1, 0]
    config = yaml.safe_load(Path("stopped/smoke/config.yaml").read_text())
    assert (config["loss"]["kl"], config["refine"]["steps"], config["model"]["sampler"]["steps"]) == (1e-4, 0, 4)
