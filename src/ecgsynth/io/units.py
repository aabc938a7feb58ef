"""Which channels of a file are ECG, and their scale."""

import re

import numpy as np

from ecgsynth.core.errors import one_of

MILLIVOLTS = {"v": 1000.0, "mv": 1.0, "uv": 0.001, "µv": 0.001, "μv": 0.001}
_NOT_ECG = re.compile(
    r"resp|pleth|ppg|abp|art|pap|cvp|icp|bp\b|press|co2|spo2|sao2|eeg|emg|eog|pcg|temp|flow|acc", re.I
)


def is_ecg(name: str, unit: str) -> bool:
    """A voltage that is not named as something else: monitors store respiration and pleth in mV too."""
    return unit.lower() in MILLIVOLTS and not _NOT_ECG.match(name)


def to_millivolts(values: np.ndarray, unit: str) -> np.ndarray:
    return (values * MILLIVOLTS[one_of("units", unit, MILLIVOLTS)]).astype(np.float32)
