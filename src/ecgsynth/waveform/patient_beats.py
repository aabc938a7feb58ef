"""From a generator's own beats to a patient's templates: in one rhythm, or through a course."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ecgsynth.core.condition import CONTROLS, Condition
from ecgsynth.core.criteria import shape_statements
from ecgsynth.core.statements import ST_STATEMENTS
from ecgsynth.heart.long_term.course import Course, ShapeChange
from ecgsynth.heart.rhythm_plan import RhythmPlan, has_controls
from ecgsynth.waveform.beat_variants import with_redrawn_parts, with_st_shift
from ecgsynth.waveform.intervals import fit_to_rhythm, fit_to_statements, set_controls
from ecgsynth.waveform.patient import LearnedComplex, Patient
from ecgsynth.waveform.templates import Split


class PatientBeats(NamedTuple):
    """What a generator has of one patient.

    conducted: the conducted beat. leads: (leads, 8), those in which intervals are measured.
    learned: draws V and Q complexes. redrawn: draws the conducted beat under other statements, from the same noise.
    is_real: the beat is a real person's, and so is not adjusted to the rhythm.
    is_set: the user has set its waves. As with a real beat, the statements then yield to its intervals.
    """

    conducted: Split
    leads: np.ndarray
    learned: LearnedComplex | None = None
    redrawn: Callable[[Condition], Split] | None = None
    is_real: bool = False
    is_set: bool = False

    def patient(self, seed: int, condition: Condition, plan: RhythmPlan, others: Sequence[RhythmPlan] = ()) -> Patient:
        """The templates, with the intervals of `condition` at the rate of `plan`. `others` are further rhythms."""
        patient = Patient(self.conducted, seed, self.learned)
        for one in () if self.is_real else (plan, *others):
            fit_to_rhythm(patient, condition, one)
        if has_controls(condition):
            set_controls(patient, condition, plan, self.leads)
        return patient

    def fitted(self, patient: Patient, condition: Condition, plan: RhythmPlan) -> Patient:
        """The patient, with intervals that bear out the statements of `condition` at the rate of `plan`."""
        return fit_to_statements(patient, condition, plan, self.leads, self.is_real or self.is_set)


class CoursePatient:
    """One patient's templates, before and after each change of shape.

    condition: what the whole record says of itself.
    resting: the condition under which the beat was drawn, and `plan` its rhythm.
    """

    def __init__(
        self, beats: PatientBeats, seed: int, condition: Condition, resting: Condition, plan: RhythmPlan, course: Course
    ) -> None:
        if not (beats.is_real or beats.is_set):  # whatever happens later, the patient starts as the resting one
            start = beats.fitted(Patient(beats.conducted, seed), resting, plan)
            beats = beats._replace(conducted=Split(start.complex("normal"), start.atrial_wave("sinus"), start.baseline))
        self.beats, self.seed, self.condition, self.resting, self.plan = beats, seed, condition, resting, plan
        self.course, self.plans = course, list({one.rhythm: one for one in course.plans}.values())
        self._patient = lru_cache(maxsize=16)(self._new_patient)
        self._fitted = lru_cache(maxsize=16)(beats.fitted)

    def before_changes(self) -> Patient:
        patient = self._patient(Condition(diagnoses=()), None)
        return self._fitted(patient, self.condition, self.course.plans[0])

    def after(self, change: ShapeChange) -> Patient:
        had, asked = shape_statements(self.resting), change.condition
        added = tuple(sorted(code for code in shape_statements(asked) if code not in had))
        controls = {name: value for name in CONTROLS if (value := getattr(asked, name)) is not None}
        plan = change.plan if controls else None
        patient = self._patient(Condition(diagnoses=added, findings=asked.findings, **controls), plan)
        stated = tuple(code for code in change.statements if code in (self.condition.diagnoses or ()))
        return self._fitted(patient, replace(self.condition, diagnoses=stated, **controls), change.plan)

    def _new_patient(self, added: Condition, plan: RhythmPlan | None) -> Patient:
        """added: the statements and intervals that the change brings. plan: the rhythm in which the intervals hold."""
        beat, statements = self.beats.conducted, added.diagnoses or ()
        learnt = [code for code in statements if code not in ST_STATEMENTS]
        if learnt and self.beats.redrawn:
            kept = [code for code in self.resting.diagnoses or () if code != "NORM"]
            redrawn = self.beats.redrawn(replace(self.resting, diagnoses=(*kept, *learnt)))
            beat = with_redrawn_parts(beat, redrawn, learnt)
        if "STD_" in statements:
            beat = with_st_shift(beat, None, np.random.default_rng(self.seed))
        if added.findings:
            beat = with_st_shift(beat, str(added.findings["stemi"]), np.random.default_rng(self.seed))
        whole = replace(self.condition, diagnoses=(*(self.resting.diagnoses or ()), *statements))
        patient = self.beats._replace(conducted=beat).patient(self.seed, whole, self.plan, self.plans)
        if plan is not None:
            set_controls(patient, added, plan, self.beats.leads)
        return patient
