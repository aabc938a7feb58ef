"""Draws a course: as `Renderer`, for a patient whose beat changes and who breathes and moves."""

from bisect import bisect_right
from collections.abc import Callable
from functools import lru_cache
from itertools import groupby

import numpy as np

from ecgsynth.heart.conduction import Activation, AtrialEvent
from ecgsynth.heart.long_term.course import POSTURES, Course, ShapeChange
from ecgsynth.signal.splines import ramp
from ecgsynth.waveform.complexes import DOWER
from ecgsynth.waveform.patient import Patient
from ecgsynth.waveform.renderer import Renderer, Style, Styles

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


class CourseRenderer(Renderer):
    """A Renderer for a Course. `patient` is before any change of shape, and `variant` gives the patient after one."""

    def __init__(
        self,
        course: Course,
        patient: Patient,
        variant: Callable[[ShapeChange], Patient],
        leads: np.ndarray,
        fs: float,
        styles: Styles | None = None,
    ) -> None:
        super().__init__(course.schedule, patient, np.eye(8), fs, styles)
        self.record_leads, self.body = leads, Body(course, leads, fs, patient.rng("body"))
        self.changes = course.shape_changes
        # What the first step of a timeline asks for is there from the start.
        self.change_times = [change.time or -np.inf for change in self.changes]
        self.patient_after = lru_cache(maxsize=4)(lambda count: variant(self.changes[count - 1]) if count else patient)

    def draw(self, start: int, samples: int) -> np.ndarray:
        return self.body(super().draw(start, samples), start)

    def _place_complex(self, beat: Activation, style: Style) -> tuple[float, ...]:
        """Where just the ST segment or the T wave changes, the old complex fades into the new one."""
        if not self.changes:
            return super()._place_complex(beat, style)
        count = bisect_right(self.change_times, beat.time)
        self.patient = self.patient_after(count)
        share = (beat.time - self.change_times[count - 1]) / self.changes[count - 1].ramp_s if count else 1
        if share >= 1:
            return super()._place_complex(beat, style)
        old, new = self.patient_after(count - 1).complex(beat.shape), self.patient.complex(beat.shape)
        if old is new or old.marks[:3] != new.marks[:3]:
            return super()._place_complex(beat, style)
        qt = (1 - share) * old.qt_at(beat.rr) + share * new.qt_at(beat.rr)
        self._place_with_qt(beat.time, old, qt, style._replace(gain=style.gain * (1 - share)))
        return self._place_with_qt(beat.time, new, qt, style._replace(gain=style.gain * share))

    def _place_atrial(self, events: list[AtrialEvent]) -> None:
        for count, group in groupby(events, lambda event: bisect_right(self.change_times, event.time)):
            self.patient = self.patient_after(count)
            super()._place_atrial(list(group))
