"""What the networks are conditioned on, as tensors: each record's condition, and its beat schedule."""

import math
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ecgsynth.core.beats import BEAT_CLASSES
from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import InputError, one_of
from ecgsynth.core.statements import STATEMENTS, multi_hot
from ecgsynth.nn.devices import constant
from ecgsynth.nn.layers import mlp

_LOG_RATE_STD = 0.25
# Guidance on statements skips these: it would exaggerate wide complexes, and the beat schedule sets the rhythm.
_UNGUIDED = ("CLBBB", "CRBBB", "PACE", "SR", "AFIB", "STACH", "SBRAD", "SARRH")
_IS_UNGUIDED = tuple(float(code in _UNGUIDED) for code in STATEMENTS)

FEWEST_RECORDS = 30  # a prior that learns a statement from fewer records gives those patients away

_FAR_S = 3.0  # a beat further away than this says nothing more
_PERIODS_S = tuple(0.05 * 1.7**k for k in range(9))
FEATURES = 2 * (2 * len(_PERIODS_S) + 2 * len(BEAT_CLASSES) + 1) + 2


class ConditionBatch(NamedTuple):
    """A batch of conditions as tensors, in which zero means unknown.

    beat_class: (B, 5) one-hot, or a blend.
    attributes: (B, 3) heart rate, age and sex, centred and scaled.
    statements: (B, 71) multi-hot.
    upsampled: (B,) 1 for a record that was stored at a lower rate, and so lacks fine detail; −1 for a record of
        `data.extra_root`, whose recorder is another. Generated records have 0.
    options: (B, O) 1 for each value of a flag or a word that the record has, among those that the adapters take.
    numbers: (B, N) each numeric finding's place in its range, from −1 to 1; NaN if it is unknown.
    """

    beat_class: Tensor
    attributes: Tensor
    statements: Tensor
    upsampled: Tensor
    options: Tensor
    numbers: Tensor

    @classmethod
    def of(cls, conditions: Sequence[Condition], upsampled: np.ndarray | None = None) -> "ConditionBatch":
        """Without findings; `HybridModel.labels` adds those that a model takes."""
        columns = (
            [[c.beat_class == name for name in BEAT_CLASSES] for c in conditions],
            [_attributes(c) for c in conditions],
            [multi_hot(c.diagnoses or ()) for c in conditions],
            np.zeros(len(conditions)) if upsampled is None else upsampled,
            *np.zeros((2, len(conditions), 0)),
        )
        return cls(*(torch.from_numpy(np.array(column, np.float32)) for column in columns))

    def masked(self, keep: Tensor) -> "ConditionBatch":
        """These labels, dropped wherever the (B,) bool `keep` is false. `upsampled` is no label, and stays.
        So do the numbers, which guidance would exaggerate."""
        keep = keep[:, None]
        kept = (self.beat_class * keep, self.attributes * keep, self.statements * keep)
        return ConditionBatch(*kept, self.upsampled, self.options * keep, self.numbers)

    def without_guided_statements(self, keep: Tensor) -> "ConditionBatch":
        """These labels, less the statements and options that need guidance wherever the (B,) bool `keep` is false."""
        kept = torch.maximum(keep[:, None].float(), constant(_IS_UNGUIDED, self.statements))
        return self._replace(statements=self.statements * kept, options=self.options * keep[:, None])

    def for_guidance(self, keep: Tensor, guided: str) -> "ConditionBatch":
        """The unconditional labels of classifier-free guidance, wherever `keep` is false.
        `guided` is "labels" to drop all of them, or "statements"."""
        return self.masked(keep) if guided == "labels" else self.without_guided_statements(keep)

    def upsampled_below(self, log_snr: Tensor, below: float | None) -> "ConditionBatch":
        """These labels, marked as upsampled where the noise level `log_snr` is `below` a limit.

        The noisiest steps decide the patient. If most training records were upsampled, that label draws from all of
        them, and not only from the few at the full rate. The later steps add the full rate's detail.
        """
        return self if below is None else self._replace(upsampled=torch.where(log_snr < below, 1.0, self.upsampled))

    def rows(self, indices: Sequence[int]) -> "ConditionBatch":
        return ConditionBatch(*(tensor[list(indices)] for tensor in self))

    def with_rate_times(self, factor: float) -> "ConditionBatch":
        """These labels, with each known heart rate multiplied by `factor`."""
        attributes = self.attributes.clone()
        attributes[:, 0] += (attributes[:, 0] != 0) * math.log(factor) / _LOG_RATE_STD
        return self._replace(attributes=attributes)

    def to(self, device: torch.device) -> "ConditionBatch":
        return ConditionBatch(*(tensor.to(device) for tensor in self))


def _attributes(condition: Condition) -> tuple[float, float, float]:
    return (
        0.0 if condition.heart_rate is None else math.log(condition.heart_rate / 72) / _LOG_RATE_STD,
        0.0 if condition.age is None else (condition.age - 60) / 17,
        {"female": 1.0, "male": -1.0, None: 0.0}[condition.sex],
    )


def stand_in_matrix(stand_ins: Sequence[Sequence[str]]) -> Tensor:
    """(71, 71): a product with this replaces multi-hot statements. Each of `stand_ins` is a statement, followed by
    those that replace it."""
    read_as = {code: [code] for code in STATEMENTS}
    for entry in stand_ins:
        if isinstance(entry, str) or not entry:
            raise InputError(f"each of model.stand_ins must be a list, such as [SEHYP,RVH], not {entry!r}")
        code, *others = (one_of("a statement in model.stand_ins", one, STATEMENTS) for one in entry)
        read_as[code] = others
    return torch.tensor(np.array([multi_hot(codes) for codes in read_as.values()])).float()


class PatientEmbedding(nn.Module):
    """The paper's condition: a class embedding plus an MLP 3 → 64 → width on heart rate, age and sex."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.beat_class = nn.Linear(len(BEAT_CLASSES), width, bias=False)
        self.attributes = mlp(3, 64, width)

    def forward(self, labels: ConditionBatch) -> Tensor:
        """→ (B, D)."""
        return self.beat_class(labels.beat_class) + self.attributes(labels.attributes)


class ConditionTokens(nn.Module):
    """A token for the patient and one for each statement, for cross-attention."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.patient = PatientEmbedding(width)
        self.statements = nn.Embedding(len(STATEMENTS), width)
        self.upsampled = nn.Parameter(torch.randn(width) * 0.5)
        nn.init.normal_(self.statements.weight, std=0.3)

    def forward(self, labels: ConditionBatch) -> tuple[Tensor, Tensor]:
        """→ tokens (B, K, D), zero where absent, and which of them are present (B, K)."""
        # On a GPU, masked tokens for all the statements cost less than waiting for the count.
        most = int((labels.statements > 0).sum(dim=1).max()) if labels.statements.is_cpu else len(STATEMENTS)
        weights, which = labels.statements.topk(most, dim=1)
        patient = self.patient(labels) + labels.upsampled[:, None] * self.upsampled
        tokens = torch.cat([patient[:, None], self.statements(which) * weights[..., None]], dim=1)
        return tokens, nn.functional.pad(weights > 0, (1, 0), value=True)


class BeatSchedule(NamedTuple):
    """times: (B, beats) seconds from the window's start, rising, with beats before and after the window.
    classes: (B, beats, 5) one-hot, or a blend; zero for padding.
    """

    times: Tensor
    classes: Tensor

    @classmethod
    def of(cls, times: Sequence[np.ndarray], classes: Sequence[np.ndarray]) -> "BeatSchedule":
        """From each record's beat times and class indices."""
        most = max(map(len, times)) + 2
        all_times = np.full((len(times), most), 1e4, np.float32)
        all_times[:, 0] = -1e4
        one_hot = np.zeros((len(times), most, len(BEAT_CLASSES)), np.float32)
        for row, (when, what) in enumerate(zip(times, classes, strict=True)):
            all_times[row, 1 : len(when) + 1] = when
            one_hot[row, np.arange(1, len(when) + 1), what] = 1
        return cls(torch.from_numpy(all_times), torch.from_numpy(one_hot))

    def to(self, device: torch.device) -> "BeatSchedule":
        return BeatSchedule(self.times.to(device), self.classes.to(device))

    def features(self, steps: int, step_s: float) -> Tensor:
        """→ (B, L, FEATURES): at each step's centre, the time since the last beat and to the next, their
        classes, and the last two RR intervals (QT follows the interval before its beat)."""
        centres = (torch.arange(steps, device=self.times.device) + 0.5) * step_s
        after = torch.searchsorted(self.times, centres.expand(len(self.times), -1).contiguous())
        following, last, before = (self.times.gather(1, (after - k).clamp(min=0)) for k in range(3))
        rows = torch.arange(len(after), device=after.device)[:, None]
        intervals = torch.stack([following - last, last - before], dim=-1)
        return torch.cat(
            [
                _distance_features(centres - last, self.classes[rows, after - 1]),
                _distance_features(following - centres, self.classes[rows, after]),
                2 * (intervals.clamp(0.2, _FAR_S) / 0.8).log(),
            ],
            dim=-1,
        )


def with_neighbours(times: np.ndarray, classes: np.ndarray, seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """A real record's beat times and class indices, with a guess at the two beats before it and the one after
    it, whose T and P waves reach in."""
    if len(times) < 2:
        return times, classes
    rr, usual = median((times[1:] - times[:-1]).tolist()), np.bincount(classes).argmax()
    before, after = min(times[0] - rr, -0.02), max(times[-1] + rr, seconds + 0.02)
    return np.concatenate([(before - rr, before), times, (after,)]), np.concatenate([(usual, usual), classes, (usual,)])


def _distance_features(seconds: Tensor, classes: Tensor) -> Tensor:
    """Each wave fades within a few periods, so that fine timing is told only near the beat, where it matters."""
    seconds = seconds.clamp(max=_FAR_S)[..., None]
    cycles = seconds / constant(_PERIODS_S, seconds)
    fade = 1.5 * torch.exp(-(cycles / 3).clamp(max=20))
    angle = 2 * math.pi * cycles
    near = 3 * torch.exp(-seconds / 0.15)
    return torch.cat([fade * angle.sin(), fade * angle.cos(), classes, classes * near, seconds], dim=-1)
