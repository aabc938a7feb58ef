"""NumPy's .npy: one record, or a batch (records, leads, samples) of which one is read at a time. Never a pickle."""

import math
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from ecgsynth.core.errors import InputError
from ecgsynth.core.record import Record
from ecgsynth.io.arrays.named import signal_from_arrays
from ecgsynth.io.library_errors import parsing
from ecgsynth.io.limits import check_memory, check_size
from ecgsynth.io.reading import Reading

_WHOLE_VALUES = 20_000_000  # of a record that is larger, only the wanted part is read
_MIN_SAMPLES = 200_000  # of such a part, so that its unit and its leads can be judged
_BLOCK_VALUES = 4_000_000


def read_npy_header(path: Path, file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the order is Fortran's, and the type. `file` is left at the data."""
    old = np.lib.format.read_magic(file) == (1, 0)
    shape, fortran, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise InputError(f"{path} holds a pickle, and pickles are never loaded")
    if min(shape, default=0) < 0:
        raise InputError(f"{path} claims the shape {shape}")
    return shape, fortran, dtype


def npy_shape(path: Path) -> tuple[int, ...]:
    """The shape of the file's array; no value is read."""
    with parsing(path, ".npy file"), path.open("rb") as file:
        return read_npy_header(path, file)[0]


def read_npy(reading: Reading) -> Record:
    """Read one record of a .npy file. The time axis is the longer one, so (records, samples, leads) is read too."""
    path = reading.path
    with parsing(path, ".npy file"), path.open("rb") as file:
        shape, fortran, dtype = read_npy_header(path, file)
        offset = file.tell()
    if dtype.kind not in "fiu" or len(shape) not in (1, 2, 3) or not math.prod(shape):
        raise InputError(f"{path} must hold numbers of shape ([records,] leads, samples), not {dtype} of shape {shape}")
    if math.prod(shape) * dtype.itemsize > path.stat().st_size - offset:
        raise InputError(f"{path} claims the shape {shape}, but holds less")
    reading.facts["format"] = f"NumPy array of {dtype}, shape {shape}"
    index = batch_index(reading, shape[0] if len(shape) == 3 else 1)
    shape = (1,) * (3 - len(shape)) + shape
    window = [slice(index, index + 1), slice(0, shape[1]), slice(0, shape[2])]
    inner = reading
    if shape[1] * shape[2] > _WHOLE_VALUES:
        time_axis, fs = 1 if shape[1] > shape[2] else 2, reading.rate(None, "")
        check_size(path, min(shape[1:]), shape[time_axis], fs)
        start, stop = reading.span(shape[time_axis], fs)
        first = max(0, min(start, stop - _MIN_SAMPLES))
        window[time_axis] = slice(first, min(shape[time_axis], max(stop, first + _MIN_SAMPLES)))
        inner = replace(reading, start=(start - first) / fs, seconds=(stop - start) / fs)  # it shares the notes
    check_memory(path, math.prod(axis.stop - axis.start for axis in window) * max(1, dtype.itemsize // 4))
    if fortran:
        values = _read_window(path, offset, dtype, shape[::-1], window[::-1]).T
    else:
        values = _read_window(path, offset, dtype, shape, window)
    signal, fs, leads, _ = signal_from_arrays(inner, values[0], {})
    return Record(signal, fs, leads)


def batch_index(reading: Reading, count: int) -> int:
    """The record that is wanted of a file that holds `count`."""
    if reading.index is None and count > 1:
        raise InputError(f"{reading.path} holds {count:,} records; choose one, as index=0")
    if (reading.index or 0) >= count:
        raise InputError(f"{reading.path} holds {count:,} record{'s' * (count > 1)}, so index must be below {count:,}")
    return reading.index or 0


def _read_window(path: Path, offset: int, dtype: np.dtype, shape: tuple[int, ...], window: list[slice]) -> np.ndarray:
    """A box of an array in C order. A memory map would be simpler, but `ulimit -v` counts all of it."""
    row_values, rows = math.prod(shape[1:]), range(window[0].start, window[0].stop)
    if row_values > _BLOCK_VALUES:
        row_bytes = row_values * dtype.itemsize
        return np.array([_read_window(path, offset + row * row_bytes, dtype, shape[1:], window[1:]) for row in rows])
    step, blocks = _BLOCK_VALUES // row_values, []
    for first in rows[::step]:
        count = min(step, rows.stop - first)
        block = np.fromfile(path, dtype, count * row_values, offset=offset + first * row_values * dtype.itemsize)
        blocks.append(block.reshape(count, *shape[1:])[:, *window[1:]].copy())
    return np.concatenate(blocks)
