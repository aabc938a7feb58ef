"""The lead-matrix paper's two tables: its ablations, and its comparison with other models.

MSE and cosine are of the reconstructions of fold 10's 500 Hz records. F1 is that of a classifier that is trained on
1,000 generated records, with the labels of training records, and is tested on all of fold 10. The trained baselines
take these values from their evaluation in the generation table, which reconstructs 500 records at most.
"""

import time
from collections.abc import Iterable
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from ecgsynth.core.record import Record
from ecgsynth.data.datamodule import ECGDataModule
from ecgsynth.evaluation import tstr
from ecgsynth.evaluation.reconstruction import fidelity
from ecgsynth.evaluation.reference import RecordSubset
from ecgsynth.evaluation.sources import GeneratorSource
from ecgsynth.evaluation.tables.paper_values import LEAD_MATRIX, LEAD_MATRIX_RIVALS
from ecgsynth.generators.base import Generator
from ecgsynth.generators.registry import load, weights_digest
from ecgsynth.io.tables.typeset import TextTable
from ecgsynth.storage.finished import Work
from ecgsynth.storage.run_record import is_finished_run
from ecgsynth.studies.reproduce.generation import (
    TRAINED,
    RowEvaluation,
    budget_columns,
    training_step,
)
from ecgsynth.studies.reproduce.job import Row, TableJob, TableStep, beside_paper, paper_columns

_ABLATION, _COMPARISON = "lead_matrix_ablation", "lead_matrix_comparison"
_METRICS = ("mse", "cosine", "f1_normal", "f1_arrhythmia", "ms_per_record")
_F1_KEYS = ("f1_normal", "f1_arrhythmia")
_FULL_K, _SMALLER_K = 6, (5, 4, 3)
_CLASSIFIER_RECORDS, _CLASSIFIER_STEPS = 1000, 300
_FAMILIES = {"vae": "VAE", "gan": "GAN", "ddpm": "DiffECG"}  # the paper's model of the same family


class _Scorer:
    """Scores generators on the test split. It opens the data at first use."""

    def __init__(self, job: TableJob) -> None:
        self.job = job

    @cached_property
    def data(self) -> ECGDataModule:
        return self.job.verbs.data(self.job.ptbxl_arguments())

    @cached_property
    def training(self) -> RecordSubset:
        return RecordSubset(self.data.records("train"), True, _CLASSIFIER_RECORDS)

    @cached_property
    def test_examples(self) -> list[tstr.Example]:
        return tstr.labelled_examples(RecordSubset(self.data.records("test"), True))

    def reconstruction(self, generator: Generator) -> Row:
        records = (record for record, _ in RecordSubset(self.data.records("test"), False))
        scores = fidelity(generator.reconstruct, records)
        return {key: scores[key].value for key in ("mse", "cosine", "prd")}

    def f1(self, generator: Generator | None) -> Row:
        """The F1 scores of a classifier trained on the generator's records or, if it is None, on real ones."""
        records: Iterable[tuple[Record, float]] = self.training
        if generator:
            records = GeneratorSource(generator).records(self.training.conditions, self.data.preparation, 0)
        steps = 1 if self.job.smoke else _CLASSIFIER_STEPS
        network = tstr.fit_classifier(tstr.labelled_examples(records), steps, 0)
        scores = tstr.classifier_scores(network, self.test_examples)
        return {key: scores[key].value for key in _F1_KEYS}

    def speed(self, generator: Generator) -> Row:
        """The CPU time of a record of 10 s."""
        count, started = 1 if self.job.smoke else 16, time.process_time()
        generator.generate(count)
        return {"ms_per_record": 1000 * (time.process_time() - started) / count}


class _Fit:
    """One training run of the lead matrix, and its scores."""

    def __init__(self, scorer: _Scorer, k: int, ablation: str) -> None:
        self.scorer, self.job, self.k, self.ablation = scorer, scorer.job, k, ablation
        self.out = self.job.folder / f"k{k}_{ablation}"

    def step(self, table: str) -> TableStep:
        done = is_finished_run(self.out) and _saved(self.job, self.out).is_finished()
        description = f"train and score the lead matrix with k={self.k}, ablation {self.ablation}"
        return TableStep(description, 0.05 if self.job.smoke else 5, done, partial(self._run, table))

    def _run(self, table: str) -> None:
        job = self.job
        if not is_finished_run(self.out):
            arguments = ["model=lead_matrix", f"model.k={self.k}", f"model/ablation={self.ablation}"]
            arguments += [*job.ptbxl_arguments(), f"out={self.out}", *(["model.epochs=1"] if job.smoke else [])]
            job.verbs.run("train", arguments)
        row = _saved(job, self.out).result(self._score) | {"weights": weights_digest(self.out)}
        paper = paper_columns(LEAD_MATRIX[self.ablation]) if self.k == _FULL_K else {}
        if table == _ABLATION:
            job.add_rows(table, [{"ablation": self.ablation, "k": self.k} | row | paper], ("ablation", "k"))
        else:
            row = {"model": "lead_matrix"} | {key: row[key] for key in (*_METRICS, "weights")}
            job.add_rows(table, [row | paper | budget_columns(self.out)], ["model"])

    def _score(self) -> Row:
        generator: Any = load(self.out, noise=1)
        best = generator.fit.training["validation"]
        row = self.scorer.reconstruction(generator) | {"fold_9_nll": best["nll"], "best_epoch": best["epoch"]}
        signals = np.array([record.signal for record in generator.generate(20)])
        row["mse_bio"] = float(np.mean((signals[:, 1] - signals[:, 0] - signals[:, 2]) ** 2))
        if self.k == _FULL_K:
            row |= self.scorer.f1(generator) | self.scorer.speed(generator)
        return row


def _saved(job: TableJob, run: Path) -> Work:
    """The scores of a finished run."""
    return Work(job.folder / "scores" / f"{run.name}.json", [job.budget, weights_digest(run)])


def ablation_steps(job: TableJob) -> list[TableStep]:
    scorer, ablations = _Scorer(job), job.select_rows(list(LEAD_MATRIX))
    fits = [_Fit(scorer, _FULL_K, ablation) for ablation in ablations]
    if "none" in ablations:
        fits += [_Fit(scorer, k, "none") for k in (_SMALLER_K[-1:] if job.smoke else _SMALLER_K)]
    return [fit.step(_ABLATION) for fit in fits]


def comparison_steps(job: TableJob) -> list[TableStep]:
    scorer, plan = _Scorer(job), []
    for name in job.select_rows(["lead_matrix", *TRAINED, "real"]):
        if name == "lead_matrix":
            plan.append(_Fit(scorer, _FULL_K, "none").step(_COMPARISON))
        elif name == "real":
            plan.append(_real_step(scorer))
        else:
            plan += _trained_steps(scorer, name)
    return plan


def _trained_steps(scorer: _Scorer, name: str) -> list[TableStep]:
    job, run = scorer.job, scorer.job.runs / name
    evaluation = RowEvaluation(job, name)

    def add_row() -> None:
        metrics = evaluation.scores()["metrics"]
        row = {"model": name, "weights": weights_digest(run)}
        row |= {key: metrics[key] for key in ("mse", "cosine", *_F1_KEYS)}
        row |= _saved(job, run).result(lambda: scorer.speed(load(run)))
        paper = paper_columns(LEAD_MATRIX_RIVALS[_FAMILIES[name]]) if name in _FAMILIES else {}
        job.add_rows(_COMPARISON, [row | paper | budget_columns(run)], ["model"])

    return [
        training_step(job, name),
        TableStep(f"evaluate {name}", evaluation.core_minutes, evaluation.is_done(), add_row),
    ]


def _real_step(scorer: _Scorer) -> TableStep:
    """It also adds the paper's rivals. The paper names them without describing them, so they have its values only."""
    job = scorer.job
    saved = Work(job.folder / "scores" / "real.json", job.budget)

    def add_rows() -> None:
        rows = [{"model": "real records"} | saved.result(partial(scorer.f1, None))]
        rows += [{"model": name} | paper_columns(values) for name, values in LEAD_MATRIX_RIVALS.items()]
        job.add_rows(_COMPARISON, rows, ["model"])

    return TableStep(
        "train a classifier on the corpus's own records", 0.01 if job.smoke else 1, saved.is_finished(), add_rows
    )


def ablation_summary(job: TableJob) -> list[TextTable]:
    return [beside_paper("The lead-matrix paper's ablations.", job.added[_ABLATION], ("ablation", "k"), _METRICS[:4])]


def comparison_summary(job: TableJob) -> list[TextTable]:
    rows = job.added[_COMPARISON]
    beside_ours = {_FAMILIES.get(row["model"]) for row in rows}
    rows = [row for row in rows if row["model"] not in beside_ours]
    caption = "The lead-matrix paper's comparison. Its VAE, GAN and DiffECG stand beside our vae, gan and ddpm."
    return [beside_paper(caption, rows, ["model"], (*_METRICS, "core_minutes", "steps"))]
