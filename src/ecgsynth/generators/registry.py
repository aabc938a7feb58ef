"""`load`: a generator by name, or from the weights of a training run."""

from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

from ecgsynth.core.errors import InputError, unknown

WEIGHTS = "weights.safetensors"
NAMES = ("hybrid",)


def find_weights(source: str | PathLike[str]) -> Path:
    """The weights file of a shipped generator's name, of a run's folder, or the file itself."""
    if not isinstance(source, str | PathLike):
        raise InputError(f"a generator is a name, a run's folder or a weights file, not {source!r}")
    if source in NAMES:
        return Path(str(files("ecgsynth.checkpoints") / f"{source}.safetensors"))
    path = Path(source).expanduser()
    if path.is_dir():
        if not (path / WEIGHTS).is_file():
            raise InputError(f"{path} is not a training run's folder: it has no {WEIGHTS}")
        return path / WEIGHTS
    if path.is_file():
        return path
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"no run folder or weights file at {path}")
    raise unknown("generator", str(source), NAMES)
