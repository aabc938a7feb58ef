"""Conditioning metrics: whether a record shows the statements, heart rate and beats that it is labelled with."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from scipy.stats import rankdata
from torch import Tensor

from ecgsynth.core.errors import InputError
from ecgsynth.evaluation.encoding import statement_targets
from ecgsynth.evaluation.metrics.base import AnalysedRecord, PerRecord, Statistic
from ecgsynth.evaluation.metrics.bootstrap import POSITIVE, SHARE, Score, Scores, TooFewRecords, estimate, require_count

_TOLERANCE_S = 0.04


def auroc_by_label(scores: Tensor, targets: Tensor) -> Tensor:
    """AUROC of each label: (records, labels) twice → (labels,).

    It is NaN for a label that all or none of the records have. Records with a NaN target are left out.
    """
    scores, targets = scores.detach().cpu().double(), targets.cpu().double()
    labelled = targets.isfinite().all(dim=1)
    scores, targets = scores[labelled], targets[labelled]
    positives = targets.sum(dim=0)
    ranks = torch.from_numpy(rankdata(scores.numpy(), axis=0))
    pairs = positives * (len(targets) - positives)
    wins = (ranks * targets).sum(dim=0) - positives * (positives + 1) / 2
    return torch.where(pairs > 0, wins / pairs, torch.nan)


def macro_auroc(scores: Tensor, targets: Tensor) -> Tensor:
    """Mean AUROC over the labels that some records have and some lack."""
    areas = auroc_by_label(scores, targets)
    if not areas.isfinite().any():
        raise TooFewRecords("needs a statement that some records have and some lack")
    return areas.nanmean()


def matched(marked: np.ndarray, found: np.ndarray, tolerance: float) -> int:
    """Count the one-to-one matches between two sorted arrays of times, within `tolerance`."""
    i = j = pairs = 0
    while i < len(marked) and j < len(found):
        if abs(marked[i] - found[j]) <= tolerance:
            i, j, pairs = i + 1, j + 1, pairs + 1
        elif marked[i] < found[j]:
            i += 1
        else:
            j += 1
    return pairs


def _beat_counts(annotated: np.ndarray, detected: np.ndarray, tolerance_s: float) -> tuple[int, int, int]:
    """How many beats match, how many are annotated, and how many are detected."""
    return matched(annotated, detected, tolerance_s + 1e-9), len(annotated), len(detected)


def _rate_error(measured: Tensor, asked: Tensor) -> Tensor:
    return (measured.nan_to_num() - asked).abs()


class StatementAUROC(PerRecord):
    """Macro AUROC of a classifier's probabilities against the statements that were asked for."""

    higher_is_better = True
    least = 20

    def update(self, probabilities: Tensor, asked: Tensor) -> None:
        """Add the probabilities and the multi-hot requests, both (B, labels). A request of NaN means no labels."""
        if probabilities.ndim != 2 or probabilities.shape != asked.shape:
            raise InputError(f"both must have shape (records, labels); got {probabilities.shape} and {asked.shape}")
        self.keep(torch.stack([probabilities, asked], dim=1)[asked.isfinite().all(dim=1)])

    def summary(self, values: Tensor) -> Tensor:
        require_count(len(values), self.least, "labelled records")
        return macro_auroc(values[:, 0], values[:, 1])


class HeartRateError(PerRecord):
    """The mean absolute difference, in bpm, between measured and asked rates."""

    higher_is_better = False

    def update(self, measured: Tensor, asked: Tensor) -> None:
        """Add rates in bpm, both (B,). A measured NaN counts as 0 bpm, and a requested NaN is left out."""
        self.keep(_rate_error(measured, asked)[asked.isfinite()])


class BeatAgreement(PerRecord):
    """The agreement of annotated beats with detected R peaks, within `tolerance_s` seconds.

    The result is a tensor (2,): the share of annotated beats that are detected, and the reverse.
    """

    higher_is_better = True

    def __init__(self, tolerance_s: float = _TOLERANCE_S, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.tolerance_s = tolerance_s

    def update(self, annotated: Sequence[np.ndarray], detected: Sequence[np.ndarray]) -> None:
        """Add records. Each argument has an array of beat times, in seconds, for each record."""
        counts = [_beat_counts(*times, self.tolerance_s) for times in zip(annotated, detected, strict=True)]
        self.keep(torch.tensor(counts).reshape(-1, 3))

    def summary(self, values: Tensor) -> Tensor:
        totals = values.double().sum(dim=0)
        return totals[0] / totals[1:].clamp(min=1)


def _statements_row(one: AnalysedRecord) -> Tensor | None:
    assert one.probabilities is not None
    targets = statement_targets(one.record)
    return torch.stack([one.probabilities, targets]) if targets.isfinite().all() else None


def _statement_scores(rows: Tensor, _: Tensor) -> Scores:
    if not len(rows):
        return {"statement_auroc": Score(message="the records state no diagnoses")}
    return {"statement_auroc": estimate(StatementAUROC().summary, rows, bounds=SHARE)}


def _rate_row(one: AnalysedRecord) -> Tensor | None:
    if asked := one.record.condition and one.record.condition.heart_rate:
        return _rate_error(torch.tensor(one.measurements.heart_rate), torch.tensor(asked))
    return None


def _rate_scores(errors: Tensor, _: Tensor) -> Scores:
    if not len(errors):
        return {"heart_rate_error": Score(message="the records state no heart rate")}
    return {"heart_rate_error": estimate(torch.mean, errors, bounds=POSITIVE)}


def _beats_row(one: AnalysedRecord) -> Tensor | None:
    beats, fs = one.record.beats, one.record.fs
    if beats is None:
        return None
    return torch.tensor(_beat_counts(beats.samples / fs, one.measurements.r_peaks / fs, _TOLERANCE_S))


def _beat_scores(counts: Tensor, _: Tensor) -> Scores:
    if not len(counts):
        unknown = Score(message="the records have no beat annotations")
        return {"beats_on_peaks": unknown, "peaks_annotated": unknown}
    shares = BeatAgreement().summary
    return {
        "beats_on_peaks": estimate(lambda rows: shares(rows)[0], counts, bounds=SHARE),
        "peaks_annotated": estimate(lambda rows: shares(rows)[1], counts, bounds=SHARE),
    }


STATEMENTS_FOUND = Statistic(_statements_row, _statement_scores)
HEART_RATE_ERROR = Statistic(_rate_row, _rate_scores, scores_real=False)
BEAT_AGREEMENT = Statistic(_beats_row, _beat_scores, scores_real=False)
