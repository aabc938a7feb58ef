"""One fiducial point for all the beats of one shape."""

import numpy as np
import scipy  # its submodules are slow to import, and load at first use

from ecgsynth.signal.cycles import dominant_beats
from ecgsynth.signal.peaks import windows

_QRS_REACH_S = 0.08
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
