"""Datasets of fixed-length records, for any DataLoader. An item is a dict of tensors; in a batch of B:

signal       (B, 12, T) float32 in mV, with zeros where a lead is missing
labels       (B, 71) float32, multi-hot in the order of `ecgsynth.STATEMENTS`
age          (B,) years; NaN if unknown, as for the next two
sex          (B,) 0 for male and 1 for female, as in PTB-XL
heart_rate   (B,) beats a minute
lead_mask    (B, 12) bool, true for the leads that the record has
valid        (B, T) bool, false where a short record is continued from its own earlier beats
beats        (B, T) int64: at each valid R peak, 1 + the index of its class in N, S, V, F, Q; elsewhere 0
"""

import math
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset

from ecgsynth.core.beats import class_indices
from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import InputError
from ecgsynth.core.record import Record, in_twelve_rows
from ecgsynth.core.statements import multi_hot
from ecgsynth.data.cache import CachedRecords
from ecgsynth.data.corpora.generated import twelve_lead_options
from ecgsynth.generators.base import Generator
from ecgsynth.generators.registry import load
from ecgsynth.generators.request import (
    DEFAULT_SECONDS,
    REQUEST_KEYS,
    list_conditions,
    read_request,
    shared_condition,
)

Item = dict[str, Tensor]

_SEX_CODES = {"male": 0.0, "female": 1.0, None: math.nan}
_MATCHED_S = 0.3  # of a record's end, when choosing the beat to continue it from
_KEYWORDS = ("n", "seed", "fs", "seconds", "conditions", "artifacts", "snr_db", "options")


def condition_tensors(conditions: Sequence[Condition]) -> Item:
    """Convert B conditions to tensors, so that a model's `sample` can read them as its `training_step` reads a batch.

    Returns:
        `labels` (B, 71), multi-hot; and `age` (years), `sex` (0 male, 1 female) and `heart_rate` (bpm), each (B,) and
            NaN if unknown. All are float32, on the CPU.
    """
    columns = {
        "labels": [multi_hot(one.diagnoses or ()) for one in conditions],
        "age": [math.nan if one.age is None else one.age for one in conditions],
        "sex": [_SEX_CODES[one.sex] for one in conditions],
        "heart_rate": [math.nan if one.heart_rate is None else one.heart_rate for one in conditions],
    }
    return {name: torch.from_numpy(np.array(column, np.float32)) for name, column in columns.items()}


def _continued(signal: np.ndarray, peaks: np.ndarray, samples: int, fs: float) -> np.ndarray:
    """The signal, brought to `samples` by repeating its last few beats. Zeros would tell a classifier which records
    were short, and so which are real.

    The repeat starts at the point of an earlier cycle that looks most like the record's end, and is tilted so that it
    joins without a step. A record with fewer than two beats is mirrored.
    """
    length, matched = signal.shape[1], round(_MATCHED_S * fs)
    lags = [lag for lag in (peaks[-1:] - peaks[:-1]).tolist() if 0 < lag <= length - matched]
    if length == samples or not lags:
        return np.pad(np.ascontiguousarray(signal, np.float32), ((0, 0), (0, samples - length)), "reflect")
    lags = [lag for lag in lags if lag >= min(samples - length, max(lags))]  # as few repeats as possible
    end = signal[:, -matched:]
    lag = min(lags, key=lambda lag: (end - signal[:, -lag - matched : -lag]).var(axis=1).sum())
    repeat = signal[:, -lag:] + (signal[:, -1:] - signal[:, -lag - 1 : -lag]) * np.linspace(1, 0, lag)
    padded = np.empty((len(signal), samples), np.float32)
    padded[:, :length], padded[:, length:] = signal, repeat[:, np.arange(samples - length) % lag]
    return padded


def _item(
    signal: np.ndarray, lead_mask: np.ndarray, beats: np.ndarray, condition: Condition, samples: int, fs: float
) -> Item:
    """signal: (12, at most `samples`). beats: (n, 2), each one's sample and class index; some may lie outside."""
    length = signal.shape[1]
    peaks, classes = beats[(beats[:, 0] >= 0) & (beats[:, 0] < length)].T
    beat_marks = np.zeros(samples, np.int64)
    beat_marks[peaks] = 1 + classes
    arrays = {
        "signal": _continued(signal, peaks, samples, fs),
        "lead_mask": lead_mask.copy(),
        "valid": np.arange(samples) < length,
        "beats": beat_marks,
    }
    item = {name: torch.from_numpy(array) for name, array in arrays.items()}
    return item | {name: column[0] for name, column in condition_tensors([condition]).items()}


class RecordDataset(Dataset[Item]):
    """Cached records, cropped or continued to `samples`. A longer record is cropped at its start or, with
    `random_crop`, at a place drawn from torch's random state."""

    def __init__(self, records: CachedRecords, samples: int, random_crop: bool = False) -> None:
        self.records, self.samples, self.random_crop = records, samples, random_crop

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, index: int) -> Item:
        return self.crop(index, float(torch.rand(())) if self.random_crop else 0.0)

    def crop(self, index: int, position: float) -> Item:
        """Record `index`, cropped at `position`: 0 is its start, and just under 1 its end."""
        records = self.records
        length = int(records.signals.lengths[index])
        start = int(position * (max(0, length - self.samples) + 1))
        signal = records.signals.read(index, start, min(length, start + self.samples))
        beats = records.beats[index] - (start, 0)
        return _item(signal, records.present[index], beats, records.conditions[index], self.samples, records.fs)


class GeneratorDataset(Dataset[Item]):
    """`n` synthetic records, each made when it is asked for. Item i is record i of `generator.generate` with the
    same arguments, whatever the batch size, the workers or the order. Nothing is written to disk.

    Args:
        generator: a name, a training run's folder, a weights file, or the result of `ecgsynth.load`.
        n: how many records; it may be left out if `conditions` lists them.
        seed: the same seed gives the same records.
        fs: the sampling rate in Hz.
        seconds: the length of each record.
        conditions: a Condition or a dict for each record.
        artifacts: noise to add, as for `generate`.
        snr_db: the SNR of that noise.
        options: for `ecgsynth.load`. By default the generator makes twelve leads, on the CPU.
        **condition: fields of `Condition` that all records share, such as `diagnoses=["AFIB"]`; and the other
            keywords of `generate`, such as `timeline` and `leads`.
    """

    def __init__(
        self,
        generator: str | PathLike[str] | Generator = "hybrid",
        n: int | None = None,
        *,
        seed: int = 0,
        fs: float = 500,
        seconds: float = DEFAULT_SECONDS,
        conditions: Sequence[Condition | Mapping[str, Any]] | None = None,
        artifacts: Any = None,
        snr_db: float | None = None,
        options: Mapping[str, Any] | None = None,
        **condition: Any,
    ) -> None:
        if n is None and conditions is None:
            raise InputError("GeneratorDataset needs n, the number of records, or a list of conditions")
        if not isinstance(generator, Generator):  # on the CPU, as a forked worker cannot use CUDA
            generator = load(generator, **twelve_lead_options(generator, device="cpu") | dict(options or {}))
        elif options:
            raise InputError("options are for loading a generator, and this one is already loaded")
        leads, others = (
            condition.pop("leads", None),
            {key: condition.pop(key) for key in REQUEST_KEYS if key in condition},
        )
        self.generator = generator if leads is None else generator.with_leads(leads)
        self.request = read_request(seed, seconds, fs, artifacts, snr_db, **others)
        self.conditions = list_conditions(n, conditions, shared_condition(condition, _KEYWORDS))
        for one in dict.fromkeys(self.conditions):
            self.generator.check_request(self.request, one)

    def __len__(self) -> int:
        return len(self.conditions)

    def __getitem__(self, index: int) -> Item:
        return self.__getitems__([index])[0]

    def __getitems__(self, indices: Sequence[int]) -> list[Item]:
        """A DataLoader asks for a whole batch here, which the hybrid makes faster than its records one by one."""
        indices = [range(len(self))[index] for index in indices]
        records = self.generator.records(self.request, [self.conditions[index] for index in indices], indices)
        return [_record_item(record) for record in records]


def _record_item(record: Record) -> Item:
    signal = in_twelve_rows(record)
    beats = np.zeros((0, 2), np.int64)
    if record.beats:
        beats = np.stack([record.beats.samples, class_indices(record.beats.classes)], axis=1)
    lead_mask = ~np.isnan(signal).all(axis=1)
    return _item(np.nan_to_num(signal), lead_mask, beats, record.condition or Condition(), signal.shape[1], record.fs)
