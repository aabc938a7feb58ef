import numpy as np
import torch

from ecgsynth.models.hybrid.latent_space import Guide, ResidualSpace
from ecgsynth.models.hybrid.sampler import DriftFilter

STD = torch.tensor([0.5, 1.0, 2.0])


def normal(*shape, seed=0):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed))


def lagged_correlation(x):
    """(C, C): of each channel with each one a step earlier."""
    return torch.cat([x[:, 1:], x[:, :-1]], dim=2).flatten(0, 1).T.corrcoef()[:3, 3:]


def test_only_with_the_envelope_are_the_levels_those_of_the_baseline():
    levels, guide = 0.4 * normal(60, 3, seed=1), torch.zeros(60, 256, 3)
    guide[:, ::16] = 3 + normal(60, 16, 3, seed=2)
    residual = STD * (levels.exp()[:, None].square() + 4 * guide.square()).sqrt() * normal(60, 256, 3)
    space = ResidualSpace(3)
    overall_levels = (residual / STD).square().mean(dim=1).log() / 2
    assert (overall_levels - levels).abs().mean() > 0.5
    space.calibrate(residual, guide, STD)
    assert (space.levels(residual, guide, STD) - levels).abs().mean() < 0.1


def test_white_noise_is_restored_with_the_correlations_of_real_residuals():
    white = normal(80, 257, 3)
    residual = white[:, 1:] + white[:, :-1] @ torch.tensor([[0.5, 0.4, 0], [0, -0.3, 0], [0, 0, 0]])
    residual = STD * residual / residual.std(dim=(0, 1))
    space, nothing = ResidualSpace(3), torch.zeros_like(residual)
    space.calibrate(residual, nothing, STD)
    guide = Guide(nothing, space.levels(residual, nothing, STD))
    normalised = space.normalise(residual, guide, STD)
    assert lagged_correlation(normalised).abs().max() < 0.05
    restored = space.restore(normalised, guide, STD)
    torch.testing.assert_close(restored[:, 4:-4], residual[:, 4:-4], atol=0.01, rtol=0)
    drawn = space.restore(STD * normal(80, 256, 3, seed=3), guide, STD)
    torch.testing.assert_close(lagged_correlation(drawn), lagged_correlation(residual), atol=0.05, rtol=0)


def test_overlapping_windows_lose_their_drift_and_join_without_a_step():
    times = np.arange(12_000, dtype=np.float32) / 500
    beats, drift = np.sin(2 * np.pi * 1.1 * times), 0.5 + 0.3 * np.sin(2 * np.pi * 0.06 * times)
    signal, without_drift = (beats + drift)[None, None].astype(np.float32), DriftFilter(0.3, 500)
    pieces = [without_drift(signal[..., at : at + 5000], 1400, 4900)[0, 0, 1400:4900] for at in (0, 3500, 7000)]
    error = np.concatenate(pieces) - beats[1400:11_900]
    assert np.median(np.abs(error)) < 0.02
    assert np.abs(np.diff(error)).max() < 0.002
