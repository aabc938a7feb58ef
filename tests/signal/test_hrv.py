import math

import numpy as np
import pytest

from ecgsynth import InputError
from ecgsynth.signal.hrv import NEEDS, band_powers, dfa, hrv, nn_intervals, sdann, without_ectopic_timing


def two_tones(seconds):
    """Beat times whose intervals hold 800 ms² at 0.1 Hz and 200 ms² at 0.25 Hz."""
    times = [0.0]
    while (t := times[-1]) < seconds:
        times.append(t + 0.8 + 0.04 * math.sin(0.2 * math.pi * t) + 0.02 * math.sin(0.5 * math.pi * t))
    return np.array(times)


def wandering(count=3000):
    rng = np.random.default_rng(0)
    spectrum = np.fft.rfft(rng.standard_normal(count)) / np.sqrt(np.arange(count // 2 + 1) + 1)
    return np.round(850 + 900 * np.fft.irfft(spectrum))


@pytest.mark.parametrize("seconds", [120, 300, 2000])
def test_band_powers_of_known_tones(seconds):
    assert band_powers(1000 * np.diff(two_tones(seconds))) == pytest.approx((800, 200), rel=0.06)


def test_ectopic_beats_and_holes_do_not_reach_the_figures():
    times = two_tones(2000)
    clean = hrv(1000 * np.diff(times))
    normal = np.arange(len(times)) % 70 != 30
    times[~normal] -= 0.3
    rr = 1000 * np.diff(times)
    nn, ends = nn_intervals(times, normal)
    np.testing.assert_array_equal(without_ectopic_timing(rr), nn)
    nn[1000:1400] = np.nan
    found = hrv(nn, ends)
    for name in ("nn_sdnn_ms", "nn_rmssd_ms", "lf_ms2", "hf_ms2", "dfa_alpha1"):
        assert found[name] == pytest.approx(clean[name], rel=0.1), name


def test_time_domain_figures_of_a_known_series():
    found = hrv(np.array([800, 860, 810, np.nan, 1000, 1010]))  # steps of 60, 50 and 10 ms
    assert (found["pnn50"], found["nn_rmssd_ms"]) == pytest.approx((100 / 3, math.sqrt(6200 / 3)))
    levels = [600, 750, 1000, 1200]
    nn = np.concatenate([np.full(300_000 // level, level) for level in levels])
    assert sdann(nn) == pytest.approx(np.std(levels, ddof=1), rel=0.01)


def test_dfa_of_white_and_brown_noise():
    white = np.random.default_rng(0).standard_normal(20_000)
    assert dfa(800 + 20 * white, 16, 64) == pytest.approx(0.5, abs=0.04)
    assert dfa(800 + white.cumsum(), 16, 64) == pytest.approx(1.5, abs=0.04)


def test_figures_agree_with_neurokit2():
    """The values are neurokit2 0.3.0's for this series, by scripts/results/check_hrv.py's `neurokit_figures`."""
    expected = {"nn_sdnn_ms": 59.324, "nn_rmssd_ms": 41.976, "pnn50": 22.667, "sdann_ms": 23.461}
    expected |= {"lf_ms2": 699.51, "hf_ms2": 499.49, "lf_hf": 1.4004, "dfa_alpha1": 1.0244, "dfa_alpha2": 0.9819}
    assert hrv(wandering()) == {
        name: pytest.approx(value, rel=0.04 if name.startswith(("lf", "hf")) else 0.005)
        for name, value in expected.items()
    }


@pytest.mark.parametrize("nn", [[], [800], [np.nan] * 500])
def test_a_series_that_is_too_short_gives_nan(nn):
    found = hrv(np.array(nn))
    assert found.keys() == NEEDS.keys()
    assert np.isnan(list(found.values())).all()


def test_a_fixed_rate_has_no_ratio_and_no_exponent():
    found = hrv(np.full(2000, 1000.0))
    assert (found["sdann_ms"], found["lf_ms2"]) == pytest.approx((0, 0), abs=1e-9)
    assert np.isnan([found["lf_hf"], found["dfa_alpha1"]]).all()


def test_bad_series_are_refused():
    with pytest.raises(InputError, match="multiply seconds by 1000"):
        hrv(np.array([0.8, 0.9]))
    with pytest.raises(InputError, match="positive"):
        hrv(np.array([800, -1]))
    with pytest.raises(InputError, match="rising"):
        hrv(np.array([800, 800]), np.array([2, 1]))
    with pytest.raises(InputError, match="a bool for each"):
        nn_intervals(np.arange(3), np.array(list("NVN")))
