"""`measure` gives a heart rate where there is one, and a reason where there is none."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from fixtures import ecg, write_plain_wfdb

import ecgsynth
from ecgsynth import LEADS, Record, SignalQualityWarning
from ecgsynth.cli.main import main
from ecgsynth.signal.filters import bandpass
from scripts.results.score_yardsticks import noise_rows, peaks

FS = 250
TIME = np.arange(10 * FS) / FS


def lead(heart_rate=60, r=1.0, r_width=0.01, p=0.12, t=0.3, t_width=0.04, noise=0.0, fs=FS):
    """Ten seconds of Gaussian waves in whole microvolts, and the beats' times."""
    time, beats = np.arange(10 * fs) / fs, np.arange(0.5, 9.9, 60 / heart_rate)
    squeeze = min(1, 60 / heart_rate) ** 0.5
    waves = [(p, -0.18 * squeeze, 0.022), (r, 0, r_width), (-0.2 * r, 3 * r_width, r_width)]
    waves.append((t, (0.24 + 2 * r_width) * squeeze, t_width * squeeze))
    x = sum(size * np.exp(-0.5 * ((time - beat - at) / width) ** 2) for beat in beats for size, at, width in waves)
    return np.round(x + noise * np.random.default_rng(0).standard_normal(len(time)), 3), beats


def measured(signal, fs=FS):
    signal = np.atleast_2d(signal)
    return ecgsynth.measure(Record(signal, fs, LEADS[: len(signal)]), warn=False)


def white(leads=1):
    return np.random.default_rng(1).standard_normal((leads, len(TIME)))


NO_ECG = {
    "10 µV of noise": (0.01 * white(), "QRS|noise"),
    "1 mV of noise in twelve leads": (white(12), "noise"),
    "a drifting baseline": (white().cumsum() / 30, "noise"),
    "bursts of muscle noise": (bandpass(white(2), FS, 20, 100) * (1 + np.sin(3 * TIME)) ** 2 / 4, "noise"),
    "mains alone": (np.sin(100 * np.pi * TIME) + 0.005 * white(), "QRS|noise"),
    "breathing": (np.sin(2 * TIME) + 0.005 * white(), "QRS|noise"),
    "a sine at the rate of a tachycardia": (np.sin(6 * np.pi * TIME) + 0.02 * white(), "noise"),
    "calibration pulses": ((TIME % 1 < 0.2) + 0.005 * white(), "noise"),
    "a constant": (np.full(len(TIME), 0.7), "flat"),
    "nothing": (np.full(len(TIME), np.nan), "missing"),
    "rail to rail": (5 * np.sign(np.sin(4 * TIME + 0.1)), "saturated|flat"),
    "P waves alone": (lead(r=0, t=0, noise=0.005)[0], "asystole"),
    "pacing without capture": (3.0 * (np.arange(len(TIME)) % FS == 99) + 0.005 * white(), "asystole"),
    "ventricular fibrillation": (2 * bandpass(white(), FS, 3.5, 7), "fibrillation"),
}


@pytest.mark.parametrize("name", NO_ECG)
def test_without_an_ecg_there_are_no_beats_and_a_reason(name):
    signal, words = NO_ECG[name]
    found = measured(signal)
    assert (len(found.r_peaks), found.quality) == (0, 0)
    assert np.isnan(list(found.to_dict().values())).all()
    assert found.reasons.keys() == found.to_dict().keys()
    assert any(word in found.reason for word in words.split("|"))


HARD = {
    "tall T": {"t": 1.5},
    "very tall T, fast": {"heart_rate": 110, "t": 3, "t_width": 0.05},
    "deep T": {"t": -2},
    "tall P": {"p": 0.9, "noise": 0.01},
    "R waves alone": {"p": 0, "t": 0},
    "low voltage": {"r": 0.2, "t": 0.06, "p": 0.03, "noise": 0.005},
    "a slow, wide escape rhythm": {"heart_rate": 22, "r_width": 0.035, "p": 0, "t": -0.4, "t_width": 0.07},
    "VT at 170": {"heart_rate": 170, "r_width": 0.035, "p": 0, "t": -0.5, "t_width": 0.08},
    "VT at 240": {"heart_rate": 240, "r_width": 0.03, "p": 0, "t": -0.5, "t_width": 0.08},
    "noise as strong as the signal": {"heart_rate": 75, "noise": 0.15},
}


@pytest.mark.parametrize("name", HARD)
def test_hard_ecgs_keep_their_beats(name):
    signal, beats = lead(**HARD[name])
    found = measured(signal)
    np.testing.assert_allclose(found.r_peaks / FS, beats, atol=0.03)
    assert found.heart_rate == pytest.approx(60 / np.diff(beats).mean(), rel=0.01)
    assert found.reason is None


def test_torsades_has_a_rate_in_several_leads_and_fibrillation_has_none():
    signal, _ = lead(220, r_width=0.04, p=0, t=-0.4, t_width=0.09)
    turning = signal * np.cos(0.6 * np.pi * TIME + np.radians([[0], [60], [120]]))
    assert measured(turning).heart_rate == pytest.approx(220, rel=0.02)
    assert "fibrillation" in measured(2 * bandpass(white(3), FS, 3, 6)).reason


def test_flutter_waves_are_no_beats():
    signal, beats = lead(75, p=0)
    np.testing.assert_allclose(measured(signal + 0.4 * np.abs(5 * TIME % 1 - 0.3)).r_peaks / FS, beats, atol=0.02)


@pytest.mark.parametrize("fs", [100, 250, 1000])
@pytest.mark.parametrize("before_s", [(0.05,), (0.22,), (0.05, 0.25)])
def test_pacing_spikes_are_no_beats(fs, before_s):
    signal, beats = lead(70, noise=0.005, fs=fs)
    paced = signal.copy()
    paced[np.round(np.subtract.outer(beats, before_s) * fs).astype(int)] += 4
    found = measured(paced, fs)
    np.testing.assert_allclose(found.r_peaks / fs, beats, atol=0.06 if fs == 100 else 0.01)
    if fs > 100:
        assert found.qrs_ms == pytest.approx(measured(signal, fs).qrs_ms, abs=8)


@pytest.mark.parametrize(("fs", "hz"), [(500, 50), (500, 60.2), (250, 49.7), (360, 60), (128, 50), (500, 16.7)])
def test_mains_at_ten_times_the_power_changes_no_interval(fs, hz):
    record = ecg(67, fs=fs)
    hum = np.sqrt(20 * record.signal.var(axis=1, keepdims=True)) * np.sin(2 * np.pi * hz * np.arange(10 * fs) / fs + 1)
    clean, found = ecgsynth.measure(record), ecgsynth.measure(replace(record, signal=record.signal + hum))
    for name in ("heart_rate", "pr_ms", "qrs_ms", "qt_ms"):
        assert getattr(found, name) == pytest.approx(getattr(clean, name), abs=4), name


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("level", [0, 0.4, -5])
def test_a_lead_off_stretch_is_a_gap_with_a_warning(noise, level):
    signal, _ = lead(noise=noise)
    signal[3 * FS : 6 * FS] = level
    with pytest.warns(SignalQualityWarning, match="a gap at [23]"):
        found = ecgsynth.measure(Record(signal[None], FS, ("II",)))
    (gap,) = found.gaps
    assert (gap.start / FS, gap.stop / FS) == pytest.approx((3, 6), abs=0.35)
    assert (len(found.r_peaks), found.heart_rate, found.sdnn_ms) == pytest.approx((7, 60, 0), abs=0.1)
    assert found.quality == pytest.approx(0.7, abs=0.06)


def test_a_burst_of_noise_is_a_gap():
    signal, _ = lead(noise=0.01)
    signal[3 * FS : 6 * FS] += 3 * white()[0, : 3 * FS]
    found = measured(signal)
    assert [gap.reason for gap in found.gaps] == ["noise"]
    assert found.heart_rate == pytest.approx(60, abs=0.5)


def test_a_pause_is_an_interval():
    signal, _ = lead()
    signal[3 * FS : 6 * FS] = 0
    found = measured(signal + 0.01 * white())
    assert (found.gaps, found.heart_rate) == ((), pytest.approx(40, abs=0.1))


def test_each_lead_is_judged_alone():
    signal = ecg(fs=FS).signal
    clean = measured(signal)
    signal[7], signal[9, 1000:] = 2 * white(), 1.0
    with pytest.warns(SignalQualityWarning, match="V4"):
        found = ecgsynth.measure(Record(signal, FS))
    assert [found.lead_quality[name] for name in ("II", "V2", "V4")] == pytest.approx([1, 0, 0.4], abs=0.03)
    assert [gap.reason for gap in found.lead_gaps["V2"]] == ["noise"]
    assert (found.gaps, found.qt_ms) == ((), pytest.approx(clean.qt_ms, abs=8))
    np.testing.assert_allclose(found.r_peaks, clean.r_peaks, atol=1)


def test_one_good_lead_among_twelve_is_enough():
    signal = 0.3 * white(12)
    signal[4], beats = lead(noise=0.01)
    np.testing.assert_allclose(measured(signal).r_peaks / FS, beats, atol=0.01)


def test_every_nan_has_its_reason():
    found = measured(lead(p=0, noise=0.005)[0])
    assert found.reasons.keys() == {name for name, value in found.to_dict().items() if math.isnan(value)}
    assert "limb leads" in found.reasons["axis_deg"]
    assert "five-minute" in found.reasons["sdann_ms"]


@pytest.mark.parametrize("samples", [1, 2, 9, 60, 126, 260])
def test_a_record_too_short_for_two_beats_has_a_reason(samples):
    assert measured(lead(noise=0.01)[0][:samples]).reason


def test_the_command_prints_the_reason(tmp_path, capsys):
    write_plain_wfdb(tmp_path / "noise", 0.2 * white(), FS, ["II"])
    assert main(["measure", str(tmp_path / "noise.hea")]) == 0
    printed = capsys.readouterr()
    assert "nan  no ECG can be told from the noise" in printed.out
    assert "warning: no heart rate" in printed.err
    assert main(["measure", str(tmp_path / "noise.hea"), "json=true"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["heart_rate"], found["r_peaks"]) == (None, [])
    assert found["gaps"] == [{"start": 0, "stop": 2500, "reason": "noise"}]


def test_the_tall_p_waves_of_mitbih_108_on_one_lead(corpus):
    scores = peaks(corpus("mitdb"), ["108"], "MLII")
    assert min(scores["sensitivity"], scores["positive_predictivity"]) >= 99


def test_peaks_against_the_cardiologists_of_ds1s_hardest_records(corpus):
    scores = peaks(corpus("mitdb"), ["203", "207", "208"])
    assert min(scores["sensitivity"], scores["positive_predictivity"]) >= 99.5


def test_recorded_noise_has_no_rate(corpus):
    assert min(row["no_rate_percent"] for row in noise_rows(corpus("nstdb"), "val")) >= 95
