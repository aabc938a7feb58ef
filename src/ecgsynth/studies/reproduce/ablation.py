"""The hybrid paper's table 3, and a row without the beat schedule.

Every run gets the same work: at the cpu budget, the steps that take about eleven minutes on one quiet core of an AMD
EPYC. Variants that differ only in the denoiser reuse the autoencoder of `full` with their seed, and are charged for it.
Calls with different seeds can run side by side.
"""

from functools import partial
from pathlib import Path

from ecgsynth.evaluation.tables.load_runs import RunResult, finite_metrics
from ecgsynth.evaluation.tables.paper_values import HYBRID
from ecgsynth.evaluation.tables.summary import Summary
from ecgsynth.generators.registry import weights_digest
from ecgsynth.io.tables.typeset import TextTable
from ecgsynth.storage.run_record import is_finished_run, read_run
from ecgsynth.storage.score_files import METRICS, read_scores
from ecgsynth.studies.reproduce.job import GPU_FACTOR, Row, TableJob, TableStep

VARIANTS = (*HYBRID, "no_schedule")
_SAME_AUTOENCODER = ("no_sssd", "no_schedule")
_PHASE1_STEPS, _PHASE2_STEPS = 1376, 1746
# Timed in turns with `full`, a step of phase 2 takes 0.57 of its time without S4 and Mamba. Without the VAE it takes
# 3.3 times as long, and one of phase 1 takes 0.38 of the time. The other variants cost what `full` does.
_PHASE2_STEPS_BY_VARIANT = {"no_sssd": 3090, "no_vae": 660}
_CORE_MINUTES = {"smoke": 0.1, "cpu": 13, "gpu": 11 * GPU_FACTOR + 2}
_SMOKE = (
    *("phase1.steps=1", "phase1.batch_size=2", "phase2.steps=1", "phase2.batch_size=2"),
    *("model.sampler.steps=1", "validation_records=2", "evaluate.split=val", "evaluate.denoised=0"),
)
_METRICS = (
    *("fid", "prd", "mse_bio", "corr_i_ii", "precision", "recall", "statement_auroc", "heart_rate_error"),
    *("prd_denoised", "power_1_15_db", "power_40_100_db", "lead_correlation_error", "qt_normal_share"),
)


def steps(job: TableJob) -> list[TableStep]:
    plan = []
    for seed in job.seeds or ([0] if job.smoke else [0, 1, 2]):
        for variant in job.select_rows(VARIANTS):
            done = is_finished_run(job.folder / f"{variant}-{seed}")
            description = f"train and evaluate {variant}, seed {seed}"
            plan.append(TableStep(description, _CORE_MINUTES[job.budget], done, partial(_run, job, variant, seed)))
    return plan


def _run(job: TableJob, variant: str, seed: int) -> None:
    out, full = job.folder / f"{variant}-{seed}", job.folder / f"full-{seed}"
    if not is_finished_run(out):
        arguments = ["experiment=ablation", *job.ptbxl_arguments(only_500_hz=True), f"model/variant={variant}"]
        arguments += [f"seed={seed}", *_budget_arguments(job, variant), *job.overrides, f"out={out}"]
        if variant in _SAME_AUTOENCODER and (full / METRICS).exists():
            arguments.append(f"autoencoder={full}")
        job.verbs.run("train", arguments)
    job.add_rows("ablation", [_row(out, variant)], ("variant", "seed"))


def _budget_arguments(job: TableJob, variant: str) -> list[str]:
    if job.smoke:
        return list(_SMOKE)
    factor = GPU_FACTOR if job.budget == "gpu" else 1
    phase2_steps = _PHASE2_STEPS_BY_VARIANT.get(variant, _PHASE2_STEPS)
    return [f"phase1.steps={factor * _PHASE1_STEPS}", f"phase2.steps={factor * phase2_steps}"]


def _row(out: Path, variant: str) -> Row:
    run, scores = read_run(out), read_scores(out / METRICS)
    return {
        "variant": variant,
        "seed": run["seed"],
        "weights": weights_digest(out),
        **{key: scores["metrics"][key] for key in _METRICS},
        "seconds": sum(run["seconds"].values()),
        **{f"{phase}_steps": count for phase, count in run["steps"].items()},
        **{key: scores["data"][key] for key in ("corpus", "split", "fingerprint")},
        "training_data": run["data"]["fingerprint"],
        "encoder": scores["encoder"],
        "records": scores["records"]["fid"],
    }


def summary(job: TableJob) -> list[TextTable]:
    results = [
        RunResult(str(job.folder), row["variant"], row["seed"], finite_metrics({key: row[key] for key in _METRICS}), {})
        for row in job.added["ablation"]
    ]
    means, *tests = Summary(results, paper=True).tables()
    return [*tests, means._replace(caption=f"The hybrid paper's table 3. {means.caption}")]
