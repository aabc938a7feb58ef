"""The study's scores, with a bootstrap over patients; and its tables, from the benchmark.json of each arm and seed."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.stats import rankdata

from ecgsynth.core.beats import BEAT_CLASSES, class_indices
from ecgsynth.data.beat_set import BeatSet
from ecgsynth.evaluation.tables.summary import format_number
from ecgsynth.io.tables.typeset import TextTable
from ecgsynth.studies.benchmark.arms import WITHOUT_GENERATOR

_N, _V = class_indices("NV")
_NSV = class_indices("NSV")
_RESAMPLES = 2000

Run = Mapping[str, Any]

_IN_BOTH_SETS = "202"  # the person of DS1's record 201
_MOSTLY_S = "232"  # it has three quarters of DS2's S beats, and so decides their F1
_ERRORS_SHOWN = 6
_BY_CLASS = {"support": "Beats", "precision": "Precision", "recall": "Recall", "f1": "F1", "auc": "ROC AUC"}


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


def row(run: Run) -> dict[str, Any]:
    """One row of augmentation.csv, from a benchmark.json."""
    others = [cells for record, cells in run["confusions"].items() if record != _IN_BOTH_SETS]
    metrics = run["metrics"] | {"macro_f1_nsv_without_202": float(macro_f1_nsv(np.sum(others, axis=0)))}
    return (
        {key: run[key] for key in ("arm", "seed")}
        | metrics
        | {key: run[key] for key in ("added_beats", "seconds")}
        | run["data"]
    )


def qtdb_runs(runs: Sequence[Run]) -> list[Run]:
    """The runs that were scored on the QT Database, with those scores in place of MIT-BIH's."""
    return [{**run, **run["qtdb"]} for run in runs if "qtdb" in run]


def mean_rows(runs: Sequence[Run]) -> Iterator[dict[str, Any]]:
    """A row for each test set and arm: means over the seeds, with 95% intervals over the patients.

    `gain` is in macro F1 of N, S and V, over `baseline`: the best of these arms that has no generator.
    """
    yield from _means_on_one_test_set(runs)
    if on_qtdb := qtdb_runs(runs):
        yield from _means_on_one_test_set(on_qtdb)


def _means_on_one_test_set(runs: Sequence[Run]) -> Iterator[dict[str, Any]]:
    confusions = confusions_by_arm(runs)
    baseline = best_without_generator(confusions)
    is_other = np.array([*runs[0]["confusions"]]) != _MOSTLY_S
    for arm, cells in confusions.items():
        figures = f1_over_patients(cells)
        if not is_other.all():
            figures[f"macro_f1_nsv_without_{_MOSTLY_S}"] = f1_over_patients(cells[:, is_other])["macro_f1_nsv"]
        if baseline:
            figures["gain"] = gain_over_patients(cells, confusions[baseline])
        means = {key: runs[0]["data"][key] for key in ("corpus", "split")}
        means |= {"arm": arm, "seeds": len(cells), "baseline": baseline}
        for name, (value, low, high) in figures.items():
            means |= {name: value, f"{name}_low": low, f"{name}_high": high}
        yield means


def confusions_by_arm(runs: Sequence[Run]) -> dict[str, np.ndarray]:
    """Each arm's confusion matrices, (seeds, patients, 5, 5)."""
    arms = dict.fromkeys(run["arm"] for run in runs)
    return {arm: np.array([[*run["confusions"].values()] for run in runs if run["arm"] == arm]) for arm in arms}


def best_without_generator(confusions: Mapping[str, np.ndarray]) -> str | None:
    """The arm without a generator that has the highest macro F1 of N, S and V; None if there is no such arm."""
    arms = [arm for arm in confusions if arm in WITHOUT_GENERATOR]
    return max(arms, key=lambda arm: macro_f1_nsv(confusions[arm].sum(axis=1)).mean(), default=None)


def details(runs: Sequence[Run]) -> list[TextTable]:
    """The tables of F1 with intervals, of gains, by class and of errors. Every arm must have the same seeds."""
    confusions = confusions_by_arm(runs)
    rows = [["", "Class", *_BY_CLASS.values(), *(f"Taken for {name}" for name in BEAT_CLASSES)]]
    for arm, cells in confusions.items():
        metrics = [run["metrics"] for run in runs if run["arm"] == arm]
        for name, predicted in zip(BEAT_CLASSES, cells.sum(axis=1).mean(axis=0), strict=True):
            means = [np.array([one[f"{key}_{name}"] for one in metrics], float).mean() for key in _BY_CLASS]
            rows.append([arm, name, *map(format_number, (*means, *predicted))])
    by_class = TextTable("By class, with the confusion matrix; means over seeds.", rows)
    return [_intervals(confusions), *_gains(confusions), by_class, _errors(confusions, [*runs[0]["confusions"]])]


def _intervals(confusions: Mapping[str, np.ndarray]) -> TextTable:
    rows = [[arm, *map(_interval_text, f1_over_patients(cells).values())] for arm, cells in confusions.items()]
    caption = "F1, as a mean over seeds, with its 95% interval from a bootstrap over patients."
    return TextTable(caption, [["", "N", "S", "V", "Macro of N, S, V"], *rows])


def _gains(confusions: Mapping[str, np.ndarray]) -> list[TextTable]:
    best = best_without_generator(confusions)
    if best is None or len(confusions) < 2:
        return []
    baselines = ["none", best] if "none" in confusions and best != "none" else [best]

    def gain(arm: str, baseline: str) -> str:
        return "" if arm == baseline else _interval_text(gain_over_patients(confusions[arm], confusions[baseline]))

    rows = [[arm, *(gain(arm, baseline) for baseline in baselines)] for arm in confusions]
    caption = (
        "Gain in macro F1 of N, S and V, with its 95% interval from a bootstrap over patients. "
        f"The best arm without a generator is {best}."
    )
    return [TextTable(caption, [["", *(f"Over {baseline}" for baseline in baselines)], *rows])]


def _errors(confusions: Mapping[str, np.ndarray], records: Sequence[str]) -> TextTable:
    rows = [["", "Record", "Class", "Beats", "Taken for", "Errors"]]
    for arm, cells in confusions.items():
        means = cells.mean(axis=0)
        errors = means * (1 - np.eye(len(BEAT_CLASSES)))
        commonest = np.argsort(-errors, axis=None, kind="stable")[: min(_ERRORS_SHOWN, np.count_nonzero(errors))]
        for patient, true, predicted in zip(*np.unravel_index(commonest, errors.shape), strict=True):
            beats, wrong = f"{means[patient, true].sum():.0f}", f"{errors[patient, true, predicted]:.1f}"
            rows.append([arm, records[patient], BEAT_CLASSES[true], beats, BEAT_CLASSES[predicted], wrong])
    return TextTable("The commonest errors, by record; means over seeds.", rows)


def _interval_text(figures: tuple[float, float, float]) -> str:
    return "{} ({} to {})".format(*map(format_number, np.round(figures, 3)))
