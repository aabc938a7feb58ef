"""Distances between two sets of feature vectors: FID, KID, and precision and recall."""

import math
from typing import Any

import torch
from torch import Tensor
from torchmetrics import Metric

from ecgsynth.core.errors import InputError
from ecgsynth.evaluation.metrics.base import Statistic, concatenated, to_device
from ecgsynth.evaluation.metrics.bootstrap import (
    POSITIVE,
    SHARE,
    UNBOUNDED,
    Score,
    Scores,
    TooFewRecords,
    estimate,
    require_count,
    resamples,
    with_interval,
)

NEIGHBOURS = 3
# The pairwise measures take a large set in parts of this size at most, so that their time is linear.
_MAX_PART_SIZE = 2500


def frechet_distance(real: Tensor, generated: Tensor) -> Tensor:
    """The Fréchet distance between Gaussians fitted to features (n, D) and (m, D) (Heusel et al., 2017)."""
    real, generated = real.double(), generated.double()
    first, second = real.T.cov(), generated.T.cov()
    values, axes = torch.linalg.eigh(first)
    root = axes * values.clamp(min=0).sqrt()
    shared = torch.linalg.eigvalsh(root.T @ second @ root).clamp(min=0).sqrt().sum()
    return (real.mean(dim=0) - generated.mean(dim=0)).square().sum() + first.trace() + second.trace() - 2 * shared


class PairwiseScores:
    """KID, precision and recall of two sets of features, for any weighting of their records.

    A bootstrap draw is such a weighting, so a record is never paired with its own copy.
    """

    def __init__(self, real: Tensor, generated: Tensor) -> None:
        count, self.parts = math.ceil(max(len(real), len(generated)) / _MAX_PART_SIZE), []
        self.sizes = len(real), len(generated)
        for k in range(count):
            i, j = (_part(size, k, count) for size in self.sizes)
            self.parts.append((i, j, _Part(real[i].float(), generated[j].float())))

    def scores(self, real_weights: Tensor | None = None, generated_weights: Tensor | None = None) -> Tensor:
        """Weights (draws, records) → KID, precision and recall (draws, 3); without weights, one draw."""
        u = torch.ones(1, self.sizes[0]) if real_weights is None else real_weights
        v = torch.ones(1, self.sizes[1]) if generated_weights is None else generated_weights
        return torch.stack([part.scores(u[:, i], v[:, j]) for i, j, part in self.parts]).mean(dim=0)


def _part(size: int, k: int, count: int) -> slice:
    """Part k of `count`; a set that is smaller than the other has fewer parts, and they are used again."""
    parts = math.ceil(size / _MAX_PART_SIZE)
    return slice(k % min(parts, count), None, parts)


class _Part:
    def __init__(self, real: Tensor, generated: Tensor) -> None:
        self.real, self.generated = real, generated
        between = torch.cdist(real, generated)
        radii = [torch.cdist(x, x).kthvalue(NEIGHBOURS + 1, dim=1).values for x in (real, generated)]
        self.realistic = (between <= radii[0][:, None]).any(dim=0).double()
        self.covered = (between <= radii[1]).any(dim=1).double()

    def scores(self, u: Tensor, v: Tensor) -> Tensor:
        u, v = (w.double() / w.sum(dim=1, keepdim=True) for w in (u, v))
        x, y = self.real.double(), self.generated.double()
        within = [
            ((w @ _kernel(z, z).fill_diagonal_(0)) * w).sum(dim=1) / (1 - w.square().sum(dim=1))
            for z, w in ((x, u), (y, v))
        ]
        kid = within[0] + within[1] - 2 * ((u @ _kernel(x, y)) * v).sum(dim=1)
        return torch.stack([kid, v @ self.realistic, u @ self.covered], dim=1)


def _kernel(x: Tensor, y: Tensor) -> Tensor:
    return (x @ y.T).div_(x.shape[1]).add_(1).pow_(3)


class DistributionMetric(Metric):
    """The base of the metrics that compare two sets. Keyword arguments go to `torchmetrics.Metric`."""

    full_state_update = False
    is_differentiable = False
    least = 20
    real: list[Tensor]
    generated: list[Tensor]

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.add_state("real", [], dist_reduce_fx="cat")
        self.add_state("generated", [], dist_reduce_fx="cat")

    def update(self, features: Tensor, real: bool) -> None:
        """Add the features (B, D), from `encode`, of real or of generated records."""
        if features.ndim != 2 or not features.isfinite().all():
            raise InputError(f"features must be finite, of shape (records, features); got {tuple(features.shape)}")
        (self.real if real else self.generated).append(features.detach().to(self.device))

    def sets(self) -> tuple[Tensor, Tensor]:
        real, generated = concatenated(self.real).cpu(), concatenated(self.generated).cpu()
        require_count(min(len(real), len(generated)), self.least, "records in each set")
        return real, generated


class FID(DistributionMetric):
    """The Fréchet distance between two sets of at least 50 records. It is biased, so compare it only at equal n."""

    higher_is_better = False
    least = 50

    def compute(self) -> Tensor:
        return to_device(frechet_distance(*self.sets()), self.device)


class KID(DistributionMetric):
    """The unbiased squared MMD under a cubic kernel (Bińkowski et al., 2018); near 0, of either sign, for equal
    distributions."""

    higher_is_better = False

    def compute(self) -> Tensor:
        return to_device(PairwiseScores(*self.sets()).scores()[0, 0], self.device)


class PrecisionRecall(DistributionMetric):
    """Precision and recall, as a tensor (2,) (Kynkäänniemi et al., 2019).

    Precision is the share of generated records that are close to a real one, and recall is the reverse. "Close" means
    within that record's distance to its third nearest neighbour.
    """

    higher_is_better = True

    def compute(self) -> Tensor:
        return to_device(PairwiseScores(*self.sets()).scores()[0, 1:], self.device)


def _distance_scores(features: Tensor, real: Tensor) -> Scores:
    fid = estimate(frechet_distance, real, features, least=FID.least, bounds=POSITIVE)
    return {"fid": fid} | _pairwise_scores(real, features)


def _pairwise_scores(real: Tensor, features: Tensor) -> Scores:
    bounds = {"kid": UNBOUNDED, "precision": SHARE, "recall": SHARE}
    try:
        require_count(min(len(real), len(features)), DistributionMetric.least, "records in each set")
    except TooFewRecords as error:
        return dict.fromkeys(bounds, Score(message=str(error)))
    pairs = PairwiseScores(real, features)
    weights = [torch.stack([row.bincount(minlength=len(row)) for row in rows]) for rows in resamples(pairs.sizes)]
    values, draws = pairs.scores()[0].tolist(), pairs.scores(*weights)
    return {name: with_interval(values[k], draws[:, k], bounds[name]) for k, name in enumerate(bounds)}


FEATURE_DISTANCES = Statistic(lambda one: one.embedding, _distance_scores, equal_sizes=True)
