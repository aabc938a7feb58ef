import numpy as np

from ecgsynth.signal.timing import timing_features


def test_an_early_beat_stands_out_whatever_the_rate():
    times = np.arange(60.0)
    times[30] -= 0.4
    slow, fast = timing_features(times), timing_features(times * 0.6)
    np.testing.assert_allclose(slow, fast, atol=1e-6)
    np.testing.assert_allclose(slow[30, :5], np.log([1, 1, 0.6, 1.4, 1]), atol=1e-6)
    np.testing.assert_allclose(slow[:15], 0, atol=1e-6)


def test_fibrillation_is_told_from_a_single_early_beat():
    irregular = timing_features(np.random.default_rng(0).uniform(0.5, 1.1, 60).cumsum())
    single = timing_features(np.r_[np.arange(30.0), 29.6, np.arange(31.0, 60)])
    assert irregular[:, -2:].min() > 0.1 > single[:, -2:].max()
