"""Are the rhythms, V beats, intervals and copied beats what was asked for? Writes results/rhythms.csv.

python -m scripts.results.table_rhythms data [--generators hybrid] [--checks criteria like]

`data` holds ptbxl, chapman and ludb. Every figure is measured from the signal. Where a check is of the labels
themselves, they say only where to look.
"""

import argparse
import re
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

import ecgsynth
from ecgsynth import RHYTHMS, InputError, Record, measure
from ecgsynth.data.corpora.ludb import read_ludb
from ecgsynth.generators.base import Generator
from ecgsynth.signal.filters import bandpass
from ecgsynth.signal.peaks import windows
from scripts.results.result_rows import add_rows
from scripts.results.rhythm_criteria import CRITERIA, Reading, meets

EACH = 40  # records of a case
BLOCKS = ("wenckebach", "mobitz2", "two_to_one", "complete_block")
RANGES = {"pr_ms": (110, 320), "qrs_ms": (75, 170), "qt_ms": (320, 560), "axis_deg": (-150, 150)}
FLUTTER_CODE = "164890007"  # SNOMED CT
Row = tuple[str, str, float, int]  # case, figure, value, how many it is of


def criteria(generator: Generator, _: Path, rhythms: Sequence[str] = RHYTHMS) -> Iterator[Row]:
    """Sinus records are also held against every other rhythm's criteria, to show that those can fail."""
    for rhythm in rhythms:
        records = generator.generate(EACH, rhythm=rhythm, seed=RHYTHMS.index(rhythm))
        readings = list(map(Reading, records))
        yield rhythm, f"share with: {CRITERIA[rhythm][0]}", np.mean([meets(rhythm, one) for one in readings]), EACH
        if rhythm == "sinus":
            worst = max(np.mean([meets(other, one) for one in readings]) for other in RHYTHMS[1:])
            yield rhythm, "greatest share that meets another rhythm's criteria", worst, EACH
        if rhythm in BLOCKS:
            likeness = np.concatenate([p_wave_likeness(record) for record in records])
            yield rhythm, "share of clear P waves that are there, in shape", np.mean(likeness), len(likeness)


def p_wave_likeness(record: Record) -> np.ndarray:
    """For each labelled P wave clear of QRS and T: whether it correlates at 0.7 with the others, at half their size."""
    p, busy = record.waves["P"], np.zeros(record.signal.shape[1], bool)
    for onset, _, offset in (*record.waves["QRS"], *record.waves["T"]):
        busy[onset : offset + 1] = True
    half = int(np.median(p[:, 2] - p[:, 0])) // 2 + 5
    middles = [
        m for m in (p[:, 0] + p[:, 2]) // 2 if half < m < len(busy) - half and not busy[m - half : m + half].any()
    ]
    if len(middles) < 3:
        return np.zeros(0, bool)
    waves = windows(bandpass(record.signal, record.fs, 0.5, 25, order=2), np.array(middles), half, half)
    ends = np.linspace(waves[..., 0], waves[..., -1], waves.shape[-1], axis=-1)
    waves = (waves - ends).transpose(1, 0, 2).reshape(len(middles), -1)
    others = (waves.sum(axis=0) - waves) / (len(waves) - 1)
    overlap, sizes = (waves * others).sum(axis=1), np.linalg.norm(others, axis=1)
    return (overlap > 0.7 * sizes * np.linalg.norm(waves, axis=1)) & (overlap > 0.5 * sizes**2)


def runs(generator: Generator, _: Path) -> Iterator[Row]:
    """A V beat is in the signal if the detector finds a beat within 80 ms of it."""
    for case, asked in {"pattern NNVVVV": {"pattern": "NNVVVV"}, "vt": {"rhythm": "vt"}}.items():
        found = []
        for record in generator.generate(EACH, seed=30, **asked):
            annotated, peaks = record.beats.samples[record.beats.classes == "V"], measure(record, warn=False).r_peaks
            found += (np.abs(annotated[:, None] - peaks).min(axis=1, initial=999) <= 0.08 * record.fs).tolist()
        yield case, "share of V beats in the signal", np.mean(found), len(found)


def controls(generator: Generator, _: Path) -> Iterator[Row]:
    """Each control alone, at values spread evenly over its range."""
    for seed, (name, (low, high)) in enumerate(RANGES.items(), 40):
        asked = np.linspace(low, high, EACH).round()
        records = generator.generate(conditions=[{name: value} for value in asked], seed=seed)
        errors = np.array([getattr(measure(record), name) for record in records]) - asked
        errors = np.nan_to_num(np.abs((errors + 180) % 360 - 180 if name == "axis_deg" else errors), nan=np.inf)
        yield f"{name} {low} to {high}", "median absolute error", np.median(errors), EACH
        yield f"{name} {low} to {high}", "share within 10", np.mean(errors <= 10), EACH


def mean_beat(record: Record) -> np.ndarray:
    """From 80 ms before each detected R peak to 400 ms after it, in all leads."""
    signal = bandpass(record.signal, record.fs, 0.5, 40, order=2)
    beat = windows(signal, measure(record).r_peaks[1:-1], 40, 200).mean(axis=1)
    return (beat - beat.mean(axis=1, keepdims=True)).ravel()


def like(generator: Generator, data: Path) -> Iterator[Row]:
    """On LUDB's records, which no generator was trained on. A record that is refused counts as a miss."""
    sources = [marked.record for marked in read_ludb(data / "ludb", "train")][:EACH]
    for case, asked in {"like": {}, "like, in afib": {"rhythm": "afib"}}.items():
        correlations = []
        for source in sources:
            try:
                (made,) = generator.generate(like=source, **asked)
                correlations.append(np.corrcoef(mean_beat(source), mean_beat(made))[0, 1])
            except InputError:
                correlations.append(0)
        yield case, "share whose mean beat correlates at 0.95", np.mean(np.array(correlations) >= 0.95), EACH
        yield case, "median correlation", np.median(correlations), EACH


def real_flutter(data: Path) -> Iterator[Row]:
    """Chapman-Shaoxing's, and those of PTB-XL's first nine folds."""
    chapman = sorted((data / "chapman").rglob("*.hea"))
    paths = {"Chapman-Shaoxing": [path for path in chapman if FLUTTER_CODE in path.read_text()]}
    lines = (data / "ptbxl/ptbxl_database.csv").read_text().splitlines()
    found = (re.search(r",[1-9],(records100/\S+?_lr),", line) for line in lines if "'AFLT'" in line)
    paths["PTB-XL"] = [data / "ptbxl" / f"{match[1]}.hea" for match in found if match]
    for corpus, headers in paths.items():
        met = [meets("flutter", Reading(ecgsynth.read(path))) for path in headers]
        yield f"flutter in {corpus}", f"share with: {CRITERIA['flutter'][0]}", np.mean(met), len(met)


def main() -> None:
    checks = {check.__name__: check for check in (criteria, runs, controls, like)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--generators", nargs="*", default=["hybrid", "lead_matrix", "gaussian", "real"])
    parser.add_argument("--checks", nargs="*", default=list(checks), choices=list(checks))
    parser.add_argument("--rhythms", nargs="*", default=RHYTHMS, choices=RHYTHMS, help="whose criteria are checked")
    given = parser.parse_args()
    checks["criteria"] = partial(criteria, rhythms=given.rhythms)
    warnings.filterwarnings("ignore", ".*diagnosis codes")  # Chapman-Shaoxing has some that PTB-XL lacks
    for name in given.generators:
        if name == "real":
            rows = list(real_flutter(given.data))
        else:
            generator = ecgsynth.load(name, **({"leads": 12} if name == "gaussian" else {}))
            rows = [row for check in given.checks for row in checks[check](generator, given.data)]
        figures = [{"generator": name, "case": a, "figure": b, "value": float(c), "of": d} for a, b, c, d in rows]
        add_rows(
            "rhythms", "python -m scripts.results.table_rhythms data", figures, key=("generator", "case", "figure")
        )


if __name__ == "__main__":
    main()
