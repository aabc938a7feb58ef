"""Whether a record has the QRS complex of a complete left bundle branch block."""

import numpy as np
import scipy  # its submodules are slow to import, and load at first use

from ecgsynth.signal.peaks import detect_r_peaks, windows

_MIN_QRS_MS = 120
_REACH_S = 0.16  # of the median beat, on each side of its peak
_SLOW = 0.08  # of the beat's greatest speed; outside the QRS complex it moves more slowly than this
_LONGEST_NOTCH_S = 0.024


def has_left_bundle_branch_block(signal: np.ndarray, fs: float, v1: int) -> bool | None:
    """Whether the median beat is wide, and negative in V1 up to its end. None if there are under three beats.

    `signal` is (leads, samples) at any scale, and `v1` is a row. A fascicular block is narrow, and a right bundle
    branch block ends positive in V1.
    """
    signal = np.nan_to_num(signal)
    peaks, reach = detect_r_peaks(signal, fs), round(_REACH_S * fs)
    if len(peaks) < 3:
        return None
    beats = windows(signal, peaks, reach, reach)
    beat = np.median(beats - beats.mean(axis=2, keepdims=True), axis=1)
    onset, offset = _qrs_bounds(beat, fs)
    in_v1 = beat[v1, onset : offset + 1] - beat[v1, onset]
    is_negative = in_v1.mean() < 0 and in_v1[len(in_v1) // 2 :].mean() < 0.25 * -in_v1.min()
    return bool(1000 * (offset - onset) / fs >= _MIN_QRS_MS and is_negative)


def _qrs_bounds(beat: np.ndarray, fs: float) -> tuple[int, int]:
    """The first and last sample of the fast stretch around the greatest speed of a beat (leads, samples)."""
    speed = np.linalg.norm(scipy.ndimage.gaussian_filter1d(beat, 0.004 * fs, axis=1, order=1), axis=0)
    fast = np.flatnonzero(speed >= _SLOW * speed.max())
    stretches = np.split(fast, np.flatnonzero(np.diff(fast) > _LONGEST_NOTCH_S * fs) + 1)
    qrs = next(stretch for stretch in stretches if speed.argmax() in stretch)
    return int(qrs[0]), int(qrs[-1])
