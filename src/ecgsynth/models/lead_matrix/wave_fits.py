"""The wave fits of a corpus, and the second moments that the lead-matrix loss needs of them."""

from typing import NamedTuple

import numpy as np

from ecgsynth.core.leads import LEADS
from ecgsynth.core.record import Record
from ecgsynth.data.cache import CachedRecords
from ecgsynth.storage.locks import make_once
from ecgsynth.storage.progress import progress
from ecgsynth.storage.tensors import load_arrays, save_arrays
from ecgsynth.waveform.wave_fit import KINDS, SIZE, fit_waves, wave_vector

_FILE = "waves-1-{:05d}.safetensors"  # renumber it when the fit changes
_PART = 2048


class WaveFits(NamedTuple):
    """The Gaussian waves that were fitted to each record of a split.

    moments: (records, 3, 12, 12), the means over time of x·xᵀ, x·fᵀ and f·fᵀ, for a record x and its fit f.
    peaks: (records,), its largest magnitude. vectors: (records, 3, SIZE). All are NaN with fewer than two beats
    or twelve leads.
    """

    moments: np.ndarray
    peaks: np.ndarray
    vectors: np.ndarray


def wave_fits(records: CachedRecords) -> WaveFits:
    """Fit every record's waves. The fits are cached beside the records, part by part, so a stopped run resumes."""
    paths = [records.folder / _FILE.format(part) for part in range(-(-len(records) // _PART))]

    def fit(part: int) -> None:
        indices = range(len(records))[part * _PART : (part + 1) * _PART]
        rows = [_fit(records[i]) for i in progress(indices, len(indices), "Fitting the records of this part")]
        columns = (np.array(column, np.float32) for column in zip(*rows, strict=True))
        save_arrays(paths[part], "cache", dict(zip(WaveFits._fields, columns, strict=True)), {})

    make_once(paths, fit, "Fitting waves, by part")
    parts = [load_arrays(path, "cache")[0] for path in paths]
    return WaveFits(*(np.concatenate([part[name] for part in parts]) for name in WaveFits._fields))


def _fit(record: Record) -> tuple[np.ndarray, float, np.ndarray]:
    vectors = np.full((len(KINDS), SIZE), np.nan)
    if record.beats is None or len(record.beats) < 2 or record.leads != LEADS:
        return np.full((3, len(LEADS), len(LEADS)), np.nan), np.nan, vectors
    x, fit = record.signal, fit_waves(record.signal, record.fs, record.beats)
    for kind, waves in fit.waves.items():
        vectors[list(KINDS).index(kind)] = wave_vector(waves)
    moments = np.array([x @ x.T, x @ fit.signal.T, fit.signal @ fit.signal.T]) / x.shape[1]
    return moments, float(np.abs(x).max()), vectors
