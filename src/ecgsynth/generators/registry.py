"""`load`: a generator by name, or from the weights of a training run."""

import hashlib
import inspect
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

from ecgsynth.core.errors import InputError, unknown
from ecgsynth.generators.base import Generator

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


def weights_digest(source: str | PathLike[str]) -> str:
    return hashlib.sha256(find_weights(source).read_bytes()).hexdigest()[:16]


def load(source: str | PathLike[str] = "hybrid", **options: Any) -> Generator:
    """A generator by its name, a training run's folder or a weights file. The keywords are its options."""
    weights = find_weights(source)

    from ecgsynth.generators.hybrid import Hybrid  # loads torch

    valid = [name for name in inspect.signature(Hybrid).parameters if name != "weights"]
    for key in options:
        if key not in valid:
            raise unknown(f"option of {Hybrid.name}", key, valid)
    return Hybrid(weights, **options)
