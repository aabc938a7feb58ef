"""A record from named arrays, as NumPy and MATLAB files hold them."""

from collections.abc import Mapping

import numpy as np

from ecgsynth.core.errors import InputError
from ecgsynth.io.channel_names import Choice, choose_channels
from ecgsynth.io.channels import Channel, join_channels
from ecgsynth.io.limits import check_memory, check_size
from ecgsynth.io.reading import Reading
from ecgsynth.io.unnamed_leads import names_for_rows

SIGNAL_NAMES = ("signal", "signals", "ecg", "data", "x", "arr_0", "val")
_RATE_NAMES = (
    "fs",
    "sampling_rate",
    "sample_rate",
    "sampling_frequency",
    "sfreq",
    "srate",
    "samplerate",
    "samplingrate",
)
_LEAD_NAMES = ("leads", "lead_names", "sig_name", "channels", "leadnames")
_UNIT_NAMES = ("units", "unit")


def first_named(arrays: Mapping[str, np.ndarray], names: tuple[str, ...]) -> np.ndarray | None:
    return next((arrays[name] for name in names if name in arrays), None)


def signal_from_arrays(
    reading: Reading, signal: np.ndarray | None, arrays: Mapping[str, np.ndarray]
) -> tuple[np.ndarray, float, tuple[str, ...], slice]:
    """The signal, rate and leads of a Record, and the samples that were taken.

    signal: (samples,), (leads, samples) or (samples, leads).
    arrays: by their names in lower case, those that may state the rate, the leads and the unit.
    """
    path = reading.path
    if signal is None or signal.dtype.kind not in "fiu" or signal.ndim not in (1, 2) or not signal.size:
        shapes = str({name: array.shape for name, array in arrays.items()})[:300]
        raise InputError(f"{path} needs an array `signal` of numbers, of shape (leads, samples); it has {shapes}")
    rate = first_named(arrays, _RATE_NAMES)
    if rate is not None and (rate.size != 1 or rate.dtype.kind not in "fiu"):
        raise InputError(f"{path}: fs must be one number, not {rate!s:.60}")
    fs = reading.rate(None if rate is None else float(rate.item()), "the file's fs")
    names, units = _texts(first_named(arrays, _LEAD_NAMES)), _texts(first_named(arrays, _UNIT_NAMES)) or [""]
    rows = np.atleast_2d(signal)
    count = len(names or reading.leads or ())
    if len(rows) != count if count in rows.shape else len(rows) > rows.shape[1]:
        rows = rows.T
    if names and len(names) != len(rows):
        raise InputError(f"{path} names {len(names)} leads, so its signal must have shape ({len(names)}, samples)")
    if len(set(units)) > 1 and len(units) != len(rows):
        raise InputError(f"{path} must give one unit for all its leads or one for each, not {units[:20]}")
    check_size(path, len(rows), rows.shape[1], fs)
    units = units if len(units) == len(rows) else units[:1] * len(rows)
    if names:
        choices = choose_channels(reading, names, units, ours="ecgsynth" in arrays)
    else:
        choices = [Choice(row, name) for row, name in enumerate(names_for_rows(reading, rows))]
    start, stop = reading.span(rows.shape[1], fs)
    check_memory(path, len(choices) * (stop - start))
    channels = [Channel(choice, fs, rows[choice.row], units[choice.row]) for choice in choices]
    return *join_channels(reading, channels, slice(start, stop)), slice(start, stop)


def _texts(array: np.ndarray | None) -> list[str]:
    if array is None or array.dtype.kind not in "US":
        return []
    items = array.ravel()[:1000].tolist()
    return [(item.decode(errors="replace") if isinstance(item, bytes) else item).strip() for item in items]
