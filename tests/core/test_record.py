import numpy as np
import pytest
from fixtures import ecg

from ecgsynth import Beats, InputError, Record
from ecgsynth.core.leads import LAW_PROJECTION, LAW_RESIDUAL


def test_shapes_that_do_not_fit_are_refused_with_the_expected_shape():
    with pytest.raises(InputError, match=r"\(12, samples\); got \(5000, 12\)"):
        Record(np.zeros((5000, 12)), 500)
    with pytest.raises(InputError, match="one class per sample"):
        Beats([1, 2], ["N"])
    with pytest.raises(InputError, match="lies past"):
        Record(np.zeros((12, 10)), 500, beats=Beats([10], ["N"]))


def test_the_projection_keeps_lawful_signals_and_mends_others():
    lawful = ecg().signal
    np.testing.assert_allclose(LAW_PROJECTION @ lawful, lawful, atol=1e-6)
    noise = np.random.default_rng(0).standard_normal((12, 50))
    one, two, three, avr, avl, avf = (LAW_PROJECTION @ noise)[:6]
    np.testing.assert_allclose([three, avr, avl, avf], [two - one, -(one + two) / 2, one - two / 2, two - one / 2])
    assert np.abs(LAW_RESIDUAL @ noise).mean() > 0.5 > 1e-6 > np.abs(LAW_RESIDUAL @ lawful).max()
