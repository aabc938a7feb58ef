from itertools import islice, takewhile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgsynth import Condition
from ecgsynth.heart.rhythm_plan import RhythmPlan
from ecgsynth.heart.schedule import beats_of, steady

KINDS = [
    {},
    {"diagnoses": ["AFIB"]},
    {"diagnoses": ["SARRH"]},
    {"diagnoses": ["2AVB"]},
    {"diagnoses": ["BIGU"]},
    {"beat_class": "S"},
    {"pattern": "NVV"},
]


def beats(seed=0, seconds=10, **fields):
    source = beats_of(steady(RhythmPlan.of(Condition(**fields)), np.random.default_rng(seed), seconds))
    inside = [beat for beat in takewhile(lambda beat: beat.time < seconds, source) if beat.time >= 0]
    return np.array([beat.time for beat in inside]), "".join(beat.beat_class for beat in inside)


@given(st.floats(30, 220), st.sampled_from(KINDS), st.integers(0, 10**6))
def test_the_asked_rate_is_met(heart_rate, kind, seed):
    for seconds, tolerance in ((10, 0.01), (120, 1)):
        times, _ = beats(seed, seconds, heart_rate=heart_rate, **kind)
        assert 60 / np.diff(times).mean() == pytest.approx(heart_rate, abs=tolerance)
        assert np.diff(times).min() > 0.22


@given(st.floats(30, 220), st.sampled_from("SVFQ"), st.integers(0, 10**6))
def test_an_asked_class_occurs(heart_rate, name, seed):
    assert set(beats(seed, heart_rate=heart_rate, beat_class=name)[1]) == ({"Q"} if name == "Q" else {"N", name})
    assert name in beats(seed, 3, heart_rate=max(heart_rate, 60), beat_class=name)[1]


def test_a_longer_record_starts_as_a_shorter_one():
    short, long = (beats(3, seconds, heart_rate=80, beat_class="V") for seconds in (10, 60))
    assert long[1].startswith(short[1])
    np.testing.assert_array_equal(long[0][: len(short[0])], short[0])


def test_patterns_are_spelt_out_from_the_first_beat():
    assert beats(heart_rate=75, pattern="NNV")[1].startswith("NNVNNVNNVNNV")
    assert beats(heart_rate=75, diagnoses=["BIGU", "PAC"])[1].startswith("NSNSNSNS")
    assert set(beats(heart_rate=75, diagnoses=["PVC", "PAC"])[1]) == {"N", "V", "S"}


def test_a_ventricular_beat_has_a_full_pause_and_an_atrial_one_does_not():
    for name, low, high in (("V", 1.95, 2.05), ("S", 1.7, 1.95)):
        times, _ = beats(seconds=300, heart_rate=70, pattern=f"NNNN{name}")
        rr = np.diff(times)[: (len(times) - 1) // 5 * 5].reshape(-1, 5).mean(axis=0)
        assert rr[3] < 0.82 * rr[1]
        assert low < (rr[3] + rr[4]) / rr[1] < high


def test_fibrillation_is_irregular_and_sinus_rhythm_varies_smoothly():
    sinus, fibrillation = (np.diff(beats(1, 600, heart_rate=75, diagnoses=[code])[0]) for code in ("SR", "AFIB"))
    assert 0.003 < sinus.std() / sinus.mean() < 0.07 < fibrillation.std() / fibrillation.mean()
    assert np.corrcoef(sinus[1:], sinus[:-1])[0, 1] > 0.2 > abs(np.corrcoef(fibrillation[1:], fibrillation[:-1])[0, 1])


def test_beats_come_before_time_zero():
    times = [beat.time for beat in islice(beats_of(steady(RhythmPlan("sinus", 60), np.random.default_rng(0), 10)), 10)]
    assert times[0] < times[1] < 0 < times[-1]
