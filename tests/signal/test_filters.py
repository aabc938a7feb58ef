import numpy as np
import pytest
from fixtures import ecg
from scipy.signal import butter, sosfiltfilt

from ecgsynth import Beats, Record
from ecgsynth.signal.filters import Resampler, bandpass, live_length, resample, resample_record


@pytest.mark.parametrize(("hertz", "gain"), [(0.1, 0), (0.5, 0.5), (10, 1), (150, 0.5), (230, 0)])
def test_the_pass_band(hertz, gain):
    wave = np.sin(2 * np.pi * hertz * np.arange(30_000) / 500)
    assert bandpass(wave, 500, 0.5, 150)[10_000:20_000].std() / wave.std() == pytest.approx(gain, abs=0.01)


@pytest.mark.parametrize("fs", [100, 129.92, 360, 1024])
def test_resampling_keeps_the_times(fs):
    resampled = resample(np.sin(2 * np.pi * 7 * np.arange(5000) / 500), 500, fs)
    assert len(resampled) == round(10 * fs)
    np.testing.assert_allclose(
        resampled[50:-50], np.sin(2 * np.pi * 7 * np.arange(len(resampled)) / fs)[50:-50], atol=2e-3
    )


def test_resampling_carries_the_beats():
    record = resample_record(Record(np.zeros((1, 3600)), 360, ("MLII",), Beats([720], ["V"])), 200)
    assert (record.fs, record.signal.shape, record.beats) == (200, (1, 2000), Beats([400], ["V"]))


def test_a_dead_tail_is_found():
    signal = ecg().signal
    assert live_length(signal, 500) == 5000
    signal[:, -54:] = 0
    assert live_length(signal, 500) == 4946


@pytest.mark.parametrize("fs", [50, 129.92, 360, 1000])
def test_resampling_in_pieces_is_resampling_the_whole(fs):
    signal, resampler = np.random.default_rng(0).standard_normal((2, 20_000)), Resampler(500, fs)
    joined = np.hstack([resampler(piece) for piece in np.split(signal, [7, 900, 901, 5000, 11_111], axis=1)])
    assert joined.shape[1] > 39.6 * fs
    np.testing.assert_allclose(joined, resample(signal, 500, fs)[:, : joined.shape[1]], atol=1e-9)


@pytest.mark.parametrize("samples", [1, 2, 700, 5000])
def test_the_filter_is_scipys(samples):
    signal, sections = ecg().signal[:, :samples], butter(4, (0.5, 150), "bandpass", fs=500, output="sos")
    expected = sosfiltfilt(sections, signal, padtype="even", padlen=min(samples - 1, 1500))
    np.testing.assert_allclose(bandpass(signal, 500, 0.5, 150), expected, atol=1e-9)
