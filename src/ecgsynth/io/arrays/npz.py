"""NumPy's .npz: `signal` (leads, samples) in mV, `fs`, `leads`, and the labels and provenance. Never a pickle."""

import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from ecgsynth.core.beats import Beats
from ecgsynth.core.errors import InputError
from ecgsynth.core.labels import WAVES, checked_episodes, checked_noise, checked_spikes, checked_waves
from ecgsynth.core.leads import standard_name
from ecgsynth.core.record import Record
from ecgsynth.io.arrays.named import SIGNAL_NAMES, first_named, signal_from_arrays
from ecgsynth.io.arrays.npy import read_npy_header
from ecgsynth.io.channel_names import check_plain_names, distinct_names
from ecgsynth.io.labels import Labels
from ecgsynth.io.library_errors import parsing
from ecgsynth.io.limits import check_memory, check_size
from ecgsynth.io.provenance import parse_provenance, provenance_line
from ecgsynth.io.reading import Reading
from ecgsynth.io.record_source import RecordSource
from ecgsynth.storage.atomic import staged

_MAX_INFLATION = 1100  # deflate shrinks nothing by more than about 1,030 times
_WHOLE_VALUES = 20_000_000  # a larger signal is written in blocks
_EPISODE_ARRAYS, _NOISE_ARRAYS = ("episode_samples", "episode_rhythms"), ("noise_samples", "noise_kinds")


def write_npz(source: RecordSource, path: Path) -> None:
    """Write a record as .npz. Its float32 values are stored exactly."""
    check_plain_names(source.leads)
    beats, waves, spikes, episodes, noise = source.labels
    arrays: dict[str, Any] = {"fs": source.fs, "leads": source.leads, "units": "mV", "spikes": spikes}
    arrays["ecgsynth"] = provenance_line(source)
    if beats is not None:
        arrays |= {"beat_samples": beats.samples, "beat_classes": beats.classes, "beat_states": beats.states}
    if waves is not None:
        arrays |= {f"waves_{name.lower()}": rows for name, rows in waves.items()}
    for (samples, names), spans in ((_EPISODE_ARRAYS, episodes), (_NOISE_ARRAYS, noise)):
        if spans is not None:
            arrays[samples] = np.array([span[:2] for span in spans], np.int64).reshape(-1, 2)
            arrays[names] = np.array([span[2] for span in spans], str)
    signals = {"signal": source} if source.clean is None else {"signal": source, "clean": source.clean_twin()}
    with staged(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, signal in signals.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                _write_signal(file, signal)
        for name, value in arrays.items():
            if value is not None:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                    np.lib.format.write_array(file, np.asarray(value), allow_pickle=False)


def _write_signal(file: IO[bytes], source: RecordSource) -> None:
    shape = (len(source.leads), source.samples)
    if math.prod(shape) <= _WHOLE_VALUES:
        np.lib.format.write_array(file, np.ascontiguousarray(source.signal(0, source.samples)))
        return
    np.lib.format.write_array_header_1_0(file, {"descr": "<f4", "fortran_order": True, "shape": shape})
    for _, block in source.blocks():
        file.write(block.T.astype("<f4").tobytes())


def read_npz(reading: Reading) -> Record:
    """Read an .npz file. The archive's arrays are read whole, whatever part is asked for."""
    path, arrays = reading.path, _arrays(reading.path)
    reading.facts["format"] = "NumPy archive"
    whole = first_named(arrays, SIGNAL_NAMES)
    signal, fs, leads, part = signal_from_arrays(reading, whole, arrays)
    ours = "ecgsynth" in arrays
    stored = parse_provenance(path, str(arrays["ecgsynth"]) if ours else None)
    clean = None
    with parsing(path, ".npz record"):
        labels = _labels(arrays, round((reading.total_seconds or 0) * fs), ours).within(part.start, part.stop)
        if ours and "clean" in arrays:
            names = distinct_names([standard_name(name) for name in arrays["leads"].tolist()])
            clean = arrays["clean"][[names.index(lead) for lead in leads], part]
    return Record(signal, fs, leads, condition=stored.condition, origin=stored.origin, clean=clean, **labels._asdict())


def _labels(arrays: dict[str, np.ndarray], length: int, ours: bool) -> Labels:
    beats = waves = spikes = episodes = noise = None
    if "beat_samples" in arrays and "beat_classes" in arrays:
        beats = Beats(arrays["beat_samples"], arrays["beat_classes"], arrays.get("beat_states"))
    if ours and "waves_qrs" in arrays:
        waves = checked_waves({name: arrays[f"waves_{name.lower()}"] for name in WAVES}, length)
    if ours and "spikes" in arrays:
        spikes = checked_spikes(arrays["spikes"], length)
    if ours and "episode_samples" in arrays:
        episodes = checked_episodes(_spans(*(arrays[name] for name in _EPISODE_ARRAYS)), length)
    if ours and "noise_samples" in arrays:
        noise = checked_noise(_spans(*(arrays[name] for name in _NOISE_ARRAYS)), length)
    return Labels(beats, waves, spikes, episodes, noise)


def _spans(samples: np.ndarray, names: np.ndarray) -> list[tuple[object, ...]]:
    return [(*span, name) for span, name in zip(samples.tolist(), names.tolist(), strict=True)]


def _arrays(path: Path) -> dict[str, np.ndarray]:
    """By their names in lower case. Every header is checked against the archive before any array is read."""
    with parsing(path, ".npz file"), zipfile.ZipFile(path) as archive:
        values = 0
        for member in archive.infolist():
            with archive.open(member) as file:
                shape, _, dtype = read_npy_header(path, file)
            size = math.prod(shape) * max(1, dtype.itemsize)
            if size > min(member.file_size, _MAX_INFLATION * path.stat().st_size):
                raise InputError(f"{path} claims the shape {shape} for {member.filename}, but holds less")
            values += math.prod(shape) + size // 8  # the array as it is stored stays beside the signal
        check_size(path, 1, values)
        check_memory(path, values, "an .npz file is read whole; a part can be read of .npy, WFDB and EDF")
        arrays = {}
        for member in archive.infolist():
            with archive.open(member) as file:
                array = np.lib.format.read_array(file)
            if array.dtype.kind == "U":  # numpy takes any four bytes for a character, and Python then breaks on them
                array.tobytes().decode("utf-32-be" if array.dtype.byteorder == ">" else "utf-32-le")
            arrays[member.filename.removesuffix(".npy").lower()] = array
    return arrays
