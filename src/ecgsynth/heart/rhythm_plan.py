"""From a condition to the rhythm that is simulated: refuse the impossible, draw what is left out, and plan it."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from ecgsynth.core.beats import record_class
from ecgsynth.core.condition import BASIC_FIELDS, CONTROLS, GENERATED_RATES, HEART_RATES, INTERVALS_MS, Condition
from ecgsynth.core.contradictions import without_false_statements
from ecgsynth.core.criteria import (
    ECTOPY_STATEMENTS,
    SHORTEST_JT_MS,
    TIMING_STATEMENTS,
    UNORDERED,
    WIDE_QRS_MS,
    conduction_share,
    ectopic_classes,
    interval_statements,
    is_ventricular_escape,
    nearest_rate,
    needs_conducted_beats,
    possible_rhythms,
)
from ecgsynth.core.errors import InputError
from ecgsynth.core.rhythms import RHYTHM_TABLE, RHYTHMS_OF_STATEMENT, SINUS_STATEMENTS, Rhythm

# The statements that need only beat times and classes, and no waves of their own.
STATEMENTS_OF_RHYTHM = ("SR", "SBRAD", "STACH", "SARRH", "AFIB", "PAC", "PVC", "BIGU", "TRIGU", "PACE")
WIDE_STATEMENTS = ("CLBBB", "CRBBB", "ILBBB", "IRBBB", "IVCD", "WPW")
# What a wide QRS turns out to be, and in how many of PTB-XL's records.
_WIDE_QRS_CAUSES = {"CLBBB": 536, "CRBBB": 542, "IVCD": 789}
_SLOWEST_JUNCTIONAL_ESCAPE = 40  # bpm
_TP_SEGMENT_MS = 220  # with less, the end of a T wave cannot be told from the start of the next P wave


@dataclass(frozen=True)
class RhythmPlan:
    """What the heart needs to know of a completed condition.

    atria: "sinus", "afib", "flutter" or "silent", where the rhythm leaves a choice.
    usual: the class of the rhythm's own beats; "" if it has none.
    ectopic: the classes of the other beats, which come at random unless there is a pattern.
    rr_jitter: if set, the sinus cycle is uniform within this share of its mean, in place of its natural variability.
    """

    rhythm: str
    heart_rate: float
    atria: str = "sinus"
    usual: str = "N"
    ectopic: tuple[str, ...] = ()
    pattern: str | None = None
    age: float | None = None
    sinus_arrhythmia: bool = False
    rr_jitter: float | None = None

    @classmethod
    def of(cls, condition: Condition) -> "RhythmPlan":
        """The plan for a condition that `complete` returned."""
        rhythm, stated = possible_rhythms(condition)[0], condition.diagnoses or ()
        traits = RHYTHM_TABLE[rhythm]
        atria = traits.atria if traits.atria in ("afib", "flutter") else "sinus"
        if traits.dissociated and {"AFIB", "AFLT"} & set(stated):
            atria = "afib" if "AFIB" in stated else "flutter"
        elif traits.dissociated and traits.atria == "retrograde" and "3AVB" not in stated:
            atria = "silent"
        usual, pattern = _usual_class(condition, rhythm), condition.pattern
        ectopic = [name for name in ectopic_classes(condition) if name != usual]
        if not pattern and ectopic and {"BIGU", "TRIGU"} & set(stated):
            pattern = "".join(usual * (1 if "BIGU" in stated else 2) + name for name in ectopic)
        if pattern:
            ectopic = sorted(set(pattern) - {usual})
        rate = condition.heart_rate or RHYTHM_TABLE["sinus"].usual_rates[0]  # without beats it is not used
        is_irregular = "SARRH" in stated or "SVARR" in stated
        return cls(rhythm, rate, atria, usual, tuple(ectopic), pattern, condition.age, is_irregular)

    @property
    def traits(self) -> Rhythm:
        """Its row of the rhythm table."""
        return RHYTHM_TABLE[self.rhythm]

    @property
    def rr(self) -> float:
        """The mean RR interval in seconds."""
        return 60 / self.heart_rate

    @property
    def is_learnt(self) -> bool:
        """Whether the trained generators have seen enough of this rhythm at this rate."""
        return self.traits.learnt and _is_usual(self.heart_rate)

    @property
    def is_paced(self) -> bool:
        return self.traits.statement == "PACE"

    @property
    def p_shape(self) -> str:
        """The name of the template of the P waves that come before its beats, or go on regardless of them."""
        return self.traits.atria if self.traits.has_pr else "sinus"

    @property
    def dominant_shape(self) -> str:
        """The name of the QRS-T template of the rhythm's own beats."""
        return self.traits.shape or {"V": "ventricular0", "Q": "paced"}.get(self.usual, "normal")


def _is_usual(heart_rate: float | None) -> bool:
    return heart_rate is None or GENERATED_RATES[0] <= heart_rate <= GENERATED_RATES[1]


def rate_statements(condition: Condition) -> tuple[str, ...]:
    """Its statements of sinus bradycardia or tachycardia, which decide a rate that is left out."""
    return tuple(code for code in condition.diagnoses or () if code in ("SBRAD", "STACH"))


def has_controls(condition: Condition) -> bool:
    """Whether an interval or the axis was asked for."""
    return any(getattr(condition, name) is not None for name in CONTROLS)


def check_possible(condition: Condition) -> None:
    """Raise an InputError if no ECG can meet the condition."""
    if condition.rhythm is None and not has_controls(condition):
        return
    name = possible_rhythms(condition)[0]
    rhythm, held = RHYTHM_TABLE[name], condition.pattern or condition.beat_class or ""
    if rhythm.beat_class is None:
        fields = ("heart_rate", "beat_class", "pattern", *CONTROLS)
        given = [field for field in fields if getattr(condition, field) is not None]
        if given := given + [code for code in condition.diagnoses or () if code in ECTOPY_STATEMENTS]:
            raise InputError(f"{rhythm.meaning} has no beats, so it cannot have {given[0]}")
    if condition.pr_ms and not rhythm.has_pr:
        raise InputError(f"{rhythm.meaning} has no conducted P waves, so it cannot have pr_ms")
    if not rhythm.has_intervals and has_controls(condition):
        raise InputError(f"in {rhythm.meaning} the waves run together, so its intervals and axis cannot be set")
    if name in UNORDERED and (condition.pattern or held not in ("", "Q")):
        given_as = "pattern" if condition.pattern else f"beat_class {held!r}"
        raise InputError(f"in {rhythm.meaning} two rhythms compete for each beat, so it cannot have {given_as}")
    if "Q" in held and rhythm.beat_class != "Q":
        raise InputError(f"Q beats are paced in the ventricles, which rhythm={name} rules out")
    if rhythm.beat_class in ("V", "Q") and (condition.pattern or held == "N") and rhythm.beat_class not in held:
        given_as = f"pattern {held!r}" if condition.pattern else "beat_class 'N'"
        raise InputError(f"{rhythm.meaning} needs {rhythm.beat_class} beats, which {given_as} rules out")
    _check_intervals(condition, name)


def _check_intervals(condition: Condition, rhythm: str) -> None:
    qrs = condition.qrs_ms or INTERVALS_MS["qrs_ms"][0]
    if condition.qt_ms and condition.qt_ms < qrs + SHORTEST_JT_MS:
        raise InputError(f"qt_ms={condition.qt_ms:g} leaves no room for a T wave after a QRS of {qrs:g} ms")
    if condition.heart_rate is None:
        return
    cycle = 60_000 / condition.heart_rate
    needs = {"pr_ms": (condition.pr_ms or 0) + qrs, "qt_ms": condition.qt_ms, "qrs_ms": qrs + SHORTEST_JT_MS}
    for field, needed in needs.items():
        if (asked := getattr(condition, field)) and needed and needed >= cycle:
            lasts = f"{cycle:.0f} ms at {condition.heart_rate:g} bpm"
            raise InputError(f"{field}={asked:g} does not fit in the cycle, which lasts {lasts}")
    if condition.pr_ms and condition.pr_ms + qrs > (room := cycle * conduction_share(rhythm)):
        meaning, rate = RHYTHM_TABLE[rhythm].meaning, condition.heart_rate
        raise InputError(
            f"pr_ms={condition.pr_ms:g} does not fit in the atrial cycle: {meaning} at {rate:g} bpm leaves "
            f"{room:.0f} ms for PR and QRS together"
        )


def complete(
    asked: Condition,
    draw: Callable[[Condition], Condition],
    rng: np.random.Generator,
    plain: bool = False,
    known: Collection[str] = (),
) -> Condition:
    """Draw the fields that `asked` leaves out.

    draw: the generator's own way to complete a condition; it knows the basic fields only.
    plain: draw no arrhythmia that was not asked for, as with a rhythm or a control, and no bundle branch block.
    known: the statements that the generator can make.
    """
    if not (plain or asked.rhythm or has_controls(asked)) and _is_usual(asked.heart_rate):
        drawn = draw(asked)
        if RHYTHM_TABLE[possible_rhythms(drawn)[0]].learnt:
            return drawn
        rhythm_rng = rng.spawn(1)[0]
        rhythm = _drawn_rhythm(drawn, rhythm_rng)
        return without_false_statements(_in_rhythm(drawn, asked, rhythm, rhythm_rng))
    # `rng` moves on as it would without a rhythm, so a completed condition gives the same record.
    rhythm_rng = rng.spawn(1)[0]
    rhythm = _drawn_rhythm(asked, rhythm_rng)
    basic = Condition(**{name: getattr(asked, name) for name in BASIC_FIELDS}, findings=asked.findings)
    rate = asked.heart_rate if rhythm == "sinus" else None
    drawn = draw(replace(basic, heart_rate=rate, pattern=None, beat_class=None if asked.diagnoses else "N"))
    patient = replace(asked, age=drawn.age, sex=drawn.sex, heart_rate=drawn.heart_rate, findings=drawn.findings)
    condition = _in_rhythm(patient, asked, rhythm, rhythm_rng)
    if asked.diagnoses is None and drawn.diagnoses is not None:
        stated = tuple(code for code in drawn.diagnoses if not (plain and code in ("CLBBB", "CRBBB")))
        condition = _with_statements(condition, stated, rhythm)
        condition = _with_cause_of_wide_qrs(condition, drawn.diagnoses, known, rhythm_rng)
    return condition


def _drawn_rhythm(condition: Condition, rng: np.random.Generator) -> str:
    names = possible_rhythms(condition)
    return names[rng.integers(len(names))]


def _in_rhythm(drawn: Condition, asked: Condition, name: str, rng: np.random.Generator) -> Condition:
    """`drawn` with this rhythm, and with a rate and a beat class that fit it."""
    rhythm = RHYTHM_TABLE[name]
    if rhythm.beat_class is None:
        return replace(drawn, rhythm=name, heart_rate=None, beat_class=None)
    rate = asked.heart_rate
    if rate is None:
        low, high = rhythm.rate_bands[rng.integers(len(rhythm.rate_bands))] if rhythm.rate_bands else rhythm.usual_rates
        rate = drawn.heart_rate if name == "sinus" and drawn.heart_rate else int(rng.integers(low, high + 1))
        rate = nearest_rate(min(rate, _fastest_rate(asked, name)), asked, name)
    beat_class = asked.beat_class or (asked.pattern and record_class(asked.pattern))
    if not beat_class:
        shows_conducted_beat = (
            any(map(needs_conducted_beats, asked.diagnoses or ())) or 0 < (asked.qrs_ms or 0) < WIDE_QRS_MS
        )
        slow_escape = rhythm.escapes and rate < _SLOWEST_JUNCTIONAL_ESCAPE and not shows_conducted_beat
        beat_class = record_class([rhythm.beat_class, *"V" * slow_escape, *ectopic_classes(drawn)])
    named = asked.rhythm or (None if rhythm.learnt else name)
    return replace(drawn, rhythm=named, heart_rate=rate, beat_class=beat_class)


def _fastest_rate(asked: Condition, rhythm: str) -> int:
    """The fastest rate to draw: at it, the asked intervals still fit in the cycle."""
    if has_controls(asked) and RHYTHM_TABLE[rhythm].usual_rates[0] > 100:  # in a tachycardia, P and T may overlap
        cycle = max((asked.pr_ms or 0) + (asked.qrs_ms or 100), asked.qt_ms or 0, (asked.qrs_ms or 0) + 100) + 10
    elif asked.pr_ms or asked.qt_ms:
        cycle = (asked.pr_ms or 170) + (asked.qt_ms or 380) + _TP_SEGMENT_MS
    else:
        return HEART_RATES[1]
    return int(60_000 / cycle)


def _with_statements(condition: Condition, drawn: tuple[str, ...], rhythm: str) -> Condition:
    """`condition` with the drawn statements that stay true of it, and those that its rhythm and intervals bring."""
    dropped = {*TIMING_STATEMENTS, *(WIDE_STATEMENTS if RHYTHM_TABLE[rhythm].narrow else ())}
    if rhythm != "sinus":
        dropped.add("WPW")
    if not RHYTHM_TABLE[rhythm].has_pr:
        dropped |= {"LAO/LAE", "RAO/RAE"}
    statement, rate = RHYTHM_TABLE[rhythm].statement, condition.heart_rate or 0
    if rhythm == "sinus":
        statement = "SBRAD" if rate < 55 else "STACH" if rate > 100 else "SR"
    stated = (*(code for code in drawn if code not in dropped), *([statement] if statement else []))
    return with_interval_statements(replace(condition, diagnoses=stated))


def with_interval_statements(condition: Condition) -> Condition:
    """The condition without its false statements, and with those that its intervals bring, which rule out NORM."""
    condition = without_false_statements(condition)
    if not (brought := interval_statements(condition, possible_rhythms(condition)[0])):
        return condition
    kept = (code for code in condition.diagnoses or () if code != "NORM")
    return without_false_statements(replace(condition, diagnoses=(*brought, *kept)))


def _with_cause_of_wide_qrs(
    condition: Condition, drawn: tuple[str, ...], known: Collection[str], rng: np.random.Generator
) -> Condition:
    """Where only `qrs_ms` has brought IVCD, draw whether the patient has a bundle branch block instead."""
    stated = condition.diagnoses or ()
    if "IVCD" not in stated or "IVCD" in drawn:
        return condition
    has_fascicular_block = "LAFB" in stated or "LPFB" in stated
    causes = [code for code in _WIDE_QRS_CAUSES if code in known and not (code == "CLBBB" and has_fascicular_block)]
    if not causes:
        return condition
    counts = np.array([_WIDE_QRS_CAUSES[code] for code in causes])
    cause = str(rng.choice(causes, p=counts / counts.sum()))
    others = (code for code in stated if code != "IVCD")
    return without_false_statements(replace(condition, diagnoses=(cause, *others)))


def _usual_class(condition: Condition, rhythm: str) -> str:
    usual = RHYTHM_TABLE[rhythm].beat_class or ""
    if usual == "S" and ("N" in (condition.pattern or "") or condition.beat_class == "N"):
        return "N"
    return "V" if is_ventricular_escape(condition, rhythm) else usual


def at_rest(condition: Condition, rhythm: str, heart_rate: float) -> Condition:
    """The basic condition under which a patient's beat shapes are drawn: in AF if `rhythm` is, else in sinus rhythm."""
    stated = condition.diagnoses
    if stated is not None or rhythm == "afib":
        others = {*RHYTHMS_OF_STATEMENT, *SINUS_STATEMENTS} - {"AFIB"} if rhythm == "afib" else {*RHYTHMS_OF_STATEMENT}
        kept = tuple(code for code in stated or () if code not in others)
        if rhythm == "afib":
            kept = (*kept, "AFIB")
        elif kept != stated or condition.rhythm:
            kept = (*(kept or ("NORM",)), *(() if set(kept) & set(SINUS_STATEMENTS) else ("SR",)))
        stated = kept
    return Condition(
        heart_rate=heart_rate,
        age=condition.age,
        sex=condition.sex,
        beat_class="N",
        diagnoses=stated,
        findings=condition.findings,
    )
