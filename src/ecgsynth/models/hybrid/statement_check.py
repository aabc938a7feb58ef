"""The check: a small classifier that reads the statements off a beat shape. A shape that fails it is drawn again."""

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgsynth.core.criteria import TIMING_STATEMENTS
from ecgsynth.core.errors import integer
from ecgsynth.core.leads import FROM_INDEPENDENT, LEADS
from ecgsynth.core.statements import STATEMENTS
from ecgsynth.models.hybrid.conditioning import ConditionBatch
from ecgsynth.nn.devices import constant
from ecgsynth.nn.layers import dropout, mlp
from ecgsynth.signal.beat_shapes import KNOTS_S

_PATCH, _PATCHES, _GROUP = 4, 24, 4  # samples in a patch; patches in a beat; patches that the head reads as one
_PR_SEGMENT = slice(26, 29)  # of the samples, 90 to 70 ms before the R peak
_SMALL_MV = 0.12  # waves of about this size are also given magnified, or the QRS would drown them
_HEAD, _DROPOUT = 128, 0.2
_SHOWN, _EVIDENCE = -1.0, 3.0  # a shape shows a statement whose logit reaches the first, or rises by the second
_UNASKED = 0.5  # the most that the logit of any other statement may be
_UNLIMITED = 1e4
_OF_SHAPE = tuple(code not in TIMING_STATEMENTS for code in STATEMENTS)
_IS_SPECIFIC = tuple(code not in ("NORM", "ABQRS") for code in STATEMENTS)  # requests leave these two out at will


def _to_100_hz() -> np.ndarray:
    """(knots, samples). It smooths away the band that upsampled records lack."""
    times = KNOTS_S[0] + np.arange(_PATCH * _PATCHES) / 100
    weights = np.exp(-0.5 * ((KNOTS_S[:, None] - times) / 0.0045) ** 2) * np.gradient(KNOTS_S)[:, None]
    return weights / weights.sum(axis=0)


_TO_100_HZ = _to_100_hz()


class StatementCheck(nn.Module):
    """A classifier of the statements in a beat shape. Until `calibrate` is called, every shape passes.

    It learns from the training records' dominant beats alone, and never from the encoder or the benchmark's classifier.
    """

    least_logits: Tensor
    most_logits: Tensor

    def __init__(self, *, width: int) -> None:
        super().__init__()
        width = integer("model.check.width", width, 1)
        self.embed = nn.Linear(2 * len(LEADS) * _PATCH, width)
        self.position = nn.Parameter(0.3 * torch.randn(_PATCHES, width))
        self.blocks = nn.ModuleList(mlp(3 * width, width, width) for _ in range(2))
        self.group = nn.Linear(_GROUP * width, width)
        self.attributes = nn.Linear(3, _HEAD)
        self.head = nn.Linear((_PATCHES // _GROUP + 1) * width, _HEAD)
        self.out = nn.Linear(_HEAD, len(STATEMENTS))
        nn.init.constant_(self.out.bias, -4)
        self.register_buffer("least_logits", torch.full((len(STATEMENTS),), -_UNLIMITED))
        self.register_buffer("most_logits", torch.full((len(STATEMENTS),), _UNLIMITED))

    def forward(self, shapes: Tensor, attributes: Tensor, draws: Tensor | None = None) -> Tensor:
        """(B, 8, knots) in mV, and the heart rate, age and sex (B, 3) → logits (B, 71).
        In training, `draws` (B, K) are uniform numbers for dropout."""
        with torch.autocast(shapes.device.type, enabled=False):
            x = constant(FROM_INDEPENDENT, shapes) @ (shapes @ constant(_TO_100_HZ, shapes))
            x = x - x[..., _PR_SEGMENT].mean(dim=2, keepdim=True)
            x = torch.cat([2 * x, x / (_SMALL_MV + x.abs())], dim=1)
        h = self.embed(x.mT.reshape(len(x), _PATCHES, -1)) + self.position
        for block in self.blocks:
            padded = F.pad(F.layer_norm(h, h.shape[-1:]), (0, 0, 1, 1))
            h = h + block(torch.cat([padded[:, :-2], padded[:, 1:-1], padded[:, 2:]], dim=2))
        groups = F.gelu(self.group(h.reshape(len(x), _PATCHES // _GROUP, -1)))
        draws = attributes[:, :0] if draws is None else draws
        features = dropout(torch.cat([groups.flatten(1), h.amax(dim=1)], dim=1), _DROPOUT, draws)
        return self.out(dropout(F.gelu(self.head(features) + self.attributes(attributes)), _DROPOUT, draws.flip(1)))

    def calibrate(self, statements: Tensor) -> None:
        """Set what passes, from the training records' statements (records, 71). One that all or none of them have, or
        that is about rhythm, is not checked."""
        shares = statements.mean(dim=0)
        is_checked = torch.tensor(_OF_SHAPE) & (shares > 0) & (shares < 1)
        self.least_logits.copy_(torch.where(is_checked, (shares.logit() + _EVIDENCE).clamp(max=_SHOWN), -_UNLIMITED))
        self.most_logits.copy_(torch.where(is_checked & torch.tensor(_IS_SPECIFIC), _UNASKED, _UNLIMITED))

    def shortfall(self, shapes: Tensor, labels: ConditionBatch) -> Tensor:
        """(B,): by how many logits each shape fails, at worst. It is 0 if the shape shows each of its statements, and
        no other one plainly."""
        logits = self(shapes, labels.attributes)
        missed = torch.where(labels.statements > 0, self.least_logits - logits, logits - self.most_logits)
        return missed.amax(dim=1).clamp(min=0)
