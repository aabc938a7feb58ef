from dataclasses import replace

import numpy as np
import pytest
from fixtures import ecg

import ecgsynth
from ecgsynth import LEADS, Beats, InputError, Record
from ecgsynth.signal.gaps import bridged


def with_gap(record, rows, start_s, stop_s):
    signal = record.signal.copy()
    signal[rows, round(start_s * record.fs) : round(stop_s * record.fs)] = np.nan
    return replace(record, signal=signal)


def prd(filled, whole, missing):
    return 100 * np.linalg.norm((filled - whole)[missing]) / np.linalg.norm(whole[missing])


@pytest.mark.parametrize(
    ("fs", "rows", "start_s", "stop_s"),
    [(500, slice(None), 4, 6), (250, slice(None), 0, 2), (500, slice(None), 8.1, 10), (360, [7, 8], 2, 7)],
)
def test_a_gap_gets_the_patients_beats_and_the_rest_is_untouched(hybrid, fs, rows, start_s, stop_s):
    whole = ecg(75, fs)
    holed = with_gap(whole, rows, start_s, stop_s)
    filled, missing = hybrid.fill(holed), np.isnan(holed.signal)
    np.testing.assert_array_equal(filled.signal[~missing], whole.signal[~missing])
    assert prd(filled.signal, whole.signal, missing) < 35 < prd(bridged(holed.signal, fs), whole.signal, missing)
    np.testing.assert_allclose(filled.beats.samples, ecgsynth.measure(whole).r_peaks, atol=0.01 * fs)
    assert filled.origin.generator == "hybrid"


def test_a_gap_follows_annotations_and_a_wandering_baseline(hybrid):
    (whole,) = hybrid.generate(diagnoses=["AFIB"], beat_class="N", heart_rate=80)
    drift = np.zeros_like(whole.signal)
    drift[6:] = np.linspace(1, 2, 5000)
    holed = with_gap(replace(whole, signal=whole.signal + drift), slice(None), 4, 6)
    filled = hybrid.fill(holed)
    assert filled.beats == whole.beats
    assert prd(filled.signal - drift, whole.signal, np.isnan(holed.signal)) < 60


def test_missing_leads_obey_the_laws_and_other_leads_stay(hybrid):
    (whole,) = hybrid.generate(diagnoses=["NORM", "SR"])
    rows = [0, 1, 7]
    given = Record(whole.signal[[*rows, 3]], 500, ("I", "II", "V2", "MLII"))
    filled = hybrid.fill(given)
    assert filled.leads == (*LEADS, "MLII")
    np.testing.assert_array_equal(filled.signal[[*rows, 12]], given.signal)
    np.testing.assert_allclose(filled.signal[:6], whole.signal[:6], atol=1e-3)
    assert prd(filled.signal[:12], whole.signal, [6, 8, 9, 10, 11]) < 70
    assert not np.array_equal(hybrid.fill(given, seed=1).signal, filled.signal)
    np.testing.assert_array_equal(hybrid.fill(given).signal, filled.signal)


@pytest.mark.parametrize(
    ("record", "message"),
    [
        (with_gap(ecg(), slice(None), 0.8, 10), "two beats or more"),
        (with_gap(ecg(), slice(None), 0, 10), "none of the twelve"),
        (Record(ecg().signal[:1], 500, ("ECG",), Beats(np.array([200, 700]), np.array(["N", "N"]))), "none of the"),
        (ecg(seconds=61), "from 2 to 60"),
        ([ecg()], "one Record"),
    ],
)
def test_what_cannot_be_filled_is_named(hybrid, record, message):
    with pytest.raises(InputError, match=message):
        hybrid.fill(record)


def test_other_generators_say_which_one_can_fill():
    with pytest.raises(InputError, match="hybrid can"):
        ecgsynth.load("gaussian").fill(ecg())
