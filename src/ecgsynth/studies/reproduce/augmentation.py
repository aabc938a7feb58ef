"""The hybrid paper's table 2: the augmentation study on MIT-BIH.

augmentation.csv has a row for each arm and seed, and augmentation_means.csv one for each arm, with intervals; the arms
also join benchmark.csv, as the task `beats`. With the override qtdb=FOLDER, each seed's scores on the QT Database go to
augmentation_qtdb.csv. With split=cv or split=val the rows are choices made on DS1, and go to augmentation_choices.csv.
"""

import json
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from ecgsynth.evaluation.tables.load_runs import load_runs
from ecgsynth.evaluation.tables.summary import Summary
from ecgsynth.io.tables.typeset import TextTable
from ecgsynth.storage.score_files import BENCHMARK, read_scores
from ecgsynth.studies.beats import report
from ecgsynth.studies.beats.arms import BEST, ONLY, PAPER, Arm
from ecgsynth.studies.reproduce import benchmark
from ecgsynth.studies.reproduce.job import TableJob, TableStep, generator_digest, mitdb_root

_SMOKE = (
    *("split=val", "seeds=[0]", "data.limit=2", "classifier.steps=10", "classifier.batch_size=64"),
    *("cohort.patients=3", "cohort.seconds=10", "cohort.views=1"),
)
_CLASSIFIER_CORE_MINUTES, _COHORT_CORE_MINUTES = 1.4, 5


def steps(job: TableJob) -> list[TableStep]:
    """One step, because `benchmark` resumes by itself. Its cost counts only what is left."""
    files = _score_files(job)
    missing = [path for path in files if not path.exists()]
    minutes = _CLASSIFIER_CORE_MINUTES * len(missing)
    if any(path.parents[1].name in (PAPER, BEST, ONLY) for path in missing):
        minutes += _COHORT_CORE_MINUTES
    description = f"train {len(missing) or len(files)} beat classifiers, and generate the beats that they need"
    return [TableStep(description, 0.3 if job.smoke else minutes, not missing, partial(_run, job, files))]


def _arguments(job: TableJob) -> list[str]:
    arguments = list(_SMOKE) if job.smoke else ["seeds=[0,1,2]"]
    for key, values in (("arms", job.rows), ("seeds", job.seeds)):
        if values is not None:
            arguments.append(f"{key}={json.dumps(values, ensure_ascii=False)}")
    return [*arguments, *job.overrides]


def _score_files(job: TableJob) -> list[Path]:
    settings = job.verbs.settings("benchmark", _arguments(job))
    arms, seeds = (value if isinstance(value, list) else [value] for value in (settings["arms"], settings["seeds"]))
    names = [Arm(arm, settings["trust_code"]).name for arm in arms]
    return [job.folder / name / f"seed={seed}" / BENCHMARK for name in names for seed in seeds]


def _run(job: TableJob, files: list[Path]) -> None:
    job.verbs.run("benchmark", [f"data.root={mitdb_root(job)}", f"out={job.folder}", *_arguments(job)])
    runs = list(map(read_scores, files))
    weights = partial(_weights, job.verbs.settings("benchmark", _arguments(job)))
    rows = [row | {"weights": weights(row["arm"])} for row in map(report.row, runs)]
    if (rows[0]["split"] == "test" and not runs[0]["settings"].get("patients")) or job.smoke:
        job.add_rows("augmentation", rows, ("arm", "seed"))
        tables = {"qtdb": map(report.row, report.qtdb_runs(runs)), "means": report.mean_rows(runs)}
        for name, key in {"qtdb": ("arm", "seed"), "means": ("corpus", "arm")}.items():
            if named := [row | {"weights": weights(row["arm"])} for row in tables[name]]:
                job.add_rows(f"augmentation_{name}", named, key)
        benchmark.add_rows(job, "beats", job.folder, runs[0]["data"]["split"], weights)
    else:
        varied = " ".join(item for item in job.overrides if not item.startswith(("split=", "seeds=", "arms=")))
        choices = [{"settings": varied} | row for row in rows]
        job.add_rows("augmentation_choices", choices, ("settings", "split", "arm", "seed"))


def _weights(settings: Mapping[str, Any], arm: str) -> str | None:
    """The digest of the weights from which an arm's generator starts."""
    sources = dict.fromkeys((PAPER, BEST, ONLY), settings["tuning"]["init"]) | {"hybrid": settings["hybrid_arm"]}
    return generator_digest(sources.get(arm, arm))


def summary(job: TableJob) -> list[TextTable]:
    means = Summary(load_runs(_score_files(job)), paper=True).tables()[0]
    return [means._replace(caption=f"The hybrid paper's table 2. {means.caption}")]
