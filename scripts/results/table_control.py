"""Does the hybrid do as it is told? Rates, beat classes, rhythms, age and sex, and length; in results/control.csv.

python -m scripts.results.table_control data/ptbxl [--weights runs/a] [--split val]

Every figure is measured from the signal, and where real records have one, theirs stands beside it. Real beats are
model-labelled.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from ecgsynth import LEADS, Record, WeakStatementWarning, measure
from ecgsynth.evaluation.metrics.conditioning import matched
from ecgsynth.evaluation.metrics.cycles import mean_cycle
from ecgsynth.measurement.intervals import beat_waves, find_dominant
from ecgsynth.signal.beat_labels import label_beats
from ecgsynth.signal.peaks import windows
from scripts.results.hybrid_scoring import Setup, generated_like
from scripts.results.result_rows import add_rows

EACH = 40  # records of a case
RHYTHMS = ("SR", "SBRAD", "STACH", "SARRH", "AFIB", "AFLT", "SVTAC", "PACE", "BIGU", "TRIGU")
Row = tuple[str, str, float, float]  # case, figure, generated, real
Figure = Callable[[Record], float]


def heart_rates(setup: Setup) -> Iterator[Row]:
    """Everything but the rate is drawn, ectopic beats and pacing too."""
    for rate in range(40, 181, 20):
        records = setup.generator.generate(EACH, heart_rate=rate, seed=rate)
        found = [measure(record) for record in records]
        errors = np.abs([one.heart_rate - rate for one in found])
        pairs = sum(matched(a.beats.samples, b.r_peaks, 0.04 * a.fs) for a, b in zip(records, found, strict=True))
        figures = {"mean error, bpm": errors.mean(), "share within 1 bpm": (errors <= 1).mean()}
        figures["beats on a peak"] = pairs / sum(len(record.beats) for record in records)
        figures["peaks annotated"] = pairs / sum(len(one.r_peaks) for one in found)
        yield from ((f"{rate} bpm", name, value, math.nan) for name, value in figures.items())


def inner(record: Record, name: str) -> np.ndarray:
    """The indices of its beats of a class, without the first beat and the last."""
    return np.flatnonzero(record.beats.classes[1:-1] == name) + 1


def qrs_ms(name: str, record: Record) -> float:
    beats = find_dominant(record.signal, record.fs, record.beats.samples[inner(record, name)][:2])
    rr_ms = np.array([60_000 / record.condition.heart_rate])
    return math.nan if beats is None else beat_waves(beats, record.leads, rr_ms)[0]["qrs_ms"]


def likeness(name: str, other: str, record: Record) -> float:
    peaks = [record.beats.samples[inner(record, one)] for one in (name, other)]
    if not all(map(len, peaks)):
        return math.nan
    return np.corrcoef([windows(record.signal, own, 50, 50).mean(axis=1).ravel() for own in peaks])[0, 1]


def earliness(name: str, record: Record) -> float:
    """The interval before such a beat, over that between two normal ones."""
    intervals, normal = np.diff(record.beats.samples), record.beats.classes == "N"
    own, usual = intervals[inner(record, name) - 1], intervals[normal[:-1] & normal[1:]]
    return own.mean() / np.median(usual) if len(own) and len(usual) else math.nan


def recognised(name: str, record: Record) -> float:
    """By the rules that labelled the training records, told of both kinds of ectopic beat."""
    own = inner(record, name)
    said = label_beats(record.signal, record.fs, record.beats.samples, ("PVC", "PAC"))[own]
    return (said == name).mean() if len(own) else math.nan


def late_v1_mv(record: Record) -> float:
    """The mean of V1 over the second half of a wide QRS: R′ in a right block, the deep S in a left one."""
    beats = windows(record.signal[[LEADS.index("V1")]], record.beats.samples, 75, 35)[0].mean(axis=0)
    return beats[80:].mean() - beats[:25].mean()


def rr_variation(record: Record) -> float:
    intervals = np.diff(measure(record).r_peaks)
    return intervals.std() / intervals.mean()


def beside_real(
    setup: Setup, case: str, made: Sequence[Record], having: Callable[[Record], bool], figures: dict[str, Figure]
) -> Iterator[Row]:
    """Medians, or means for a share."""
    real = [record for record in setup.real if having(record)][: 3 * EACH]
    for name, figure in figures.items():
        middle = np.nanmean if name.startswith("share") else np.nanmedian
        yield case, name, *(middle([figure(one) for one in records] or [math.nan]) for records in (made, real))


def beat_classes(setup: Setup) -> Iterator[Row]:
    for name, asked in {"V": "NNNV", "S": "NNNS", "F": "NNVNNF"}.items():
        figures: dict[str, Figure] = {"QRS, ms": partial(qrs_ms, name), "QRS of N, ms": partial(qrs_ms, "N")}
        figures |= {"correlation with N": partial(likeness, name, "N"), "RR over normal": partial(earliness, name)}
        if name == "F":
            figures |= {"QRS of V, ms": partial(qrs_ms, "V"), "correlation with V": partial(likeness, "F", "V")}
            figures["correlation of N and V"] = partial(likeness, "N", "V")
        else:
            figures["share recognised where placed"] = partial(recognised, name)
        made = setup.generator.generate(EACH, pattern=asked, seed=ord(name))
        yield from beside_real(setup, f"{name} beat", made, lambda one, name=name: len(inner(one, name)) > 0, figures)


def statements(setup: Setup) -> Iterator[Row]:
    """Each is asked for alone."""
    shape: dict[str, Figure] = {"QRS, ms": lambda one: measure(one).qrs_ms}
    rhythm = shape | {"rate, bpm": lambda one: measure(one).heart_rate, "RR variation": rr_variation}
    rhythm["share with a P wave"] = lambda one: float(math.isfinite(measure(one).pr_ms))
    block = shape | {"late V1, mV": late_v1_mv, "share with late V1 above 0": lambda one: float(late_v1_mv(one) > 0)}
    for seed, (code, figures) in enumerate((dict.fromkeys(RHYTHMS, rhythm) | {"CLBBB": block, "CRBBB": block}).items()):
        made = setup.generator.generate(EACH, diagnoses=[code, *["SR"] * (code not in RHYTHMS)], seed=seed)
        yield from beside_real(setup, code, made, lambda one, code=code: code in one.condition.diagnoses, figures)


def effects(records: Sequence[Record]) -> tuple[np.ndarray, np.ndarray]:
    """Of ten years and of being female, with the rate held: on the mean cycle (2, values), and on QRS, QT and PR."""
    x = np.array([[1, (c := one.condition).age / 10, c.sex == "female", 60 / c.heart_rate] for one in records], float)
    cycles = np.array([mean_cycle(one.signal, one.fs, one.beats.samples).numpy().ravel() for one in records])
    intervals = np.array([[(m := measure(one)).qrs_ms, m.qt_ms, m.pr_ms] for one in records])
    known = np.isfinite(intervals).all(axis=1)
    return np.linalg.lstsq(x, cycles)[0][1:3], np.linalg.lstsq(x[known], intervals[known])[0][1:3]


def age_and_sex(setup: Setup) -> Iterator[Row]:
    """In normal records. For the mean cycle, real is the effect in as many training records."""

    def normal(records: Sequence[Record]) -> Iterator[Record]:
        return (one for one in records if "NORM" in (c := one.condition).diagnoses and c.age and c.heart_rate)

    real = list(normal(setup.real))
    others = [one for one, _ in zip(normal(setup.data.records("train")), real, strict=False)]
    ours, our_ms = effects(generated_like(setup.generator, [one.condition for one in real]))
    theirs, their_ms = effects(real)
    for k, (case, other) in enumerate(zip(("ten years older", "female"), effects(others)[0], strict=True)):
        yield case, "correlation with the real effect", *(np.corrcoef(one, theirs[k])[0, 1] for one in (ours[k], other))
        yield case, "RMS effect, µV", *(1000 * np.sqrt(np.mean(one[k] ** 2)) for one in (ours, theirs))
        yield from ((case, f"{name}, ms", our_ms[k, i], their_ms[k, i]) for i, name in enumerate(("QRS", "QT", "PR")))


def length(setup: Setup) -> Iterator[Row]:
    """Twenty patients for five minutes. A seam would bend the signal more at a join than a little before it."""
    correlations, bends, (size, margin, overlap) = [], [], setup.generator.sampler.layout
    for record in setup.generator.generate(20, seconds=310):
        ends = [record.part(start, start + 5000) for start in (0, 150_000)]
        usual = max("NQ", key=record.beats.classes.tolist().count)
        cycles = [mean_cycle(one.signal, one.fs, one.beats.samples[inner(one, usual)]).ravel() for one in ends]
        correlations.append(np.corrcoef(cycles)[0, 1])
        bend, joins = (
            np.abs(np.diff(record.signal, 2)).mean(axis=0),
            np.arange(size - 2 * margin, 155_000, size - overlap),
        )
        bends.append([np.median(bend[joins - 1]), np.median(bend[joins[:, None] - np.arange(32, 320, 16) - 1])])
    yield "5 minutes", "lowest correlation of first and last mean beat", min(correlations), math.nan
    yield "5 minutes", "bend at a join over that elsewhere", np.median(np.divide(*np.transpose(bends))), math.nan


def main() -> None:
    setup, names = Setup(__doc__), ("case", "figure", "generated", "real")
    warnings.simplefilter("ignore", WeakStatementWarning)
    warnings.filterwarnings("ignore", "All-NaN|Mean of empty")  # real records have no F beats
    found = [row for check in (heart_rates, beat_classes, statements, age_and_sex, length) for row in check(setup)]
    rows = [dict(zip(names, (*row[:2], *map(float, row[2:])), strict=True)) | setup.labels for row in found]
    add_rows("control", "python -m scripts.results.table_control data/ptbxl", rows)


if __name__ == "__main__":
    main()
