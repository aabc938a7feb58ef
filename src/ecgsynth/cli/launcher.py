"""A sweep's jobs through one of Hydra's launchers, such as submitit's for Slurm."""

import os
import zlib
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_module
from hydra._internal.callbacks import Callbacks
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.core.utils import JobStatus
from hydra.errors import HydraException
from hydra.types import HydraContext
from omegaconf import DictConfig

from ecgsynth.cli import processes
from ecgsynth.cli.sweep import Job
from ecgsynth.core.errors import InputError

_REQUEUES = 50  # after a time limit; a pre-empted job is always requeued


class JobsFailed(OSError):
    pass


def launch(jobs: Sequence[Job], overrides: Sequence[str]) -> None:
    """Submit, and wait. Hydra's config holds only a job's number: the jobs have their own."""
    folder = Path(jobs[0].settings.get("out") or ".").expanduser().absolute().parent / ".launcher"
    with initialize_config_module("ecgsynth.configs", version_base="1.3"):
        try:
            config = compose("launcher", list(overrides), return_hydra_config=True)
        except HydraException as error:
            reason = str(error).splitlines()[0]
            hint = "; it needs `pip install hydra-submitit-launcher`" * ("find 'hydra/launcher/submitit" in reason)
            raise InputError(f"cannot use {' '.join(overrides)!r}: {reason}{hint}") from None
        config = compose("launcher", [*_resources(jobs, config.hydra.launcher), *overrides], return_hydra_config=True)
        config.hydra.sweep.dir = str(folder).replace("${", "\\${")
        context = HydraContext(GlobalHydra.instance().config_loader(), Callbacks(config))
        task = partial(_run_job, list(jobs))
        launcher = Plugins.instance().instantiate_launcher(hydra_context=context, task_function=task, config=config)
        try:
            results = launcher.launch([[f"job={number}"] for number in range(len(jobs))], 0)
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


def _resources(jobs: Sequence[Job], launcher: DictConfig) -> list[str]:
    """For submitit: a task for each device."""
    if "tasks_per_node" not in launcher:
        return []
    trainers = [job.settings.get("trainer", {"devices": 1, "num_nodes": 1, "accelerator": "cpu"}) for job in jobs]
    (devices, nodes), *others = {(str(trainer["devices"]), trainer["num_nodes"]) for trainer in trainers}
    if others or not devices.isdigit():
        raise InputError("the jobs of a queue need one number for trainer.devices, and one for trainer.num_nodes")
    wanted: dict[str, Any] = {"name": "ecgsynth", "nodes": nodes, "tasks_per_node": devices}
    if "max_num_timeout" in launcher:
        wanted["max_num_timeout"] = _REQUEUES
        wanted |= {} if trainers[0]["accelerator"] == "cpu" else {"gpus_per_node": devices}
    return [f"hydra.launcher.{key}={value}" for key, value in wanted.items()]


def _run_job(jobs: Sequence[Job], config: DictConfig) -> int:
    from ecgsynth.cli.main import main

    if "SUBMITIT_EXECUTOR" in os.environ:
        from submitit import JobEnvironment

        place = JobEnvironment()
        port = 20_000 + zlib.crc32(place.job_id.encode()) % 10_000
        processes.take_place(place.local_rank, place.num_tasks, place.node, place.num_nodes, place.hostnames[0], port)
    job, launching = jobs[config.job], GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        if not (status := main([job.verb, *job.arguments])):
            job.mark_finished()
    finally:
        GlobalHydra.instance().hydra = launching
    return status
