from dataclasses import replace

import numpy as np
import pytest

from ecgsynth import Condition, InputError
from ecgsynth.heart.population import Population


@pytest.fixture(scope="module")
def population():
    young = Condition(heart_rate=60, age=30, sex="female", beat_class="N", diagnoses=["NORM"])
    old = Condition(heart_rate=110, age=80, sex="male", beat_class="V", diagnoses=["AFIB", "PVC"])
    return Population.fit([young] * 300 + [old] * 50 + [replace(old, beat_class="N", diagnoses=["AFIB"])] * 50)


def draws(population, **fields):
    return [population.complete(Condition(**fields), np.random.default_rng(seed)) for seed in range(200)]


def test_labels_are_drawn_as_often_as_they_occur(population):
    assert np.mean(["AFIB" in one.diagnoses for one in draws(population)]) == pytest.approx(0.25, abs=0.08)


@pytest.mark.parametrize("given", [{"diagnoses": ["AFIB"]}, {"age": 82}, {"beat_class": "V"}, {"heart_rate": 112}])
def test_what_is_left_out_fits_what_is_given(population, given):
    drawn = draws(population, **given)
    assert all(one.to_dict().items() >= Condition(**given).to_dict().items() for one in drawn)
    assert np.mean([one.age for one in drawn]) > 70
    assert np.mean([one.heart_rate for one in drawn]) > 95


def test_a_statement_that_the_beats_rule_out_is_refused(population):
    with pytest.raises(InputError, match="PVC needs V or F beats"):
        draws(population, diagnoses=["PVC"], beat_class="N")


@pytest.mark.parametrize("code", ["SVTAC", "PSVT"])
def test_a_supraventricular_tachycardia_is_faster_than_a_sinus_one(population, code):
    assert 135 < np.median([one.heart_rate for one in draws(population, diagnoses=[code])]) < 165
    assert draws(population, diagnoses=[code], heart_rate=110)[0].heart_rate == 110
