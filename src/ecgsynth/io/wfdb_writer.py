"""Writing WFDB records: a .hea header, a .dat signal and .atr beat marks."""

import re
from pathlib import Path

import numpy as np
import wfdb

from ecgsynth.core.errors import InputError
from ecgsynth.core.record import Record
from ecgsynth.io.atomic import staged
from ecgsynth.io.provenance import NOTICE, provenance_line
from ecgsynth.io.units import check_lead_names
from ecgsynth.io.wfdb_marks import write_marks

GAIN = 1000  # steps per mV
TAG = "ecgsynth:"


def write_wfdb(record: Record, path: Path) -> None:
    """Steps of 1 µV, in 16 bits or, past ±32 mV, in 32."""
    if not re.fullmatch(r"[A-Za-z0-9_-]+", path.stem):
        raise InputError(f"a WFDB record's name holds only letters, digits, '_' and '-'; got {path.stem!r}")
    check_lead_names(record.leads, "WFDB", 60)
    if path.suffix != ".hea":
        raise InputError(f"a WFDB header ends in .hea, in lower case; got {path.name}")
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
            comments=[*[NOTICE] * bool(record.origin), f"{TAG} {provenance_line(record)}"],
            write_dir=str(temporary.parent),
        )
        if record.beats is not None:
            write_marks(record.beats, record.fs, temporary.with_suffix(".atr"))
    if record.beats is None:
        path.with_suffix(".atr").unlink(missing_ok=True)  # the marks of the record that was overwritten
