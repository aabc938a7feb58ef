import numpy as np
import pytest
import torch

import ecgsynth
from ecgsynth.cli.main import main
from ecgsynth.core.leads import INDEPENDENT, LAW_RESIDUAL
from ecgsynth.data.corpora.ptbxl import PTBXL
from ecgsynth.data.corpus import Preparation
from ecgsynth.data.datamodule import ECGDataModule
from ecgsynth.evaluation.reconstruction import fidelity
from ecgsynth.models.lead_matrix.generator import basis_rows
from ecgsynth.models.lead_matrix.network import LeadMatrices


def train(ptbxl, out, *settings):
    return main(
        [
            "train",
            "model=lead_matrix",
            f"data.root={ptbxl}",
            f"out={out}",
            "model.lr=0.03",
            "model.epochs=40",
            *settings,
        ]
    )


def test_the_loss_from_moments_is_that_from_the_signals():
    torch.manual_seed(0)
    model = LeadMatrices(
        basis_rows(4), laws=True, matrix=True, correlated_noise=True, noise_variance=0.5, noise_length_cm=5
    ).double()
    x = torch.randn(12, 200).double()
    fit = x + 0.3 * torch.randn_like(x)
    output = model.matrix() @ fit[basis_rows(4)]
    noise = torch.distributions.MultivariateNormal(torch.zeros(8).double(), scale_tril=model.factor())
    expected = [
        (x - output).square().mean(),
        torch.cosine_similarity(x.flatten(), output.flatten(), dim=0),
        -noise.log_prob((x - output)[list(INDEPENDENT)].T).mean() / 8,
    ]
    torch.testing.assert_close(
        torch.cat(model(torch.stack([x @ x.T, x @ fit.T, fit @ fit.T])[None] / 200)), torch.stack(expected)
    )


@pytest.fixture(scope="module")
def whole(ptbxl, tmp_path_factory):
    out = tmp_path_factory.mktemp("lead_matrix")
    assert train(ptbxl, out, "model.k=3") == 0
    return ecgsynth.load(out).fit


def test_training_keeps_the_laws_and_shrinks_the_noise_to_the_residual(whole):
    assert (whole.matrix.shape, whole.noise.shape) == ((12, 3), (12, 8))
    assert np.abs(LAW_RESIDUAL @ np.hstack([whole.matrix, whole.noise])).max() < 1e-6
    assert whole.training["validation"]["cosine"] > 0.9
    assert np.square(whole.noise[0]).sum() < 0.5 * 0.01


@pytest.mark.slow
@pytest.mark.parametrize("ablation", ["no_correlated_noise", "no_laws", "no_l2", "bases_only"])
def test_each_ablation_takes_out_its_part(ptbxl, tmp_path, whole, ablation):
    assert train(ptbxl, tmp_path, "model.k=3", f"model/ablation={ablation}") == 0
    fit = ecgsynth.load(tmp_path).fit
    signs = {
        "no_correlated_noise": lambda one: np.count_nonzero(one.noise[list(INDEPENDENT)]) == 8,
        "no_laws": lambda one: np.abs(LAW_RESIDUAL @ one.noise).max() > 1e-3,
        "no_l2": lambda one: np.square(one.matrix).sum() > np.square(whole.matrix).sum(),
        "bases_only": lambda one: one.training["validation"]["cosine"] < whole.training["validation"]["cosine"] - 0.02,
    }
    assert signs[ablation](fit)
    assert not signs[ablation](whole)
    assert np.isfinite(ecgsynth.load(tmp_path).generate()[0].signal).all()


def test_a_finished_run_is_kept(ptbxl, tmp_path, capsys):
    assert [
        train(ptbxl, tmp_path, "model.epochs=1", *more)
        for more in ([], [], ["model.k=4"], ["model.k=7"], ["phase1.steps=3"])
    ] == [0, 0, 2, 2, 2]
    errors = capsys.readouterr().err
    assert all(
        text in errors for text in ("already finished", "model.k was 6 and is now 4", "from 3 to 6", "unknown key")
    )


def test_the_lstm_is_configured_and_written_untrained(tmp_path):
    assert (
        main(["train", "model=lstm", f"out={tmp_path / 'a'}"])
        == main(["train", "model=lstm", "model.hidden=5", f"out={tmp_path / 'b'}"])
        == 0
    )
    np.testing.assert_array_equal(
        ecgsynth.load(tmp_path / "a").generate()[0].signal, ecgsynth.load("lstm").generate()[0].signal
    )
    assert ecgsynth.load(tmp_path / "b").network.lstm.hidden_size == 5


def test_the_shipped_fit_on_real_records(corpus):
    records = ECGDataModule(PTBXL(corpus("ptbxl"), [500]), Preparation(), limit=30).records("val")
    scores = fidelity(ecgsynth.load("lead_matrix").reconstruct, records)
    assert scores["cosine"].value >= 0.94
    assert scores["mse"].value <= 0.015
