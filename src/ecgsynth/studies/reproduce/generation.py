"""The hybrid paper's table 1: every generator, the trained baselines and real records, against PTB-XL's fold 10.

The baselines and the hybrid are trained with equal budgets. The lead-matrix comparison shares those runs.
"""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ecgsynth.core.errors import InputError, unknown
from ecgsynth.evaluation.reference import RecordSubset
from ecgsynth.evaluation.tables.load_runs import core_minutes
from ecgsynth.evaluation.tables.paper_values import DIFFECG, paper_values
from ecgsynth.generators.registry import GENERATORS, PEERS
from ecgsynth.io.files import write
from ecgsynth.io.tables.typeset import TextTable
from ecgsynth.models.hybrid import PHASES
from ecgsynth.storage.finished import Work
from ecgsynth.storage.run_record import is_finished_run, read_run
from ecgsynth.storage.score_files import METRICS, read_scores
from ecgsynth.studies.reproduce.job import (
    GPU_FACTOR,
    Row,
    TableJob,
    TableStep,
    beside_paper,
    generator_digest,
    paper_columns,
)

TRAINED = {"vae": "model=vae", "gan": "model=gan", "ddpm": "model=ddpm", "hybrid_short": "experiment=short"}
_TRAINING_CORE_MINUTES = 20
_SMOKE_EVALUATION = ("classifier_records=0", "denoised=1", "reconstructed=2", "n=2")
# These take too few statements for a classifier to learn from their records.
_WITHOUT_STATEMENTS = ("gaussian", "markov", "template", "fourier", "lstm")

_KEY = ("generator", "corpus", "split")
_METRICS = ("fid", "precision", "recall", "prd", "corr_i_ii", "mse_bio", "core_minutes", "steps")


def training_step(job: TableJob, name: str) -> TableStep:
    """Train one of TRAINED. A finished run in its folder is taken as it is."""
    out = job.runs / name

    def train() -> None:
        if not is_finished_run(out):
            data = [*job.ptbxl_arguments(), *job.data_overrides]
            job.verbs.run("train", [TRAINED[name], *data, *_budget_arguments(job, name), f"out={out}"])

    minutes = {"smoke": 0.05, "cpu": _TRAINING_CORE_MINUTES, "gpu": GPU_FACTOR * _TRAINING_CORE_MINUTES}
    return TableStep(f"train {name}", minutes[job.budget], is_finished_run(out), train)


def _budget_arguments(job: TableJob, name: str) -> list[str]:
    """The default steps of each config are the cpu budget."""
    if job.budget == "cpu":
        return []
    if name == "hybrid_short":
        if job.smoke:
            return [f"{phase}.{setting}" for phase in PHASES for setting in ("steps=1", "batch_size=2")]
        defaults = job.verbs.settings("train", [TRAINED[name]])
        return [f"{phase}.steps={GPU_FACTOR * defaults[phase]['steps']}" for phase in PHASES]
    if job.smoke:
        return ["trainer.max_steps=2"]
    return [f"trainer.max_steps={GPU_FACTOR * job.verbs.settings('train', [TRAINED[name]])['trainer']['max_steps']}"]


def budget_columns(run_folder: Path) -> Row:
    """The CPU time and the steps of a training run, summed over its phases. Empty for any other folder."""
    if not (run := read_run(run_folder)):
        return {}
    return {"core_minutes": core_minutes(run), "steps": sum(run.get("steps", {}).values()) or None}


class RowEvaluation:
    """`ecgsynth evaluate` for one row: one of TRAINED, a generator's name, or a path."""

    def __init__(self, job: TableJob, name: str, reports: Path | None = None) -> None:
        self.job, self.name = job, name
        self.source = str(job.runs / name) if name in TRAINED else name
        self.out = (reports or job.reports) / Path(name).name
        self.arguments = [*job.ptbxl_arguments(), *(_SMOKE_EVALUATION if job.smoke else ()), *job.overrides]

    @property
    def core_minutes(self) -> float:
        return 0.05 if self.job.smoke else 1 if self.name in _WITHOUT_STATEMENTS else 5

    def is_done(self) -> bool:
        """A report with no record of its settings, such as one of `ecgsynth evaluate`, is taken as it is."""
        return (self.out / METRICS).exists() and not self._saved().difference()

    def scores(self, extra_arguments: Callable[[], Sequence[str]] = tuple) -> dict[str, Any]:
        """The content of its metrics.json. `extra_arguments` is called only if the evaluation has to run."""
        if not self.is_done():
            arguments = [f"generator={self.source}", f"out={self.out}", "overwrite=true", *self.arguments]
            if self.name in (*_WITHOUT_STATEMENTS, *PEERS):
                arguments.append("classifier_records=0")
            self.job.verbs.run("evaluate", [*arguments, *extra_arguments()])
            self._saved().result(dict)
        return read_scores(self.out / METRICS)

    def _saved(self) -> Work:
        return Work(self.out / ".inputs.json", [self.job.budget, self.job.overrides, generator_digest(self.source)])


def steps(job: TableJob) -> list[TableStep]:
    """A row may also be the path of a run, of weights or of records. With another corpus, nothing is trained
    unless it is asked for."""
    known = [*GENERATORS, *TRAINED]
    other_corpus = any(item.startswith("data=") and item != "data=ptbxl" for item in job.overrides)
    names = job.rows or (list(GENERATORS) if other_corpus else known)
    if len({Path(name).name for name in names}) < len(names):
        raise InputError(f"two rows would share a report's folder: {', '.join(names)}")
    plan = []
    for name in names:
        if name not in (*known, *PEERS) and not Path(name).expanduser().exists():
            raise unknown("row", name, [*known, *PEERS])
        if name in TRAINED:
            plan.append(training_step(job, name))
        evaluation = RowEvaluation(job, name)
        add_rows = partial(_add_rows, job, evaluation, with_real=name == names[0])
        plan.append(TableStep(f"evaluate {name}", evaluation.core_minutes, evaluation.is_done(), add_rows))
    return plan


def _add_rows(job: TableJob, evaluation: RowEvaluation, with_real: bool) -> None:
    name = evaluation.name
    scores = evaluation.scores(partial(_template_arguments, job, evaluation) if name == "template" else tuple)
    data, metrics = scores["data"], scores["metrics"]
    basis = {"corpus": data["corpus"], "split": data["split"], "records": scores["records"]["fid"]}
    basis |= {key: scores[key] for key in ("encoder", "delineator")}
    paper = {key: value for key, value in paper_values(name, data["corpus"]).items() if key in metrics}
    if name == "ddpm" and data["corpus"] != "mimic":
        paper = DIFFECG
    row = {"generator": name, "weights": scores["subject"].get("weights")} | basis | metrics | paper_columns(paper)
    row |= _fid_interval(scores["intervals"])
    if name not in (*GENERATORS, *PEERS):
        row |= budget_columns(Path(evaluation.source))
    real = (
        [{"generator": "real"} | basis | scores["real"] | _fid_interval(scores["real_intervals"])] if with_real else []
    )
    job.add_rows("generation", [*real, row], _KEY)


def _fid_interval(intervals: dict[str, list[float]]) -> Row:
    return dict(zip(("fid_low", "fid_high"), intervals.get("fid", ()), strict=False))


def _template_arguments(job: TableJob, evaluation: RowEvaluation) -> list[str]:
    """`template` copies the first normal record of the training split."""
    training = RecordSubset(job.verbs.data(evaluation.arguments).records("train"), upsampled=False)
    is_normal = ["NORM" in (condition.diagnoses or ["NORM"]) for condition in training.conditions]
    first = is_normal.index(True) if any(is_normal) else 0
    write(training.cached[training.indices[first]], job.reports / "source.npz", overwrite=True)
    return [f"generator.record={job.reports / 'source.npz'}", "generator.leads=12"]


def summary(job: TableJob) -> list[TextTable]:
    caption = "The hybrid paper's table 1, with its DiffECG beside our ddpm. Its FID is from another encoder."
    return [beside_paper(caption, job.added["generation"], ["generator"], _METRICS)]
