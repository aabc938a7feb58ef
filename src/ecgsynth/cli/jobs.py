"""One job of a sweep: its folder, whether it has finished, and its score."""

import hashlib
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ecgsynth.cli.arguments import key_of
from ecgsynth.cli.config import Settings, settings
from ecgsynth.cli.dispatch import run_verb
from ecgsynth.core.errors import InputError, unknown
from ecgsynth.storage.atomic import write_text
from ecgsynth.storage.run_record import read_run
from ecgsynth.storage.score_files import METRICS, read_scores

_FINISHED = ".finished"
_LONGEST_NAME = 200  # characters of a job's folder
_IGNORED_SETTINGS = ("arguments", "overwrite", "logger", "sweep")
# The names of the first release's keys. A later key enters a job's digest only if the command sets it, so that the
# finished jobs of an old sweep are still known. `train` needs no such list: its checkpoint says if it has finished.
_RELEASED_NAMES = set(
    """age arms artifacts balance band_hz band_pass baseline batch_size beat_class cache_dir classifier
    classifier_records classifier_steps clip_sigma cohort conditions connections corpus data denoised denoiser_steps
    diagnoses difference dose dropout file_fs file_units format fs gamma generated generator heart_rate held_out init
    labels limit loader_workers lr metrics n noise_mv options out part patients pattern picture pretrain ptbxl rates
    realtime reconstructed record records rename root rr runs also seconds seed seeds server sex shape_steps shares
    snr_db split start steps tuning units upsampled warp width windows workers _target_""".split()  # noqa: SIM905
)
_ADDED_DATA_KEYS = ("data.seconds", "data.batch_size")  # whose names the first release had in other places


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
        if self.settings.get("out") and not self.settings.get("overwrite"):
            with suppress(OSError, ValueError):
                digest, names = json.loads((self._out / _FINISHED).read_text(encoding="utf-8"))
                return digest == self._digest and all((self._out / name).exists() for name in names)
        return False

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
        names = [path.name for path in self._out.iterdir() if not path.name.startswith(".")]
        write_text(self._out / _FINISHED, json.dumps([self._digest, names]))

    @property
    def _out(self) -> Path:
        return Path(self.settings["out"]).expanduser()

    @property
    def _digest(self) -> str:
        work = {key: value for key, value in self.settings.items() if key not in _IGNORED_SETTINGS}
        if self.verb != "train":
            work = _released_or_set(work, set(map(key_of, self.arguments)))
        return hashlib.sha256(json.dumps([self.verb, work], sort_keys=True).encode()).hexdigest()


def _out_names_the_job(arguments: Sequence[str], varied: Sequence[str]) -> bool:
    out = next((one for one in reversed(arguments) if key_of(one) == "out"), "")
    return all(f"${{{key_of(one)}}}" in out for one in varied)


def _released_or_set(section: Settings, set_keys: set[str], prefix: str = "") -> Settings:
    kept = {}
    for name, value in section.items():
        key = f"{prefix}{name}"
        if key in set_keys or (name in _RELEASED_NAMES and key not in _ADDED_DATA_KEYS):
            is_section = isinstance(value, dict) and name not in ("options", "rename", "artifacts")
            kept[name] = _released_or_set(value, set_keys, f"{key}.") if is_section else value
    return kept
