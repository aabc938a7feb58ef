"""Which channels of a file are ECG, their scale, and how they become one signal."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgsynth.core.errors import InputError, one_of
from ecgsynth.core.leads import LEADS, standard_name, standard_order

MILLIVOLTS = {"v": 1000.0, "mv": 1.0, "uv": 0.001, "µv": 0.001, "μv": 0.001}
MILLIVOLTS |= {
    f"{prefix}volt{s}": scale for prefix, scale in (("", 1e3), ("milli", 1.0), ("micro", 1e-3)) for s in ("", "s")
}
_NOT_ECG = re.compile(
    r"resp|pleth|ppg|abp|art|pap|cvp|icp|bp\b|press|co2|spo2|sao2|eeg|emg|eog|pcg|temp|flow|acc", re.I
)
_LEAD = re.compile(r"(ecg|ekg)(?![a-z]{4}).{0,12}|(lead|mcl|cm|cs|cc)[\W_]?\w{0,3}|mli{1,3}|v\d?r?|v[xyz]", re.I)
_PLAUSIBLE_MV = (0.03, 40)  # of the span of the largest lead


class Channel(NamedTuple):
    name: str
    fs: float
    millivolts: np.ndarray


def is_ecg(name: str, unit: str) -> bool:
    """A voltage that is not named as something else: monitors store respiration and pleth in mV too."""
    return unit.lower() in MILLIVOLTS and not _NOT_ECG.match(name)


def looks_like_lead(name: str) -> bool:
    return standard_name(name) in LEADS or bool(_LEAD.fullmatch(name.strip()))


def to_millivolts(values: np.ndarray, unit: str) -> np.ndarray:
    return (values * MILLIVOLTS[one_of("units", unit, MILLIVOLTS)]).astype(np.float32)


def check_unstated_unit(path: Path, signal: np.ndarray) -> None:
    """A file without units is taken to be in mV only if it can be."""
    span = np.nan_to_num(np.fmax.reduce(signal, axis=1) - np.fmin.reduce(signal, axis=1)).max()
    if span and not _PLAUSIBLE_MV[0] <= span <= _PLAUSIBLE_MV[1]:
        raise InputError(f"{path} states no unit, and a span of {span:.3g} cannot be mV; give units=V, mV or uV")


def check_lead_names(leads: Sequence[str], form: str, longest: int) -> None:
    if len(set(leads)) < len(leads) or not all(
        len(lead) <= longest and re.fullmatch(r"[!-~]([ -~]*[!-~])?", lead) for lead in leads
    ):
        raise InputError(
            f"{form} needs distinct lead names of at most {longest} printable ASCII characters; got {leads}"
        )


def at_one_rate(channels: Sequence[Channel]) -> tuple[np.ndarray, float, tuple[str, ...]]:
    """The signal, rate and leads of a Record: in standard order, at the rate of the fastest channel. A slower one
    keeps its samples, with straight lines between them."""
    channels = [channels[i] for i in standard_order([channel.name for channel in channels])]
    fastest = max(channels, key=lambda channel: channel.fs)
    signal = np.empty((len(channels), len(fastest.millivolts)), np.float32)
    for row, (_, fs, values) in zip(signal, channels, strict=True):
        row[:] = (
            values
            if fs == fastest.fs
            else np.interp(np.arange(len(row)) * fs / fastest.fs, np.arange(len(values)), values)
        )
    return signal, fastest.fs, tuple(channel.name for channel in channels)
