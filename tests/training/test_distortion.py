import math

import torch

from ecgsynth.models.hybrid.shape_prior import distorted
from ecgsynth.signal.beat_shapes import KNOTS_S

KNOTS = torch.from_numpy(KNOTS_S).float()


def wave(times):
    return torch.exp(-(((times - 0.25) / 0.06) ** 2))


def one(index, amount):
    return torch.eye(7)[[index]] * amount


def test_zero_changes_nothing():
    shapes = torch.randn(3, 8, len(KNOTS), generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(distorted(shapes, torch.zeros(3, 7)), shapes, atol=2e-4, rtol=0)


def test_a_stretch_is_one_of_time_on_uneven_knots():
    stretched = distorted(wave(KNOTS).expand(1, 8, -1), one(0, 2))
    torch.testing.assert_close(stretched[0, 3], wave(KNOTS * math.exp(0.12)), atol=0.01, rtol=0)


def test_a_turn_moves_the_frontal_axis_and_no_chest_lead():
    def along(angle):
        return torch.tensor([[math.cos(angle), math.cos(angle - math.pi / 3), *range(6)]])[..., None] * wave(KNOTS)

    torch.testing.assert_close(distorted(along(0.5), one(3, 2)), along(0.9), atol=1e-3, rtol=0)
