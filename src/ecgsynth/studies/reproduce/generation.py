"""The hybrid paper's table 1: every generator, the trained baselines and real records, against PTB-XL's fold 10."""

from functools import partial
from pathlib import Path

from ecgsynth.core.errors import InputError, unknown
from ecgsynth.evaluation.reference import RecordSubset
from ecgsynth.evaluation.tables.paper_values import DIFFECG, paper_values
from ecgsynth.generators.registry import GENERATORS
from ecgsynth.io.files import write
from ecgsynth.io.tables.typeset import TextTable
from ecgsynth.studies.reproduce.job import Job, Row, Step, beside_paper, paper_columns
from ecgsynth.studies.reproduce.trained_models import TRAINED, RowEvaluation, budget_columns, training_step

_KEY = ("generator", "corpus", "split")
_METRICS = ("fid", "precision", "recall", "prd", "corr_i_ii", "mse_bio", "core_minutes", "steps")


def steps(job: Job) -> list[Step]:
    """A row may also be the path of a run, of weights or of records. With another corpus, nothing is trained
    unless it is asked for."""
    known = [*GENERATORS, *TRAINED]
    other_corpus = any(item.startswith("data=") and item != "data=ptbxl" for item in job.overrides)
    names = job.rows or (list(GENERATORS) if other_corpus else known)
    if len({Path(name).name for name in names}) < len(names):
        raise InputError(f"two rows would share a report's folder: {', '.join(names)}")
    plan = []
    for name in names:
        if name not in known and not Path(name).expanduser().exists():
            raise unknown("row", name, known)
        if name in TRAINED:
            plan.append(training_step(job, name))
        evaluation = RowEvaluation(job, name)
        add_rows = partial(_add_rows, job, evaluation, with_real=name == names[0])
        plan.append(Step(f"evaluate {name}", evaluation.core_minutes, evaluation.is_done(), add_rows))
    return plan


def _add_rows(job: Job, evaluation: RowEvaluation, with_real: bool) -> None:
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
    if name not in GENERATORS:
        row |= budget_columns(Path(evaluation.source))
    real = (
        [{"generator": "real"} | basis | scores["real"] | _fid_interval(scores["real_intervals"])] if with_real else []
    )
    job.add_rows("generation", [*real, row], _KEY)


def _fid_interval(intervals: dict[str, list[float]]) -> Row:
    return dict(zip(("fid_low", "fid_high"), intervals.get("fid", ()), strict=False))


def _template_arguments(job: Job, evaluation: RowEvaluation) -> list[str]:
    """`template` copies the first normal record of the training split."""
    training = RecordSubset(job.verbs.data(evaluation.arguments).records("train"), upsampled=False)
    is_normal = ["NORM" in (condition.diagnoses or ["NORM"]) for condition in training.conditions]
    first = is_normal.index(True) if any(is_normal) else 0
    write(training.cached[training.indices[first]], job.reports / "source.npz", overwrite=True)
    return [f"generator.record={job.reports / 'source.npz'}", "generator.leads=12"]


def summary(job: Job) -> list[TextTable]:
    caption = "The hybrid paper's table 1, with its DiffECG beside our ddpm. Its FID is from another encoder."
    return [beside_paper(caption, job.added["generation"], ["generator"], _METRICS)]
