"""The training population, from which whatever a condition leaves out is drawn.

It holds counts of label combinations and regressions on them, and no row of any one patient.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ecgsynth.core.beats import BEAT_CLASSES, class_indices, record_class
from ecgsynth.core.condition import GENERATED_RATES, Condition
from ecgsynth.core.contradictions import without_false_statements
from ecgsynth.core.criteria import nearest_rate, possible_rhythms
from ecgsynth.core.errors import InputError
from ecgsynth.core.rhythms import RHYTHM_TABLE
from ecgsynth.core.statements import IMPLIED_CLASSES, STATEMENTS, from_multi_hot, multi_hot

# Log heart rate, age, and being female: what to assume where a corpus does not say.
_DEFAULT_MEAN = (math.log(72), 60.0, 0.5)
_DEFAULT_STD = (0.2, 17.0, 0.5)
_MIN_STD = (0.03, 4.0, 0.0)
_ADULT, _OLDEST_DRAWN = 18, 95
_DRAWN_RATES = (35, 200)
# The regression makes these two far too slow when one is asked for alone. The rate is their training records' median.
_PAROXYSMS, _PAROXYSM_RATE = {"SVTAC", "PSVT"}, 150
# (71, 2): the slowest and fastest rate at which each statement is drawn.
_RATES = np.array(
    [
        [nearest_rate(rate, alone, possible_rhythms(alone)[0]) for rate in GENERATED_RATES]
        for alone in (Condition(diagnoses=(code,)) for code in STATEMENTS)
    ]
)


@dataclass(frozen=True)
class Population:
    """The joint distribution of labels, heart rate, age and sex in a corpus.

    statements (P, 71), classes (P,) and counts (P,) list the label combinations that occur.
    mean and std (77, 3) map a combination to the distribution of log heart rate, age and being female.
    first_percentile_age: a single number, in whole years and at most 18; None in weights that do not store it.
    """

    statements: np.ndarray
    classes: np.ndarray
    counts: np.ndarray
    mean: np.ndarray
    std: np.ndarray
    first_percentile_age: np.ndarray | None = None

    @classmethod
    def fit(cls, conditions: Sequence[Condition]) -> "Population":
        statements = np.array([multi_hot(c.diagnoses or ()) for c in conditions])
        classes = class_indices(c.beat_class or record_class(c.pattern or "N") for c in conditions)
        x, y = _features(statements, classes), np.array([_targets(c) for c in conditions])
        mean, std = np.zeros((2, x.shape[1], 3))
        for column, known in enumerate(np.isfinite(y).T):
            mean[:, column] = _ridge(x[known], y[known, column], _DEFAULT_MEAN[column])
            spread = np.abs(y[known, column] - x[known] @ mean[:, column]) * math.sqrt(math.pi / 2)
            std[:, column] = _ridge(x[known], spread, _DEFAULT_STD[column])
        rows, counts = np.unique(np.column_stack([statements, classes]), axis=0, return_counts=True)
        ages = [c.age for c in conditions if c.age is not None] or [_ADULT]
        youngest = np.array([min(math.floor(np.percentile(ages, 1)), _ADULT)])
        return cls(rows[:, :-1].astype(bool), rows[:, -1], counts, mean, std, youngest)

    @cached_property
    def youngest(self) -> int:
        """The age in years below which the corpus has too few records to learn from."""
        if self.first_percentile_age is not None:
            return int(self.first_percentile_age[0])
        mean, std = self._combinations
        return int(np.clip(np.average(mean[:, 1] - 2.5 * std[:, 1], weights=self.counts), 0, _ADULT))

    def records_with(self, beat_class: str) -> int:
        return int(self.counts[self.classes == BEAT_CLASSES.index(beat_class)].sum())

    def known_statements(self) -> tuple[str, ...]:
        return from_multi_hot(self.statements.sum(axis=0))

    def known_classes(self) -> tuple[str, ...]:
        """F is among them if V is: a generator that has seen none blends it from N and V."""
        seen = {"N", *(BEAT_CLASSES[k] for k in self.classes)}
        return tuple(name for name in BEAT_CLASSES if name in seen or (name == "F" and "V" in seen))

    @cached_property
    def _combinations(self) -> tuple[np.ndarray, np.ndarray]:
        x = _features(self.statements, self.classes)
        return x @ self.mean, np.maximum(x @ self.std, _MIN_STD)

    def complete(self, condition: Condition, rng: np.random.Generator) -> Condition:
        """Draw each field that is None, but for the pattern. Given diagnoses are taken as the whole list."""
        beat_class = condition.beat_class or (condition.pattern and record_class(condition.pattern))
        check_implied_classes(condition)
        row = self._draw_combination(condition, beat_class, rng)
        if condition.diagnoses is None:
            diagnoses, beat_class = (
                from_multi_hot(self.statements[row]),
                beat_class or BEAT_CLASSES[self.classes[row]],
            )
            # A statement stays only if the beats will bear it out.
            held = set(condition.pattern or beat_class)
            diagnoses = tuple(code for code in diagnoses if held & set(IMPLIED_CLASSES.get(code, held)))
            drawn = replace(condition, diagnoses=diagnoses, beat_class=beat_class)
            diagnoses = without_false_statements(drawn).diagnoses or ()
        else:
            diagnoses = condition.diagnoses
            beat_class = beat_class or _implied_class(diagnoses, BEAT_CLASSES[self.classes[row]])
        x = _features(multi_hot(diagnoses)[None], class_indices(beat_class))[0]
        mean, std = x @ self.mean, np.maximum(x @ self.std, _MIN_STD)
        if _PAROXYSMS & {*diagnoses}:
            mean[0] = math.log(_PAROXYSM_RATE)
        log_rate, age, _ = mean + std * rng.standard_normal(3).clip(-2.5, 2.5)
        drawn = Condition(
            heart_rate=_suitable(round(float(np.clip(math.exp(log_rate), *_DRAWN_RATES))), diagnoses, beat_class),
            age=round(float(np.clip(age, self.youngest, _OLDEST_DRAWN))),
            sex="female" if rng.random() < mean[2] else "male",
            beat_class=beat_class,
            diagnoses=diagnoses,
        )
        return replace(drawn, **condition.to_dict())

    def _draw_combination(self, condition: Condition, beat_class: str | None, rng: np.random.Generator) -> int:
        """By Bayes' rule. A label that does not match costs much but not everything, so that a combination that
        never occurred gets its nearest neighbours."""
        (mean, std), score = self._combinations, np.log(self.counts)
        rate, age, female = _targets(condition)
        for column, value in enumerate((rate, age)):
            if math.isfinite(value):
                score -= 0.5 * ((value - mean[:, column]) / std[:, column]) ** 2 + np.log(std[:, column])
        if math.isfinite(female):
            score += np.log(np.clip(mean[:, 2] if female else 1 - mean[:, 2], 0.02, 1))
        misses = (~self.statements[:, multi_hot(condition.diagnoses or ())]).sum(axis=1)
        if beat_class:
            misses += self.classes != BEAT_CLASSES.index("V" if beat_class == "F" else beat_class)
        if condition.heart_rate and condition.diagnoses is None:
            unsuited = (_RATES[:, 0] > condition.heart_rate) | (_RATES[:, 1] < condition.heart_rate)
            misses += self.statements[:, unsuited].sum(axis=1)
        return int(np.argmax(score - 1e4 * misses + rng.gumbel(size=len(score))))


_USUAL_RATES = {"SBRAD": (42, 58), "STACH": (102, 135), "AFIB": (70, 125)}


def _suitable(rate: float, diagnoses: Sequence[str], beat_class: str) -> float:
    stated = Condition(diagnoses=tuple(diagnoses), beat_class=beat_class)
    return nearest_rate(rate, stated, possible_rhythms(stated)[0])


def complete_rhythm(condition: Condition, rng: np.random.Generator) -> Condition:
    """For generators without a population: draw the rate to fit the diagnoses, and name the class."""
    diagnoses, rate = condition.diagnoses or (), condition.heart_rate
    if rate is None:
        low, high = next((_USUAL_RATES[code] for code in diagnoses if code in _USUAL_RATES), (58, 90))
        rate = int(rng.integers(low, high + 1))
    beat_class = condition.beat_class or (record_class(condition.pattern or _implied_class(diagnoses, "N")))
    return replace(condition, heart_rate=rate, beat_class=beat_class)


def check_implied_classes(condition: Condition) -> None:
    """Refuse a statement that promises beats which the pattern, or beat_class N, rules out."""
    held = condition.pattern or ("N" if condition.beat_class == "N" else None)
    for code in condition.diagnoses or ():
        if code == "PACE" and _paces_the_atria_only(condition):  # its beats are conducted, and so are N
            continue
        if held and code in IMPLIED_CLASSES and not set(held) & set(IMPLIED_CLASSES[code]):
            given = f"pattern {held!r}" if condition.pattern else "beat_class 'N'"
            raise InputError(f"{code} needs {' or '.join(IMPLIED_CLASSES[code])} beats, which {given} rules out")


def _paces_the_atria_only(condition: Condition) -> bool:
    return condition.rhythm is not None and RHYTHM_TABLE[condition.rhythm].atria == "paced"


def _implied_class(diagnoses: Sequence[str], drawn: str) -> str:
    options = [IMPLIED_CLASSES[code] for code in diagnoses if code in IMPLIED_CLASSES]
    return record_class(drawn if drawn in classes else classes[0] for classes in options)


def _features(statements: np.ndarray, classes: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(classes)), statements, np.eye(len(BEAT_CLASSES))[classes]])


def _targets(condition: Condition) -> tuple[float, float, float]:
    return (
        math.nan if condition.heart_rate is None else math.log(condition.heart_rate),
        math.nan if condition.age is None else condition.age,
        math.nan if condition.sex is None else float(condition.sex == "female"),
    )


def _ridge(x: np.ndarray, y: np.ndarray, default: float) -> np.ndarray:
    """Weights that shrink towards predicting `default`; the first feature is the constant."""
    weights = np.linalg.solve(x.T @ x + 2 * np.eye(x.shape[1]), x.T @ (y - default))
    weights[0] += default
    return weights
