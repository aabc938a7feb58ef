"""From a request with a timeline or a profile to its course: what is refused, what is drawn, what the record says."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from ecgsynth.core.beats import record_class
from ecgsynth.core.condition import HEART_RATES, Condition
from ecgsynth.core.contradictions import refuse_contradictions, without_false_statements
from ecgsynth.core.criteria import TIMING_STATEMENTS, possible_rhythms, shape_statements
from ecgsynth.core.errors import InputError, number
from ecgsynth.core.rhythms import RHYTHM_TABLE
from ecgsynth.core.statements import ST_STATEMENTS
from ecgsynth.generators.request import GenerationRequest
from ecgsynth.heart.long_term import exercise, holter
from ecgsynth.heart.long_term.course import Course, ShapeChange
from ecgsynth.heart.long_term.timeline import timeline_course, with_defaults
from ecgsynth.heart.rhythm_plan import RhythmPlan, has_controls, rate_statements, with_interval_statements
from ecgsynth.waveform.patient_beats import infarct_site


def check_course(request: GenerationRequest, asked: Condition, check: Callable[[Condition], None]) -> None:
    """Raise an InputError if the course cannot be made. `check` does so for a steady record."""
    if 0 < (request.af_burden or 0) < 1 and asked.rhythm is None:  # the other statements can hold between the episodes
        asked = replace(asked, diagnoses=tuple(code for code in asked.diagnoses or () if code != "AFIB") or None)
    elif request.af_burden == 1 and asked.rhythm is None and possible_rhythms(asked) == ("sinus",):
        asked = replace(asked, rhythm="afib")
    check(_without_st_shift(asked))
    numbers = {step.condition: k for k, step in reversed(list(enumerate(request.steps or (), 1)))}
    for step, k in sorted(numbers.items(), key=lambda item: item[1]):
        try:
            check(_without_st_shift(whole := with_defaults(step, asked)))
            refuse_contradictions(whole)
        except InputError as error:
            raise InputError(f"timeline, step {k}: {error}") from None
    if request.profile is None:
        _check_shared_statements(asked, [with_defaults(step, asked) for step in numbers])
        return
    rhythm, made = possible_rhythms(asked)[0], ("sinus", "afib") if request.profile == "holter" else ("sinus",)
    if rhythm not in made:
        raise InputError(f"profile={request.profile} makes {' and '.join(made)}, not {rhythm}; a timeline makes any")
    if asked.pattern:
        raise InputError(f"profile={request.profile} draws its own ectopic beats; ask for PVC, PAC, BIGU or TRIGU")
    if (asked.rhythm == "sinus" and request.af_burden) or (rhythm == "afib" and request.af_burden == 0):
        raise InputError(f"af_burden={request.af_burden:g} contradicts the rhythm {rhythm}")
    if request.profile == "exercise":
        number("the length of an exercise test", request.seconds, *exercise.LENGTHS_S, "s")
    if asked.heart_rate is not None and request.profile == "exercise":
        number("heart_rate, which is that at rest,", asked.heart_rate, *exercise.RESTING_RATES, "bpm")
    elif asked.heart_rate is not None:
        number("heart_rate, which is the day's mean,", asked.heart_rate, *holter.HOLTER_RATES, "bpm")


def _check_shared_statements(asked: Condition, steps: Sequence[Condition]) -> None:
    """Refuse a statement for the whole timeline that no step can show."""
    for code in asked.diagnoses or ():
        if code in TIMING_STATEMENTS:
            is_shown = any(code in (step.diagnoses or ()) or _is_statement_of(code, step) for step in steps)
        else:
            with_code = (replace(step, diagnoses=(*(step.diagnoses or ()), code)) for step in steps)
            is_shown = any(code in (without_false_statements(step).diagnoses or ()) for step in with_code)
        if not is_shown:
            raise InputError(f"{code} is asked of the whole timeline, but every step overrules it")


def _is_statement_of(code: str, step: Condition) -> bool:
    return code == RHYTHM_TABLE[possible_rhythms(step)[0]].statement


def _without_st_shift(condition: Condition) -> Condition:
    stated = condition.diagnoses
    return replace(condition, diagnoses=stated and tuple(code for code in stated if code not in ST_STATEMENTS))


def resting_request(request: GenerationRequest, asked: Condition, known: Collection[str]) -> Condition:
    """The patient in sinus rhythm at rest, whose ECG is normal unless statements about its shape were asked for.

    known: the statements that the generator can make.
    """
    in_sinus = possible_rhythms(asked) == ("sinus",)
    stated = [*shape_statements(_without_st_shift(asked))]
    if not stated and not request.real_beat:
        stated = ["SR" if has_controls(asked) else "NORM"]  # intervals decide whether it is normal
    rates = rate_statements(asked) if in_sinus else ()
    diagnoses = tuple(code for code in (*stated, *(rates or ["SR"])) if code in known and not (rates and code == "SR"))
    rate = asked.heart_rate if in_sinus else None
    return replace(
        asked, rhythm="sinus", heart_rate=rate, beat_class="N", pattern=None, diagnoses=diagnoses if stated else None
    )


def drawn_course(
    request: GenerationRequest, asked: Condition, resting: Condition, rng: np.random.Generator, variability: float
) -> Course:
    """Draw the course that the request asks for. `resting` is the patient at rest, drawn for `resting_request`."""
    assert resting.heart_rate is not None
    shifts = tuple(code for code in asked.diagnoses or () if code in ST_STATEMENTS)
    if request.profile == "exercise":  # an asked ST shift comes with the effort
        course, shifts = exercise.exercise_course(asked, resting, request.seconds, rng, variability), ()
    elif request.steps:
        course = timeline_course(request.steps, replace(asked, age=resting.age), resting.heart_rate, rng, variability)
    else:
        if rate_statements(asked):
            asked = replace(asked, heart_rate=asked.heart_rate or resting.heart_rate)
        burden = float(possible_rhythms(asked) == ("afib",)) if request.af_burden is None else request.af_burden
        course = holter.holter_course(asked, burden, request.seconds, rng, variability)
    changes = course.shape_changes or ([ShapeChange(0, 1, Condition(), course.plans[0])] if shifts else [])
    infarcts = [code for one in (resting, *(change.condition for change in changes)) for code in one.diagnoses or ()]
    usual_site = infarct_site(infarcts) or str(rng.spawn(1)[0].choice(["anterior", "inferior"]))
    return replace(course, shape_changes=[_completed(one, shifts, resting, usual_site) for one in changes])


def _completed(change: ShapeChange, shifts: tuple[str, ...], resting: Condition, usual_site: str) -> ShapeChange:
    """The change with the whole record's ST shifts, the site of an elevation, and the statements that then hold."""
    stated = (*(change.condition.diagnoses or ()), *shifts)
    findings = {"stemi": infarct_site(stated) or usual_site} if "STE_" in stated else None
    condition = replace(change.condition, diagnoses=stated, findings=findings)
    return change._replace(condition=condition, statements=_true_statements(condition, change.plan, resting))


def _true_statements(step: Condition, plan: RhythmPlan, resting: Condition) -> tuple[str, ...]:
    """The statements of a step, of its rhythm, of its intervals and of the resting patient that hold during it."""
    own = (*(step.diagnoses or ()), *filter(None, [RHYTHM_TABLE[plan.rhythm].statement]))
    shown = replace(
        step,
        rhythm=plan.rhythm,
        heart_rate=plan.heart_rate if plan.usual else None,
        beat_class="V" if plan.usual == "V" else None,
        diagnoses=(*own, *(code for code in resting.diagnoses or () if code not in TIMING_STATEMENTS)),
    )
    return with_interval_statements(shown).diagnoses or ()


def course_condition(request: GenerationRequest, asked: Condition, resting: Condition, course: Course) -> Condition:
    """What the record says of itself: every statement that holds at some time, and the mean rate.

    It is NORM only if it is so throughout.
    """
    rhythms = list(dict.fromkeys(plan.rhythm for plan in course.plans))
    parts = [change.statements for change in course.shape_changes]
    if not request.steps:  # a profile's rate varies, and what was asked holds at rest
        at_rest = (replace(plan, heart_rate=resting.heart_rate or plan.heart_rate) for plan in course.plans)
        parts += [_true_statements(Condition(diagnoses=asked.diagnoses), plan, resting) for plan in at_rest]
    stated = tuple(dict.fromkeys(code for part in parts for code in part))
    is_normal = all("NORM" in part for part in parts) and set(stated) <= {"NORM", "SR"}
    sites = dict.fromkeys(
        str(one.condition.findings["stemi"]) for one in course.shape_changes if one.condition.findings
    )
    beat_class = asked.beat_class
    if request.steps and (classes := "".join(plan.usual + "".join(plan.ectopic) for plan in course.plans)):
        beat_class = record_class(classes + "S" * ("afib" in rhythms and "sinus" in rhythms and beat_class != "N"))
    return replace(
        asked,
        heart_rate=course.heart_rate and round(max(course.heart_rate, HEART_RATES[0]), 1),
        age=resting.age,
        sex=resting.sex,
        beat_class=beat_class,
        pattern=None,
        diagnoses=("NORM", "SR") if is_normal else tuple(code for code in stated if code != "NORM"),
        rhythm=rhythms[0] if len(rhythms) == 1 else None,
        findings={"stemi": "+".join(sites)} if sites and "STE_" in stated else None,
    )
