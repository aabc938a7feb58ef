"""Heart rate variability and breathing, as series on a grid of a quarter of a second."""

import math
from collections.abc import Mapping

import numpy as np

GRID_HZ = 4
# The bands in which a patient's variability is fitted. A parameter of this name is the log of its SD in log RR.
BANDS_HZ = {
    "hours": (3e-5, 1e-3),
    "minutes": (1e-3, 4e-3),
    "vlf_low": (4e-3, 0.015),
    "vlf_high": (0.015, 0.04),
    "lf": (0.04, 0.15),
    "hf": (0.15, 0.45),
}
RR_RANGE_S = (0.29, 2.0)
_MAYER_HZ = 0.095
_CEILING = 0.25
_JITTER = 0.4  # of the sinus node from beat to beat, over the part of HF that breathing makes


def band_noise(rng: np.random.Generator, samples: int, sizes: Mapping[str, float]) -> np.ndarray:
    """Noise with this SD in each named band. Within a band power falls as 1/f; LF also has the Mayer waves' peak."""
    size = 2 ** math.ceil(math.log2(max(samples, 4096)))
    hertz = np.fft.rfftfreq(size, 1 / GRID_HZ)
    spectrum = np.zeros(len(hertz), complex)
    for name, std in sizes.items():
        band = slice(*np.searchsorted(hertz, BANDS_HZ[name]))
        power = (1 + 2 * np.exp(-0.5 * ((hertz[band] - _MAYER_HZ) / 0.015) ** 2)) / hertz[band]
        deviates = rng.standard_normal((len(power), 2)) @ np.array([1, 1j])
        spectrum[band] = std * size / 2 * np.sqrt(power / power.sum()) * deviates
    return np.fft.irfft(spectrum)[:samples]


def breathing(rng: np.random.Generator, hertz: np.ndarray, irregularity: np.ndarray | float) -> np.ndarray:
    """The lungs' filling, about −1 to 1, at this mean rate. `irregularity` is the SD of the log of rate and depth."""
    rate, depth = (irregularity * band_noise(rng, len(hertz), {"vlf_high": 0.7, "lf": 0.7}) for _ in range(2))
    return np.sin(2 * np.pi * (np.cumsum(hertz * np.exp(rate)) / GRID_HZ + rng.random())) * np.exp(depth)


def fast_variability(
    rng: np.random.Generator, parameters: Mapping[str, float], level: np.ndarray, breath: np.ndarray
) -> np.ndarray:
    """The part of log RR above 0.004 Hz. `level` is the slower part, around 0: a slow heart varies more."""
    sizes = {name: math.exp(parameters[name]) for name in BANDS_HZ}
    slow = band_noise(rng, len(level), {name: sizes[name] for name in ("vlf_low", "vlf_high", "lf")})
    vagal = sizes["hf"] * (_JITTER * rng.standard_normal(len(level)) - math.sqrt(2) * breath)  # inhaling shortens RR
    gains = (np.exp(parameters[slope] * np.minimum(level, 0.3)) for slope in ("lf_slope", "hf_slope"))
    slow_gain, vagal_gain = (gain / np.sqrt(np.mean(gain**2)) for gain in gains)
    return skewed(slow * slow_gain) + vagal * vagal_gain


def within_rr_range(rr: float) -> float:
    return min(max(rr, RR_RANGE_S[0]), RR_RANGE_S[1])


def skewed(deviations: np.ndarray) -> np.ndarray:
    """Skew deviations of log RR. A heart can quicken far more than it can slow, so the tachogram has a ceiling and deep
    dips."""
    return _CEILING * (1 - np.exp(-np.maximum(deviations / _CEILING, -1))) + np.minimum(deviations + _CEILING, 0)


def with_lag(series: np.ndarray, seconds: float) -> np.ndarray:
    """A series that starts from 0, after a first-order lag with this time constant."""
    kernel = np.exp(-np.arange(round(7 * seconds * GRID_HZ) + 1) / (seconds * GRID_HZ))
    size = 2 ** math.ceil(math.log2(len(series) + len(kernel)))
    return np.fft.irfft(np.fft.rfft(series, size) * np.fft.rfft(kernel / kernel.sum(), size))[: len(series)]


def value_at(series: np.ndarray, seconds: float) -> float:
    """The series at one time, by linear interpolation. Its last value holds for ever."""
    place = seconds * GRID_HZ
    index = int(place)
    if index >= len(series) - 1:
        return series.item(-1)
    before = series.item(index)
    return before + (series.item(index + 1) - before) * (place - index)


def values_at(series: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """As `value_at`, for rising times."""
    first = min(max(int(seconds[0] * GRID_HZ), 0), len(series) - 1)
    part = series[first : max(int(seconds[-1] * GRID_HZ), first) + 2]
    return np.interp(seconds, (first + np.arange(len(part))) / GRID_HZ, part)
