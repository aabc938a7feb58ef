"""`like=` with a change, and pairs of one generated patient."""

import numpy as np
import pytest
import torch

import ecgsynth
from ecgsynth import STATEMENTS, Condition
from ecgsynth.diffusion.schedule import scalings
from ecgsynth.diffusion.solvers import arc_between
from ecgsynth.evaluation.metrics import encode, mean_cycle
from ecgsynth.models.hybrid.editing import changed_condition

NORMAL = {"diagnoses": ["NORM", "SR"], "heart_rate": 66, "age": 40, "sex": "male", "seconds": 4}


@pytest.fixture(scope="module")
def generator():
    return ecgsynth.load()


@pytest.fixture(scope="module")
def real(generator):
    return generator.generate(seed=3, **NORMAL)[0]


def cycle(record):
    return mean_cycle(record.signal, record.fs, record.beats.samples).numpy()


def correlation(one, other):
    return np.corrcoef(cycle(one).ravel(), cycle(other).ravel())[0, 1]


def test_the_solver_goes_back_the_way_it_came_and_is_exact_for_a_shifted_gaussian():
    std, levels, x = torch.tensor([2.0, 0.5]), torch.linspace(9, -12, 60), torch.tensor([[[1.0, -0.3]]])

    def around(mean):
        def denoise(x, log_snr):
            skip = scalings("v", log_snr[None], std).skip
            return mean + skip * (x - log_snr.sigmoid().sqrt() * mean)

        return denoise

    noisy = arc_between(around(0.5), x, levels, std)
    for mean in (0.5, -1.0):
        torch.testing.assert_close(
            arc_between(around(mean), noisy, levels.flip(0), std), x + mean - 0.5, atol=0.02, rtol=0
        )


@pytest.mark.parametrize(
    ("had", "asked", "wanted"),
    [
        (("LVH", "SR"), ("AFIB",), ("LVH", "SR")),
        (("LVH", "IMI"), ("LVH",), ("LVH", "IMI")),
        (("NORM", "SR"), ("SR", "CLBBB"), ("SR", "CLBBB")),
        (("CLBBB", "SR"), ("NORM",), ("SR", "NORM")),
    ],
)
def test_only_a_new_statement_of_shape_changes_the_beat(had, asked, wanted):
    assert changed_condition(Condition(diagnoses=had), Condition(diagnoses=asked)).diagnoses == wanted


def test_a_patient_gets_what_is_asked_and_keeps_the_rest(generator, real):
    conditions = [{}, {"diagnoses": ["SR", "CRBBB"]}, {"diagnoses": ["SR", "LAFB"]}, {"age": 85}]
    copy, blocked, fascicular, older = records = generator.generate(like=real, replay=real, conditions=conditions)
    assert {record.origin.copied for record in records} == {"beat shapes and times"}
    assert all(np.array_equal(record.beats.samples, real.beats.samples) for record in records)
    assert correlation(copy, real) > 0.99
    assert (blocked.condition.diagnoses, older.condition.age) == (("SR", "CRBBB"), 85)
    assert 0.8 < correlation(older, real) < 0.99
    found = encode([copy, blocked])[1][:, STATEMENTS.index("CRBBB")]
    assert (found[1] > 20 * found[0], ecgsynth.measure(blocked).qrs_ms > 115) == (True, True)
    (unchanged,) = generator.generate(like=real, replay=real, conditions=conditions[:1] * 3)[2:]
    difference = np.abs(fascicular.signal - unchanged.signal).max(axis=1)  # with the noise, of one seed and index
    assert difference[6:].max() < 0.06 < 0.3 < difference[1]


def test_an_added_statement_is_true_of_the_intervals(generator, real):
    (record,) = generator.generate(like=real, diagnoses=["SR", "1AVB"], seconds=4)
    assert ("1AVB" in record.condition.diagnoses, ecgsynth.measure(record).pr_ms > 190) == (True, True)


@pytest.mark.parametrize(("redraws", "least"), [(0, 11), (None, 5)])
def test_one_seed_with_and_without_a_statement_is_one_patient(redraws, least):
    """Of 16, one would be nearest to its twin by chance. A redrawn beat keeps only part of the patient."""
    generator = ecgsynth.load("hybrid", redraws=redraws)
    without, having = (generator.generate(16, **NORMAL | {"diagnoses": ["SR", code]}) for code in ("NORM", "IMI"))
    likeness = np.array([[correlation(one, other) for other in without] for one in having])
    assert (likeness.argmax(axis=1) == np.arange(16)).sum() >= least
