import numpy as np
import pytest
from scipy.signal import periodogram
from scipy.stats import kurtosis

import ecgsynth
from ecgsynth import InputError, Record
from ecgsynth.waveform.artifacts import KINDS

GENERATOR = ecgsynth.load("gaussian")


def noise(artifacts, **asked):
    (record,) = GENERATOR.generate(artifacts=artifacts, **asked)
    added = (record.signal - record.clean)[0]
    return added, 10 * np.log10(np.mean(record.clean**2) / np.mean(added**2))


def share(signal, low, high):
    hertz, power = periodogram(signal, 500, "hann")
    return power[(hertz >= low) & (hertz <= high)].sum() / power.sum()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("seconds", "fs"), [(2, 129.92), (10, 500), (60, 2000)])
def test_each_artifact_has_the_stated_snr(kind, seconds, fs):
    assert noise(kind, snr_db=9, seconds=seconds, fs=fs)[1] == pytest.approx(9, abs=0.05)


@pytest.mark.parametrize(
    ("kind", "low", "high"),
    [("baseline", 0, 1), ("mains50", 49, 51), ("mains60", 59, 61), ("muscle", 15, 180), ("motion", 0, 12)],
)
def test_each_artifact_lies_in_its_band(kind, low, high):
    assert share(noise(kind, seconds=60)[0], low, high) > 0.9


def test_white_noise_is_flat_and_bursts_stand_out_of_it():
    white, bursts = (noise(kind, seconds=60)[0] for kind in ("white", "bursts"))
    assert share(white, 0, 125) == pytest.approx(0.5, abs=0.02)
    assert abs(kurtosis(white)) < 0.2 < 3 < kurtosis(bursts)


def test_slow_noise_has_no_step_between_blocks():
    assert np.abs(np.diff(noise("baseline", seconds=100, snr_db=0)[0])).max() < 0.03


def test_each_artifact_can_have_its_own_snr():
    added, total = noise({"mains50": 10, "baseline": 20})
    assert total == pytest.approx(-10 * np.log10(0.11), abs=0.01)
    assert share(added, 45, 250) == pytest.approx(10 / 11, abs=0.06)


def test_noise_from_a_record(tmp_path):
    ecgsynth.write(
        Record(5 + np.sin(2 * np.pi * 33 * np.arange(1080) / 360)[None], 360, ("noise1",)), tmp_path / "hum.hea"
    )
    added, snr = noise([tmp_path / "hum"], snr_db=3, seconds=20)
    assert (snr, share(added, 30, 36)) == pytest.approx((3, 1), abs=0.03)


def test_noise_from_nstdb(corpus):
    assert share(noise(str(corpus("nstdb") / "bw"), seconds=60)[0], 0, 2) > 0.9


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"artifacts": ["mucsle"]}, "did you mean 'muscle'"),
        ({"artifacts": "mains60", "fs": 100}, "would alias"),
        ({"artifacts": "nowhere/em"}, "no record at"),
        ({"snr_db": 10}, "snr_db needs artifacts"),
        ({"artifacts": {"white": 5}, "snr_db": 10}, "must be left out"),
        ({"artifacts": "white", "snr_db": "loud"}, "must be a number"),
    ],
)
def test_bad_artifacts_are_named(asked, message):
    with pytest.raises(InputError, match=message):
        GENERATOR.generate(**asked)
