import numpy as np
import pytest
import torch
import torch.nn.functional as F

from ecgsynth.models.hybrid.autoencoder import Convolution, TransposedConvolution
from ecgsynth.models.hybrid.conditioning import BeatSchedule
from ecgsynth.models.hybrid.denoiser import _attend


@pytest.mark.parametrize(("kernel", "stride"), [(32, 16), (5, 2), (3, 2), (3, 1), (1, 1)])
def test_convolutions_by_matrix_product_are_torchs(kernel, stride):
    torch.manual_seed(0)
    x, left = torch.randn(2, 64, 3), (kernel - stride) // 2
    down, up = Convolution(3, 4, kernel, stride), TransposedConvolution(3, 4, kernel, stride)
    padded = F.pad(x.mT, (left, kernel - stride - left))
    expected = F.conv1d(padded, down.linear.weight.view(4, kernel, 3).mT, down.linear.bias, stride)
    torch.testing.assert_close(down(x), expected.mT)
    expected = F.conv_transpose1d(x.mT, up.linear.weight.view(kernel, 4, 3).permute(2, 1, 0), stride=stride)
    torch.testing.assert_close(up(x), expected[..., left : left + 64 * stride].mT)


def test_attention_in_bfloat16_is_that_in_float32():
    q, k, v = torch.randn(3, 2, 5, 8, generator=torch.Generator().manual_seed(0))
    mask = torch.tensor([True, True, False, True, False]).expand(2, 1, 1, 5)
    half = _attend(q.bfloat16(), k.bfloat16(), v.bfloat16(), 2, mask)
    torch.testing.assert_close(half.float(), _attend(q, k, v, 2, mask), atol=0.03, rtol=0)


def test_schedule_features_move_with_the_beats_and_ignore_the_batch():
    times, classes = np.arange(-2, 8) * 0.8 + 0.01, np.arange(10) % 3
    alone = BeatSchedule.of([times], [classes]).features(40, 0.1)[0]
    batch = BeatSchedule.of([times - 1, np.arange(30.0)], [classes, np.zeros(30, int)]).features(30, 0.1)[0]
    torch.testing.assert_close(batch, alone[10:], atol=1e-3, rtol=0)
    assert (batch - alone[:30]).abs().max() > 1
