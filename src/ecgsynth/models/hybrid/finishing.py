"""Post-processing of decoded windows: a high-pass, a treble boost, and the lossy compression of PTB-XL."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ecgsynth.core.leads import FROM_INDEPENDENT, INDEPENDENT
from ecgsynth.signal.recorder import compressed

_ORDER = 8  # of the high-pass: a Butterworth filter of order 4, forward and back
_JOIN_S = 1.0  # over which a window's baseline goes from the last window's to its own


class DriftFilter:
    """A high-pass for windows that overlap. Training records have no offset; a template that is placed at another
    heart rate than its own has one, which would mark the record as generated."""

    def __init__(self, cutoff_hz: float, fs: float) -> None:
        self.cutoff_hz, self.fs = cutoff_hz, fs
        self.last_drift: np.ndarray | None = None

    def __call__(self, window: np.ndarray, start: int, stop: int) -> np.ndarray:
        """Filter (B, leads, samples). Its samples from `start` to `stop` will follow those of the last call."""
        cosines, gains = _slow_cosines(window.shape[-1], self.cutoff_hz / self.fs)
        drift = (window @ cosines.T * gains) @ cosines
        if self.last_drift is not None:
            progress = ((np.arange(window.shape[-1], dtype=np.float32) - start) / (_JOIN_S * self.fs)).clip(0, 1)
            drift += (self.last_drift - drift[..., start])[..., None] * np.cos(np.pi / 2 * progress) ** 2
        self.last_drift = drift[..., stop]
        return window - drift


@lru_cache(maxsize=2)
def _slow_cosines(samples: int, cutoff: float) -> tuple[np.ndarray, np.ndarray]:
    """The first rows of the orthonormal DCT, and the share of each that is drift. `cutoff` is in cycles a sample."""
    frequencies = np.arange(int(2.5 * cutoff * 2 * samples) + 1) / (2 * samples)
    cosines = np.cos(2 * np.pi * frequencies[:, None] * (np.arange(samples) + 0.5))
    cosines /= np.linalg.norm(cosines, axis=1, keepdims=True)
    return cosines.astype(np.float32), (1 / (1 + (frequencies / cutoff) ** _ORDER)).astype(np.float32)


def with_treble(windows: np.ndarray, boost: float) -> np.ndarray:
    """Boost the high frequencies of (B, leads, samples), with a zero-phase filter of gain 1 + boost·sin⁴(πf / fs).

    The first and last two samples are unchanged. Beat templates have a knot every 4 ms, so records that are drawn
    around them lack power above about 110 Hz.
    """
    boosted = windows.copy()
    boosted[..., 2:-2] += boost / 16 * np.diff(windows, 4)
    return boosted


def with_compression(
    windows: np.ndarray, fs: float, low_pass_hz: float | None, rngs: Sequence[np.random.Generator]
) -> np.ndarray:
    """(B, 12, samples) as PTB-XL's recorders stored it: eight leads are compressed, and the others derived."""
    eight = windows[:, list(INDEPENDENT)]
    errors = [compressed(signal, fs, low_pass_hz, rng) - signal for signal, rng in zip(eight, rngs, strict=True)]
    return windows + FROM_INDEPENDENT.astype(np.float32) @ np.stack(errors)
