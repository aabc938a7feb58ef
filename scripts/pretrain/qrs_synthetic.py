"""Rule-made signals for training the QRS network: the cases that the real corpora have too few of.

Each function returns one lead in mV at the network's rate. They are caricatures, drawn far wider than real ECGs vary.
"""

import numpy as np
from scipy.signal import sawtooth, square

from ecgsynth.measurement.qrs_network import FS
from ecgsynth.signal.filters import resample

SAMPLES = 1400
TIME = np.arange(SAMPLES) / FS
_FINE_FS = 400
_BEAT_TIME = np.arange(-0.5 * _FINE_FS, 0.9 * _FINE_FS) / _FINE_FS


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def sign(rng: np.random.Generator, positive: float = 0.5) -> int:
    return 1 if rng.random() < positive else -1


def bump(centre: float, width: float, fall: float = 1.0) -> np.ndarray:
    """A Gaussian over one beat's time. `fall` scales the width of its second half."""
    offset = _BEAT_TIME - centre
    return np.exp(-0.5 * (offset / np.where(offset < 0, width, width * fall)) ** 2)


def train_of(times: np.ndarray, shape: np.ndarray, gains: np.ndarray | None = None) -> np.ndarray:
    """One beat's `shape` repeated at `times` (seconds)."""
    margin = 3 * _FINE_FS
    x = np.zeros(SAMPLES * _FINE_FS // FS + 2 * margin)
    for time, gain in zip(times, np.ones(len(times)) if gains is None else gains, strict=True):
        start = margin + round((time + _BEAT_TIME[0]) * _FINE_FS)
        if 0 <= start <= len(x) - len(shape):
            x[start : start + len(shape)] += gain * shape
    return resample(x[margin:-margin], _FINE_FS, FS)


def spikes(rng: np.random.Generator, times: np.ndarray) -> np.ndarray:
    """Pacing spikes of height about 1: band-limited, or one bare sample each."""
    if rng.random() < 0.35:
        x, samples = np.zeros(SAMPLES), np.round(times * FS).astype(int)
        x[samples[(samples >= 0) & (samples < SAMPLES)]] = 1
        return x
    after = _BEAT_TIME - 0.002
    tail = (after > 0) * np.exp(-np.abs(after) / log_uniform(rng, 0.002, 0.03))
    shape = 4 * bump(0, 0.001) - rng.choice([0, 0.1, 0.4, 1]) * tail
    return train_of(times, shape, 1 + rng.choice([0, 0.3]) * rng.standard_normal(len(times)))


def regular_times(rng: np.random.Generator, rr: float, jitter: float = 0.02) -> np.ndarray:
    """Event times that cover the strip and more."""
    steps = rr * np.exp(jitter * rng.standard_normal(round(20 / rr) + 2))
    return np.cumsum(np.maximum(steps, min(rr, 0.25))) - 2 - rr * (1 + rng.random())


def _beat(rng: np.random.Generator, rr: float, wide: bool) -> tuple[np.ndarray, float]:
    """A QRS and T wave with the QRS's largest deflection, of size 1, at time 0; and that deflection's width."""
    width = rng.uniform(0.018, 0.055 if rr < 0.45 else 0.045) if wide else rng.uniform(0.007, 0.017)
    qrs = bump(0, width, log_uniform(rng, 0.75, 1.33))
    if rng.random() < 0.12:
        qrs = np.maximum(0, 1 - np.abs(_BEAT_TIME) / (2.4 * width))
    for side, most in ((-1, 0.4), (1, 0.95)):
        if rng.random() < 0.7:
            size = sign(rng, 0.2) * most * rng.random() ** 1.5
            qrs += size * bump(side * rng.uniform(1.8, 3) * min(width, 0.028), width * rng.uniform(0.6, 1.2))
    qrs /= np.abs(qrs).max()
    squeeze = min(rr, 1.3) ** 0.5
    t_width = max(log_uniform(rng, 0.021, 0.08) * squeeze, (1.2 if wide else 1.7) * width)
    if wide:
        t_size = sign(rng, 0.1) * rng.uniform(0.15, 0.85) * (rng.random() > 0.06)
    elif rng.random() < 0.4:
        t_size = sign(rng, 0.75) * log_uniform(rng, 0.6, 3.5)
    else:
        t_size = sign(rng, 0.75) * rng.uniform(0.05, 0.6) * (rng.random() > 0.15)
    t_time = min(rng.uniform(0.19, 0.42) * squeeze + width, 0.65 * rr)
    beat = qrs + t_size * bump(t_time, t_width * (1 + (skew := rng.choice([0, 0.3]) * rng.random())), 1 - skew)
    if rng.random() < 0.2:  # an ST shift
        beat += rng.uniform(-0.3, 0.6) * bump(t_time / 2, t_time / 4)
    return beat, width


def ecg(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """An ECG of any rate, with tall T or P waves, ectopic beats, blocks, flutter or pacing; and its beat times (s)."""
    rr = 60 / (log_uniform(rng, 16, 270) if rng.random() < 0.6 else rng.uniform(45, 120))
    wide = rng.random() < (0.6 if rr < 0.45 else 0.3)
    times = regular_times(rng, rr, rng.choice([0, 0.02, 0.05, 0.25 if rr > 0.33 else 0.02]))
    beat, width = _beat(rng, rr, wide)
    ectopic = np.zeros(len(times), bool)
    if rr > 0.5 and rng.random() < 0.3:
        ectopic = np.arange(len(times)) % rng.integers(2, 8) == 1
        times[1:] -= ectopic[1:] * np.clip(np.diff(times) - 0.33, 0, 1.5) * rng.uniform(0.2, 0.9)
    if rng.random() < 0.15:  # a pause
        kept = np.abs(times - rng.uniform(2, 12)) > rng.uniform(0.4, 2.5)
        times, ectopic = times[kept], ectopic[kept]
    gains = 1 + rng.choice([0, 0.1, 0.25]) * np.sin(times * rng.uniform(1, 2.5))
    x = train_of(times[~ectopic], beat, gains[~ectopic])
    if ectopic.any():
        x += sign(rng) * log_uniform(rng, 0.6, 2.5) * train_of(times[ectopic], _beat(rng, rr, True)[0])
    x += _atria(rng, times[~ectopic], rr, width)
    if rng.random() < 0.2:
        leads = [(0.05,), (0.2,), (0.05, 0.24)][rng.integers(3)]
        paced = np.concatenate([times[~ectopic] - lead * rng.uniform(0.7, 1.4) for lead in leads])
        paced = regular_times(rng, rng.uniform(0.6, 1.2), 0) if rng.random() < 0.2 else paced  # without capture
        x += sign(rng) * log_uniform(rng, 0.3, 14) * spikes(rng, paced)
    size = log_uniform(rng, 0.35 if wide else 0.15, 2.5)
    return size * x + rng.choice([0, 0.003, 0.01]) * rng.standard_normal(SAMPLES), times


def bare_qrs(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """R waves without P or T, as simple test signals have them; and their times. P waves alone are smaller."""
    times = regular_times(rng, 60 / log_uniform(rng, 25, 200), rng.choice([0, 0.05]))
    width = log_uniform(rng, 0.007, 0.03)
    shape = bump(0, width) if rng.random() < 0.75 else np.maximum(0, 1 - np.abs(_BEAT_TIME) / (2.4 * width))
    x = log_uniform(rng, 0.45, 2.5) * train_of(times, shape)
    return x + rng.choice([0, 0.003, 0.015]) * rng.standard_normal(SAMPLES), times


def _atria(rng: np.random.Generator, beats: np.ndarray, rr: float, qrs_width: float) -> np.ndarray:
    """P waves (conducted, 2:1 or dissociated), flutter waves, f waves or nothing, for a QRS of size 1."""
    choice = rng.random()
    if choice < 0.12:
        cycle = rr / round(rr / 0.2) if rng.random() < 0.6 else rng.uniform(0.17, 0.25)
        waves = sawtooth(2 * np.pi * (TIME / cycle + rng.random()), rng.uniform(0.2, 0.8))
        return np.asarray(rng.uniform(0.05, 0.35) * waves)
    if choice < 0.2:
        return rng.uniform(0.03, 0.15) * fibrillation(rng)
    if choice < 0.3 or (rr < 0.4 and qrs_width > 0.018):
        return np.zeros(SAMPLES)
    tall = rng.random() < 0.35 and qrs_width < 0.018
    size = sign(rng, 0.75) * (rng.uniform(0.3, 1.4) if tall else rng.uniform(0.04, 0.3))
    width = max(log_uniform(rng, 0.015, 0.035), 1.7 * qrs_width * tall)
    times = beats - rng.uniform(0.11, 0.32) * min(1, rr + 0.2)
    if rr > 0.9 and rng.random() < 0.5:
        blocked = np.r_[times, times + rr / 2]
        times = blocked if rng.random() < 0.3 else regular_times(rng, rng.uniform(0.5, 1))
        size = float(np.clip(size, -0.7, 0.7))
    return size * train_of(times, bump(0, width) - (rng.random() < 0.25) * 0.6 * bump(2 * width, width))


def _smooth_noise(rng: np.random.Generator, hz: float) -> np.ndarray:
    """Gaussian noise of unit variance below about `hz`."""
    spectrum = np.fft.rfft(rng.standard_normal(SAMPLES)) * np.exp(-((np.fft.rfftfreq(SAMPLES, 1 / FS) / hz) ** 2))
    x = np.fft.irfft(spectrum)
    return x / x.std()


def fibrillation(rng: np.random.Generator) -> np.ndarray:
    """Ventricular fibrillation of size about 1: oscillations at 3 to 7.5 Hz whose phase and amplitude wander."""
    centre, x = rng.uniform(3, 7.5), np.zeros(SAMPLES)
    for size in (1, rng.uniform(0.2, 1), rng.uniform(0, 0.6)):
        hz = centre * (rng.uniform(0.85, 1.15) + rng.uniform(0.08, 0.25) * _smooth_noise(rng, rng.uniform(0.7, 3)))
        phase = 2 * np.pi * np.cumsum(hz) / FS
        wave = np.sin(phase) + rng.uniform(0, 0.4) * np.sin(2 * phase + rng.uniform(0, 7))
        x += size * wave * np.exp(rng.uniform(0.15, 0.5) * _smooth_noise(rng, 1))
    return x / (2 * x.std())


def ventricular_flutter(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A regular tachycardia at 120 to 280 a minute that is nearly a sine, and the times of its sharper peaks."""
    times = regular_times(rng, 60 / rng.uniform(120, 280), rng.choice([0, 0.01, 0.03]))
    phase = 2 * np.pi * np.interp(TIME, times, np.arange(len(times)))
    x = np.cos(phase) + log_uniform(rng, 0.07, 0.5) * np.cos(2 * phase + rng.uniform(-1.4, 1.4))
    x += rng.uniform(0, 0.12) * np.cos(3 * phase + rng.uniform(0, 7))
    return log_uniform(rng, 0.3, 2) * x * (1 + rng.choice([0, 0.06]) * _smooth_noise(rng, 0.5)), times


def standstill(rng: np.random.Generator) -> np.ndarray:
    """Asystole: a quiet line, perhaps with P waves or with pacing spikes that capture nothing."""
    x = log_uniform(rng, 0.0003, 0.012) * rng.standard_normal(SAMPLES) * (rng.random() > 0.15)
    x += log_uniform(rng, 0.003, 0.1) * _smooth_noise(rng, 0.5) * (rng.random() > 0.3)
    times = regular_times(rng, rng.uniform(0.5, 1.5))
    if (choice := rng.random()) < 0.4:
        width = rng.uniform(0.017, 0.035)
        x += rng.uniform(0.03, 0.28) * train_of(times, bump(0, width) - (choice < 0.12) * 0.7 * bump(2 * width, width))
    elif choice < 0.55:
        x += log_uniform(rng, 0.2, 5) * spikes(rng, times)
    return np.round(x / 0.005) * 0.005 if rng.random() < 0.3 else x


def coloured_noise(rng: np.random.Generator) -> np.ndarray:
    """From white to brown, steady or in bursts, perhaps low-passed; of unit variance."""
    hz = np.fft.rfftfreq(SAMPLES, 1 / FS) + 0.3
    gain = hz ** -rng.choice([0, 0, 0.5, 1, rng.uniform(-0.5, 1.3)]) / (1 + (hz / log_uniform(rng, 10, 150)) ** 4)
    white = rng.standard_t(4, SAMPLES) if rng.random() < 0.2 else rng.standard_normal(SAMPLES)
    x = np.fft.irfft(np.fft.rfft(white) * gain) * np.exp(rng.choice([0, 0, 0.4, 0.9]) * _smooth_noise(rng, 1))
    return x / x.std()


def other_signal(rng: np.random.Generator) -> np.ndarray:
    """Of size about 1, and no ECG: a sine, calibration pulses, a ramp, electrode pops, or a pulse wave."""
    choice = rng.integers(6)
    # A smooth wave of over 100 cycles a minute, unless it is a pure sine, may be a ventricular tachycardia.
    phase = 2 * np.pi * (TIME * log_uniform(rng, 0.3, 5 if choice == 1 else 1.7) + rng.random())
    if choice == 0:
        x = np.sin(2 * np.pi * TIME * log_uniform(rng, 0.2, 48))
    elif choice == 1:
        x = square(phase, rng.uniform(0.2, 0.6))
    elif choice == 2:
        x = sawtooth(phase, rng.choice([0.5, 1]))
    elif choice == 3:
        x = steps(rng)
    elif choice == 4:
        x = np.sin(phase + 0.5 * _smooth_noise(rng, 0.3))
    else:
        pulse = bump(0, rng.uniform(0.055, 0.1), 1.6) + rng.uniform(0, 0.5) * bump(0.3, 0.1)
        x = train_of(regular_times(rng, rng.uniform(0.55, 1.2)), pulse)
    return np.asarray(x + rng.choice([0, 0.005, 0.03]) * rng.standard_normal(SAMPLES))


def steps(rng: np.random.Generator) -> np.ndarray:
    """Electrode pops: a few jumps of size about 1 that decay."""
    x = np.zeros(SAMPLES)
    for start in rng.integers(SAMPLES, size=rng.integers(1, 9)):
        x[start:] += rng.normal() * np.exp(-TIME[: SAMPLES - start] / log_uniform(rng, 0.15, 10))
    return x
