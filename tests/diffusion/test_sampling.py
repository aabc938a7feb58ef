import pytest
import torch
from diffusers import UniPCMultistepScheduler

from ecgsynth.diffusion.guidance import classifier_free, down_gradient
from ecgsynth.diffusion.schedule import alpha_sigma, cosine_log_snr, sampling_levels, scalings
from ecgsynth.diffusion.solvers import arc, arc_levels, unipc

SCHEDULE = cosine_log_snr(1000, 1e-4, 0.12)
NOISE = torch.randn(4, 6, 3, generator=torch.Generator().manual_seed(0), dtype=torch.float64)


def test_sampling_starts_at_the_noisiest_level_where_the_signal_is_gone(hybrid):
    schedule = hybrid.model.schedule
    alpha, sigma = alpha_sigma(schedule[-1])
    assert alpha / sigma <= 0.01
    assert sampling_levels(schedule, 20)[0] == sampling_levels(schedule, 1)[0] == schedule[-1] == schedule.min()


@pytest.mark.parametrize("steps", [3, 10, 25])
def test_unipc_is_that_of_diffusers(steps):
    def denoise(x, log_snr):
        return torch.tanh(x * (1 + 0.05 * log_snr)) + 0.1 * x.roll(1, dims=1)

    oracle = UniPCMultistepScheduler(solver_order=2, prediction_type="sample", beta_schedule="squaredcos_cap_v2")
    oracle.set_timesteps(steps)
    levels, x = -2 * oracle.sigmas[:-1].double().log(), NOISE
    for timestep, level in zip(oracle.timesteps, levels, strict=True):
        x = oracle.step(denoise(x, level), timestep, x).prev_sample
    torch.testing.assert_close(unipc(denoise, NOISE, levels), x, atol=2e-4, rtol=0)


def test_unipc_carries_a_gaussian_to_its_known_end_at_high_order():
    mean, std = 0.7, 0.4

    def denoise(x, log_snr):
        alpha, sigma = alpha_sigma(log_snr)
        return mean + alpha * std**2 / (alpha**2 * std**2 + sigma**2) * (x - alpha * mean)

    def marginal(log_snr):
        alpha, sigma = alpha_sigma(log_snr)
        return alpha * mean + (alpha**2 * std**2 + sigma**2).sqrt() * NOISE

    errors = []
    for steps in (20, 40, 80):
        levels = sampling_levels(SCHEDULE, steps).double()
        exact = denoise(marginal(levels[-1]), levels[-1])
        errors.append((unipc(denoise, marginal(levels[0]), levels) - exact).abs().max())
    torch.testing.assert_close(exact, mean + std * NOISE, atol=1e-3, rtol=0)
    assert errors[0] < 0.02
    assert errors[0] > 4 * errors[1] > 16 * errors[2]


@pytest.mark.parametrize("steps", [1, 2, 7])
def test_arc_is_exact_for_a_gaussian_at_any_number_of_steps(steps):
    std, levels = torch.tensor([0.05, 0.4, 2.0]).double(), arc_levels(SCHEDULE, steps).double()

    def denoise(x, log_snr):
        alpha, sigma = alpha_sigma(log_snr)
        return alpha * std**2 / (alpha**2 * std**2 + sigma**2) * x

    alpha, sigma = alpha_sigma(levels[0])
    assert levels[0] == SCHEDULE[-1]
    torch.testing.assert_close(arc(denoise, (alpha**2 * std**2 + sigma**2).sqrt() * NOISE, levels, std), std * NOISE)


def test_arc_reaches_the_quantiles_of_a_mixture_sooner_than_unipc():
    centre, width = 0.3, 0.25
    std = torch.full((3,), (centre**2 + width**2) ** 0.5).double()

    def denoise(x, log_snr):
        alpha, sigma = alpha_sigma(log_snr)
        variance = alpha**2 * width**2 + sigma**2
        mean = centre * torch.tanh(alpha * centre * x / variance)
        return mean + alpha * width**2 / variance * (x - alpha * mean)

    def miss(x):  # in one dimension the flow keeps each point's quantile
        ndtr = torch.special.ndtr
        return ((ndtr((x - centre) / width) + ndtr((x + centre) / width)) / 2 - ndtr(NOISE)).abs().max()

    few, many = (miss(arc(denoise, NOISE, arc_levels(SCHEDULE, steps).double(), std)) for steps in (6, 48))
    assert many < 0.001
    assert few < miss(unipc(denoise, NOISE, sampling_levels(SCHEDULE, 6).double())) / 2


def test_at_unit_std_the_network_predicts_v():
    log_snr, clean = torch.tensor([-3.0, 0, 1, 5]).double(), NOISE.flip(0)
    alpha, sigma = alpha_sigma(log_snr[:, None, None])
    x = alpha * clean + sigma * NOISE
    for prediction, output in (("v", sigma * clean - alpha * NOISE), ("noise", NOISE)):
        scale = scalings(prediction, log_snr, torch.ones(3))
        torch.testing.assert_close(scale.skip * x + scale.out * output, clean)


def test_guidance_wraps_a_denoiser():
    level = torch.tensor(0.0)
    torch.testing.assert_close(classifier_free(lambda x, _: x + 1, lambda x, _: x, 2.5)(NOISE, level), NOISE + 2.5)
    for weight, kept in ((0.02, 1 - 0.04 * 0.5**0.5), (50, 0.9)):
        guided = down_gradient(lambda x, _: x, lambda x: x.square().sum(dim=(1, 2)), weight)
        torch.testing.assert_close(guided(NOISE, level), kept * NOISE)
