"""The typical cycle of a record, and one fiducial point for all the beats of its shape."""

import numpy as np
import scipy  # its submodules are slow to import, and load at first use

from ecgsynth.signal.peaks import windows

_MAX_BEATS = 64
_QRS_REACH_S = 0.08


def dominant_beats(signal: np.ndarray, fs: float, peaks: np.ndarray) -> np.ndarray:
    """Those of `peaks` (64 at most, evenly spread) whose QRS has the record's commonest shape; of two common
    shapes, the less premature. Empty if no two of three or more beats are alike, as in noise."""
    before = np.diff(peaks, prepend=np.nan)
    lateness = np.nan_to_num(before / np.nanmean(before), nan=1.0) if len(peaks) > 1 else np.ones(len(peaks))
    some = np.unique(np.linspace(0, len(peaks) - 1, min(len(peaks), _MAX_BEATS)).astype(int))
    if len(some) < 3:
        return peaks
    reach = round(_QRS_REACH_S * fs)
    shapes = windows(signal, peaks[some], reach, reach).transpose(1, 0, 2)
    shapes = (shapes - shapes.mean(axis=2, keepdims=True)).reshape(len(some), -1)
    energy = (shapes**2).sum(axis=1) + 1e-12
    family = 2 * shapes @ shapes.T / (energy[:, None] + energy) > 0.8
    sizes = family.sum(axis=1)
    dominant = family[np.argmax(family @ lateness[some].clip(0.5, 1.3) * (sizes > 1))]
    return peaks[some][dominant] if dominant.sum() > 1 else peaks[:0]


def cycles(signal: np.ndarray, fs: float, peaks: np.ndarray, before_s: float, after_s: float) -> np.ndarray:
    """(leads, beats, samples) around the peaks; without the beats that the record's ends cut, if others remain."""
    before, after = round(before_s * fs), round(after_s * fs)
    whole = peaks[(peaks >= before) & (peaks + after < signal.shape[1])]
    return windows(signal, whole if len(whole) else peaks, before, after - 1)


_MAX_SHIFT_S = 0.08
_MAX_SHAPES = 3
_ALIKE = 0.8  # the correlation with a template from which a beat has its shape
_STILL_A_PEAK = 0.5  # of the template's greatest power


def aligned_peaks(band: np.ndarray, fs: float, peaks: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Move each peak to where the template of its shape fits best.

    Where two waves of a QRS are about as large, its greatest magnitude hops between them, which looks like variability.

    band: (leads, samples), from `qrs_band`. peaks: sample indices.
    earlier: where the previous piece of a long record put the beats that both pieces hold. Its choice of wave is kept.
    """
    peaks, waiting = peaks.copy(), np.ones(len(peaks), bool)
    reach = round(_QRS_REACH_S * fs)
    room = np.minimum(np.diff(peaks, prepend=-np.inf), np.diff(peaks, append=np.inf)) / 3
    for _ in range(_MAX_SHAPES):
        rows = np.flatnonzero(waiting & (peaks >= reach) & (peaks < band.shape[1] - reach))
        if len(rows) < 2 or not len(typical := dominant_beats(band, fs, peaks[rows])):
            break
        template = windows(band, typical, reach, reach).mean(axis=1)
        shifts, correlations = _best_fits(band, fs, peaks[rows], template, room[rows])
        alike = rows[correlations > _ALIKE]
        peaks[alike] += shifts[correlations > _ALIKE]
        peaks[alike] += _earlier_offset(peaks[alike], earlier, template, fs)
        waiting[alike] = False
    return np.unique(peaks.clip(0, band.shape[1] - 1))


def _best_fits(
    band: np.ndarray, fs: float, peaks: np.ndarray, template: np.ndarray, room: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each beat, the shift of at most `room` samples at which `template` fits best, and their correlation there."""
    reach, most = template.shape[1] // 2, round(_MAX_SHIFT_S * fs)
    around = windows(band, peaks, reach + most, reach + most)
    products = scipy.signal.fftconvolve(around, template[:, None, ::-1], "valid", axes=2).sum(axis=0)
    products *= np.abs(np.arange(-most, most + 1)) <= room[:, None]
    shifts = products.argmax(axis=1) - most
    energies = (windows(band, peaks + shifts, reach, reach) ** 2).sum(axis=(0, 2))
    return shifts, products.max(axis=1) / (np.sqrt(energies * (template**2).sum()) + 1e-12)


def _earlier_offset(peaks: np.ndarray, earlier: np.ndarray, template: np.ndarray, fs: float) -> int:
    """The samples from `peaks` to the same beats in `earlier`; 0 if that point is no longer on a large wave."""
    reach = template.shape[1] // 2
    offsets = np.subtract.outer(earlier, peaks)
    if not len(offsets := offsets[np.abs(offsets) <= reach]):
        return 0
    offset = round(np.median(offsets))
    power = scipy.ndimage.gaussian_filter1d((template**2).sum(axis=0), 0.012 * fs)
    return offset if power[reach + offset] >= _STILL_A_PEAK * power.max() else 0
