"""The baselines and the hybrid, trained with equal budgets; and the evaluation of one row of the generation table."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ecgsynth.evaluation.tables.load_runs import core_minutes
from ecgsynth.generators.registry import GENERATORS, WEIGHTS, weights_digest
from ecgsynth.storage.finished import Work
from ecgsynth.storage.run_record import is_finished_run, read_run
from ecgsynth.storage.score_files import METRICS, read_scores
from ecgsynth.studies.reproduce.job import GPU_FACTOR, Job, Row, Step

TRAINED = {"vae": "model=vae", "gan": "model=gan", "ddpm": "model=ddpm", "hybrid_short": "experiment=short"}
_PHASES = ("phase1", "shapes", "distil", "phase2", "refine")
_TRAINING_CORE_MINUTES = 20
_SMOKE_EVALUATION = ("classifier_records=0", "denoised=1", "reconstructed=2", "n=2")
# These take too few statements for a classifier to learn from their records.
_WITHOUT_STATEMENTS = ("gaussian", "markov", "template", "fourier", "lstm")


def training_step(job: Job, name: str) -> Step:
    """Train one of TRAINED. A finished run in its folder is taken as it is."""
    out = job.runs / name

    def train() -> None:
        if not is_finished_run(out):
            data = [*job.ptbxl_arguments(), *job.data_overrides]
            job.verbs.run("train", [TRAINED[name], *data, *_budget_arguments(job, name), f"out={out}"])

    minutes = {"smoke": 0.05, "cpu": _TRAINING_CORE_MINUTES, "gpu": GPU_FACTOR * _TRAINING_CORE_MINUTES}
    return Step(f"train {name}", minutes[job.budget], is_finished_run(out), train)


def _budget_arguments(job: Job, name: str) -> list[str]:
    """The default steps of each config are the cpu budget."""
    if job.budget == "cpu":
        return []
    if name == "hybrid_short":
        if job.smoke:
            return [f"{phase}.{setting}" for phase in _PHASES for setting in ("steps=1", "batch_size=2")]
        defaults = job.verbs.settings("train", [TRAINED[name]])
        return [f"{phase}.steps={GPU_FACTOR * defaults[phase]['steps']}" for phase in _PHASES]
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

    def __init__(self, job: Job, name: str) -> None:
        self.job, self.name = job, name
        self.source = str(job.runs / name) if name in TRAINED else name
        self.out = job.reports / Path(name).name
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
            if self.name in _WITHOUT_STATEMENTS:
                arguments.append("classifier_records=0")
            self.job.verbs.run("evaluate", [*arguments, *extra_arguments()])
            self._saved().result(dict)
        return read_scores(self.out / METRICS)

    def _saved(self) -> Work:
        path = Path(self.source).expanduser()
        has_weights = self.source in GENERATORS or path.suffix == ".safetensors" or (path / WEIGHTS).exists()
        inputs = [self.job.budget, self.job.overrides, weights_digest(self.source) if has_weights else None]
        return Work(self.out / ".inputs.json", inputs)
