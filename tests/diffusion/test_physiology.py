import numpy as np
import pytest
import torch

from ecgsynth.core.leads import FROM_INDEPENDENT
from ecgsynth.diffusion.guidance import physiological_loss, soft_intervals

PEAKS = torch.tensor([250, 750])


def beats(qrs_s, qt_s):
    """Triangles, whose ends are plain."""
    t, start = np.arange(1500) / 500 % 1 - 0.5, -qrs_s / 2
    knots = [start, 0, -start, start + qt_s - 0.16, start + qt_s - 0.08, start + qt_s]
    t = np.where(t < -0.3, t + 1, t)
    return torch.tensor(np.outer(FROM_INDEPENDENT.sum(axis=1), np.interp(t, knots, [0, 1, 0, 0, 0.3, 0])))


@pytest.mark.parametrize(("qrs_s", "qt_s"), [(0.08, 0.36), (0.1, 0.42), (0.16, 0.52)])
def test_soft_intervals_are_the_true_ones(qrs_s, qt_s):
    qrs, qt = soft_intervals(beats(qrs_s, qt_s), 500, PEAKS, 1.0)
    assert qrs.tolist() == pytest.approx([qrs_s] * 2, abs=0.01)
    assert qt.tolist() == pytest.approx([qt_s] * 2, abs=0.015)


@pytest.mark.parametrize(("qrs_s", "qt_s", "offset"), [(0.17, 0.4, 0), (0.1, 0.54, 0), (0.1, 0.4, 0.3)])
def test_the_gradient_mends_each_fault(qrs_s, qt_s, offset):
    assert physiological_loss(beats(0.1, 0.4), 500, PEAKS, 1.0) < 1e-9
    signal = beats(qrs_s, qt_s)
    signal[2] += offset
    before = physiological_loss(signal.requires_grad_(), 500, PEAKS, 1.0)
    (gradient,) = torch.autograd.grad(before, signal)
    assert physiological_loss(signal - 0.02 * gradient / gradient.norm(), 500, PEAKS, 1.0) < before > 0.01
