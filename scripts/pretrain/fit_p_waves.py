"""Fit the logistic regression by which `measure` decides whether there is a PR interval, and print its weights.

python -m scripts.pretrain.fit_p_waves data

The folder holds ptbxl/ and cinc2017/. Only folds 1 to 8 and CinC's training records are read.
"""

import argparse
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
from scipy.special import expit

from ecgsynth import Record
from ecgsynth.measurement.beat_detection import detect
from ecgsynth.measurement.measure import piece_waves
from ecgsynth.measurement.p_waves import Evidence
from scripts.pretrain.p_wave_records import Labelled, cinc2017, generated, one_lead, ptbxl

COUNTS = {"sinus": 30, "afib": 50, "complete_block": 60, "junctional": 60, "flutter": 20, "svt": 10, "vt": 10}
# What a mistake costs. A real record without sinus rhythm costs 1, because some that are labelled so have P waves.
COSTS, OTHER_GENERATED = {"sinus": 3.0, "junctional": 10.0}, 5.0


def generated_records() -> Labelled:
    fewer = {rhythm: count // 3 for rhythm, count in COUNTS.items()}
    for name in ("gaussian", "lead_matrix", "hybrid"):
        yield from generated(name, COUNTS, 1)
        yield from generated(name, fewer, 2, artifacts=["baseline", "muscle"], snr_db=15)
        yield from generated(name, fewer, 3, seconds=30)


def views(record: Record, rng: np.random.Generator) -> Iterator[tuple[Record, float]]:
    """The record as users may hold it, with weights: whole, as lead II, as any one lead, and cut short."""
    if len(record.leads) == 1:
        yield record, 2.0
        return
    lead_ii = one_lead(record, 1)
    yield from ((record, 1.0), (lead_ii, 1.0), (one_lead(record, rng.integers(12)), 0.3))
    yield (record if rng.random() < 0.5 else lead_ii).part(0, round(rng.uniform(2.5, 6) * record.fs)), 0.3


def examples(root: Path) -> Iterator[tuple[Evidence, bool, float]]:
    """The input, the target and the weight of each view that shows a wave."""
    rng = np.random.default_rng(0)
    real = chain(ptbxl(root / "ptbxl", range(1, 9), 700), cinc2017(root / "cinc2017", test=False))
    for records, cost in ((real, 1.0), (generated_records(), OTHER_GENERATED)):
        for rhythm, record in records:
            for view, weight in views(record, rng):
                _, evidence = piece_waves(detect(view.signal, view.fs, np.zeros(0, int)), view.leads, view.fs)
                if evidence:
                    yield evidence, rhythm == "sinus", weight * COSTS.get(rhythm, cost)


def logistic_regression(inputs: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The coefficients of (n, D) inputs and then the intercept, by Newton's method."""
    x = np.column_stack([inputs, np.ones(len(inputs))])
    coefficients = np.zeros(x.shape[1])
    for _ in range(20):
        p = expit(x @ coefficients)
        coefficients -= np.linalg.solve((x.T * weights * p * (1 - p)) @ x, x.T @ (weights * (p - targets)))
    return coefficients


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("root", type=Path)
    columns = map(np.array, zip(*examples(parser.parse_args().root), strict=True))
    *fitted, intercept = logistic_regression(*columns).round(2).tolist()
    print(f"WEIGHTS = {Evidence(*fitted)}\nINTERCEPT = {intercept}")


if __name__ == "__main__":
    main()
