"""The keywords `artifacts` and `snr_db`, checked: kinds of noise by name, or recordings of noise by path."""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np

from ecgsynth.core.errors import InputError, number, one_of
from ecgsynth.io.files import read
from ecgsynth.signal.filters import resample
from ecgsynth.waveform.artifacts import KINDS, MAINS_HZ, Artifact, Kind, recorded

DEFAULT_SNR_DB = 15
_NOISE_SECONDS = 3600  # of a recording of noise, at most


def checked_artifacts(artifacts: object, snr_db: float | None, fs: float) -> tuple[Artifact, ...]:
    """Each kind of noise with its own SNR, for records at `fs` Hz."""

    if not artifacts:
        raise InputError("snr_db needs artifacts, such as artifacts=['white']")
    if isinstance(artifacts, Mapping):
        if snr_db is not None:
            raise InputError("artifacts gives each its own SNR, so snr_db must be left out")
        levels = [(name, number(f"the SNR of {name}", value, -40, 120, "dB")) for name, value in artifacts.items()]
    else:
        names = list(artifacts) if isinstance(artifacts, Iterable) and not isinstance(artifacts, str) else [artifacts]
        total = DEFAULT_SNR_DB if snr_db is None else number("snr_db", snr_db, -40, 120, "dB")
        levels = [(name, total + 10 * math.log10(len(names))) for name in names]
    return tuple(Artifact(_kind(name, fs), level) for name, level in levels)


def _kind(name: object, fs: float) -> Kind:

    path = Path(name) if isinstance(name, str | PathLike) and str(name).lower() not in KINDS else None
    if path is None or not (path.suffix or len(path.parts) > 1 or Path(f"{path}.hea").exists()):
        name = one_of("artifact", name, KINDS)
        if fs <= 2 * MAINS_HZ.get(name, 0):
            raise InputError(f"{name} needs fs above {2 * MAINS_HZ[name]} Hz; at {fs:g} Hz it would alias")
        return KINDS[name]
    record = read(path)
    signal = record.signal[:, : round(_NOISE_SECONDS * record.fs)]
    if record.seconds < 1 or np.isnan(signal).any() or not np.ptp(signal, axis=1).all():
        raise InputError(f"{path} cannot serve as noise: it needs a second or more, with no gap and no flat channel")
    return partial(recorded, resample(signal - signal.mean(axis=1, keepdims=True), record.fs, fs))
