"""Weights and checkpoints on disk: arrays in safetensors, with a JSON header that carries a format version."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from ecgsynth.core.errors import InputError
from ecgsynth.core.version import __version__
from ecgsynth.storage.atomic import staged

FORMAT_VERSIONS = {"weights": 1, "checkpoint": 2, "network": 1, "cache": 1, "digests": 1}


def save_arrays(path: Path, kind: str, arrays: dict[str, np.ndarray], header: dict[str, Any]) -> None:
    header = {"kind": kind, "format_version": FORMAT_VERSIONS[kind], "ecgsynth": __version__, **header}
    contiguous = {name: np.asarray(array, order="C") for name, array in arrays.items()}
    with staged(path) as temporary:
        temporary.write_bytes(save(contiguous, {"ecgsynth": json.dumps(header)}))


def load_header(path: Path, kind: str) -> dict[str, Any]:
    try:
        with safe_open(path, "numpy") as file:
            header = json.loads((file.metadata() or {}).get("ecgsynth", "{}"))
    except (SafetensorError, OSError, ValueError) as error:
        raise InputError(f"{path} is not a whole safetensors file (pickles are never loaded): {error}") from None
    if header.get("kind") != kind:
        raise InputError(f"{path} is not an ecgsynth {kind} file")
    if header["format_version"] > FORMAT_VERSIONS[kind]:
        raise InputError(
            f"{path} has format version {header['format_version']}, from ecgsynth {header['ecgsynth']}; "
            "upgrade ecgsynth to open it"
        )
    return header


def load_arrays(path: Path, kind: str) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    header = load_header(path, kind)
    with safe_open(path, "numpy") as file:
        return {name: file.get_tensor(name) for name in file.keys()}, header  # noqa: SIM118
