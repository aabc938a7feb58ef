"""`read` and `write`: a record from or to a file, in the format that its suffix names."""

import math
import warnings
from dataclasses import replace
from importlib import import_module
from os import PathLike
from pathlib import Path

import numpy as np

from ecgsynth.core.errors import InputError, number, one_of, unknown
from ecgsynth.core.leads import INDEPENDENT, LEADS, LIMB_FROM_I_II
from ecgsynth.core.record import Record, one_record
from ecgsynth.io.atomic import refuse_overwrite
from ecgsynth.io.limits import MAX_FILE_BYTES, Span, check_size
from ecgsynth.io.units import MILLIVOLTS

FORMATS = {"wfdb": ".hea", "csv": ".csv", "npz": ".npz", "edf": ".edf"}
SUFFIXES = tuple(FORMATS.values())
# Suffix → the module and function that write it. A format's library is loaded only when it is needed.
_WRITERS = {
    ".hea": ("wfdb_writer", "write_wfdb"),
    ".csv": ("csv_writer", "write_csv"),
    ".npz": ("npz_files", "write_npz"),
    ".edf": ("edf_files", "write_edf"),
}
_USUAL_MV = (0.02, 8)  # of a beat, from its lowest to its highest, in the median lead


def read(
    path: str | PathLike[str],
    *,
    fs: float | None = None,
    units: str | None = None,
    start: float = 0,
    seconds: float | None = None,
) -> Record:
    """Read a record, in mV, with the standard leads first. A WFDB record may be named without its suffix.

    I, II and V1 to V6 alone are completed to twelve leads. `fs` and `units` are for files that do not state them; a
    rate that contradicts the file is an error. `start` and `seconds` choose a part.
    """
    file = _find(path)
    fs, units = None if fs is None else number("fs", fs, 1), units and one_of("units", units, MILLIVOLTS)
    span = Span(number("start", start, 0), None if seconds is None else number("seconds", seconds, 1e-6))
    record = _read(file, fs, units, span)
    check_size(file, len(record.leads), record.signal.shape[1], record.fs)
    if fs is not None and not math.isclose(fs, record.fs):
        raise InputError(f"{file} states {record.fs:g} Hz, but fs={fs:g} was given")
    if record.origin is None:
        _warn_of_size(file, record)
    if record.leads[:8] == tuple(LEADS[i] for i in INDEPENDENT):
        signal, clean = (
            None if x is None else np.insert(x, [2] * 4, LIMB_FROM_I_II[2:] @ x[:2], axis=0)
            for x in (record.signal, record.clean)
        )
        assert signal is not None
        return replace(record, signal=signal, leads=LEADS + record.leads[8:], clean=clean)
    return record


def write(record: Record, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write a record with its beats and condition, making the folder if need be."""
    one_record(record, "write")
    file = Path(path).expanduser()
    module, function = _WRITERS[_suffix(file)]
    check_size(file, len(record.leads), record.signal.shape[1], record.fs)
    if not overwrite:
        refuse_overwrite(record_paths(file))
    getattr(import_module(f"ecgsynth.io.{module}"), function)(record, file)


def record_paths(path: Path) -> list[Path]:
    """The files that make up the record at `path`."""
    return [path.with_suffix(suffix) for suffix in (".hea", ".dat", ".atr")] if path.suffix == ".hea" else [path]


def _find(path: object) -> Path:
    if not isinstance(path, str | PathLike):
        raise InputError(f"a record is named by its path, not by {path!r:.60}")
    file = Path(path).expanduser()
    if file.suffix in (".dat", ".atr", ".mat"):
        file = file.with_suffix(".hea")
    elif file.suffix.lower() not in SUFFIXES and Path(f"{file}.hea").is_file():
        file = Path(f"{file}.hea")
    if not file.is_file():
        raise InputError(f"no record at {file}")
    if (size := file.stat().st_size) > MAX_FILE_BYTES:
        raise InputError(f"{file} has {size:,} bytes; the limit is {MAX_FILE_BYTES:,}")
    return file


def _read(file: Path, fs: float | None, units: str | None, span: Span) -> Record:
    suffix = _suffix(file)
    if suffix == ".hea":
        from ecgsynth.io.wfdb_reader import read_wfdb

        return read_wfdb(file, units, span)
    if suffix == ".edf":
        from ecgsynth.io.edf_files import read_edf

        return read_edf(file, units, span)
    from ecgsynth.io.csv_reader import read_csv
    from ecgsynth.io.npz_files import read_npz

    record = (read_csv if suffix == ".csv" else read_npz)(file, fs, units)
    return record.part(*span.samples(file, record.signal.shape[1], record.fs))


def _suffix(file: Path) -> str:
    if file.suffix.lower() not in SUFFIXES:
        raise InputError(f"{file}: {unknown('record format', file.suffix, SUFFIXES)}")
    return file.suffix.lower()


def _warn_of_size(file: Path, record: Record) -> None:
    """By the median over leads and over stretches of 2 s, which passes over artifacts and wander."""
    size = round(2 * record.fs)
    if count := min(30, record.signal.shape[1] // size):
        spans = np.ptp(record.signal[:, : count * size].reshape(-1, size), axis=1)
        spans = spans[spans > 0]
        if len(spans) and not _USUAL_MV[0] <= (span := np.median(spans)) <= _USUAL_MV[1]:
            message = f"{file}: its beats span {span:.3g} mV, which is unlike an ECG; its gain or unit may be wrong"
            warnings.warn(message, stacklevel=3)
