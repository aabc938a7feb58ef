"""WFDB headers whose gains are known, or proven by the lead laws, to be wrong."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np

from ecgsynth.core.errors import InputError
from ecgsynth.io.channel_names import Kind, kind_of, lead_name
from ecgsynth.io.lead_laws import EXACT, JUDGED_SAMPLES, LIMB, covariance, law_error
from ecgsynth.io.reading import Reading
from ecgsynth.io.units import millivolts_per
from ecgsynth.io.wfdb.header import DEFAULT_GAIN, Header
from ecgsynth.io.wfdb.signals import read_signals

_MICROVOLTS = 1000  # counts per mV
_MICROVOLT_SPANS = (200, 10_000)  # of the median lead of an ECG
# The first release of the CinC Challenge 2020 gives these gains for PTB-XL and Georgia. Later ones give 1000.
_CHALLENGE_2020 = {r"HR\d{5}\.mat": 200, r"E\d{5}\.mat": 4880}


def with_true_gains(reading: Reading, header: Header, frames: int) -> Header:
    """The header of a single-segment record, with the gains that are wrong replaced.

    The start of the record decides, with all its leads, so that any part of it and any one lead get the same gain.
    """
    gains = {
        row: (spec.gain or DEFAULT_GAIN) / scale
        for row, spec in enumerate(header.signals)
        if kind_of(spec.name) is Kind.LEAD and (scale := millivolts_per(spec.unit or "mV"))
    }
    for name, wrong in _CHALLENGE_2020.items():
        if len(gains) == 12 and set(gains.values()) == {wrong} and re.fullmatch(name, header.signals[0].file):
            reading.facts["corrected"] = f"the gain is {_MICROVOLTS}; the CinC Challenge 2020 gave {wrong} by mistake"
            return _with_gain(header, gains, _MICROVOLTS)
    limb = {lead: row for row in gains if (lead := lead_name(header.signals[row].name)) in LIMB}
    limb_gains = np.array([gains[row] for row in limb.values()])
    if len(limb) < 3 or len(set(limb_gains)) == 1 or len({header.signals[row].per_frame for row in gains}) > 1:
        return header

    counts = _first_counts(header, frames, gains)
    cov = covariance([counts[row] for row in limb.values()])
    as_counts, as_stated = (law_error(list(limb), one) for one in (cov, cov / np.outer(limb_gains, limb_gains)))
    if as_counts > EXACT or as_stated <= max(EXACT, 4 * as_counts):
        return header
    commonest, share = Counter(gains.values()).most_common(1)[0]
    if share > len(gains) / 2 and commonest in limb_gains:
        reading.facts["corrected"] = f"all limb leads have the gain {commonest:g}, as the lead laws prove"
        return _with_gain(header, limb.values(), commonest)
    spans = np.array([np.fmax.reduce(counts[row]) - np.fmin.reduce(counts[row]) for row in gains])
    scaled_to_one = not (spans > 1.01 * np.array(list(gains.values()))).any()
    if scaled_to_one and _MICROVOLT_SPANS[0] < np.median(np.nan_to_num(spans)) < _MICROVOLT_SPANS[1]:
        reading.facts["corrected"] = "the gains scale each lead to 1 mV, as in LUDB, so the counts were read as µV"
        return _with_gain(header, gains, _MICROVOLTS)
    raise InputError(
        f"{header.path}: its gains are wrong, for the stored counts obey the lead laws and the scaled leads do not; "
        "give the true counts per mV, as gain=1000"
    )


def _first_counts(header: Header, frames: int, rows: Collection[int]) -> dict[int, np.ndarray]:
    """The counts, less their baseline, at the start of the record."""
    per_frame = max(header.signals[row].per_frame for row in rows)
    stop = min(frames, max(1, JUDGED_SAMPLES // per_frame))
    values = {row: np.full(stop * per_frame, np.nan) for row in rows}
    read_signals(header, frames, 0, stop, values)
    return {row: values[row] * (header.signals[row].gain or DEFAULT_GAIN) for row in rows}


def _with_gain(header: Header, rows: Collection[int], gain: float) -> Header:
    signals = [one._replace(gain=gain, unit="mV") if row in rows else one for row, one in enumerate(header.signals)]
    return header._replace(signals=signals)
