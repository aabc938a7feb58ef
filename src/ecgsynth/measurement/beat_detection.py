"""Beats and signal quality of a piece of a record: the QRS network reads each lead, and the leads vote."""

from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import find_peaks

from ecgsynth.measurement import qrs_network as network
from ecgsynth.measurement.shipped import qrs_network
from ecgsynth.signal.cycles import aligned_peaks, dominant_beats
from ecgsynth.signal.dropouts import DROPOUTS, STEP_HZ, find_dropouts, step_starts
from ecgsynth.signal.filters import bandpass, resample
from ecgsynth.signal.gaps import bridged, runs
from ecgsynth.signal.interference import remove_mains, remove_spikes
from ecgsynth.signal.oscillations import LONGEST_CYCLE_S, is_sine, monomorphic_beats, polymorphic_beats
from ecgsynth.signal.peaks import REFRACTORY_S, place_peaks, qrs_band, windows

STATES = (*network.STATES, *DROPOUTS)
ECG, NO_BEATS, NOISE, FIBRILLATION, MISSING, FLAT, SATURATED = range(len(STATES))

_SHORTEST_S = 0.5  # of a signal in which beats are looked for
_SHORTEST_ECG_S = 3  # amid noise, unless the network is sure of it
_BRIEF_NOISE_S = 4  # clear beats are kept in a burst of noise up to this long
_NOISE_MARGIN_S = 0.32
_SILENCE_MV = 0.01  # a lead that stays below this is quiet, not noisy
_MAX_LOGIT = 5  # no lead's vote counts for more
_BEAT_LOGIT = -0.5
_BEAT_IN_NOISE_LOGIT = 0.5


class Detection(NamedTuple):
    """The beats and the signal quality of a piece of a record.

    signal: (leads, samples) without hum, spikes and NaN.
    peaks: the R peaks, as sample indices. dominant: for each, whether its QRS has the commonest shape.
    lead_states: (leads, steps) indices into STATES, at 25 steps a second. states: (steps,), for all leads together.
    """

    signal: np.ndarray
    peaks: np.ndarray
    dominant: np.ndarray
    lead_states: np.ndarray
    states: np.ndarray


def detect(signal: np.ndarray, fs: float, earlier: np.ndarray) -> Detection:
    """Find the beats of (leads, samples) in mV, NaN in gaps, and judge where it shows an ECG. Memory grows with its
    length, so give it minutes at most. `earlier` holds the R peaks that an overlapping piece found in it, if any."""
    dropouts = find_dropouts(signal, fs)
    live = dropouts == 0
    step_lengths = np.diff(step_starts(signal.shape[1], fs), append=signal.shape[1])
    if not live.all():
        signal = np.where(live.repeat(step_lengths, axis=1), signal, np.nan)
    if np.isnan(signal).any():
        signal = bridged(signal, fs, 0)  # a step at a gap would look like a beat
    signal = remove_spikes(remove_mains(signal, fs), fs)

    logits, chances = _read_leads(signal, fs, live.shape[1])
    lead_states = np.where(live, chances.argmax(axis=1), dropouts + MISSING - 1).astype(np.int8)
    chances *= live[:, None]
    states = _joint_states(chances, lead_states)
    steps = _with_tachycardias(_beat_steps(logits, chances[:, ECG], states), signal, fs, lead_states, states)

    # A lead helps to place a beat unless it is noisy there, or all are.
    helps = lead_states <= NO_BEATS
    helps |= ~helps.any(axis=0)
    band = qrs_band(signal, fs)
    if not helps.all():
        band *= helps.repeat(step_lengths, axis=1)
    peaks = place_peaks(band, fs, np.round(steps * fs / STEP_HZ).astype(np.int64), summits_only=True)
    band = band[readable_leads(lead_states)]
    peaks = aligned_peaks(band, fs, peaks, earlier)
    return Detection(signal, peaks, _dominant(band, fs, peaks), lead_states, states)


def readable_leads(lead_states: np.ndarray) -> np.ndarray:
    """(leads,) bool: those that are free of noise and dropouts for at least two thirds as long as the best one."""
    shares = (lead_states <= NO_BEATS).mean(axis=1)
    return np.asarray(shares >= 2 / 3 * shares.max())


def _read_leads(signal: np.ndarray, fs: float, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The network's logit of a QRS (leads, steps), and its probability of each of its states (leads, 4, steps)."""
    if signal.shape[1] < _SHORTEST_S * fs:
        chances = np.zeros((len(signal), len(network.STATES), steps), np.float32)
        chances[:, NO_BEATS] = 1
        return np.full((len(signal), steps), -_MAX_LOGIT, np.float32), chances
    x = resample(signal - signal.mean(axis=1, keepdims=True), fs, network.FS)
    x = bandpass(x, network.FS, network.HIGH_PASS_HZ, network.FS, order=2)
    x = np.pad(x, ((0, 0), (0, max(0, (steps - 1) * network.STRIDE + 1 - x.shape[1]))), mode="edge")
    with torch.inference_mode():
        logits, state_logits = qrs_network()(torch.from_numpy(x.astype(np.float32)))
    chances = state_logits.softmax(dim=1).numpy()
    chances[is_sine(x)] = np.eye(len(network.STATES))[NOISE, :, None]
    silent = maximum_filter1d(np.abs(x[:, :: network.STRIDE]), STEP_HZ) < _SILENCE_MV
    chances[:, NO_BEATS] += silent * chances[:, NOISE]
    chances[:, NOISE] *= ~silent
    return logits.numpy()[:, :steps], uniform_filter1d(chances[..., :steps], STEP_HZ)


def _joint_states(chances: np.ndarray, lead_states: np.ndarray) -> np.ndarray:
    """(steps,): an ECG where some lead clearly shows one, unless most evidence is for fibrillation."""
    live = lead_states < MISSING
    total = chances.sum(axis=0)
    # Among many leads of noise, one will look a little like an ECG.
    clear = chances[:, ECG].max(axis=0) > np.where(live.sum(axis=0) > 2, 0.8, 0.5)
    is_ecg = (clear | (total.argmax(axis=0) == ECG)) & (total[ECG] >= total[FIBRILLATION])
    states = np.where(is_ecg, ECG, 1 + total[1:].argmax(axis=0))
    states = np.where(live.any(axis=0), states, lead_states.max(axis=0)).astype(np.int8)
    # Amid noise or fibrillation, a stretch that is brief or doubtful is a chance likeness.
    best = chances[:, ECG].max(axis=0)
    for start, stop in runs(states == ECG):
        sides = {*states[max(0, start - 1) : start], *states[stop : stop + 1]}
        if unreadable := sides & {NOISE, FIBRILLATION}:
            brief = stop - start < _SHORTEST_ECG_S * STEP_HZ
            needed = 0.97 if brief or FIBRILLATION in sides else 0.85
            if stop - start < STEP_HZ or np.percentile(best[start:stop], 70) < needed:
                states[start:stop] = max(unreadable)
    # The first and last waves of a burst of noise may pass for beats.
    states[maximum_filter1d(states == NOISE, 2 * round(_NOISE_MARGIN_S * STEP_HZ) + 1) & (states == ECG)] = NOISE
    return states


def _beat_steps(logits: np.ndarray, ecg_chances: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The steps at which the leads, each weighted by how surely it shows an ECG, vote for a QRS."""
    weights = ecg_chances**3 + 1e-12
    logits = logits.clip(-_MAX_LOGIT, _MAX_LOGIT)
    # A QRS does not peak at the same step in every lead. The unwidened logits break ties.
    votes = 0.9 * maximum_filter1d(logits, 3) + 0.1 * logits
    vote = np.pad((weights * votes).sum(axis=0) / weights.sum(axis=0), 1, constant_values=-2 * _MAX_LOGIT)
    steps = find_peaks(vote, height=_BEAT_LOGIT, distance=REFRACTORY_S * STEP_HZ, prominence=1)[0] - 1
    allowed = states == ECG
    for start, stop in runs(states == NOISE):
        if stop - start <= _BRIEF_NOISE_S * STEP_HZ and (states[max(0, start - 1) : stop + 1] == ECG).any():
            allowed[start:stop] = vote[start + 1 : stop + 1] > _BEAT_IN_NOISE_LOGIT
    return steps[allowed[steps]]


def _with_tachycardias(
    steps: np.ndarray, signal: np.ndarray, fs: float, lead_states: np.ndarray, states: np.ndarray
) -> np.ndarray:
    """The beats' `steps`, mended by rule in the tachycardias that the network cannot count lead by lead. Where
    fibrillation turns out to be one, `lead_states` and `states` are corrected in place."""
    for state, find in ((ECG, monomorphic_beats), (FIBRILLATION, polymorphic_beats)):
        for start, stop in runs(states == state):
            inside = (steps >= start) & (steps < stop)
            fast = inside.sum() > 4 and np.percentile(np.diff(steps[inside]), 25) < LONGEST_CYCLE_S * STEP_HZ
            if state == ECG and (not fast or np.ptp(np.diff(steps[inside])) <= 2):
                continue
            part, first = lead_states[:, start:stop], round(start * fs / STEP_HZ)
            beats = find(signal[(part == state).mean(axis=1) > 0.3, first : round(stop * fs / STEP_HZ)], fs)
            # Where the counts agree, the network knows better, unless it breaks a rhythm that the rule finds unbroken.
            unbroken = state == ECG and len(beats) > 2 and np.ptp(np.diff(beats)) < 0.15 * np.median(np.diff(beats))
            if unbroken or (len(beats) and abs(len(beats) - inside.sum()) > max(2, 0.05 * len(beats))):
                states[start:stop] = part[part == state] = ECG
                steps = np.sort(np.r_[steps[~inside], (first + beats) * STEP_HZ / fs])
    return steps


def _dominant(band: np.ndarray, fs: float, peaks: np.ndarray) -> np.ndarray:
    """(beats,) bool: whether each QRS is like the mean of the commonest shape, whatever its size."""
    typical = dominant_beats(band, fs, peaks)
    if not len(typical):
        return np.zeros(len(peaks), bool)
    reach = round(0.08 * fs)
    template = windows(band, typical, reach, reach).mean(axis=1)
    beats = windows(band, peaks, reach, reach)
    norms = np.sqrt(np.einsum("lbt,lbt->b", beats, beats) * (template**2).sum())
    return np.asarray(np.einsum("lbt,lt->b", beats, template) > 0.8 * norms)
