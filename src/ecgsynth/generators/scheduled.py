"""What `hybrid`, `lead_matrix` and `gaussian` share: every rhythm, interval control, real sources and courses.

Each of them supplies a patient's beat. Plain sinus rhythm and AF keep the generator's own way of drawing beats with
their P waves. For anything else the beat is cut into templates, which are placed on a schedule with two clocks.
"""

from abc import abstractmethod
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ecgsynth.core.beats import record_class
from ecgsynth.core.condition import GENERATED_RATES, HEART_RATES, Condition
from ecgsynth.core.contradictions import without_false_statements
from ecgsynth.core.criteria import ECTOPY_STATEMENTS, TIMING_STATEMENTS, possible_rhythms, shape_statements
from ecgsynth.core.errors import InputError
from ecgsynth.core.rhythms import RHYTHM_TABLE
from ecgsynth.generators import courses
from ecgsynth.generators.base import Generator, RecordStream
from ecgsynth.generators.real_sources import RealBeat
from ecgsynth.generators.request import REQUEST_OPTIONS, GenerationRequest
from ecgsynth.heart.long_term.course import Course
from ecgsynth.heart.replay import Replay, replayed
from ecgsynth.heart.rhythm_plan import (
    RhythmPlan,
    at_rest,
    check_possible,
    complete,
    has_controls,
    rate_statements,
    with_interval_statements,
)
from ecgsynth.heart.schedule import steady
from ecgsynth.waveform.buffer import Piece
from ecgsynth.waveform.course_renderer import CourseRenderer
from ecgsynth.waveform.intervals import corrections, intervals_of, labelled_intervals
from ecgsynth.waveform.label_track import LabelTrack
from ecgsynth.waveform.patient import Patient
from ecgsynth.waveform.patient_beats import CoursePatient, PatientBeats
from ecgsynth.waveform.renderer import Renderer, Styles
from ecgsynth.waveform.templates import Boundaries

SCHEDULE_STREAM, PATIENT_STREAM = 1, 3  # of a record's random streams
_RESTING_RATES = (50, 95)  # a beat is drawn at a rate in this range, at which its P and T waves lie apart


class Draft(NamedTuple):
    """A record before its signal is drawn.

    condition: completed, as the record will carry it. plan: its main rhythm.
    beat_condition: the basic condition under which the generator draws the patient's beat.
    two_clocks: whether that beat is cut into templates.
    course: what changes over the record, if anything does. `plan` is then the patient's sinus rhythm at rest.
    normal_power: (leads,), the mean square of the patient's normal beats, where they set the level of artifacts.
    """

    condition: Condition
    plan: RhythmPlan
    beat_condition: Condition
    two_clocks: bool
    course: Course | None = None
    normal_power: np.ndarray | None = None

    def fits(self, found: Boundaries) -> bool:
        """Whether a beat with these boundaries bears out the statements as it is."""
        return not corrections(intervals_of(found), self.condition.diagnoses or (), self.plan.heart_rate)

    def stream(self, pieces: Iterator[Piece], labels: LabelTrack | None) -> RecordStream:
        """The record, given its signal and labels."""
        bouts = self.course.bouts if self.course else None
        return RecordStream(self.condition, pieces, labels, bouts, self.normal_power)


class ScheduledGenerator(Generator):
    """A generator that can place P waves, QRS-T complexes and pacing spikes apart from each other."""

    request_options: Collection[str] = REQUEST_OPTIONS
    variability = 1.0

    @abstractmethod
    def _draw_condition(self, condition: Condition, rng: np.random.Generator) -> Condition:
        """Draw the basic fields that `condition` leaves out."""

    def check(self, condition: Condition) -> None:
        check_possible(condition)
        super().check(condition)

    def check_request(self, request: GenerationRequest, condition: Condition) -> None:
        if request.changes and self.request_options:
            courses.check_course(request, condition, partial(self._check_steady, request))
        else:
            super().check_request(request, condition)
            self._check_sources(request, condition)

    def _check_steady(self, request: GenerationRequest, condition: Condition) -> None:
        self.check(condition)
        self._check_sources(request, condition)

    def _check_sources(self, request: GenerationRequest, condition: Condition) -> None:
        stated = condition.diagnoses or ()
        if request.real_beat:
            had = request.real_beat.condition.diagnoses or ()
            if others := [code for code in stated if code not in (*TIMING_STATEMENTS, *had)]:
                raise InputError(f"like copies a beat's shape, so it cannot also give it {others[0]}")
            check_possible(replace(_like(request.real_beat, condition), diagnoses=None, heart_rate=None))
        if request.real_rhythm:
            given = [name for name in ("heart_rate", "beat_class", "pattern") if getattr(condition, name)]
            if given := given + [code for code in stated if code in ECTOPY_STATEMENTS]:
                raise InputError(f"replay takes its beats from the record, so {given[0]} must be left out")
            rhythm = possible_rhythms(condition)[0]
            if not RHYTHM_TABLE[rhythm].replayable:
                raise InputError(f"replay takes its beats from the record, so it cannot make them {rhythm}")
            check_possible(_replayed(request.real_rhythm, condition))
            held = _as_replayed(request.real_rhythm, condition, condition).diagnoses or ()
            if false := [code for code in stated if code not in held]:
                rate = request.real_rhythm.heart_rate
                raise InputError(
                    f"{false[0]} contradicts the rhythm or the rate, {rate:.0f} bpm, of the record to replay"
                )

    def _draft(self, request: GenerationRequest, asked: Condition, rng: np.random.Generator) -> Draft:
        if request.changes:
            return self._course_draft(request, asked, rng)
        return self._steady_draft(request, asked, rng)

    def _course_draft(self, request: GenerationRequest, asked: Condition, rng: np.random.Generator) -> Draft:
        resting = self._steady_draft(request, courses.resting_request(request, asked, self.statements), rng)
        patient, beat = resting.condition, resting.beat_condition
        if has_controls(asked):
            if not (shape_statements(asked) or request.real_beat):  # it is normal, unless the intervals say otherwise
                patient, beat = (replace(one, diagnoses=("NORM", *(one.diagnoses or ()))) for one in (patient, beat))
            patient = with_interval_statements(patient)
        course = courses.drawn_course(request, asked, patient, rng.spawn(1)[0], self.variability)
        return Draft(courses.course_condition(request, asked, patient, course), resting.plan, beat, True, course)

    def _steady_draft(self, request: GenerationRequest, asked: Condition, rng: np.random.Generator) -> Draft:
        like, replay = request.real_beat, request.real_rhythm
        wanted = _replayed(replay, asked) if replay else asked
        wanted = _like(like, wanted) if like else wanted
        draw = partial(self._draw_condition, rng=rng)
        condition = complete(wanted, draw, rng, bool(like or replay), self.statements)
        plan = RhythmPlan.of(condition)
        simple = plan.traits.learnt and not plan.ectopic and not request.schedules
        if simple and not (like or replay or has_controls(condition) or request.changes):
            return Draft(
                condition,
                plan,
                at_rest(condition, plan.rhythm, plan.heart_rate) if condition.rhythm else condition,
                False,
            )
        resting_rate = min(max(plan.heart_rate, _RESTING_RATES[0]), _RESTING_RATES[1])
        beat_condition = at_rest(condition, plan.rhythm, resting_rate if plan.usual else 72)
        if like and asked.diagnoses is None:  # the drawn statements would be another patient's
            kept = shape_statements(like.condition)
            timing = [code for code in condition.diagnoses or () if code in TIMING_STATEMENTS]
            condition = replace(condition, diagnoses=(*kept, *timing) or None)
            condition = with_interval_statements(condition) if condition.diagnoses else condition
        condition = _as_replayed(replay, asked, condition) if replay else without_false_statements(condition)
        return Draft(condition, plan, beat_condition, True)

    def _renderer(
        self,
        request: GenerationRequest,
        index: int,
        asked: Condition,
        draft: Draft,
        beats: PatientBeats,
        leads: np.ndarray,
        fs: float,
        styles: Styles | None = None,
    ) -> tuple[Renderer, Draft]:
        """What draws the record in `leads`, (leads, 8), and at `fs`; and the draft, now that its beat is known."""
        seed = int(request.rng(index, PATIENT_STREAM).integers(2**62))
        if request.real_beat:
            beats = beats._replace(conducted=request.real_beat.split(beats.conducted), is_real=True)
        if beats.is_real or beats.is_set:
            draft = _true_of(beats.patient(seed, draft.condition, draft.plan), draft)
        if draft.course:
            variants = CoursePatient(beats, seed, draft.condition, draft.beat_condition, draft.plan, draft.course)
            patient = variants.before_changes()
            renderer: Renderer = CourseRenderer(draft.course, patient, variants.after, leads, fs, styles)
        else:
            rng = request.rng(index, SCHEDULE_STREAM)
            if request.schedules:
                schedule = request.schedules(index)
            elif request.real_rhythm:
                schedule = replayed(request.real_rhythm, _episodes(request.real_rhythm, asked), rng)
            else:
                schedule = steady(draft.plan, rng, request.seconds, self.variability)
            patient = beats.fitted(beats.patient(seed, draft.condition, draft.plan), draft.condition, draft.plan)
            renderer = Renderer(schedule, patient, leads, fs, styles)
        if request.noises and (draft.course or request.real_rhythm or draft.plan.traits.oscillation == "drift"):
            plans = draft.course.plans if draft.course else ()
            rr = next((plan for plan in plans if plan.rhythm == "sinus"), draft.plan).rr
            draft = draft._replace(normal_power=patient.normal_power(beats.leads, rr))
        return renderer, draft


def _true_of(patient: Patient, draft: Draft) -> Draft:
    """The draft without the statements that this patient's intervals make false, for a beat that must stay as it is."""
    if not draft.condition.diagnoses:
        return draft
    intervals, rate = labelled_intervals(patient, draft.plan), draft.plan.heart_rate
    changes = draft.course.shape_changes if draft.course else ()
    later = {code for one in changes if has_controls(one.condition) for code in one.statements}
    later |= {code for one in changes for code in shape_statements(one.condition)}
    kept = (code for code in draft.condition.diagnoses if code in later or not corrections(intervals, [code], rate, 0))
    return draft._replace(condition=replace(draft.condition, diagnoses=tuple(kept)))


def _like(beat: RealBeat, asked: Condition) -> Condition:
    """`asked`, with the real patient's age and sex. Their rate and AF are kept if nothing else was asked."""
    rhythm, rate = asked.rhythm, asked.heart_rate
    if not rhythm and beat.fibrillating and not set(asked.diagnoses or ()) & set(TIMING_STATEMENTS):
        rhythm = None if asked.pr_ms or "Q" in (asked.pattern or asked.beat_class or "") else "afib"
    own_rate = _generated(beat.condition.heart_rate or 60 / beat.rr)
    if rate is None and not has_controls(asked) and RHYTHM_TABLE[possible_rhythms(asked)[0]].learnt:
        rate = None if rate_statements(asked) else own_rate
    age = beat.condition.age if asked.age is None else asked.age
    return replace(asked, rhythm=rhythm, heart_rate=rate, age=age, sex=asked.sex or beat.condition.sex)


def _episodes(replay: Replay, asked: Condition) -> list[tuple[float, str]]:
    rhythm = possible_rhythms(asked)[0]
    return replay.episodes(rhythm if asked.rhythm or rhythm != "sinus" else None)


def _replayed(replay: Replay, asked: Condition) -> Condition:
    """The condition under which the patient of a replay is drawn."""
    always_af = {rhythm for _, rhythm in _episodes(replay, asked)} == {"afib"}
    return replace(asked, heart_rate=_generated(replay.heart_rate), rhythm="afib" if always_af else "sinus")


def _as_replayed(replay: Replay, asked: Condition, drawn: Condition) -> Condition:
    """`drawn`, with what is true of the replayed beats."""
    rhythms = list(dict.fromkeys(rhythm for _, rhythm in _episodes(replay, asked)))
    diagnoses, rate = drawn.diagnoses, min(max(replay.heart_rate, HEART_RATES[0]), HEART_RATES[1])
    if asked.diagnoses is None and diagnoses is not None:
        timing = filter(None, (RHYTHM_TABLE[rhythm].statement for rhythm in rhythms))
        diagnoses = (*(code for code in diagnoses if code not in (*TIMING_STATEMENTS, "NORM")), *timing)
    if diagnoses:
        # The mean rate says nothing of one episode among several.
        shown = replace(drawn, heart_rate=rate if len(rhythms) == 1 else None, diagnoses=diagnoses, pattern=None)
        held = {code for name in rhythms for code in _holding(replace(shown, rhythm=name))}
        diagnoses = tuple(code for code in diagnoses if code in held)
    return replace(
        drawn,
        heart_rate=rate,
        beat_class=record_class(replay.classes),
        diagnoses=diagnoses,
        rhythm=rhythms[0] if len(rhythms) == 1 else None,
    )


def _holding(condition: Condition) -> tuple[str, ...]:
    return without_false_statements(condition).diagnoses or ()


def _generated(heart_rate: float) -> float:
    return min(max(heart_rate, GENERATED_RATES[0]), GENERATED_RATES[1])
