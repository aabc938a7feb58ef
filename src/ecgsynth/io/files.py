"""`read` and `write`: a record from or to a file, in the format that its suffix names."""

import math
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from ecgsynth.core.errors import InputError, number, one_of, unknown
from ecgsynth.core.leads import INDEPENDENT, LEADS, LIMB_FROM_I_II
from ecgsynth.core.record import Record
from ecgsynth.io.atomic import refuse_overwrite
from ecgsynth.io.csv_writer import write_csv
from ecgsynth.io.units import MILLIVOLTS

SUFFIXES = (".hea", ".csv")


def read(path: str | PathLike[str], *, fs: float | None = None, units: str | None = None) -> Record:
    """Read a record, in mV, with the standard leads first. A WFDB record may be named without its suffix.

    I, II and V1 to V6 alone are completed to twelve leads.
    `fs` and `units` are for files that do not state them; a rate that contradicts the file is an error.
    """
    file = Path(path).expanduser()
    if file.suffix in (".dat", ".atr"):
        file = file.with_suffix(".hea")
    elif file.suffix not in SUFFIXES and Path(f"{file}.hea").is_file():
        file = Path(f"{file}.hea")
    if not file.is_file():
        raise InputError(f"no record at {file}")
    _check_suffix(file)
    fs, units = None if fs is None else number("fs", fs, 1), units and one_of("units", units, MILLIVOLTS)
    # Each format's library is loaded only when it is needed.
    if file.suffix == ".csv":
        from ecgsynth.io.csv_reader import read_csv

        record = read_csv(file, fs, units)
    else:
        from ecgsynth.io.wfdb_files import read_wfdb

        record = read_wfdb(file, units)
    if fs is not None and not math.isclose(fs, record.fs):
        raise InputError(f"{file} states {record.fs:g} Hz, but fs={fs:g} was given")
    if record.leads == tuple(LEADS[i] for i in INDEPENDENT):
        limbs = LIMB_FROM_I_II[2:] @ record.signal[:2]
        return replace(record, signal=np.insert(record.signal, [2] * 4, limbs, axis=0), leads=LEADS)
    return record


def write(record: Record, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write a record with its beats and condition, making the folder if need be."""
    if not isinstance(record, Record):
        raise InputError(f"write takes one Record, not a {type(record).__name__}")
    file = Path(path).expanduser()
    _check_suffix(file)
    if not overwrite:
        refuse_overwrite(record_paths(file))
    if file.suffix == ".csv":
        write_csv(record, file)
    else:
        from ecgsynth.io.wfdb_files import write_wfdb

        write_wfdb(record, file)


def record_paths(path: Path) -> list[Path]:
    """The files that make up the record at `path`."""
    return [path.with_suffix(suffix) for suffix in (".hea", ".dat", ".atr")] if path.suffix == ".hea" else [path]


def _check_suffix(file: Path) -> None:
    if file.suffix not in SUFFIXES:
        raise InputError(f"{file}: {unknown('record format', file.suffix, SUFFIXES)}")
