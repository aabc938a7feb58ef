"""Can generated `record.waves` alone train a wave delineator? In results/augmentation_delineator.csv.

python -m scripts.results.table_delineation data/ludb runs/delineators [--qtdb data/qtdb]

It scores LUDB's validation records. With --qtdb it makes the final scores, on LUDB's test records and on qtdb.

Two networks are trained from scratch by the recipe of train_delineator.py: one on LUDB's training records, and one on
the hybrid's records. Each finds the boundaries in the median of a record's marked dominant beats. The true interval
is the median of those beats' own. Trained networks are kept in the second folder, and reused.
"""

import logging
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

import ecgsynth
from ecgsynth.core.leads import LEADS
from ecgsynth.data.corpora.ludb import Marked, read_ludb
from ecgsynth.data.corpora.qtdb import read_qtdb_waves
from ecgsynth.evaluation.sources import ignoring_label_warnings
from ecgsynth.generators.registry import weights_digest
from ecgsynth.generators.request import GenerationRequest
from ecgsynth.measurement.delineator import FS, Delineator
from ecgsynth.measurement.intervals import median_cycle
from ecgsynth.measurement.shipped import load_network, save_network
from ecgsynth.signal.cycles import dominant_beats
from ecgsynth.signal.filters import bandpass
from ecgsynth.signal.peaks import detect_r_peaks
from ecgsynth.storage.progress import progress
from scripts.pretrain.ludb_reference import global_boundaries
from scripts.pretrain.train_delineator import SHAPE, Example, median, train
from scripts.results.result_rows import add_rows, budgeted, table_arguments

INTERVALS = {"pr_ms": (0, 2), "qrs_ms": (2, 3), "qt_ms": (2, 4)}  # the boundaries at which each starts and ends
ARMS = ("ludb", "generated")
LONGEST_PR_S = 0.45
RESAMPLES = 2000


class Case(NamedTuple):
    """A record to score. cycle: (leads, samples), its median beat. rr: in seconds. true_ms: one for each interval."""

    cycle: np.ndarray
    rr: float
    true_ms: np.ndarray


def marked_by_construction(record: ecgsynth.Record) -> Marked:
    """A generated record's `waves` in LUDB's form. They are the same in every lead."""
    assert record.waves is not None
    p_waves, complexes, t_waves = (record.waves[name] for name in ("P", "QRS", "T"))
    marks = np.full((len(complexes), 5), np.nan)
    for row, (onset, peak, offset) in zip(marks, complexes.tolist(), strict=True):
        row[2:4] = onset, offset
        before = p_waves[(p_waves[:, 2] <= peak) & (p_waves[:, 0] > onset - LONGEST_PR_S * record.fs)]
        if len(before):
            row[:2] = before[-1, ::2]
        if len(after := t_waves[t_waves[:, 1] > offset]):
            row[4] = after[0, 2]
    marks[(marks <= 0) | (marks >= record.signal.shape[1] - 1)] = np.nan  # cut by the record's edge
    return Marked("generated", record, np.repeat(marks[None], len(LEADS), axis=0))


def generated_records(generator: str, count: int) -> Iterator[Marked]:
    """Patients of the generator's own population, in sinus rhythm or AF, in which P waves belong to their beats."""
    conditions = [ecgsynth.Condition(rhythm="afib" if index % 8 == 7 else "sinus") for index in range(count)]
    with ignoring_label_warnings():
        records = ecgsynth.load(generator).with_leads(len(LEADS)).records(GenerationRequest(0, 10, FS), conditions)
        yield from map(marked_by_construction, progress(records, count, "Generating"))


def case(marked: Marked) -> Case | None:
    """None if no two marked beats are found and alike. That does not depend on the network."""
    record, boundaries = marked.record, global_boundaries(marked.marks, "clinical")
    signal = np.nan_to_num(record.signal)
    found = detect_r_peaks(signal, record.fs)
    onsets_s = boundaries[:, 2] / record.fs
    beat_at = {peak: k for peak in found for k in np.flatnonzero(np.abs(peak / record.fs - onsets_s - 0.07) < 0.12)}
    if len(beat_at) < 2:
        return None
    peaks = dominant_beats(bandpass(signal, record.fs, 0.5, 60, order=2), record.fs, np.array(list(beat_at)))
    if (cycle := median_cycle(signal, record.fs, peaks)) is None:
        return None
    true_ms = median(intervals(boundaries[[beat_at[peak] for peak in peaks]])) * 1000 / record.fs
    return Case(cycle, float(np.median(np.diff(found))) / record.fs, true_ms)


def intervals(boundaries: np.ndarray) -> np.ndarray:
    """(rows, 5) boundaries → (rows, 3) intervals."""
    return np.column_stack([boundaries[:, end] - boundaries[:, start] for start, end in INTERVALS.values()])


@torch.no_grad()
def errors_ms(network: Delineator, cases: Sequence[Case]) -> np.ndarray:
    """(records, 3), NaN where the cardiologists marked no such interval."""
    logits = [network(torch.from_numpy(one.cycle)[None], torch.tensor([one.rr]))[0] for one in cases]
    return 1000 * intervals(network.boundaries(torch.cat(logits)).numpy()) - [one.true_ms for one in cases]


def summary_rows(errors: dict[str, np.ndarray]) -> Iterator[dict[str, object]]:
    """errors: for each arm, (seeds, records, 3). The 95% intervals are from one bootstrap over records."""
    for column, interval in enumerate(INTERVALS):
        known = {arm: values[:, np.isfinite(values[0, :, column]), column] for arm, values in errors.items()}
        seeds, count = known["ludb"].shape
        if count < 2:
            continue
        drawn = np.vstack([np.arange(count), np.random.default_rng(0).integers(count, size=(RESAMPLES, count))])
        sds = {arm: values[:, drawn].std(axis=2, ddof=1).mean(axis=0) for arm, values in known.items()}
        for arm, values in known.items():
            row = {"interval": interval, "arm": arm, "seeds": seeds, "scored": count, "bias": float(values.mean())}
            for name, sd in {"sd": sds[arm], "sd_over_ludb": sds[arm] - sds["ludb"]}.items():
                low, high = np.quantile(sd[1:], (0.025, 0.975)).tolist()
                row |= {name: float(sd[0]), f"{name}_low": low, f"{name}_high": high}
            yield row


def main() -> None:
    parser = table_arguments(__doc__, "ludb", "out")
    parser.add_argument("--qtdb", type=Path, help="the QT Database; with it, the final scores are made")
    parser.add_argument("--generator", default="hybrid")
    parser.add_argument("--records", type=int, default=200, help="generated ones")
    parser.add_argument("--steps", type=int, default=400)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2, 3, 4])
    given = parser.parse_args()
    if given.budget == "small":
        given.records, given.steps, given.seeds = 4, 2, [0]
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    weights = weights_digest(given.generator) or given.generator

    test_sets = {"ludb_val": read_ludb(given.ludb, "val")}
    if given.qtdb:
        test_sets = {"ludb_test": read_ludb(given.ludb, "test"), "qtdb": read_qtdb_waves(given.qtdb)}
    cases = {name: list(map(case, records)) for name, records in test_sets.items()}

    @cache
    def examples(arm: str) -> list[Example]:
        source = read_ludb(given.ludb, "train") if arm == "ludb" else generated_records(given.generator, given.records)
        return [one for one in map(Example, source) if len(one.peaks)]

    def network(arm: str, seed: int) -> Delineator:
        name = arm if arm == "ludb" else f"{weights}-{given.records}"
        path = given.out / f"{name}-steps{given.steps}-seed{seed}.safetensors"
        if not path.exists():
            trained = train(examples(arm), "clinical", None, given.steps, seed)
            save_network(trained, path, SHAPE, {"steps": given.steps, "seed": seed})
        return load_network(Delineator, path)

    networks = {arm: [network(arm, seed) for seed in given.seeds] for arm in ARMS}
    rows = []
    for name, listed in cases.items():
        scored = [one for one in listed if one is not None]
        errors = {arm: np.array([errors_ms(one, scored) for one in networks[arm]]) for arm in ARMS}
        facts = {"test_set": name, "records": len(listed), "steps": given.steps, "generated_records": given.records}
        rows += [facts | {"weights": weights} | row for row in summary_rows(errors)]
    command = "python -m scripts.results.table_delineation data/ludb runs/delineators"
    if given.qtdb:
        command += " --qtdb data/qtdb"
    key = ("test_set", "steps", "generated_records", "weights", "interval", "arm")
    add_rows(budgeted("augmentation_delineator", given.budget), command, rows, key)


if __name__ == "__main__":
    main()
