"""Draws a course: as `Renderer`, for a patient whose beat changes and who breathes and moves."""

from bisect import bisect_right
from collections.abc import Callable
from functools import lru_cache
from itertools import groupby

import numpy as np

from ecgsynth.heart.conduction import Activation, AtrialEvent
from ecgsynth.heart.long_term.course import Course, ShapeChange
from ecgsynth.waveform.body import Body
from ecgsynth.waveform.patient import Patient
from ecgsynth.waveform.renderer import Renderer, Style, Styles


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
