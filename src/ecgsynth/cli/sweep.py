"""`-m`: a job for each combination of values, in turn or through one of Hydra's launchers."""

import hashlib
import json
import logging
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ecgsynth.cli.config import Settings, combinations, settings
from ecgsynth.io.atomic import write_text

log = logging.getLogger(__name__)

_FINISHED = ".finished"
_NO_PART_OF_THE_WORK = ("arguments", "overwrite", "logger", "sweep")


class Job(NamedTuple):
    verb: str
    arguments: list[str]
    settings: Settings

    def is_finished(self) -> bool:
        """It has ended well with these settings, and what it wrote is still there."""
        if self.settings.get("out") and not self.settings.get("overwrite"):
            with suppress(OSError, ValueError):
                digest, names = json.loads(self._mark.read_text(encoding="utf-8"))
                return digest == self._digest and all(self._mark.with_name(name).exists() for name in names)
        return False

    def mark_finished(self) -> None:
        if self.settings.get("out") and self._mark.parent.is_dir():
            names = [path.name for path in self._mark.parent.iterdir() if not path.name.startswith(".")]
            write_text(self._mark, json.dumps([self._digest, names]))

    @property
    def _mark(self) -> Path:
        return Path(self.settings["out"], _FINISHED).expanduser()

    @property
    def _digest(self) -> str:
        work = {key: value for key, value in self.settings.items() if key not in _NO_PART_OF_THE_WORK}
        return hashlib.sha256(json.dumps([self.verb, work], sort_keys=True).encode()).hexdigest()


def jobs(verb: str, arguments: Sequence[str]) -> list[Job]:
    """Each gets a folder in `out` that is named for the values which vary."""
    found = []
    for chosen, varied in combinations(arguments):
        own = settings(verb, chosen)
        if varied and own.get("out"):
            if "sweep" in own and not own["sweep"]:
                chosen.append(f"sweep={Path(own['out']).absolute().name}")
            folder = Path(own["out"], re.sub(r"[^\w=,.+-]", "_", ",".join(varied)))
            chosen = [*(one for one in chosen if not one.startswith("out=")), f"out={folder}"]
        found.append(Job(verb, chosen, settings(verb, chosen)))
    return found


def run(verb: str, arguments: Sequence[str], work: Callable[[Job], None]) -> None:
    launcher = [one for one in arguments if re.match(r"\+*hydra[./]", one)]
    every = jobs(verb, [one for one in arguments if one not in launcher])
    left = [job for job in every if not job.is_finished()]
    if len(left) < len(every):
        log.info(f"{len(every) - len(left)} of {len(every)} jobs have already finished")
    if launcher and left:
        from ecgsynth.cli.launcher import launch

        launch(left, launcher)
        return
    for number, job in enumerate(left, 1):
        log.info(f"Job {number} of {len(left)}: {' '.join(job.arguments)}")
        work(job)
        job.mark_finished()
