"""Training examples for the QRS network: real and rule-made strips of one lead, spliced and drowned in noise."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import wfdb
from scipy.io import loadmat
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal import find_peaks
from scipy.stats import kurtosis

import ecgsynth
from ecgsynth.data.corpora.mitdb import DS1
from ecgsynth.measurement.qrs_network import FS, HIGH_PASS_HZ, STATES, STRIDE
from ecgsynth.signal.filters import bandpass, resample
from ecgsynth.signal.peaks import detect_r_peaks, windows
from scripts.pretrain import qrs_synthetic as synthetic
from scripts.pretrain.qrs_synthetic import SAMPLES, log_uniform, sign

ECG, NO_BEATS, NOISE, FIBRILLATION = range(len(STATES))
UNKNOWN = -100  # a target that the loss leaves out
NO_PEAKS = np.zeros(0)
# Of the examples, by pool.
SHARES = {
    "ptbxl": 0.23,
    "ds1": 0.2,
    "made ecg": 0.24,
    "bare qrs": 0.02,
    "repeated v beats": 0.03,
    "cudb vt": 0.025,
    "made vt": 0.025,
    "cudb vf": 0.06,
    "made vf": 0.025,
    "asystole": 0.035,
    "other signals": 0.03,
    "noise": 0.08,
}
_RARE = "PACE|AFLT|PVC|BIGU|CLBBB|SVT|2AVB|3AVB|RAO/RAE|LNGQT|WPW"


class Strip(NamedTuple):
    """signal: one lead in mV. peaks: its R peaks, in samples. size: of its QRS in the band 3-30 Hz, in mV."""

    signal: np.ndarray
    state: int
    peaks: np.ndarray = NO_PEAKS
    size: float = 0.0


def _in_band(x: np.ndarray) -> np.ndarray:
    return bandpass(x, FS, 3, 30, order=1)


def _ecg_strips(signal: np.ndarray, peaks: np.ndarray) -> Iterator[Strip]:
    """A strip for each of (leads, samples), but for the leads in which the beats can hardly be seen."""
    inside = np.round(peaks[(peaks >= 0) & (peaks < signal.shape[1])]).astype(int)
    if len(inside):
        band = np.abs(_in_band(signal))
        sizes = np.median(windows(band, inside, 5, 5).max(axis=2), axis=1)
        contrast = 4 if len(inside) < 2 * signal.shape[1] / FS else 1
        for lead, size, floor in zip(signal, sizes, np.median(band, axis=1), strict=True):
            if size > max(0.04, contrast * floor):
                yield Strip(lead.astype(np.float32), ECG, peaks, size)


def ptbxl_strips(root: Path, rng: np.random.Generator) -> Iterator[Strip]:
    """Folds 1 to 8, rich in rare rhythms. The labels are Pan-Tompkins's on all twelve leads, where they look safe."""
    table = pd.read_csv(root / "ptbxl_database.csv").query("strat_fold <= 8")
    table = table[table.burst_noise.isna() & table.electrodes_problems.isna()]
    for name in table.filename_lr[rng.random(len(table)) < np.where(table.scp_codes.str.contains(_RARE), 0.7, 0.12)]:
        signal = np.fromfile(root / f"{name}.dat", "<i2").reshape(-1, 12).T / 1000
        peaks = detect_r_peaks(signal, FS)
        rr = np.diff(peaks) / FS
        if len(rr) > 2 and rr.min() > min(0.33, 0.6 * np.median(rr)) and rr.max() < 1.9 * np.median(rr):
            yield from _ecg_strips(signal, peaks)


def mitdb_strips(root: Path, rng: np.random.Generator) -> tuple[list[Strip], list[Strip]]:
    """Strips of DS1 without its ventricular flutter; and tachycardias made by repeating one of its V beats."""
    strips: list[Strip] = []
    tachycardias: list[Strip] = []
    for name in DS1:
        record, marks = ecgsynth.read(root / name), wfdb.rdann(str(root / name), "atr")
        assert record.beats is not None
        signal, peaks = resample(record.signal, record.fs, FS), record.beats.samples * FS / record.fs
        flutter = marks.sample[np.isin(marks.symbol, ("[", "!", "]"))] * FS / record.fs
        for start in range(0, signal.shape[1] - SAMPLES, SAMPLES // 2):
            if not (np.abs(flutter - start - SAMPLES / 2) < SAMPLES).any():
                near = peaks[np.abs(peaks - start - SAMPLES / 2) < SAMPLES] - start
                strips += _ecg_strips(signal[:, start : start + SAMPLES], near)
        ventricular = np.round(peaks[record.beats.classes == "V"]).astype(int)
        for peak in rng.choice(ventricular, min(50, 3 * len(ventricular))) if len(ventricular) else ():
            tachycardias += _ecg_strips(*_tachycardia(windows(signal, np.array([peak]), 12, 40)[:, 0], rng))
    return strips, tachycardias


def _tachycardia(beat: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A V beat (leads, 53), whose R peak is sample 12, repeated at 120 to 250 a minute; and the R peaks."""
    beat = beat - np.linspace(beat[:, 0], beat[:, -1], beat.shape[1], axis=1)
    rr = rng.uniform(0.24, 0.5)
    beat_time = np.arange(-12, 41) / FS
    beat_time = np.where(beat_time > 0.06, 0.06 + (beat_time - 0.06) * min(1, (rr / 0.55) ** 0.8), beat_time)
    times = synthetic.regular_times(rng, rr, rng.choice([0.005, 0.02, 0.04]))
    signal = np.zeros((len(beat), SAMPLES))
    for time in times:
        gain = rng.normal(1, 0.06)
        signal += gain * np.array([np.interp(synthetic.TIME - time, beat_time, lead) for lead in beat])
    return signal, times * FS


def cudb_strips(root: Path) -> Iterator[Strip]:
    """Ten-second strips of ventricular fibrillation and tachycardia, chosen by rule as these files have no annotations.

    Both are rapid oscillations without sharp complexes. A tachycardia repeats itself in each half of the strip, at one
    period, and keeps its amplitude. Fibrillation repeats itself in neither half, or waxes and wanes.
    """
    for path in sorted(root.glob("*.mat")):
        signal = resample(loadmat(path)["val"][0].clip(-2048, 2048) / 400, 250, FS)
        for start in range(0, len(signal) - 10 * FS, FS):
            strip = signal[start : start + 10 * FS]
            band = bandpass(strip, FS, 1.5, 30, order=2)
            halves = np.split(band, 2)
            if any(half.std() < 0.05 or kurtosis(half) > 0.8 for half in halves):
                continue
            repeats, periods, rapid = np.transpose([_oscillation(half) for half in halves])
            amplitudes = band.reshape(10, FS).std(axis=1)
            steadiness = amplitudes.min() / amplitudes.max()
            if rapid.all() and (repeats.max() < 0.68 or (steadiness < 0.45 and repeats.min() < 0.75)):
                yield Strip(strip, FIBRILLATION)
            elif repeats.min() > 0.8 and steadiness > 0.7 and np.ptp(periods) <= 1 and periods.max() < 0.5 * FS:
                yield from _ecg_strips(strip[None], _cycle_peaks(band, periods.mean()))


def _oscillation(x: np.ndarray) -> tuple[float, int, bool]:
    """The highest autocorrelation at lags of 0.21 to 1.2 s; that lag; and whether most power is at 2.5 to 9 Hz."""
    power, hz = np.abs(np.fft.rfft(x, 1024)) ** 2, np.fft.rfftfreq(1024, 1 / FS)
    autocorrelation = np.fft.irfft(power)
    lag = 21 + int(autocorrelation[21:120].argmax())
    rapid = hz[power.argmax()] > 2.8 and power[(hz > 2.5) & (hz < 9)].sum() > 0.6 * power.sum()
    return autocorrelation[lag] / autocorrelation[0], lag, bool(rapid)


def _cycle_peaks(x: np.ndarray, period: float) -> np.ndarray:
    """One sample in each cycle of a periodic signal: where its mean cycle has the sharpest peak."""
    cycles = find_peaks(bandpass(x, FS, 0.7 * FS / period, 1.3 * FS / period, order=2), distance=0.7 * period)[0]
    half = int(period // 2)
    shift = np.abs(windows(_in_band(x), cycles, half, half).mean(axis=0)).argmax() - half
    return np.r_[cycles[0] - period, cycles, cycles[-1] + period] + shift


def nstdb_noise(root: Path) -> list[np.ndarray]:
    """The first half of each channel of the three noise records. The second half is kept for scoring."""
    records = [wfdb.rdrecord(str(root / name), sampto=325_000) for name in ("ma", "bw", "em")]
    return [lead - lead.mean() for record in records for lead in resample(record.p_signal.T, record.fs, FS)]


def cudb_pools(root: Path) -> dict[str, list[Strip]]:
    strips = list(cudb_strips(root))
    return {
        "cudb vf": [strip for strip in strips if strip.state == FIBRILLATION],
        "cudb vt": [strip for strip in strips if strip.state == ECG],
    }


def made_pools(rng: np.random.Generator) -> dict[str, list[Strip]]:
    def with_beats(make: Callable[[np.random.Generator], tuple[np.ndarray, np.ndarray]], count: int) -> list[Strip]:
        made = (make(rng) for _ in range(count))
        return [strip for x, times in made for strip in _ecg_strips(x[None], times * FS)]

    return {
        "made ecg": with_beats(synthetic.ecg, 12_000),
        "bare qrs": with_beats(synthetic.bare_qrs, 600),
        "made vt": with_beats(synthetic.ventricular_flutter, 1000),
        "made vf": [Strip(synthetic.fibrillation(rng) * rng.uniform(0.1, 1.5), FIBRILLATION) for _ in range(1500)],
        "asystole": [Strip(synthetic.standstill(rng), NO_BEATS) for _ in range(1500)],
        "other signals": [Strip(synthetic.other_signal(rng) * log_uniform(rng, 0.2, 4), NOISE) for _ in range(1500)],
    }


class Examples:
    """Pools of strips from the corpora under `root`, and batches drawn from them."""

    def __init__(self, root: Path, rng: np.random.Generator) -> None:
        self.recorded_noise = nstdb_noise(root / "nstdb")
        self.made_noise = [synthetic.coloured_noise(rng) for _ in range(2000)]
        ds1, tachycardias = mitdb_strips(root / "mitdb", rng)
        self.pools = {"ptbxl": list(ptbxl_strips(root / "ptbxl", rng)), "ds1": ds1, "repeated v beats": tachycardias}
        self.pools |= cudb_pools(root / "cudb") | made_pools(rng)

    def batch(self, rng: np.random.Generator, count: int, samples: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The signals (B, T), and for each output step (B, L) whether a QRS is there and the state."""
        names = rng.choice(list(SHARES), (count, 2), p=list(SHARES.values()))
        signals, beats, states = map(np.array, zip(*(self._example(rng, *two, samples) for two in names), strict=True))
        return bandpass(signals, FS, HIGH_PASS_HZ, FS, order=2).astype(np.float32), beats, states

    def _example(self, rng: np.random.Generator, first: str, second: str, samples: int) -> tuple[np.ndarray, ...]:
        """A strip from the pool `first`, which sometimes turns into one from `second`."""
        x, beats, states = self._noisy(rng, first, samples)
        if samples > 500 and rng.random() < 0.15:
            step = rng.integers(len(beats) // 5, 4 * len(beats) // 5)
            y, other_beats, other_states = self._noisy(rng, second, samples)
            cut = step * STRIDE
            x[cut:], beats[step:], states[step:] = y[cut:] - y[cut] + x[cut], other_beats[step:], other_states[step:]
            beats[step - 2 : step + 3], states[step - 10 : step + 10] = UNKNOWN, UNKNOWN
        if rng.random() < 0.12 and "asystole" not in (first, second):  # a smoothed pacing spike would be a QRS
            x = gaussian_filter1d(x, rng.uniform(0.4, 1))
        return x * sign(rng), beats, states

    def _noise(self, rng: np.random.Generator, samples: int) -> np.ndarray:
        pool = self.recorded_noise if rng.random() < 0.65 else self.made_noise
        return _crop(rng, pool[rng.integers(len(pool))], samples)[0]

    def _noisy(self, rng: np.random.Generator, pool: str, samples: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A strip with noise added. Where the noise drowns the beats, the targets say so."""
        steps = np.arange(0, samples, STRIDE)
        if pool == "noise":
            x = self._noise(rng, samples)
            size = log_uniform(rng, 0.005, 1.5)
            x = x * size / (np.diff(x).std() + 0.3 * x.std())
            return x, np.zeros(len(steps)), np.full(len(steps), NOISE if size > 0.025 else NO_BEATS)
        strip = self.pools[pool][rng.integers(len(self.pools[pool]))]
        x, start, speed = _crop(rng, strip.signal, samples)
        if strip.state != ECG:
            if rng.random() < 0.4 and strip.state == FIBRILLATION:
                noise = self._noise(rng, samples)
                x = x + noise * rng.uniform(0, 0.3) * x.std() / noise.std()
            return x, np.zeros(len(steps)), np.full(len(steps), strip.state)

        peaks = (strip.peaks - start) / speed
        distance = np.abs(steps[:, None] - peaks).min(axis=1) / FS
        beats = np.select([distance <= 0.03, distance < 0.085], [1.0, UNKNOWN], 0.0)
        beats[[0, -1]] = UNKNOWN  # the labels may lack a beat that the strip's end cuts
        states = np.select([distance < 2, distance < 2.6], [ECG, UNKNOWN], NO_BEATS)
        if pool in ("ptbxl", "ds1"):
            x = x + _distractions(rng, peaks, strip.size, samples)
        if rng.random() < 0.45:
            noise = self._noise(rng, samples)
            band = _in_band(noise)
            gain = min(strip.size / band.std() / log_uniform(rng, 1.2, 25), 5 * strip.size / noise.std())
            envelope = np.ones(samples)
            if rng.random() < 0.4:
                away = np.abs(np.arange(samples) - rng.integers(samples)) - rng.uniform(0.3, 3) * FS
                envelope = rng.uniform(1, 2) * np.clip(-away / 15, 0, 1)
            x = x + gain * envelope * noise
            level = gain * np.sqrt(np.abs(uniform_filter1d((envelope * band) ** 2, FS)[steps])) / strip.size
            beats = np.select([level > 0.8, level > 0.45], [0.0, UNKNOWN], beats)
            states = np.select([level > 0.5, level > 0.3], [NOISE, UNKNOWN], states)
        return x * log_uniform(rng, 0.6, 1.6), beats, states


def _crop(rng: np.random.Generator, signal: np.ndarray, samples: int) -> tuple[np.ndarray, int, float]:
    """A random part, perhaps played faster or slower; its start and its speed."""
    speed = 1.0 if rng.random() < 0.6 else min(log_uniform(rng, 0.8, 1.35), (len(signal) - 2) / samples)
    length = int(np.ceil(samples * speed))
    start = int(rng.integers(len(signal) - length + 1))
    return np.interp(np.arange(samples) * speed, np.arange(length), signal[start : start + length]), start, speed


def _distractions(rng: np.random.Generator, peaks: np.ndarray, size: float, samples: int) -> np.ndarray | float:
    """What to add to a real lead to give it tall T waves, tall P waves, pacing spikes or electrode pops; or nothing."""
    choice, times = rng.random(), peaks / FS
    if choice < 0.05:
        wave = log_uniform(rng, 0.7, 4) * synthetic.bump(rng.uniform(0.22, 0.34), rng.uniform(0.028, 0.06))
        x = synthetic.train_of(times, wave)
    elif choice < 0.1:
        wave = rng.uniform(0.3, 1.2) * synthetic.bump(-rng.uniform(0.14, 0.28), rng.uniform(0.022, 0.035))
        x = synthetic.train_of(times, wave)
    elif choice < 0.14:
        x = log_uniform(rng, 0.5, 14) * synthetic.spikes(rng, times - rng.uniform(0.04, 0.3))
    elif choice < 0.19:
        x = log_uniform(rng, 0.5, 5) * synthetic.steps(rng)
    else:
        return 0.0
    return sign(rng) * size * x[:samples]
