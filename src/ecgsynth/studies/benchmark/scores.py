"""A beat classifier's scores, and a bootstrap over patients."""

from typing import Any

import numpy as np
from scipy.stats import rankdata

from ecgsynth.core.beats import BEAT_CLASSES, class_indices
from ecgsynth.data.beat_set import BeatSet

_N, _V = class_indices("NV")
_NSV = class_indices("NSV")
_RESAMPLES = 2000


def scores(beats: BeatSet, probabilities: np.ndarray) -> dict[str, Any]:
    """The metrics of `probabilities` (beats, 5), and each record's confusion matrix, with a row per true class."""
    count, confusions = len(BEAT_CLASSES), {}
    for record in np.unique(beats.records):
        in_record = beats.records == record
        cells = np.bincount(
            count * beats.classes[in_record] + probabilities[in_record].argmax(axis=1), minlength=count**2
        )
        confusions[str(record)] = cells.reshape(count, count)
    confusion = np.sum(list(confusions.values()), axis=0)
    by_class = {
        "f1": f1(confusion),
        "precision": confusion.diagonal() / confusion.sum(axis=0).clip(min=1),
        "recall": confusion.diagonal() / confusion.sum(axis=1).clip(min=1),
        "auc": np.array([_auc(probabilities[:, k], beats.classes == k) for k in range(count)]),
        "support": confusion.sum(axis=1),
    }
    metrics = {
        f"{key}_{name}": value
        for key, values in by_class.items()
        for name, value in zip(BEAT_CLASSES, values.tolist(), strict=True)
    }
    metrics |= {"macro_f1": float(f1(confusion).mean()), "macro_f1_nsv": float(macro_f1_nsv(confusion))}
    metrics["v_as_n"] = float(confusion[_V, _N] / max(1, confusion[_V].sum()))
    return {"metrics": metrics, "confusions": {record: cells.tolist() for record, cells in confusions.items()}}


def f1(confusion: np.ndarray) -> np.ndarray:
    """(..., 5, 5) → (..., 5); 0 for a class that is neither there nor predicted."""
    return 2 * confusion.diagonal(0, -2, -1) / (confusion.sum(axis=-1) + confusion.sum(axis=-2)).clip(min=1)


def macro_f1_nsv(confusion: np.ndarray) -> np.ndarray:
    return f1(confusion)[..., _NSV].mean(axis=-1)


def _auc(values: np.ndarray, positive: np.ndarray) -> float:
    ones, zeros = positive.sum(), (~positive).sum()
    return (rankdata(values)[positive].sum() - ones * (ones + 1) / 2) / (ones * zeros) if ones and zeros else np.nan


def f1_over_patients(confusions: np.ndarray) -> dict[str, tuple[float, float, float]]:
    """F1 of N, S and V and their mean, each averaged over the seeds and followed by its 95% interval.

    confusions: (seeds, patients, 5, 5). The bootstrap resamples the patients.
    """
    resampled = _resampled_f1(confusions)
    by_class = {f"f1_{BEAT_CLASSES[k]}": _with_interval(resampled[:, k]) for k in _NSV}
    return by_class | {"macro_f1_nsv": _with_interval(resampled[:, _NSV].mean(axis=1))}


def gain_over_patients(arm: np.ndarray, baseline: np.ndarray) -> tuple[float, float, float]:
    """The gain of one arm over another in macro F1 of N, S and V, averaged over the seeds, and its 95% interval.

    Both arguments are confusion matrices (seeds, patients, 5, 5). The bootstrap resamples the same patients for both.
    """
    return _with_interval((_resampled_f1(arm) - _resampled_f1(baseline))[:, _NSV].mean(axis=1))


def _resampled_f1(confusions: np.ndarray) -> np.ndarray:
    """(1 + resamples, 5): the mean over seeds, first for the patients as they are. The draws are always the same."""
    patients = confusions.shape[1]
    drawn = np.random.default_rng(0).multinomial(patients, np.full(patients, 1 / patients), _RESAMPLES)
    counts = np.vstack([np.ones(patients), drawn])
    return f1(np.einsum("rp,spij->rsij", counts, confusions)).mean(axis=1)


def _with_interval(resampled: np.ndarray) -> tuple[float, float, float]:
    low, high = np.quantile(resampled[1:], (0.025, 0.975))
    return float(resampled[0]), float(low), float(high)
