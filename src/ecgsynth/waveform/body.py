"""How breathing and posture turn the heart against the electrodes, and change the signal's size."""

import numpy as np

from ecgsynth.heart.long_term.course import POSTURES, Course
from ecgsynth.signal.splines import ramp
from ecgsynth.waveform.complexes import DOWER

_TURN_S = 3.0
_POSTURE_DEG, _POSTURE_GAIN = 9, 0.1  # the SD of the turn about each axis, and of the size's logarithm
_HEART_VECTOR = np.linalg.pinv(DOWER)


class Body:
    """Maps I, II and V1 to V6 of a still body to the record's `leads`, (leads, 8), of one that breathes and moves."""

    def __init__(self, course: Course, leads: np.ndarray, fs: float, rng: np.random.Generator) -> None:
        self.course, self.fs = course, fs
        # Inhaling pulls the heart upright, and puts air between it and the chest electrodes.
        turn = _small_turn(np.radians([*rng.normal(0, 1, 2), rng.uniform(2, 4.5)]))
        breath = DOWER @ turn @ _HEART_VECTOR - rng.uniform(0.02, 0.06) * np.eye(8)
        postures = [np.eye(8), *(_lying(rng) for _ in range(POSTURES - 1))]
        self.matrices = [(leads @ np.hstack([one, breath @ one])).astype(np.float32) for one in postures]

    def __call__(self, signal: np.ndarray, start: int) -> np.ndarray:
        """(8, samples) from sample `start`, of a minute at most → (leads, samples)."""
        times = np.arange(start, start + signal.shape[1]) / self.fs
        both = np.empty((16, signal.shape[1]), np.float32)
        both[:8] = signal
        np.multiply(signal, self.course.breath(times).astype(np.float32), out=both[8:])
        change = self.course.posture(times[-1])
        moved = self.matrices[change.after] @ both
        if change.time + _TURN_S > times[0]:
            moved += (self.matrices[change.before] @ both - moved) * (
                1 - ramp(times, change.time, change.time + _TURN_S)
            )
        return moved


def _small_turn(radians: np.ndarray) -> np.ndarray:
    """(3, 3): the change of the heart vector (left, down, back) in a turn by small angles about these axes."""
    return np.cross(radians, np.eye(3)).T


def _lying(rng: np.random.Generator) -> np.ndarray:
    turn = _small_turn(np.radians(_POSTURE_DEG * rng.standard_normal(3).clip(-2, 2)))
    return np.exp(_POSTURE_GAIN * rng.standard_normal()) * (
        np.eye(8) + DOWER @ (turn + turn @ turn / 2) @ _HEART_VECTOR
    )
