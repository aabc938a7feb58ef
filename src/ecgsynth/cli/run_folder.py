"""What surrounds every training run: its processes, its folder's files, its tracker and its final scores."""

import json
import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import torch
from omegaconf import OmegaConf

from ecgsynth.cli import evaluate, processes
from ecgsynth.cli.build import flag, out_folder
from ecgsynth.cli.config import Settings
from ecgsynth.cli.config import settings as verb_settings
from ecgsynth.core.errors import InputError, integer, one_of
from ecgsynth.data.corpora.generated import Generated
from ecgsynth.data.datamodule import ECGDataModule
from ecgsynth.data.training_records import (
    TRAINING_RECORDS,
    follow_run,
    inherited_records,
    save_training_records,
    stored_checksum,
    training_checksum,
)
from ecgsynth.generators.registry import WEIGHTS
from ecgsynth.storage.atomic import refuse_overwrite, write_text
from ecgsynth.storage.finished import refuse_other_run
from ecgsynth.storage.locks import sole_writer
from ecgsynth.storage.run_record import CONFIG, RUN, is_finished_run, read_run, write_run
from ecgsynth.storage.score_files import METRICS, REPORT, read_scores
from ecgsynth.storage.tensors import load_header
from ecgsynth.training import ranks
from ecgsynth.training.early_stopping import StoppingRule
from ecgsynth.training.options import RunOptions, is_debug_run
from ecgsynth.training.run import CHECKPOINT, Progress
from ecgsynth.training.trainer import quiet_lightning
from ecgsynth.training.wandb_tracker import Tracker, check_tracking

log = logging.getLogger(__name__)

UNFINISHED = "unfinished"
_OPTION_KEYS = ("seed", "checkpoint_every", "log_every", "validation_records", "compile", "trainer")


class RunFolder:
    """The folder of a training run, and the files in it besides the checkpoint and the weights.

    Making one checks the settings, and writes nothing.

    A debug run writes no checkpoint and is never marked as finished, and the next run in its folder replaces it.
    If `out` holds a real run, it goes into out/debug instead.

    A run that overwrites other weights is trained in out/unfinished, and takes their place only when it has ended.

    Attributes:
        out: where the checkpoint and the weights are for now.
        home: where they will be in the end. The logs and the lock are always there.
    """

    def __init__(self, settings: Settings, data: ECGDataModule) -> None:
        self.settings, self.data, self.home = settings, data, out_folder(settings)
        self.tracker: Tracker | None = None
        logger = dict(settings.get("logger") or {})
        self.out = working_folder(settings)
        self.starts_afresh = _overwrites(settings) or read_run(self.out).get("debug", False)
        if self.out == self.home / "debug":
            self.home, self.starts_afresh = self.out, True
            logger = _with_save_dir(logger, self.home / "logs")
        self.resumes = not self.starts_afresh and any((self.out / name).exists() for name in (CHECKPOINT, WEIGHTS))
        self._stored = read_run(self.out) if self.resumes else {}
        if self.resumes:
            follow_run(data, settings["data"], self.out)
        processes.set_slurm_environment()
        self.options = RunOptions(
            **{key: settings[key] for key in _OPTION_KEYS},
            early_stopping=StoppingRule(**settings["early_stopping"]),
            callbacks=settings.get("callbacks") or {},
            logger=logger,
            log_dir=self.home / "logs",
        )
        self.probe = self.options.probe
        processes.check_world_size(self.probe.num_devices, self.probe.num_nodes)
        if "wandb" in logger:
            check_tracking(**logger["wandb"])
        data.entries("val")
        if settings["evaluate"]["split"] is not None:
            data.entries(one_of("evaluate.split", settings["evaluate"]["split"], ("test", "val")))
            for key in ("classifier_records", "denoised"):
                integer(f"evaluate.{key}", settings["evaluate"][key], 0)

    def _has_stored_arguments(self, *prefixes: str) -> bool:
        """Whether the arguments that start so are those that the run was last given."""
        stored, given = (
            {one for one in arguments if one.lstrip("+~").startswith(prefixes)}
            for arguments in (self._stored.get("arguments", ()), self.settings["arguments"])
        )
        return stored == given

    @property
    def is_finished_without_digests(self) -> bool:
        """Whether this very run has finished, but kept no digests. Nothing shows that its records are unchanged, so
        its weights and config are not written again."""
        finished = self.resumes and is_finished_run(self.out)
        is_same_export = self._has_stored_arguments("model.sampler", "float16")
        return finished and is_same_export and not (self.out / TRAINING_RECORDS).exists()

    def holds_weights_of(self, generator: str, identity: dict[str, Any]) -> bool:
        """Whether this run finished here without a checkpoint."""
        if self.starts_afresh or (self.out / CHECKPOINT).exists():
            return False
        return holds_weights_of(self.out, generator, identity)

    def refuse_to_overwrite(self) -> None:
        """Raise an InputError if the folder holds weights or a config that this run did not write."""
        if not self.starts_afresh and not (self.out / CHECKPOINT).exists():
            refuse_overwrite([self.out / WEIGHTS])
            refuse_overwrite([] if (self.out / RUN).exists() else [self.out / CONFIG])

    def delegate_to_ranks(self) -> bool:
        """Prepare the data. Then, if the run needs processes that are not there yet, have them do it."""
        self.data.prepare_data()
        self._refuse_other_records()
        self._refuse_seen_split()
        if self.probe.world_size == 1 or processes.is_rank():
            return False
        # `out` is passed on resolved, since an interpolation such as ${now:...} would differ between the ranks.
        arguments = ["train", *self.settings["arguments"], f"out={self.settings['out']}"]
        processes.run_ranks(arguments, self.probe.num_devices, self.probe.num_nodes)
        return True

    def _refuse_other_records(self) -> None:
        """A run's identity has the names and the table's labels of its records; this compares what the files hold."""
        if self.resumes and stored_checksum(self.out, self.data) not in (None, training_checksum(self.data)):
            raise InputError(
                f"{self.out} holds another run: it was trained on other signals or labels than these files hold. "
                "Choose another out, or start again with overwrite=true"
            )

    def _refuse_seen_split(self) -> None:
        """Refuse now, and not after training, if no record would be left for the final scores."""
        if (split := self.settings["evaluate"]["split"]) and not isinstance(self.data.corpus, Generated):
            self.data.records(split).unseen(inherited_records(self.settings, self.out).digests, f"the {split} split")

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Join the ranks, lock the folder, and write down how the run was started."""
        with ExitStack() as stack:
            stack.enter_context(quiet_lightning())
            ranks.join(self.probe)  # so every rank has read the folder before it changes
            if ranks.is_rank_zero():
                stack.enter_context(sole_writer(self.home))
                record = self._stored if self.is_finished_without_digests else self._write_start()
                if "wandb" in self.options.logger:
                    self.tracker = stack.enter_context(Tracker(self.home, record["id"], _config(self.settings)))
                    self.options.extra_loggers.append(self.tracker.logger)
            ranks.barrier()
            yield
            ranks.barrier()

    def _write_start(self) -> dict[str, Any]:
        """Write the digests, run.json and the config. Returns the content of run.json."""
        has_digests = self.resumes and (self.out / TRAINING_RECORDS).exists()
        inherited = None if has_digests else inherited_records(self.settings, self.out)  # `init` may be this folder
        self._remove_stale_files()
        if inherited:
            save_training_records(self.out, self.data, inherited)
        record = write_run(self.out, self._facts())
        write_config(self.out, self.settings)
        return record

    def _remove_stale_files(self) -> None:
        if self.starts_afresh:
            for name in (CHECKPOINT, WEIGHTS, METRICS, REPORT, RUN):
                (self.out / name).unlink(missing_ok=True)
        for leftover in self.out.glob(".partial-*"):
            shutil.rmtree(leftover)

    def _replace_old_run(self) -> None:
        """The checkpoint moves last: until it has, the same command can make the other files again."""
        for name in (METRICS, REPORT, RUN, CHECKPOINT):
            (self.home / name).unlink(missing_ok=True)
        for name in (WEIGHTS, TRAINING_RECORDS, CONFIG, RUN, CHECKPOINT):
            (self.out / name).replace(self.home / name)
        shutil.rmtree(self.out)
        shutil.rmtree(self.home / "latents", ignore_errors=True)  # the old run's, if it had not ended
        self.out = self.home

    def log_picture(self, weights: Path, phase: str, step: int) -> None:
        if self.tracker:
            self.tracker.picture(weights, phase, step)

    def finish(self, progress: Progress | None) -> None:
        """With the weights in place: score them if that was asked, and mark the run as finished."""
        if not ranks.is_rank_zero():
            return
        outcome = {}
        if progress:
            outcome = {key: getattr(progress, key) for key in ("steps", "seconds", "cpu_seconds")}
            outcome["validation"] = progress.losses
        if self.options.is_debug:
            write_run(self.out, outcome)
            log.info(f"This was a debug run, so {self.out} is not marked as finished")
            return
        if self.out != self.home:
            self._replace_old_run()
        scores = self.out / METRICS
        split = self.settings["evaluate"]["split"]
        if split and not (scores.exists() and read_scores(scores)["data"]["split"] == split):
            log.info(f"Scoring the model on the {split} split")
            data = self.settings["data"] | {"fs": self.settings["evaluate_fs"] or self.settings["data"]["fs"]}
            asked = {"generator": str(self.out), "out": str(self.out), "overwrite": True, "trust_code": True}
            evaluate.run(verb_settings("evaluate", []) | self.settings["evaluate"] | asked | {"data": data})
        write_run(self.out, outcome | {"finished": True})
        if self.tracker and scores.exists():
            self.tracker.summarise(read_scores(scores)["metrics"])
        log.info(f"The weights are in {self.out / WEIGHTS}")

    def _facts(self) -> dict[str, Any]:
        device = self.probe.strategy.root_device
        return {
            "arguments": self.settings["arguments"],
            "seed": self.settings["seed"],
            "debug": self.options.is_debug,
            "model": _model_name(self.settings),
            "data": {"corpus": self.data.corpus.name, "fingerprint": self.data.fingerprint("train")},
            "processes": self.probe.world_size,
            "device": torch.cuda.get_device_name(device) if device.type == "cuda" else device.type,
            "precision": self.probe.precision,
            "torch": str(torch.__version__),
        }


def working_folder(settings: Settings) -> Path:
    """The folder of this run's checkpoint and weights: `out`, or a subfolder that spares the run which `out` holds."""
    out = out_folder(settings)
    stored, has_weights = read_run(out), (out / WEIGHTS).exists()
    if stored.get("debug"):
        return out
    if is_debug_run(settings["trainer"]):
        return out / "debug" if stored or has_weights else out
    is_replacing = any((out / UNFINISHED / name).exists() for name in (RUN, CHECKPOINT))
    return out / UNFINISHED if is_replacing or (has_weights and _overwrites(settings)) else out


def _overwrites(settings: Settings) -> bool:
    """A job that Slurm has requeued goes on from its checkpoint, whatever it was first asked."""
    return flag(settings, "overwrite") and not int(os.environ.get("SLURM_RESTART_COUNT", 0))


def _model_name(settings: Settings) -> str:
    """`model=custom` is named after its class. The setting itself stays, as the default `out` is made from it."""
    if settings["model_name"] == "custom":
        return str(settings["model"]["_target_"]).rpartition(".")[2]
    return str(settings["model_name"])


def holds_weights_of(out: Path, generator: str, identity: dict[str, Any]) -> bool:
    """Whether `out` holds weights with this identity. Other weights are an InputError."""
    if not (out / WEIGHTS).exists():
        return False
    header = load_header(out / WEIGHTS, "weights")
    stored = {key: (header | header["training"]).get(key) for key in ("generator", *identity)}
    refuse_other_run(out, stored, json.loads(json.dumps({"generator": generator, **identity})))
    log.info(f"{out} has already finished")
    return True


def write_config(out: Path, settings: Settings) -> None:
    write_text(out / CONFIG, OmegaConf.to_yaml(_config(settings)))


def _config(settings: Settings) -> Settings:
    return {key: value for key, value in settings.items() if key != "arguments"}


def _with_save_dir(logger: Settings, folder: Path) -> Settings:
    moved = {key: _with_save_dir(value, folder) if isinstance(value, dict) else value for key, value in logger.items()}
    return moved | ({"save_dir": str(folder)} if "save_dir" in logger else {})
