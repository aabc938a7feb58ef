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
from ecgsynth.data.corpora.mimic import MIMIC
from ecgsynth.data.datamodule import ECGDataModule
from ecgsynth.data.training_records import (
    TRAINING_RECORDS,
    inherited_records,
    save_training_records,
    stored_checksum,
    stored_config,
    training_checksum,
)
from ecgsynth.generators.registry import WEIGHTS
from ecgsynth.storage.atomic import refuse_overwrite, write_text
from ecgsynth.storage.locks import sole_writer
from ecgsynth.storage.run_record import CONFIG, RUN, read_run, write_run
from ecgsynth.storage.score_files import METRICS, read_scores
from ecgsynth.storage.tensors import load_header
from ecgsynth.training import ranks
from ecgsynth.training.early_stopping import StoppingRule
from ecgsynth.training.identity import refuse_other_run
from ecgsynth.training.options import RunOptions, is_debug_run
from ecgsynth.training.run import CHECKPOINT, Progress
from ecgsynth.training.trainer import quiet_lightning
from ecgsynth.training.wandb_tracker import Tracker, check_tracking

log = logging.getLogger(__name__)

_OPTION_KEYS = ("seed", "checkpoint_every", "log_every", "validation_records", "compile", "trainer")


class RunFolder:
    """The folder of a training run, and the files in it besides the checkpoint and the weights.

    Making one checks the settings, and writes nothing.

    A debug run writes no checkpoint and is never marked as finished, and the next run in its folder replaces it.
    If `out` holds a real run, it goes into out/debug instead.
    """

    def __init__(self, settings: Settings, data: ECGDataModule) -> None:
        self.settings, self.data, self.out = settings, data, out_folder(settings)
        self.tracker: Tracker | None = None
        stored = read_run(self.out)
        holds_debug_run = stored.get("debug", False)
        # A job that Slurm has requeued goes on from its checkpoint, whatever it was first asked.
        overwrite = flag(settings, "overwrite") and not int(os.environ.get("SLURM_RESTART_COUNT", 0))
        self.starts_afresh = overwrite or holds_debug_run
        logger = dict(settings.get("logger") or {})
        if is_debug_run(settings["trainer"]) and not holds_debug_run and (stored or (self.out / WEIGHTS).exists()):
            self.out, self.starts_afresh = self.out / "debug", True
            logger = _with_save_dir(logger, self.out / "logs")
        self.resumes = not self.starts_afresh and any((self.out / name).exists() for name in (CHECKPOINT, WEIGHTS))
        self._stored = stored if self.resumes else {}
        if "data" in self._stored:
            self._match_listing(stored["data"]["fingerprint"])
        processes.set_slurm_environment()
        self.options = RunOptions(
            **{key: settings[key] for key in _OPTION_KEYS},
            early_stopping=StoppingRule(**settings["early_stopping"]),
            callbacks=settings.get("callbacks") or {},
            logger=logger,
            log_dir=self.out / "logs",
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

    def _match_listing(self, fingerprint: str) -> None:
        """List the data as the run did. MIMIC's labels are our reading of its reports, which releases improve."""
        if not self.data.match_fingerprint(fingerprint) and isinstance(self.data.corpus, MIMIC):
            stored = stored_config(self.out).get("data", {})
            keys = ("corpus", "limit", "extra_root")
            if all(stored.get(key) == self.settings["data"].get(key) for key in keys):
                self.data.keep_fingerprint(fingerprint)

    def _has_stored_arguments(self, *prefixes: str) -> bool:
        """Whether the arguments that start so are those that the run was last given."""
        stored, given = (
            {one for one in arguments if one.lstrip("+~").startswith(prefixes)}
            for arguments in (self._stored.get("arguments", ()), self.settings["arguments"])
        )
        return stored == given

    @property
    def is_finished_without_digests(self) -> bool:
        """Whether an earlier release finished this very run. Nothing shows that its records are unchanged, so its
        weights and config are not written again."""
        finished = self._stored.get("finished", False) and (self.out / WEIGHTS).exists()
        is_same_export = self._has_stored_arguments("model.sampler", "float16")
        return finished and is_same_export and not (self.out / TRAINING_RECORDS).exists()

    def holds_weights_of(self, generator: str, identity: dict[str, Any]) -> bool:
        """Whether this run finished here without a checkpoint, as the first release's lead matrix did."""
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
                stack.enter_context(sole_writer(self.out))
                record = self._stored if self.is_finished_without_digests else self._write_start()
                if "wandb" in self.options.logger:
                    self.tracker = stack.enter_context(Tracker(self.out, record["id"], _config(self.settings)))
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
            for name in (CHECKPOINT, WEIGHTS, METRICS, evaluate.REPORT, RUN):
                (self.out / name).unlink(missing_ok=True)
        for leftover in self.out.glob(".partial-*"):
            shutil.rmtree(leftover)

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
