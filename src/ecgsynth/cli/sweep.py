"""`-m`: a job for each combination of values, or for each trial of a sweeper plugin such as Optuna's.

Jobs run one after another, or through a launcher plugin such as submitit's for Slurm.
"""

import hashlib
import json
import logging
import os
import re
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from hydra._internal.callbacks import Callbacks
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.core.plugins import Plugins
from hydra.core.utils import JobStatus
from hydra.errors import HydraException
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig

from ecgsynth.cli import processes
from ecgsynth.cli.arguments import Arguments, key_of, quoted
from ecgsynth.cli.config import Composer, Settings, composer, settings
from ecgsynth.cli.dispatch import exit_status, run_verb
from ecgsynth.core.errors import InputError, unknown
from ecgsynth.storage import migrate
from ecgsynth.storage.finished import Work
from ecgsynth.storage.run_record import read_run
from ecgsynth.storage.score_files import METRICS, read_scores

log = logging.getLogger(__name__)

_FINISHED = ".finished.json"
_LONGEST_NAME = 200  # characters of a job's folder
_IGNORED_SETTINGS = ("arguments", "overwrite", "logger", "sweep")
_OPEN_SECTIONS = ("options", "rename", "artifacts", "callbacks", "trainer")  # whose keys the user chooses


_REQUEUES = 50  # after a time limit; a pre-empted job is always requeued
# Our jobs keep their own folders and logs.
_NO_HYDRA_OUTPUT = (
    *("hydra/job_logging=none", "hydra/hydra_logging=none"),
    *("hydra.output_subdir=null", "hydra.sweep.subdir=.", "hydra.job.chdir=false"),
)


class SweepJob(NamedTuple):
    """One run of a verb within a sweep."""

    verb: str
    arguments: list[str]
    settings: Settings

    @classmethod
    def of(cls, verb: str, shared: Sequence[str], varied: Sequence[str]) -> "SweepJob":
        """The job of these arguments. It gets a folder in `out` that is named for the values that vary, unless `out`
        already depends on them."""
        arguments = [*shared, *varied]
        composed = settings(verb, arguments)
        if varied and composed.get("out") and not _out_names_the_job(arguments, varied):
            if "sweep" in composed and not composed["sweep"]:
                arguments.append(f"sweep={Path(composed['out']).absolute().name}")
            name = re.sub(r"[^\w=,.+-]", "_", ",".join(one.replace("++", "", 1) for one in varied))
            if len(name) > _LONGEST_NAME:
                name = f"{name[:_LONGEST_NAME]}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
            arguments = [*(one for one in arguments if key_of(one) != "out"), f"out={Path(composed['out'], name)}"]
            composed = settings(verb, arguments)
        return cls(verb, arguments, composed)

    def run(self) -> None:
        run_verb(self.verb, self.settings)
        self._mark_finished()

    def is_finished(self) -> bool:
        """Whether it has ended well with these settings, and what it wrote is still there."""
        data = self.settings.get("data") or {}
        if self.verb == "train" and ("labels" in data or data.get("extra_root")):
            return False  # a folder's files may have changed, which only the run itself can tell
        if not self.settings.get("out") or self.settings.get("overwrite"):
            return False
        if self.verb != "train" and not self._work.stored():
            return migrate.is_finished_sweep_job(self._out, self.verb, self._compared, set(map(key_of, self.arguments)))
        return self._work.is_finished()

    def objective(self) -> float:
        """What a sweeper optimises: the setting `objective`, which by default is the FID if the job was scored, and
        else its last validation loss."""
        figures: dict[str, Any] = {}
        run = read_run(self._out)
        for losses in run.get("validation", {}).values():  # the last phase comes last
            figures |= losses | {f"val/{name}": value for name, value in losses.items()}
        if (self._out / METRICS).exists():
            figures |= read_scores(self._out / METRICS)["metrics"]
        figures = {name: value for name, value in figures.items() if value is not None}
        if not figures:
            raise InputError(f"{self._out} has no score to optimise; add evaluate.split=val, or a validation_step")
        defaults = (name for name in ("fid", "val/loss", "val_loss") if name in figures)
        if (name := self.settings.get("objective") or next(defaults, "val/loss")) not in figures:
            raise unknown("objective", name, figures)
        return float(figures[name])

    def _mark_finished(self) -> None:
        if not (self.settings.get("out") and self._out.is_dir()):
            return
        if self.verb == "train" and "trainer" in self.settings:
            from ecgsynth.training.options import is_debug_run

            if is_debug_run(self.settings["trainer"]):
                return
        self._work.finish(path.name for path in self._out.iterdir() if not path.name.startswith("."))

    @property
    def _out(self) -> Path:
        return Path(self.settings["out"]).expanduser()

    @property
    def _compared(self) -> Settings:
        return {key: value for key, value in self.settings.items() if key not in _IGNORED_SETTINGS}

    @property
    def _work(self) -> Work:
        added = sorted(key_of(one) for one in self.arguments if one.startswith("+"))
        return Work(self._out / _FINISHED, {"verb": self.verb, "added": added, "config": _closed(self._compared)})


def _out_names_the_job(arguments: Sequence[str], varied: Sequence[str]) -> bool:
    out = next((one for one in reversed(arguments) if key_of(one) == "out"), "")
    return all(f"${{{key_of(one)}}}" in out for one in varied)


def _closed(section: Settings) -> Settings:
    """With each open section as text, so that a key that the user adds there is not taken for a new option."""
    closed = dict(section)
    for key, value in section.items():
        if isinstance(value, dict):
            closed[key] = json.dumps(value, sort_keys=True) if key in _OPEN_SECTIONS else _closed(value)
    return closed


def run(verb: str, arguments: Arguments) -> None:
    for_hydra = [one for one in arguments.overrides if key_of(one).startswith(("hydra.", "hydra/"))]
    overrides = [one for one in arguments.overrides if one not in for_hydra]
    swept = [one for one in overrides if _is_swept(one)]
    fixed = [one for one in overrides if one not in swept]
    first_choices = [next(_choices(one)) for one in swept if _is_discrete(one)]
    with composer(verb, replace(arguments, overrides=[*fixed, *first_choices, *for_hydra])) as command:
        config = command.compose()
        shared = [*arguments.config_flags, *fixed]
        if not config.hydra.sweeper._target_.endswith(".BasicSweeper"):
            search(command, SweepJob.of(verb, [*shared, *first_choices], []), shared, swept)
            return
        in_config = config.hydra.sweeper.params or {}
        swept += [f"{key}={values}" for key, values in in_config.items() if key_of(key) not in map(key_of, overrides)]
        jobs = grid(verb, shared, swept)
        left = [job for job in jobs if not job.is_finished()]
        if len(left) < len(jobs):
            log.info(f"{len(jobs) - len(left)} of {len(jobs)} jobs have already finished")
        if left and not config.hydra.launcher._target_.endswith(".BasicLauncher"):
            launch(command, left)
            return
    for number, job in enumerate(left, 1):
        log.info(f"Job {number} of {len(left)}: {' '.join(job.arguments)}")
        job.run()


def grid(verb: str, shared: Sequence[str], swept: Sequence[str]) -> list[SweepJob]:
    """A job for each combination of the values in `swept`. Hydra's own BasicSweeper cannot skip finished jobs, nor
    sweep over models whose config files differ."""
    if continuous := [one for one in swept if not _is_discrete(one)]:
        raise InputError(f"{continuous[0]} is no list of values; search it with hydra/sweeper=optuna")
    choices = [list(_choices(one)) for one in swept]
    single = [values[0] for values in choices if len(values) == 1]
    several = [values for values in choices if len(values) > 1]
    return [SweepJob.of(verb, [*shared, *single], varied) for varied in product(*several)]


def _parsed(override: str) -> Override:
    try:
        return OverridesParser.create().parse_override(quoted(override))
    except HydraException as error:
        raise InputError(f"cannot use {override!r}: {str(error).splitlines()[0]}") from None


def _generators(override: str) -> list[str]:
    """`generator` is text, in which Hydra sees no sweep."""
    key, _, value = override.partition("=")
    return value.split(",") if key == "generator" and "," in value and not Path(value).exists() else []


def _is_swept(override: str) -> bool:
    return bool(_generators(override)) or _parsed(override).is_sweep_override()


def _is_discrete(override: str) -> bool:
    return not _parsed(override).is_interval_sweep()


def _choices(override: str) -> Iterator[str]:
    parsed = _parsed(override)
    if not _is_swept(override):
        return iter([override])
    values = _generators(override) or parsed.sweep_string_iterator()
    return (f"{parsed.get_key_element()}={value}" for value in values)


class JobsFailed(OSError):
    """Some jobs of a sweep failed, or the queue refused them."""


def launch(command: Composer, jobs: Sequence[SweepJob]) -> None:
    """Submit the jobs, and wait for them. Hydra hands each only its number."""
    folder = Path(jobs[0].settings.get("out") or ".").expanduser().absolute().parent / ".launcher"
    config = _with_resources(command, jobs, folder).compose(RunMode.MULTIRUN)
    context = HydraContext(command.hydra.config_loader, Callbacks(config))
    task = partial(_run_numbered, list(jobs))
    launcher = Plugins.instance().instantiate_launcher(hydra_context=context, task_function=task, config=config)
    try:
        results = launcher.launch([[*config.hydra.overrides.task, f"+job={number}"] for number in range(len(jobs))], 0)
    except RuntimeError as error:  # submitit's, for a queue that refuses and for a job that leaves no result
        raise JobsFailed(f"{str(error).strip().splitlines()[0]}; the logs are in {folder}") from None
    failed = [
        job for job, one in zip(jobs, results, strict=True) if one.status != JobStatus.COMPLETED or one.return_value
    ]
    if failed:
        raise JobsFailed(
            f"{len(failed)} of {len(jobs)} jobs failed, the first with {' '.join(failed[0].arguments)}; "
            f"the logs are in {folder}, and the same command tries them again"
        )


def search(command: Composer, example: SweepJob, shared: Sequence[str], swept: Sequence[str]) -> None:
    """Let the sweeper choose values for `swept`, and for its own `params`. Each trial returns its objective."""
    split = example.settings.get("evaluate", example.settings).get("split")
    if split == "test":
        raise InputError("a search must not choose by the test split; set the split to val")
    folder = Path(example.settings.get("out") or ".").expanduser().absolute()
    command = _with_resources(command, [example], folder)
    swept_keys = set(map(key_of, swept))
    fixed = [one for one in command.overrides if key_of(one).replace("options.", "generator.") not in swept_keys]
    is_group = command.hydra.config_loader.repository.group_exists  # type: ignore[attr-defined]
    ranges = [one if is_group(key_of(one)) else f"++{one.lstrip('+')}" for one in swept]
    config = replace(command, overrides=fixed).compose(RunMode.MULTIRUN)
    task = partial(_run_trial, example.verb, list(shared), {key_of(one) for one in fixed})
    context = HydraContext(command.hydra.config_loader, Callbacks(config))
    sweeper = Plugins.instance().instantiate_sweeper(config=config, hydra_context=context, task_function=task)
    sweeper.sweep(arguments=[*_group_choices(config, is_group), *ranges])
    if (results := folder / "optimization_results.yaml").exists():
        log.info(f"The best trial, in {results}:\n{results.read_text(encoding='utf-8').rstrip()}")


def _group_choices(config: DictConfig, is_group: Any) -> list[str]:
    """Hydra composes each trial's config, only to hand it over; for that it needs these, and no other override."""
    return [one for one in config.hydra.overrides.task if is_group(key_of(one)) and not one.startswith("~")]


def _with_resources(command: Composer, jobs: Sequence[SweepJob], folder: Path) -> Composer:
    """With Hydra's output in `folder` and, for submitit, what the jobs need of the queue. The user's own values win."""
    launcher = command.compose().hydra.launcher
    sweep_dir = str(folder).replace("${", "\\${").replace("'", "\\'")
    added = [*_NO_HYDRA_OUTPUT, f"hydra.sweep.dir='{sweep_dir}'"]
    if "tasks_per_node" in launcher:
        unset = {"name": "ecgsynth", "nodes": 1, "tasks_per_node": 1, "max_num_timeout": 0}  # submitit's defaults
        wanted = _resources(jobs).items()
        added += [f"hydra.launcher.{k}={v}" for k, v in wanted if k in launcher and launcher[k] in (None, unset.get(k))]
    set_by_user = set(map(key_of, command.overrides))
    return replace(command, overrides=[*(one for one in added if key_of(one) not in set_by_user), *command.overrides])


def _resources(jobs: Sequence[SweepJob]) -> dict[str, Any]:
    """A task for each device, with a core for itself and one for each of its workers."""
    trainers = [{"devices": 1, "num_nodes": 1, "accelerator": "cpu"} | job.settings.get("trainer", {}) for job in jobs]
    (devices, nodes), *others = {(str(trainer["devices"]), trainer["num_nodes"]) for trainer in trainers}
    if others or not devices.isdigit():
        raise InputError("the jobs of a queue need one number for trainer.devices, and one for trainer.num_nodes")
    cores = max(map(_cores, jobs))
    wanted = {"nodes": nodes, "tasks_per_node": devices, "cpus_per_task": cores, "max_num_timeout": _REQUEUES}
    uses_gpus = trainers[0]["accelerator"] != "cpu"
    return wanted | ({"gpus_per_node": devices} if uses_gpus else {})


def _cores(job: SweepJob) -> int:
    data = job.settings.get("data", {})
    return max(1 + data.get("loader_workers", 0), data.get("workers") or 1, job.settings.get("workers", 1))


def _run_numbered(jobs: Sequence[SweepJob], config: DictConfig) -> int:
    _set_submitit_environment()
    return exit_status(jobs[config.job].run)


def _run_trial(verb: str, shared: list[str], fixed_keys: set[str], config: DictConfig) -> float:
    _set_submitit_environment()
    trial = [one for one in HydraConfig.get().overrides.task if key_of(one) not in fixed_keys]
    job = SweepJob.of(verb, shared, trial)
    log.info(f"Trial {HydraConfig.get().job.num + 1}: {' '.join(trial)}")
    if not job.is_finished():
        job.run()
    return job.objective()


def _set_submitit_environment() -> None:
    if "SUBMITIT_EXECUTOR" in os.environ:
        from submitit import JobEnvironment

        place = JobEnvironment()
        port = 20_000 + zlib.crc32(place.job_id.encode()) % 10_000
        processes.set_rank_environment(
            place.local_rank, place.num_tasks, place.node, place.num_nodes, place.hostnames[0], port
        )
