import numpy as np
import pytest
from fixtures import beat_times, waveform

from ecgsynth import Beats
from ecgsynth.waveform.wave_fit import fit_waves
from ecgsynth.waveform.waves import bumps


def test_bumps_are_the_plain_sum_of_gaussians():
    rng = np.random.default_rng(0)
    centres, widths, heights, rows = (
        rng.uniform(-90, 390, 40),
        rng.uniform(8, 20, 40),
        rng.normal(size=40),
        rng.integers(3, size=40),
    )
    expected = np.zeros((3, 300))
    for centre, width, height, row in zip(centres, widths, heights, rows, strict=True):
        expected[row] += height * np.exp(-0.5 * ((np.arange(300) - centre) / width) ** 2)
    np.testing.assert_allclose(bumps(centres, widths, heights, rows, (3, 300)), expected, atol=3e-3)


def test_the_fit_finds_known_waves_for_each_kind_of_beat():
    times = beat_times(60)
    signal = waveform(times, wide={4})
    fit = fit_waves(signal, 500, Beats(np.round(times * 500), list("NNNNVNNNNN")))
    assert np.linalg.norm(fit.signal - signal) < 0.1 * np.linalg.norm(signal)
    normal, wide = fit.waves["N"].through(np.eye(12)[[1]]), fit.waves["V"]
    assert [normal.read(wave)["amplitude_mv"] for wave in ("P", "QRS", "T")] == pytest.approx(
        [0.14, 1.1, 0.28], rel=0.1
    )
    assert normal.read("P")["time_ms"] == pytest.approx(-160, abs=15)
    assert wide.read("QRS")["duration_ms"] > 1.4 * normal.read("QRS")["duration_ms"]
