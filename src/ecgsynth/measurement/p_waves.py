"""Whether a P wave precedes the beats at a constant distance, so that they have a PR interval.

The median beat alone cannot tell. In atrial fibrillation and complete block it keeps a ripple that passes for a small
P wave, and the delineator scales even a flat line until it sees one. So the single beats are asked too.
"""

import math
from typing import NamedTuple

import numpy as np

from ecgsynth.measurement.delineator import FS, Boundaries
from ecgsynth.signal.peaks import windows

_BEFORE_P_S, _BEFORE_QRS_S = 0.04, 0.03  # the ends of the window in which the beats are compared
_SHORTEST_WINDOW_S = 0.04
_HIGHEST_HZ = 15
_SMALLEST_P_MV, _PLAIN_P_MV = 0.01, 0.05
_AGREEING_BEATS = 1.5  # so many of the other beats, or half of them, must on average show a beat's wave
_QUIETEST_MV = 0.003  # a lead with less noise than this is trusted no more
_FLUTTER_CYCLES_S = (0.17, 0.28)


class Evidence(NamedTuple):
    """The inputs of a logistic regression for a conducted P wave. Each is clipped where more would say no more.

    network: the delineator's logit of a P wave.
    sharpness: the log of its greatest probability for the P onset.
    size: the log of the wave's height in mV, in the lead where it is largest.
    dissent: how unlike the beats' waves are, over the root of their number. Among few beats it counts for more.
    beats: the log of their number.
    irregularity: `rr_irregularity`, which is high in atrial fibrillation, times `beats`.
    clearance: the seconds from the end of the previous T wave. A wave that starts before that may be the T wave.
    repetition: how like the wave is to the one a flutter cycle before it, up to 1.
    """

    network: float
    sharpness: float
    size: float
    dissent: float
    beats: float
    irregularity: float
    clearance: float
    repetition: float


# scripts/pretrain/fit_p_waves.py prints these.
WEIGHTS = Evidence(
    network=0.71,
    sharpness=0.66,
    size=0.33,
    dissent=-3.74,
    beats=1.21,
    irregularity=-26.62,
    clearance=29.05,
    repetition=-3.06,
)
INTERCEPT = -0.51


def is_conducted(evidence: Evidence | None) -> bool:
    """Whether the evidence is for a P wave before each beat."""
    return evidence is not None and float(np.dot(WEIGHTS, evidence)) + INTERCEPT > 0


def rr_irregularity(rr_ms: np.ndarray) -> float:
    """The share of the median interval by which seven in ten successive intervals differ, or more; NaN if unknown.
    A few ectopic beats do not raise it."""
    steps = np.abs(np.diff(rr_ms))
    return float(np.nanpercentile(steps, 30) / np.nanmedian(rr_ms)) if np.isfinite(steps).any() else math.nan


def p_wave_evidence(signal: np.ndarray, peaks: np.ndarray, rr_ms: np.ndarray, found: Boundaries) -> Evidence | None:
    """What the beats show where the delineator `found` a P wave in their median. None if they show no wave.

    signal: (leads, samples) in mV at the delineator's rate. peaks: those of the dominant beats, as sample indices.
    rr_ms: the intervals between all beats, NaN across a gap.
    """
    times = np.arange(round((found.p_onset - _BEFORE_P_S) * FS), round((found.qrs_onset - _BEFORE_QRS_S) * FS) + 1)
    if len(times) < _SHORTEST_WINDOW_S * FS:
        return None
    peaks = peaks[peaks + times[0] >= 0]
    if len(peaks) < 2 or not np.isfinite(rr_ms).any():
        return None
    basis = _wave_basis(len(times))
    waves = signal.take(peaks[:, None] + times, axis=1, mode="clip") @ basis  # (leads, beats, basis)
    typical = np.median(waves, axis=1)
    scatter = np.median(((waves - typical[:, None]) ** 2).sum(axis=2), axis=1) / len(times)
    noise = np.sqrt(scatter + _QUIETEST_MV**2)[:, None, None]
    by_beat = (waves / noise).transpose(1, 0, 2).reshape(len(peaks), -1)
    alike = _likeness(by_beat, by_beat)[np.triu_indices(len(peaks), 1)].mean()
    size_mv, others = np.ptp(typical @ basis.T, axis=1).max(), len(peaks) - 1
    if size_mv < _SMALLEST_P_MV or alike * others < min(_AGREEING_BEATS, others / 2):
        return None

    lags = np.arange(*(round(seconds * FS) for seconds in _FLUTTER_CYCLES_S))
    before = np.median(windows(signal, peaks, lags[-1] - times[0], 0), axis=1)
    earlier = before.take(lags[-1] - times[0] + times - lags[:, None], axis=1, mode="clip") @ basis / noise
    repetition = _likeness(earlier.transpose(1, 0, 2).reshape(len(lags), -1), (typical / noise[:, 0]).reshape(1, -1))
    irregularity = np.clip(np.nan_to_num(rr_irregularity(rr_ms), nan=0.04), 0.02, 0.08)
    return Evidence(
        network=np.clip(found.p_logit, -6, 6),
        sharpness=math.log(found.p_sharpness),
        size=math.log(min(size_mv, _PLAIN_P_MV)),
        dissent=(1 - alike) / math.sqrt(len(peaks)),
        beats=math.log(len(peaks)),
        irregularity=irregularity * math.log(len(peaks)),
        clearance=np.clip(np.nanmean(rr_ms) / 1000 + found.p_onset - found.t_offset, -0.1, 0.1),
        repetition=repetition.max(),
    )


def _wave_basis(samples: int) -> np.ndarray:
    """(samples, k) orthonormal polynomials that span a P wave, but neither a sloping baseline nor fast noise."""
    degree = max(4, round(2 * _HIGHEST_HZ * samples / FS) + 1)
    return np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, samples), degree))[0][:, 2:]


def _likeness(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(m, D) and (n, D) → (m, n): 1 for rows of the same shape and size, and 0 for unrelated ones."""
    return np.asarray(2 * first @ second.T / (np.add.outer((first**2).sum(axis=1), (second**2).sum(axis=1)) + 1e-9))
