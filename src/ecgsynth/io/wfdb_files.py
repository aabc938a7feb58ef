"""WFDB records: a .hea header, a .dat signal and .atr beat marks."""

import re
from pathlib import Path

import numpy as np
import wfdb

from ecgsynth.core.beats import Beats
from ecgsynth.core.errors import InputError
from ecgsynth.core.leads import standard_name, standard_order
from ecgsynth.core.record import Record
from ecgsynth.io.atomic import staged
from ecgsynth.io.provenance import NOTICE, parse_provenance, provenance_line
from ecgsynth.io.units import MILLIVOLTS, is_ecg, to_millivolts

GAIN = 1000  # steps per mV
_TAG = "ecgsynth:"
_STATE = "state:"
_AAMI = {"N": "NLRejB", "S": "AaJSn", "V": "VEr", "F": "F", "Q": "/fQ?"}
_CLASS_OF_SYMBOL = {symbol: name for name, symbols in _AAMI.items() for symbol in symbols}


def read_wfdb(path: Path, units: str | None = None) -> Record:
    """`path` is the header. `units` stands in for any that the header gives in no known spelling."""
    stem = str(path.resolve().with_suffix(""))
    try:
        stored = wfdb.rdrecord(stem)
    except FileNotFoundError as error:
        raise InputError(f"{path} names a signal file that is missing: {error.filename}") from None
    except Exception as error:  # wfdb reports a malformed file by whatever breaks first
        raise InputError(f"{path} is not a readable WFDB record: {error}") from None
    names = [standard_name(name or f"ECG{i + 1}") for i, name in enumerate(stored.sig_name or [])]
    stated = [unit if units is None or unit.lower() in MILLIVOLTS else units for unit in stored.units or []]
    rows = [i for i in standard_order(names) if is_ecg(names[i], stated[i])]
    if not rows:
        raise InputError(f"{path} has no ECG lead in V, mV or µV; its channels are {names}, in {stated}")
    signal = np.stack([to_millivolts(stored.p_signal[:, i], stated[i]) for i in rows])
    beats = _read_beats(stem, stored.fs, signal.shape[1]) if path.with_suffix(".atr").exists() else None
    note = next((line.removeprefix(_TAG) for line in stored.comments if line.startswith(_TAG)), None)
    condition, origin, _ = parse_provenance(path, note)
    return Record(signal, stored.fs, tuple(names[i] for i in rows), beats, condition, origin)


def _read_beats(stem: str, fs: float, length: int) -> Beats:
    try:
        marks = wfdb.rdann(stem, "atr")
    except Exception as error:
        raise InputError(f"{stem}.atr is not a readable annotation file: {error}") from None
    samples = np.round(marks.sample * (fs / (marks.fs or fs))).astype(np.int64)
    order = np.argsort(samples, kind="stable")
    keep = [i for i in order if marks.symbol[i] in _CLASS_OF_SYMBOL and 0 <= samples[i] < length]
    notes = [marks.aux_note[i] for i in keep]
    stated = notes and all(note.startswith(_STATE) for note in notes)
    states = np.array([note.removeprefix(_STATE) for note in notes]) if stated else None
    return Beats(samples[keep], np.array([_CLASS_OF_SYMBOL[marks.symbol[i]] for i in keep]), states)


def write_wfdb(record: Record, path: Path) -> None:
    """Steps of 1 µV, in 16 bits or, past ±32 mV, in 32."""
    if not re.fullmatch(r"[A-Za-z0-9_-]+", path.stem):
        raise InputError(f"a WFDB record's name holds only letters, digits, '_' and '-'; got {path.stem!r}")
    if len(set(record.leads)) < len(record.leads) or not all(
        re.fullmatch(r"[!-~]([ -~]*[!-~])?", lead) for lead in record.leads
    ):
        raise InputError(f"WFDB needs distinct lead names in printable ASCII; got {record.leads}")
    steps = np.round(record.signal.T.astype(np.float64) * GAIN)
    largest = np.abs(np.nan_to_num(steps)).max()
    if largest >= 2**31:
        raise InputError(f"the signal reaches {largest / GAIN:g} mV, which no ECG does; is it in mV?")
    bits = 16 if largest < 2**15 else 32
    count = len(record.leads)
    with staged(path) as temporary:
        wfdb.wrsamp(
            path.stem,
            fs=int(record.fs) if record.fs.is_integer() else record.fs,
            units=["mV"] * count,
            sig_name=list(record.leads),
            d_signal=np.nan_to_num(steps, nan=-(2 ** (bits - 1))).astype(np.int64),  # WFDB's mark for a gap
            fmt=[str(bits)] * count,
            adc_gain=[GAIN] * count,
            baseline=[0] * count,
            comments=[*[NOTICE] * bool(record.origin), f"{_TAG} {provenance_line(record)}"],
            write_dir=str(temporary.parent),
        )
        if record.beats is not None:
            _write_beats(record.beats, record.fs, temporary.with_suffix(".atr"))
    if record.beats is None:
        path.with_suffix(".atr").unlink(missing_ok=True)  # the marks of the record that was overwritten


def _write_beats(beats: Beats, fs: float, path: Path) -> None:
    if not beats:
        path.write_bytes(b"\0\0")  # the end mark alone, which wfdb reads but will not write
        return
    notes = None if beats.states is None else [f"{_STATE}{state}" for state in beats.states]
    # wfdb's annotation writer takes only letters, digits and underscores for a name.
    wfdb.wrann("beats", "atr", beats.samples, beats.classes.tolist(), aux_note=notes, fs=fs, write_dir=str(path.parent))
    path.with_name("beats.atr").replace(path)
