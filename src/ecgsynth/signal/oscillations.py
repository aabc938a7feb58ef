"""Rules for signals that oscillate without a baseline: fast ventricular tachycardias, and the sines that mimic them."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import gaussian_filter1d
from scipy.signal import fftconvolve, find_peaks

from ecgsynth.signal.filters import bandpass
from ecgsynth.signal.peaks import REFRACTORY_S, qrs_band, windows

LONGEST_CYCLE_S = 0.5
_SHORTEST_CYCLE_S = 0.16
_SHORTEST_S = 3
_EDGE_S = 0.04  # a QRS this near the end of a record is cut, and cannot be placed
_NO_BEATS = np.zeros(0, np.int64)


def is_regular(beats: np.ndarray) -> bool:
    """Whether there are nine beats or more, and 85% of their intervals are within 15% of the median."""
    rr = np.diff(beats)
    return len(rr) >= 8 and bool(np.mean(np.abs(rr / np.median(rr) - 1) < 0.15) >= 0.85)


def polymorphic_beats(signal: np.ndarray, fs: float) -> np.ndarray:
    """The beats (sample indices) of (leads, samples) if it is a polymorphic tachycardia, such as torsades de pointes.

    In any one lead that looks like fibrillation. But while its axis turns, the energy over the leads still has one
    peak in each regular cycle. Empty for fibrillation, and for a single lead.
    """
    if len(signal) < 2 or signal.shape[1] < _SHORTEST_S * fs:
        return _NO_BEATS
    energy = (bandpass(signal, fs, 1.5, 20, order=2) ** 2).sum(axis=0)
    beats = find_peaks(energy, distance=REFRACTORY_S * fs)[0]
    if not is_regular(beats):
        return _NO_BEATS
    # A plain oscillation has as much energy halfway between these peaks.
    halfway = (beats[:-1] + beats[1:]) // 2
    return beats if np.median(energy[halfway] / energy[beats[:-1]]) < 0.75 else _NO_BEATS


def monomorphic_beats(signal: np.ndarray, fs: float) -> np.ndarray:
    """A sample index in each QRS, if (leads, samples) repeats itself 120 to 375 times a minute; otherwise empty.

    It serves where QRS and T are so alike that a detector takes now one and now the other, and where beats
    come too fast for it.
    """
    if not len(signal) or signal.shape[1] < _SHORTEST_S * fs:
        return _NO_BEATS
    x = bandpass(signal, fs, 1.5, 20, order=2)
    length = next_fast_len(2 * x.shape[1], real=True)
    autocorrelation = irfft((np.abs(rfft(x, length)) ** 2).sum(axis=0), length)[: round(LONGEST_CYCLE_S * fs)]
    lags = find_peaks(autocorrelation, height=0.88 * autocorrelation[0])[0]
    if not len(lags) or lags[0] < _SHORTEST_CYCLE_S * fs:
        return _NO_BEATS
    fundamental = bandpass(x, fs, 0.7 * fs / lags[0], 1.3 * fs / lags[0], order=2)
    row = fundamental.std(axis=1).argmax()
    polarity = 1 if (x[row] ** 3).sum() >= 0 else -1
    beats = find_peaks(polarity * fundamental[row], distance=0.7 * lags[0])[0]
    # The fundamental may peak on the T wave. The QRS is the part of the cycle with the highest frequencies.
    reach = lags[0] // 2
    cycle = windows(bandpass(signal, fs, 8, 40, order=2), beats, reach, reach).mean(axis=1)
    beats += gaussian_filter1d((cycle**2).sum(axis=0), 0.02 * fs, mode="wrap").argmax() - reach
    # A matched filter puts right the ends of the record, where the fundamental's phase is off, and finds any pause.
    band = qrs_band(signal, fs)
    template = windows(band, beats, reach, reach).mean(axis=1)
    fit = fftconvolve(band, template[:, ::-1], "same", axes=1).sum(axis=0)
    beats = find_peaks(fit, height=0.4 * (template**2).sum(), distance=0.7 * lags[0])[0]
    return np.asarray(beats[(beats > _EDGE_S * fs) & (beats < len(fit) - _EDGE_S * fs)])


def is_sine(signal: np.ndarray) -> np.ndarray:
    """(leads,) bool: whether nearly all of a lead's power lies in one line without harmonics. No heart does that."""
    power = np.abs(rfft(signal * np.hanning(signal.shape[1]))) ** 2
    bins, line = np.arange(power.shape[1]), power.argmax(axis=1)[:, None]
    first, second, third = ((power * (np.abs(bins - k * line) <= 2 + k // 2)).sum(axis=1) for k in (1, 2, 3))
    return np.asarray((first > 0.9 * power.sum(axis=1)) & (second + third < 0.002 * first))
