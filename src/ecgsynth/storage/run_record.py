"""The files of a training run's folder, and run.json, which says how the run was made."""

import json
import secrets
import subprocess
from importlib import metadata
from pathlib import Path
from typing import Any

from ecgsynth.core.version import __version__
from ecgsynth.storage.atomic import write_text
from ecgsynth.storage.finished import Work
from ecgsynth.storage.text import json_text

RUN, CONFIG, WEIGHTS = "run.json", "config.yaml", "weights.safetensors"
FORMAT_VERSION = 1


def read_run(folder: Path) -> dict[str, Any]:
    """The content of the folder's run.json; empty if it has none."""
    return _work(folder).stored()


def is_finished_run(folder: Path) -> bool:
    return _work(folder).is_finished() and (folder / WEIGHTS).exists()


def _work(folder: Path) -> Work:
    """A run's settings are in its checkpoint, since they must be known whenever that is resumed."""
    return Work(folder / RUN, version=FORMAT_VERSION)


def write_run(folder: Path, facts: dict[str, Any]) -> dict[str, Any]:
    """Add to what the folder has on record. A run keeps its id and the commit at which it began."""
    first = {"format_version": FORMAT_VERSION, "ecgsynth": __version__, "id": secrets.token_hex(8), "commit": commit()}
    record = first | {"finished": False} | read_run(folder) | facts
    write_text(folder / RUN, json_text(record))
    return record


def commit() -> str | None:
    """The commit of the checkout that this code runs from, with -dirty if it has changes; or that of the git URL that
    pip installed. None for a wheel."""
    root = Path(__file__).parents[3]
    try:
        if (root / ".git").exists() and (root / "src" / "ecgsynth").is_dir():
            command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
            return subprocess.run(command, cwd=root, capture_output=True, text=True).stdout.strip() or None
        origin = json.loads(metadata.distribution("ecgsynth").read_text("direct_url.json") or "{}")
    except (OSError, metadata.PackageNotFoundError):
        return None
    return origin.get("vcs_info", {}).get("commit_id")
