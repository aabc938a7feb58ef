import math

import numpy as np
import pytest
import scipy.signal
import torch
from fixtures import same, tiny_training, weights

import ecgsynth
from ecgsynth.cli.main import main
from ecgsynth.core.leads import FROM_INDEPENDENT
from ecgsynth.models.hybrid.losses import cross_spectra, spectral_error
from ecgsynth.models.hybrid.sampler import Window


class SignalAsLatent:
    """A model whose residual (B, T, 8) is the signal of the independent leads."""

    fs = 500

    def from_residual(self, residual, guide):
        return residual

    def decode(self, latent, labels):
        return torch.tensor(FROM_INDEPENDENT).float() @ latent.mT


def error(sampled, real):
    return float(spectral_error(SignalAsLatent(), sampled, real, Window(*[None] * 6)))


def noise(seed):
    return torch.randn(2, 5000, 8, generator=torch.Generator().manual_seed(seed))


def test_cross_spectra_are_those_of_scipy_in_bands_of_ten_hertz():
    signal = noise(0).mT[:1, :3]
    leads = signal[0].double().numpy()
    hertz, density = scipy.signal.csd(leads[None], leads[:, None], 500, nperseg=250, detrend=False)
    expected = density[..., (hertz > 20) & (hertz <= 30)].mean(axis=-1)
    # scipy's density is one-sided, and is divided by the rate and by the window's mean square of 3/8.
    np.testing.assert_allclose(cross_spectra(signal, 500)[0, 2] * 2 / (500 * 3 / 8), expected, atol=1e-8)


def test_a_gain_counts_by_its_logarithm():
    real = noise(0)
    assert error(real, real) == 0
    assert error(2 * real, real) == pytest.approx((3 + 1) * math.log(4) ** 2, rel=1e-4)


def test_noise_that_the_leads_share_differs_from_independent_noise_of_the_same_power():
    shared = math.sqrt(0.9) * noise(1)[..., :1] + math.sqrt(0.1) * noise(2)
    assert error(shared, noise(0)) > 20 * error(noise(3), noise(0))


@pytest.mark.slow
def test_the_spectral_loss_trains_only_the_denoiser(ptbxl, tiny_run, tmp_path):
    assert main([*tiny_training(ptbxl, tmp_path), "phase2.spectral=1"]) == 0
    plain, tuned = weights(tiny_run), weights(tmp_path)
    assert [same(plain, tuned, name) for name in ("autoencoder.", "shapes.", "denoiser.")] == [True, True, False]
    assert np.isfinite(ecgsynth.load(tmp_path).generate(seconds=2)[0].signal).all()
