"""The privacy audit of the pretrained hybrid, with its realism on the whole of PTB-XL's fold 10.

Table 1 takes only the records that are stored at 500 Hz. The audit needs every patient with a rare statement.
"""

from functools import partial

from ecgsynth.io.tables.typeset import TextTable
from ecgsynth.studies.reproduce.generation import RowEvaluation
from ecgsynth.studies.reproduce.job import TableJob, TableStep, beside_paper

_ARGUMENTS = ("upsampled=true", "reconstructed=0", "denoised=0", "classifier_records=0")
_AUDITS = ("membership_auroc", "rare_membership_auroc")
_METRICS = ("fid", "precision", "recall", "statement_auroc", "copy_share", *_AUDITS)


def steps(job: TableJob) -> list[TableStep]:
    evaluations = [RowEvaluation(job, name, job.folder) for name in job.rows or ["hybrid"]]
    return [
        TableStep(f"audit {one.name}", one.core_minutes, one.is_done(), partial(_add_rows, job, one))
        for one in evaluations
    ]


def _add_rows(job: TableJob, evaluation: RowEvaluation) -> None:
    scores = evaluation.scores(lambda: _ARGUMENTS)
    basis = {"split": scores["data"]["split"], "records": scores["records"]["fid"]}
    made = {"generator": evaluation.name, "weights": scores["subject"].get("weights")} | basis
    made |= {key: scores["metrics"].get(key) for key in _METRICS}
    for key in _AUDITS:
        made |= dict(zip((f"{key}_low", f"{key}_high"), scores["intervals"].get(key, ()), strict=False))
    real = {"generator": "real"} | basis | {key: scores["real"].get(key) for key in _METRICS}
    job.add_rows("privacy", [real, made], ("generator", "split"))


def summary(job: TableJob) -> list[TextTable]:
    caption = "Realism on the whole split, and the privacy audit. A membership AUROC of 0.5 is no leak."
    return [beside_paper(caption, job.added["privacy"], ["generator"], _METRICS)]
