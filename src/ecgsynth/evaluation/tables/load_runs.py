"""Find the runs of a table, and check that they can be compared."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from ecgsynth.core.errors import InputError
from ecgsynth.evaluation.tables.csv_rows import read_csv_runs
from ecgsynth.evaluation.tables.row_names import name_rows, parse_overrides
from ecgsynth.evaluation.tables.run_result import RunResult, finite_metrics
from ecgsynth.generators.registry import is_generated_corpus
from ecgsynth.storage.run_record import RUN, read_run
from ecgsynth.storage.score_files import BENCHMARK, METRICS, read_scores

log = logging.getLogger(__name__)

_DEFAULT_FS = 500


def load_runs(paths: Sequence[Path]) -> list[RunResult]:
    """Read and name the runs at `paths`. Each is a folder that is searched to any depth, a score file, or a CSV file.

    Raises an InputError if the runs differ in their data or in how they were scored.
    """
    results = [result for path in paths for result in _runs_at(path)]
    _check_comparable(results)
    name_rows(results)
    return _drop_duplicates(results)


def core_minutes(run: Mapping[str, Any]) -> float | None:
    """The CPU time of a training run, from its run.json; None if that does not record it."""
    return sum(run.get("cpu_seconds", {}).values()) / 60 or None


def _runs_at(path: Path) -> list[RunResult]:
    if path.is_file() and path.name not in (METRICS, BENCHMARK):
        return read_csv_runs(path)
    if not path.exists():
        raise InputError(f"no folder or file at {path}")
    files = [path] if path.is_file() else [*_find(path, BENCHMARK), *_find(path, METRICS)]
    unscored = [file.parent for file in _find(path, RUN) if not file.with_name(METRICS).exists()]
    if any(file.name == BENCHMARK for file in files):
        unscored = []  # the study's own fine-tuned generator
    try:
        results = [_from_benchmark(file) if file.name == BENCHMARK else _from_evaluation(file) for file in files]
        if not results:
            results = [_from_training(folder) for folder in unscored if read_run(folder)["finished"]]
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"a file of scores in {path} is not whole: {error!r}") from None
    if not results:
        raise InputError(f"{path} holds no {METRICS}, {BENCHMARK} or finished run")
    used = {Path(result.source).resolve() for result in results}
    if left_out := [folder for folder in unscored if folder.resolve() not in used]:
        log.warning(f"left out {len(left_out)} runs that are unfinished or have no scores, such as {left_out[0]}")
    return results


def _find(folder: Path, name: str) -> list[Path]:
    """Files of this name at any depth, except in hidden folders."""
    found = (path.relative_to(folder) for path in folder.rglob(name))
    return sorted(folder / path for path in found if not any(part.startswith(".") for part in path.parts))


def _from_training(folder: Path) -> RunResult:
    """Its metrics are its validation losses and its time."""
    run = read_run(folder)
    losses, data = run.get("validation", {}), run.get("data", {})
    metrics = {f"val_loss_{phase}": terms.get("loss") for phase, terms in losses.items() if isinstance(terms, dict)}
    metrics |= {"val_loss": losses.get("loss"), "seconds": sum(run.get("seconds", {}).values()) or None}
    metrics["core_minutes"] = core_minutes(run)
    overrides = {"model": "hybrid"} | parse_overrides(run["arguments"])
    if overrides["model"] == "custom" or "model_name" in overrides:
        overrides["model_name"] = str(run.get("model") or overrides.get("model_name", "custom"))
    # The fingerprint covers the sampling rate, so it can only be compared between runs that share one.
    fs = _training_fs(folder)
    fingerprint_key = "training_data" if fs == _DEFAULT_FS else f"training_data at {fs:g} Hz"
    comparability = {
        fingerprint_key: data.get("fingerprint"),
        "training_corpus": data.get("corpus"),
    }
    return RunResult(str(folder), overrides["model"], run["seed"], finite_metrics(metrics), comparability, overrides)


def _training_fs(folder: Path) -> float:
    """The run's data.fs, from its config.yaml."""
    try:
        return float(yaml.safe_load((folder / "config.yaml").read_bytes())["data"]["fs"])
    except (OSError, yaml.YAMLError, KeyError, TypeError, ValueError):
        return _DEFAULT_FS


def _from_evaluation(path: Path) -> RunResult:
    scores = read_scores(path)
    subject, settings = scores["subject"], scores["settings"]
    # `evaluate` asks for 12 leads by itself.
    options = {key: str(value) for key, value in subject.get("options", {}).items() if (key, value) != ("leads", 12)}
    if runs := [folder for folder in (path.parent, Path(subject["name"])) if (folder / RUN).is_file()]:
        result = _from_training(runs[0])
        result.overrides |= {f"generator.{key}": value for key, value in options.items()}
    else:
        name = " ".join([subject["name"], *(f"{key}={value}" for key, value in options.items())])
        result = RunResult(str(path.parent), name, settings["seed"], {}, {})
    result.metrics |= finite_metrics(scores["metrics"])
    result.real, result.scored = finite_metrics(scores.get("real") or {}), scores["records"].get("scored")
    result.generated_reference = bool(scores["data"].get("generated_by")) or is_generated_corpus(
        scores["data"]["corpus"]
    )
    result.comparability |= {
        "data.fs of the scoring": scores["data"].get("fs"),
        **{key: scores["data"][key] for key in ("corpus", "split", "fingerprint")},
        **{key: scores[key] for key in ("encoder", "delineator")},
        "quick": settings.get("quick", False),
        "snr_db": settings["snr_db"],
        "records": scores["records"]["fid"] or None,
        "reference": scores["records"]["reference"],
    }
    return result


def _from_benchmark(path: Path) -> RunResult:
    scores = read_scores(path)
    return RunResult(str(path.parent), scores["arm"], scores["seed"], finite_metrics(scores["metrics"]), scores["data"])


def _check_comparable(results: Sequence[RunResult]) -> None:
    first_with_key: dict[str, RunResult] = {}
    for result in results:
        for key, value in result.comparability.items():
            if value is None:
                continue
            first = first_with_key.setdefault(key, result)
            if str(first.comparability[key]) != str(value):
                raise InputError(
                    f"these runs do not belong in one table: {key.replace('_', ' ')} is {first.comparability[key]} in "
                    f"{first.source} and {value} in {result.source}"
                )


def _drop_duplicates(results: Sequence[RunResult]) -> list[RunResult]:
    kept: dict[tuple[str, int], RunResult] = {}
    for result in results:
        first = kept.setdefault((result.name, result.seed), result)
        if first.metrics != result.metrics:
            raise InputError(
                f"{first.source} and {result.source} both hold {result.name} with seed {result.seed}, "
                "with different figures; leave one out"
            )
    return list(kept.values())
