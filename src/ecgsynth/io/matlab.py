"""A MATLAB file that has no WFDB header beside it, through scipy."""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from ecgsynth.core.errors import InputError
from ecgsynth.core.record import Record
from ecgsynth.io.arrays import SIGNAL_NAMES, first_named, signal_from_arrays
from ecgsynth.io.common.guards import check_memory, parsing
from ecgsynth.io.common.patient import patient_condition
from ecgsynth.io.common.reading import Reading

_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _TEXT, _SPARSE, _FUNCTION = 1, 2, 3, 4, 5, 16  # classes of array; 6 to 15 are numbers
_COMPLEX = 0x800
_DEEPEST = 20
_READ_WHOLE = "a .mat file is read whole; a part can be read of .npy, WFDB and EDF"


def read_mat(reading: Reading) -> Record:
    """Read a MATLAB file.

    The signal is the array with a usual name, such as `val` or `ECG.data`, or else the only long one.
    """
    path = reading.path
    check_memory(path, path.stat().st_size // 2, _READ_WHOLE)
    with parsing(path, "MATLAB file", quote=False):
        _check_elements(path)
        arrays = dict(_flattened("", loadmat(path, simplify_cells=True)))
    numeric = {name: array for name, array in arrays.items() if array.dtype.kind in "fiu" and array.size > 1}
    long = [array for name, array in numeric.items() if array.size > 50 and name not in ("t", "time", "tm")]
    signal = first_named(numeric, SIGNAL_NAMES)
    if signal is None and len(long) == 1:
        signal = long[0]
    reading.facts["format"] = "MATLAB, without a WFDB header"
    values, fs, leads, _ = signal_from_arrays(reading, signal, arrays)
    age, sex = (arrays[name].item() if name in arrays and arrays[name].size == 1 else None for name in ("age", "sex"))
    return Record(values, fs, leads, condition=patient_condition(age, sex))


def _flattened(name: str, value: object) -> Iterator[tuple[str, np.ndarray]]:
    """The arrays of numbers or text, by their own names in lower case, from within structs too."""
    if isinstance(value, dict):
        for key, inner in value.items():
            if not key.startswith("__"):
                yield from _flattened(key.lower(), inner)
    elif isinstance(value, np.ndarray | str | int | float):
        array = np.asarray(value)
        if array.dtype.kind == "O" and all(isinstance(item, str) for item in array.flat):
            array = array.astype(str)
        if array.dtype.kind in "fiuU":
            yield name, array


def _check_elements(path: Path) -> None:
    """Walk the file's structure first: scipy trusts it, and crashes the process on some malformed files."""
    data = memoryview(path.read_bytes())
    if 0 in data[:4]:  # version 4: each matrix has a header of five integers
        order = "<" if 0 <= struct.unpack_from("<i", data)[0] < 1000 else ">"
        while data:
            kind, rows, columns, imaginary, name_bytes = struct.unpack_from(f"{order}5I", data)
            size = 20 + name_bytes + rows * columns * (8, 4, 4, 2, 2, 1)[kind // 10 % 10] * (1 + (imaginary == 1))
            if size > len(data) or kind % 10 > 1 or max(rows, columns) > len(data):
                raise ValueError("a matrix is larger than the file, or sparse")
            data = data[size:]
        return
    order = "<" if data[126:128] == b"IM" else ">"
    if struct.unpack_from(f"{order}H", data, 124)[0] >> 8 == 2:
        raise InputError(f"{path} is a MATLAB 7.3 file, which is not read; save it with the option -v7")
    unpacked = 0
    for kind, body in _elements(data[128:], order):
        if kind == _COMPRESSED:
            unpacked += (size := 8 + struct.unpack_from(f"{order}II", zlib.decompressobj().decompress(body, 8))[1])
            check_memory(path, unpacked // 2, _READ_WHOLE)
            ((kind, body),) = _elements(memoryview(zlib.decompressobj().decompress(body, size)), order)
        if kind != _MATRIX:
            raise ValueError("a variable is no matrix")
        _check_matrix(body, order, 0)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    while data:
        kind, size = struct.unpack_from(f"{order}II", data)
        start, end = 8, 8 + size + (-size % 8 if kind != _COMPRESSED else 0)
        if kind >> 16:  # up to four bytes share eight with their tag
            kind, size, start, end = kind & 0xFFFF, kind >> 16, 4, 8
        if start + size > min(end, len(data)):
            raise ValueError("an element is cut short")
        yield kind, data[start : start + size]
        data = data[end:]


def _check_matrix(data: memoryview, order: str, depth: int) -> None:
    if not data:
        return
    (_, flags), *parts = _elements(data, order)
    flag_bits = struct.unpack(f"{order}II", flags)[0]
    array_class, kinds = flag_bits & 0xFF, [kind for kind, _ in parts]
    if depth > _DEEPEST or not set(kinds) <= _PLAIN_TYPES | {_MATRIX}:
        raise ValueError("an element has no known type")
    children = [body for kind, body in parts if kind == _MATRIX]
    if array_class < _FUNCTION:
        shape = np.frombuffer(parts[0][1], f"{order}u4").tolist()
        count, values = math.prod(shape), 1 + bool(flag_bits & _COMPLEX)
        plain = {_CELL: 2, _STRUCT: 4, _OBJECT: 5, _TEXT: 3, _SPARSE: 4 + values}.get(array_class, 2 + values)
        wanted = count * (array_class == _CELL)
        if array_class in (_STRUCT, _OBJECT):  # a matrix for each field of each item
            wanted = count * (len(parts[plain - 1][1]) // struct.unpack(f"{order}i", parts[plain - 2][1])[0])
        complete = len(shape) > 1 and len(children) == wanted and kinds[plain:] == [_MATRIX] * wanted
        if not complete or len(kinds) != plain + wanted or (count > len(data) and array_class != _SPARSE):
            raise ValueError("a matrix does not hold what it claims")
    elif len(children) != 1 or kinds != [[5, 1, _MATRIX], [1, 1, 1, _MATRIX]][array_class - _FUNCTION]:
        raise ValueError("a function or an object is malformed")
    for child in children:
        _check_matrix(child, order, depth + 1)
