"""Parts of a condition that cannot be true of one record: refuse them, or leave the false statements out."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import combinations, product

from ecgsynth.core.condition import GENERATED_RATES, Condition
from ecgsynth.core.criteria import (
    LIMITS,
    SHORTEST_JT_MS,
    TIMING_STATEMENTS,
    WIDE_QRS_MS,
    bazett,
    holds_in,
    is_ventricular_escape,
    limits,
    needs_conducted_beats,
    possible_rates,
    possible_rhythms,
)
from ecgsynth.core.errors import InputError
from ecgsynth.core.rhythms import RHYTHM_TABLE, RHYTHMS_OF_STATEMENT, SINUS_STATEMENTS
from ecgsynth.core.statements import MEANINGS, STATEMENTS

# The minor findings that PTB-XL's cardiologists also give to ECGs that they call normal.
_MINOR = (
    *("IRBBB", "IVCD", "1AVB", "LPR", "LAFB", "LPFB", "LAO/LAE", "RAO/RAE", "ABQRS", "QWAVE", "VCLVH", "LVOLT"),
    *("HVOLT", "STD_", "STE_", "NST_", "NDT", "NT_", "TAB_", "INVT", "LOWT", "EL"),
)
# No statement on the left goes with one on the right.
_EXCLUSIVE = (
    (("CLBBB", "ILBBB"), ("CRBBB", "IRBBB")),
    (("CLBBB",), ("ILBBB",)),
    (("CRBBB",), ("IRBBB",)),
    (("LVOLT",), ("HVOLT",)),
    (("BIGU",), ("TRIGU",)),
    (("AFIB", "AFLT"), (*SINUS_STATEMENTS, "PAC", "LAO/LAE", "RAO/RAE")),
    (("AFIB",), ("AFLT",)),
    (("3AVB",), ("2AVB",)),
    (("NORM",), [code for code in STATEMENTS if code not in ("NORM", *_MINOR, *TIMING_STATEMENTS)]),
)
_EXCLUSIVE_PAIRS = {frozenset(pair) for sides in _EXCLUSIVE for pair in product(*sides)}
# PTB-XL holds these pairs, though one record cannot show both. They are accepted, and the key's statement is made.
_OVERRULES = {
    "PACE": (
        *("SBRAD", "NORM", "IMI", "AMI", "ASMI", "ALMI", "ILMI", "CLBBB", "IRBBB", "IVCD", "LAFB", "LVH", "RVH"),
        *("ABQRS", "LVOLT", "ISC_", "STD_", "STE_", "NST_", "INVT", "EL"),
    ),
    "3AVB": ("SBRAD",),
    "AFIB": ("AFLT", "PSVT", "SVTAC", "1AVB", "2AVB", "PAC", "NORM"),
    "AFLT": ("SR", "STACH", "SVTAC", "1AVB", "LPR", "2AVB", "LAO/LAE"),
    "2AVB": ("SBRAD", "STACH", "SARRH", "SVTAC", "NORM"),
    "PSVT": ("SR", "STACH"),
    "SVTAC": ("SR", "NORM"),
    "CRBBB": ("IRBBB",),
    "ILBBB": ("IRBBB",),
    "LAFB": ("LPFB",),
    "IMI": ("NORM",),
    "LVH": ("NORM",),
}
_REPEATS = {"BIGU": "-x-x", "TRIGU": "--x--x"}  # x is an ectopic beat


@lru_cache(maxsize=4096)
def refuse_contradictions(condition: Condition) -> None:
    """Raise an InputError that names two parts of the condition which cannot both be true."""
    if message := next(_contradictions(without_overruled(condition)), None):
        raise InputError(message)


@lru_cache(maxsize=4096)
def without_overruled(condition: Condition) -> Condition:
    """The condition without the second statement of any pair that PTB-XL holds but one record cannot show."""
    stated = condition.diagnoses or ()
    for first, seconds in _OVERRULES.items():
        if first in stated:
            pairs = {code: Condition(diagnoses=(first, code), rhythm=condition.rhythm) for code in stated}
            stated = tuple(code for code in stated if code not in seconds or not any(_contradictions(pairs[code])))
    return replace(condition, diagnoses=stated) if stated else condition


@lru_cache(maxsize=4096)
def without_false_statements(condition: Condition) -> Condition:
    """The condition with only statements that can be true of it.

    Of two that exclude each other, that of the rhythm stays, or else the earlier. NORM yields to any other.
    """
    if not condition.diagnoses or not any(_contradictions(condition)):
        return condition
    stated = condition.diagnoses
    kept: list[str] = []
    for code in dict.fromkeys([*RHYTHMS_OF_STATEMENT, *sorted(stated, key="NORM".__eq__)]):
        if code in stated and not any(_contradictions(replace(condition, diagnoses=(*kept, code)))):
            kept.append(code)
    return replace(condition, diagnoses=tuple(code for code in stated if code in kept))


def _contradictions(condition: Condition) -> Iterator[str]:
    rhythm = possible_rhythms(condition)[0]
    yield from _between_statements(condition.diagnoses or ())
    yield from _with_the_beats(condition, rhythm)
    yield from _with_the_numbers(condition, rhythm)


def _between_statements(stated: tuple[str, ...]) -> Iterator[str]:
    for pair in combinations(stated, 2):
        ranges = (limits(pair, measure) for measure in LIMITS)
        if frozenset(pair) in _EXCLUSIVE_PAIRS or any(low > high for low, high in ranges):
            yield f"{_named(pair[0])} contradicts {_named(pair[1])}"


def _with_the_beats(condition: Condition, rhythm: str) -> Iterator[str]:
    stated, pattern, usual = condition.diagnoses or (), condition.pattern, RHYTHM_TABLE[rhythm].beat_class
    marked = "".join("-" if name == usual else "x" for name in 6 * (pattern or ""))
    for code in stated:
        if not holds_in(code, rhythm):
            yield f"{_named(code)} contradicts rhythm={rhythm}; a timeline can give one after the other"
        elif pattern and _REPEATS.get(code, "") not in marked:
            yield f"{_named(code)} contradicts pattern={pattern}"
        elif pattern and needs_conducted_beats(code) and not set(pattern) & {"N", "S"}:
            yield f"{_named(code)} needs conducted beats, which pattern={pattern} rules out"
        elif is_ventricular_escape(condition, rhythm) and needs_conducted_beats(code):
            yield f"{_named(code)} needs conducted beats, and beat_class=V makes a ventricular escape rhythm"


def _with_the_numbers(condition: Condition, name: str) -> Iterator[str]:
    stated, rhythm, rate, qt = condition.diagnoses or (), RHYTHM_TABLE[name], condition.heart_rate, condition.qt_ms
    given = condition.to_dict() | ({"qtc_ms": bazett(qt, rate)} if qt and rate else {})
    for measure, code in product(filter(given.__contains__, LIMITS), stated):
        low, high = limits([code], measure)
        if not low <= (value := given[measure]) <= high:
            asked = f"{measure}={value:g}"
            if measure == "qtc_ms":
                asked = f"qt_ms={qt:g} at {rate:g} bpm, a QTc of {value:.0f} ms"
            needs = f"at least {low:g}" if value < low else f"at most {high:g}"
            yield f"{_named(code)} contradicts {asked}; it needs {needs}"
    low, high = rhythm.possible_rates
    if rate and not low <= rate <= high:
        needs = f"at least {low:g}" if rate < low else f"at most {high:g}"
        yield f"{rhythm.meaning} contradicts heart_rate={rate:g}; it needs {needs}"
    if rhythm.beat_class in ("V", "Q") and (condition.qrs_ms or WIDE_QRS_MS) < WIDE_QRS_MS:
        yield f"{rhythm.meaning} contradicts qrs_ms={condition.qrs_ms:g}; it needs at least {WIDE_QRS_MS}"
    if qt and qt < (qrs := limits(stated, "qrs_ms")[0]) + SHORTEST_JT_MS:
        yield f"qt_ms={qt:g} leaves no room for a T wave after the QRS of {qrs:g} ms that the statements need"
    low, high = possible_rates(condition, name)
    if not low <= (rate or min(max(low, GENERATED_RATES[0]), GENERATED_RATES[1])) <= high:
        intervals = [f"{field}={given[field]:g}" for field in ("pr_ms", "qrs_ms", "qt_ms") if field in given]
        parts = ", ".join([rhythm.meaning, *stated, *intervals])
        yield f"{f'heart_rate={rate:g} does not suit' if rate else 'no heart rate suits'} all of these: {parts}"


def _named(code: str) -> str:
    return f"{code} ({MEANINGS[code]})"
