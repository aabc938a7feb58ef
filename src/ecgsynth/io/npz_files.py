"""NumPy's .npz: `signal` (leads, samples) in mV, `fs`, `leads`, and the beats and provenance. Never a pickle."""

import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ecgsynth.core.beats import Beats
from ecgsynth.core.errors import InputError
from ecgsynth.core.leads import LAW_RESIDUAL, LEADS, standard_name
from ecgsynth.core.record import Record
from ecgsynth.io.atomic import staged
from ecgsynth.io.limits import check_size
from ecgsynth.io.provenance import parse_provenance, provenance_line
from ecgsynth.io.units import Channel, at_one_rate, check_unstated_unit, to_millivolts

_OTHER_NAMES = {
    "signal": ("signal", "signals", "ecg", "data", "x", "arr_0"),
    "fs": ("fs", "sampling_rate", "sample_rate", "sampling_frequency", "sfreq"),
    "leads": ("leads", "lead_names", "sig_name", "channels"),
    "units": ("units", "unit"),
}


def write_npz(record: Record, path: Path) -> None:
    arrays: dict[str, Any] = {"signal": record.signal, "fs": record.fs, "leads": record.leads, "units": "mV"}
    arrays |= {"ecgsynth": provenance_line(record), "clean": record.clean}
    if (beats := record.beats) is not None:
        arrays |= {"beat_samples": beats.samples, "beat_classes": beats.classes, "beat_states": beats.states}
    with staged(path) as temporary, temporary.open("wb") as file:
        np.savez(file, **{name: value for name, value in arrays.items() if value is not None})


def read_npz(path: Path, fs: float | None, units: str | None) -> Record:
    arrays = _arrays(path)
    signal, rate, leads, unit = (
        next((arrays[x] for x in names if x in arrays), None) for names in _OTHER_NAMES.values()
    )
    if signal is None or signal.dtype.kind not in "fiu" or signal.ndim not in (1, 2) or not signal.size:
        shapes = {name: array.shape for name, array in arrays.items()}
        raise InputError(f"{path} needs an array `signal` of numbers, of shape (leads, samples); it has {shapes}")
    if rate is None and fs is None:
        raise InputError(f"{path} has no `fs`, so its rate is unknown; give it, as fs=500")
    if rate is not None and (rate.size != 1 or rate.dtype.kind not in "fiu"):
        raise InputError(f"{path}: fs must be one number, not {rate}")
    stated = set() if unit is None else {str(one) for one in unit.astype(str).ravel()}
    if len(stated) > 1:
        raise InputError(f"{path} must give one unit for all its leads, not {sorted(stated)}")
    unit_name = min(stated, default=units)
    names = None if leads is None else [standard_name(name) for name in leads.astype(str).ravel()]
    signal = np.atleast_2d(signal)
    if len(signal) != len(names) if names else len(signal) > signal.shape[1]:
        signal = signal.T
    signal, fs = to_millivolts(signal, unit_name or "mV"), float(fs or 0) if rate is None else float(rate.item())
    names = names or _unstated_leads(path, signal)
    if len(names) != len(signal):
        raise InputError(f"{path} names {len(names)} leads, so its signal must have shape ({len(names)}, samples)")
    check_size(path, len(signal), signal.shape[1], fs)
    if unit_name is None:
        check_unstated_unit(path, signal)
    stored = parse_provenance(path, str(arrays["ecgsynth"]) if "ecgsynth" in arrays else None)
    beats = None
    if "beat_samples" in arrays and "beat_classes" in arrays:
        beats = Beats(arrays["beat_samples"], arrays["beat_classes"], arrays.get("beat_states"))
    ordered, fs, order = at_one_rate([Channel(name, fs, row) for name, row in zip(names, signal, strict=True)])
    clean = arrays["clean"][[names.index(name) for name in order]] if {"clean", "ecgsynth"} <= {*arrays} else None
    return Record(ordered, fs, order, beats, stored.condition, stored.origin, clean)


def _unstated_leads(path: Path, signal: np.ndarray) -> list[str]:
    """Twelve rows are the standard leads only if they obey the lead laws in that order."""
    if len(signal) == 1:
        return ["ECG"]
    if len(signal) == len(LEADS):
        x = np.nan_to_num(signal - np.nanmean(signal, axis=1, keepdims=True))
        if (LAW_RESIDUAL @ x).std() <= 0.1 * x[:6].std():
            return list(LEADS)
    raise InputError(f"{path} does not name its {len(signal)} leads; add an array `leads`")


def _arrays(path: Path) -> dict[str, np.ndarray]:
    """Each array's header is checked against its size in the archive before it is read."""
    arrays = {}
    try:
        with zipfile.ZipFile(path) as archive:
            for member in archive.infolist():
                with archive.open(member) as file:
                    old = np.lib.format.read_magic(file) == (1, 0)
                    shape, _, dtype = (
                        np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
                    )(file)
                if dtype.hasobject:
                    raise InputError(f"{path}: {member.filename} is a pickle, and pickles are never loaded")
                # Deflate shrinks nothing by more than about 1,030 times.
                if math.prod(shape) * dtype.itemsize > min(member.file_size, 1100 * path.stat().st_size):
                    raise InputError(f"{path} claims the shape {shape} for {member.filename}, but holds less")
                check_size(path, 1, math.prod(shape), held=True)
                with archive.open(member) as file:
                    arrays[member.filename.removesuffix(".npy").lower()] = np.lib.format.read_array(file)
    except InputError:
        raise
    except (zipfile.BadZipFile, zipfile.zlib.error, ValueError, EOFError, NotImplementedError) as error:  # type: ignore[attr-defined]
        raise InputError(f"{path} is not a readable .npz file: {error}") from None
    return arrays
