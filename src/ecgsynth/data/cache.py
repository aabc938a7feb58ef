"""Prepared records on disk. The folder's name is a hash of all that went into it, so a changed setting, label
or file gets a new cache; shards are written whole, so a stopped build goes on where it was."""

import hashlib
import json
import logging
import os
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np

from ecgsynth.core.beats import BEAT_CLASSES, Beats, class_indices
from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import InputError
from ecgsynth.core.leads import LEADS
from ecgsynth.core.record import Record
from ecgsynth.data.corpus import Corpus, Entry, Preparation
from ecgsynth.data.shards import SHARD_SIZE, Shards, shard_path, write_shard
from ecgsynth.io.progress import progress
from ecgsynth.io.tensors import load_arrays, save_arrays

log = logging.getLogger(__name__)

# Raise this when preparation, detection or labelling changes what a cache holds.
REVISION = 2
_FLOAT16_MAX = 65_000


def default_cache_dir() -> Path:
    if "ECGSYNTH_CACHE" in os.environ:
        return Path(os.environ["ECGSYNTH_CACHE"])
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "ecgsynth")


def fingerprint(entries: Sequence[Entry], preparation: Preparation) -> str:
    """Names the records, their labels and their preparation; the same on every machine."""
    listed = [(entry.name, entry.condition.to_dict()) for entry in entries]
    return _digest([asdict(preparation), listed])


def cache_folder(root: Path, corpus: Corpus, entries: Sequence[Entry], preparation: Preparation) -> Path:
    key = _digest([REVISION, fingerprint(entries, preparation), [entry.stamp for entry in entries]])
    return root / f"{corpus.name}-{key}"


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]


def _index_path(folder: Path, shard: int) -> Path:
    return shard_path(folder, shard).with_suffix(".index")


def build_cache(folder: Path, corpus: Corpus, entries: Sequence[Entry], preparation: Preparation, workers: int) -> None:
    jobs = [
        (shard, entries[start : start + SHARD_SIZE])
        for shard, start in enumerate(range(0, len(entries), SHARD_SIZE))
        if not (shard_path(folder, shard).exists() and _index_path(folder, shard).exists())
    ]
    build = partial(_build_shard, folder, corpus, preparation)
    what = f"Caching {len(entries):,} records in {folder}, by shard"
    if min(workers, len(jobs)) <= 1:
        list(progress(map(build, jobs), len(jobs), what))
        return
    pool = ProcessPoolExecutor(min(workers, len(jobs)))
    try:
        list(progress(pool.map(build, jobs), len(jobs), what))
    finally:
        pool.shutdown(cancel_futures=True)


def _build_shard(folder: Path, corpus: Corpus, preparation: Preparation, job: tuple[int, Sequence[Entry]]) -> None:
    shard, entries = job
    signals, beats, rows = [], [np.zeros((0, 2), np.int64)], []
    for entry, source in zip(entries, corpus.records(entries), strict=True):
        try:
            record = preparation(source)
        except InputError as error:
            raise InputError(f"{entry.name}: {error}") from None
        if record is None or not record.beats or record.condition is None:
            continue
        if np.abs(record.signal).max() > _FLOAT16_MAX:
            raise InputError(f"{entry.name} reaches {np.abs(record.signal).max():g} mV; are its units right?")
        signals.append(record.signal)
        beats.append(np.stack([record.beats.samples, class_indices(record.beats.classes)], axis=1))
        rows.append((record.signal.shape[1], len(record.beats), source.fs, record.condition.to_dict()))
    write_shard(shard_path(folder, shard), signals, len(LEADS))
    save_arrays(_index_path(folder, shard), "cache", {"beats": np.concatenate(beats)}, {"rows": rows})


class CachedRecords(Sequence[Record]):
    """The records of a built cache. Beats and conditions are in memory; signals stay on disk."""

    def __init__(self, folder: Path, listed: int, fs: float) -> None:
        indexes = [load_arrays(_index_path(folder, shard), "cache") for shard in range(-(-listed // SHARD_SIZE))]
        rows = [(shard, *row) for shard, (_, header) in enumerate(indexes) for row in header["rows"]]
        if not rows:
            raise InputError(f"none of the {listed:,} records is usable: all are flat, too short or without beats")
        if len(rows) < listed:
            log.warning(f"left out {listed - len(rows):,} of {listed:,} records: flat, too short or without beats")
        shards, lengths, beat_counts, source_fs, conditions = zip(*rows, strict=True)
        self.folder, self.fs, self.stored_fs = folder, fs, np.array(source_fs)
        self.signals = Shards(folder, np.array(shards), np.array(lengths))
        self.upsampled = self.stored_fs < fs
        self.conditions = [Condition(**condition) for condition in conditions]
        beats = np.concatenate([arrays["beats"] for arrays, _ in indexes])
        self.beats = np.split(beats, np.cumsum(beat_counts)[:-1])  # each (beats, 2): sample and class index

    def __len__(self) -> int:
        return len(self.conditions)

    def __getitem__(self, i: int) -> Record:  # type: ignore[override]
        samples, classes = self.beats[i].T
        beats = Beats(samples, np.array(BEAT_CLASSES)[classes])
        return Record(self.signals.read(i), self.fs, LEADS, beats, self.conditions[i])
