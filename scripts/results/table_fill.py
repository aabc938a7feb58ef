"""The error of the hybrid's `fill` beside a linear baseline, in results/fill.csv.

python -m scripts.results.table_fill data/ptbxl [--weights runs/a] [--split val]

The baseline of a gap is a straight line; that of missing leads is their least-squares regression on the given ones,
fitted to training records. The error is the median PRD of what was missing, over 100 records at 500 Hz.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ecgsynth import LEADS, Record
from ecgsynth.evaluation.reference import RecordSubset
from ecgsynth.signal.gaps import bridged
from scripts.results.hybrid_scoring import Setup
from scripts.results.result_rows import add_rows

RECORDS, FITTED_ON = 100, 2000
GAPS_S = (0.5, 2)
GIVEN = (("I",), ("I", "II"), ("I", "II", "V2"), ("I", "II", "V1", "V3", "V5"))


def cases(record: Record, moments: np.ndarray) -> Iterator[tuple[str, Record, np.ndarray, np.ndarray]]:
    """Each one's name, what `fill` is given, what is missing, and the baseline's answer."""
    for seconds in GAPS_S:
        holed = record.signal.copy()
        holed[:, round(4 * record.fs) : round((4 + seconds) * record.fs)] = np.nan
        for told, beats in (("unknown", None), ("annotated", record.beats)):
            given = Record(holed, record.fs, beats=beats)
            yield f"gap of {seconds:g} s, beats {told}", given, np.isnan(holed), bridged(holed, record.fs, 0)
    for leads in GIVEN:
        rows = [LEADS.index(lead) for lead in leads]
        regression = moments[:, rows] @ np.linalg.inv(moments[np.ix_(rows, rows)])
        # Leads that the lead laws give are not counted.
        missing = np.array([lead not in leads and (lead[0] == "V" or "II" not in leads) for lead in LEADS])
        given = replace(record, signal=record.signal[rows], leads=leads, beats=None, condition=None)
        yield f"from {' '.join(leads)}", given, missing, regression @ record.signal[rows]
    given, sheet = record.signal.copy(), np.arange(record.signal.shape[1]) // round(2.5 * record.fs)
    given[sheet != np.arange(len(LEADS))[:, None] // 3] = np.nan
    given[1] = record.signal[1]
    yield "a 3 × 4 sheet with a strip of II", Record(given, record.fs), np.isnan(given), regressed(given, moments)


def regressed(given: np.ndarray, moments: np.ndarray) -> np.ndarray:
    out = given.copy()
    for known in np.unique(~np.isnan(given), axis=1).T:
        when = (~np.isnan(given) == known[:, None]).all(axis=0)
        out[:, when] = moments[:, known] @ np.linalg.pinv(moments[np.ix_(known, known)], 1e-4) @ given[known][:, when]
    return out


def main() -> None:
    setup, errors = Setup(__doc__), {}
    training = RecordSubset(setup.data.records("train"), True, FITTED_ON)
    moments = sum(one.signal.astype(float) @ one.signal.T for one, _ in training)
    for record, _ in RecordSubset(setup.real, False, RECORDS):
        for name, given, missing, linear in cases(record, moments):
            truth, answers = record.signal[missing], (setup.generator.fill(given).signal, linear)
            errors.setdefault(name, []).append(
                [float(100 * np.linalg.norm(answer[missing] - truth) / np.linalg.norm(truth)) for answer in answers]
            )
    rows = []
    for name, (ours, linear) in ((name, np.transpose(pairs)) for name, pairs in errors.items()):
        row = {"case": name, "prd": np.median(ours), "linear_prd": np.median(linear)}
        rows.append(row | {"share_better": np.mean(ours < linear)} | setup.labels)
    add_rows("fill", "python -m scripts.results.table_fill data/ptbxl", rows)


if __name__ == "__main__":
    main()
