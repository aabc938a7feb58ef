"""Activity without waves to label: atrial and ventricular fibrillation, and the drift of asystole."""

from collections.abc import Callable

import numpy as np

from ecgsynth.waveform.complexes import DOWER

_COMPONENTS = 48
_F_WAVE_MV = 0.025
_F_WAVE_LEADS = np.array([0.4, 1.0, 1.4, 1.0, 0.8, 0.6, 0.4, 0.3])


class AtrialFibrillation:
    """The f waves that stand in for P waves: about 6 Hz, wandering in phase and size (Stridh and Sörnmo, 2001)."""

    def __init__(self, rng: np.random.Generator, leads: np.ndarray, fs: float) -> None:
        """`leads` maps I, II and V1 to V6 to the record's leads."""
        self.sizes, self.fs = (_F_WAVE_MV * (leads @ _F_WAVE_LEADS)[:, None]).astype(np.float32), fs
        self.hertz = np.array([rng.uniform(5, 7.5), *rng.uniform(0.2, 1.1, 3)])[:, None]  # its own, and its wander's

    def __call__(self, start: int, samples: int) -> np.ndarray:
        # Turns are reduced in float64, so that their sines can be taken in float32, which is far quicker.
        turns = self.hertz * (np.arange(start, start + samples) / self.fs)
        angles = (2 * np.pi * (turns - np.floor(turns))).astype(np.float32)
        first, second, third = np.sin(angles[1:])
        phase = angles[0] + 1.5 * first + second
        return self.sizes * ((1 + 0.4 * third) * (np.sin(phase) + 0.4 * np.sin(2 * phase)))


class VentricularFibrillation:
    """A heart vector that swings at 4 to 6 Hz, and wanders in rate, size and direction.

    It is narrow-band noise, sharpened by its own harmonic. `leads` maps I, II and V1 to V6 to the record's leads.
    """

    def __init__(self, rng: np.random.Generator, leads: np.ndarray, fs: float) -> None:
        self.fs, centre, disorder = fs, rng.uniform(4.2, 5.9), rng.uniform(0.4, 0.85)
        self.hertz = centre + disorder * rng.standard_t(3, _COMPONENTS).clip(-3.5, 8)
        real, imaginary = np.moveaxis(rng.standard_normal((3, _COMPONENTS, 2)), 2, 0) / np.sqrt(2 * _COMPONENTS)
        # From the components' cosines, and from their sines, to the real and imaginary parts of the swing.
        self.weights = np.array([[*real, *imaginary], [*-imaginary, *real]], np.float32)
        self.wander_hz, self.wander_phase = rng.uniform(0.03, 0.4, 4), rng.uniform(0, 2 * np.pi, 4)
        self.harmonic = complex(rng.uniform(0.2, 0.42) * np.exp(2j * np.pi * rng.random()))
        self.mixing = np.exp(rng.uniform(np.log(0.2), np.log(0.65))) * leads @ DOWER  # from fine to coarse

    def __call__(self, start: int, samples: int) -> np.ndarray:
        """(leads, samples) in mV, from sample `start`."""
        first, since = start / self.fs, np.arange(samples, dtype=np.float32) / np.float32(self.fs)
        wander = np.sin(_angles(self.wander_hz, self.wander_phase, first, since))
        angles = _angles(self.hertz, 0, first, since + (0.015 / self.wander_hz).astype(np.float32) @ wander)
        real, imaginary = np.split(self.weights[0] @ np.cos(angles) + self.weights[1] @ np.sin(angles, out=angles), 2)
        size = np.sqrt(real**2 + imaginary**2) + 0.3
        harmonic = self.harmonic.real * (real**2 - imaginary**2) - 2 * self.harmonic.imag * real * imaginary
        return self.mixing @ ((real + harmonic / size) / size**0.4)


class Standstill:
    """The slow drift, of about 10 µV, that a real trace shows in asystole."""

    def __init__(self, rng: np.random.Generator, leads: np.ndarray, fs: float) -> None:
        self.fs, self.hertz, self.phases = fs, rng.uniform(0.15, 1.2, 6), rng.uniform(0, 2 * np.pi, 6)
        self.mixing = 0.003 * leads @ DOWER @ rng.standard_normal((3, 6))

    def __call__(self, start: int, samples: int) -> np.ndarray:
        """(leads, samples) in mV, from sample `start`."""
        return self.mixing @ np.sin(_angles(self.hertz, self.phases, start / self.fs, np.arange(samples) / self.fs))


def _angles(hertz: np.ndarray, phases: np.ndarray | float, first: float, since: np.ndarray) -> np.ndarray:
    """(frequencies, times) in radians, at `since` seconds after `first`. In float32, whose sines are far quicker."""
    angles = (2 * np.pi * hertz).astype(np.float32)[:, None] * since.astype(np.float32, copy=False)
    angles += (2 * np.pi * (hertz * first % 1) + phases).astype(np.float32)[:, None]
    return angles


# By the rhythm table's column `oscillation`: (rng, leads, fs) → what draws any stretch of it.
OSCILLATIONS: dict[str, Callable[[np.random.Generator, np.ndarray, float], Callable[[int, int], np.ndarray]]] = {
    "fibrillation": VentricularFibrillation,
    "drift": Standstill,
}
