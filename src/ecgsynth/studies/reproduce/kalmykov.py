"""Kalmykov and Shichkina's two tables: the classical generators, and the heart-rate variability of `template`.

The paper's record is not public. In its place we take lead MLII of the first five minutes of each DS1 record in which
98% of those beats are normal. Generated records have the paper's rate, 129.92 Hz, and the source's heart rate.
A source's true beats are its cardiologists' annotations, whether or not the generator is given them.
"""

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ecgsynth.core.errors import InputError
from ecgsynth.core.record import Record
from ecgsynth.data.corpora.mitdb import DS1
from ecgsynth.evaluation.metrics.cycles import mean_cycle
from ecgsynth.evaluation.tables.paper_values import CLASSICAL, CLASSICAL_OPERATIONS, TEMPLATE_RATIOS
from ecgsynth.generators.registry import load
from ecgsynth.io.files import read
from ecgsynth.io.tables.typeset import TextTable
from ecgsynth.signal.peaks import detect_r_peaks
from ecgsynth.storage.finished import Work
from ecgsynth.studies.reproduce.job import Row, TableJob, TableStep, beside_paper, mitdb_root

_SECONDS, _FS = 300, 129.92
_TEMPLATE_KEY = ("source_annotated", "correlated_rr", "quantity")


def sources(root: Path, names: Sequence[str]) -> dict[str, Record]:
    """Lead MLII of the first five minutes of those of the named MIT-BIH records that are nearly all normal."""
    found = {}
    for name in names:
        record = read(root / name)
        record = record.part(0, round(_SECONDS * record.fs))
        if record.beats and np.mean(record.beats.classes == "N") >= 0.98:
            found[name] = replace(record, signal=record.signal[[record.leads.index("MLII")]], leads=("MLII",))
    return found


def _peaks(record: Record) -> np.ndarray:
    """Not from `measure`, which finds no beats in the LSTM's output: the paper cuts cycles from that too."""
    return detect_r_peaks(record.signal, record.fs) if record.beats is None else record.beats.samples


def variability(record: Record) -> np.ndarray:
    """Heart rate in bpm, and SDNN and RMSSD in ms."""
    rr = 1000 * np.diff(_peaks(record)) / record.fs
    return np.array([60_000 / rr.mean(), rr.std(ddof=1), np.sqrt(np.mean(np.diff(rr) ** 2))])


def cycle_correlation(first: Record, second: Record) -> float:
    """Pearson's correlation between the two records' mean beats."""
    cycles = [mean_cycle(record.signal, record.fs, _peaks(record)).flatten() for record in (first, second)]
    return float(np.corrcoef(cycles)[0, 1])


def _generator_row(name: str, real: Sequence[Record]) -> Row:
    correlations, microseconds = [], []
    for source in real:
        heart_rate = variability(source)[0]
        generator = load(name, record=source) if name == "template" else load(name)
        request: Row = {"seconds": source.seconds, "fs": _FS}
        if name != "lstm":
            request["heart_rate"] = heart_rate
        correlations.append(cycle_correlation(generator.generate(**request)[0], source))
        started = time.process_time()
        generator.generate(**request)
        microseconds.append(1e6 * (time.process_time() - started) / (source.seconds * heart_rate / 60))
    return {
        "generator": name,
        "records": len(real),
        "correlation": np.mean(correlations),
        "lowest": min(correlations),
        "paper_correlation": CLASSICAL[name]["mean_cycle_correlation"],
        "us_per_cycle": np.median(microseconds),
        "paper_operations_per_cycle": CLASSICAL_OPERATIONS[name],
    }


def _template_rows(real: Sequence[Record], annotated: bool, correlated_rr: bool) -> list[Row]:
    ratios = []
    for source in real:
        generator = load(
            "template", record=source if annotated else replace(source, beats=None), correlated_rr=correlated_rr
        )
        (generated,) = generator.generate(seconds=source.seconds, fs=_FS)
        ratios.append(variability(generated) / variability(source))
    return [
        {
            "source_annotated": annotated,
            "correlated_rr": correlated_rr,
            "quantity": quantity,
            "records": len(real),
            "median_ratio": np.median(column),
            "lowest": column.min(),
            "highest": column.max(),
            "within_15_percent": int(np.sum(np.abs(column - 1) <= 0.15)),
            "paper_ratio": paper_ratio,
        }
        for (quantity, paper_ratio), column in zip(TEMPLATE_RATIOS.items(), np.transpose(ratios), strict=True)
    ]


def steps(job: TableJob) -> list[TableStep]:
    saved = Work(job.folder / "rows.json", job.budget)

    def compute() -> list[list[Row]]:
        root = mitdb_root(job)
        if not (real := list(sources(root, DS1[:1] if job.smoke else DS1).values())):
            raise InputError(f"no record of DS1 in {root} starts with five minutes of nearly all normal beats")
        cases = ((True, True), (True, False), (False, True))
        template_rows = [row for case in cases for row in _template_rows(real, *case)]
        return [[_generator_row(name, real) for name in CLASSICAL], template_rows]

    def add_rows() -> None:
        generator_rows, template_rows = saved.result(compute)
        job.add_rows("kalmykov_generators", generator_rows, ["generator"])
        job.add_rows("kalmykov_template", template_rows, _TEMPLATE_KEY)

    return [
        TableStep(
            "compare four generators with their sources", 0.02 if job.smoke else 0.5, saved.is_finished(), add_rows
        )
    ]


def summary(job: TableJob) -> list[TextTable]:
    ratios = [row | {"paper_median_ratio": row["paper_ratio"]} for row in job.added["kalmykov_template"]]
    caption = "Kalmykov and Shichkina: the correlation of the mean beat with the source's."
    return [
        beside_paper(caption, job.added["kalmykov_generators"], ["generator"], ("correlation", "us_per_cycle")),
        beside_paper("The variability of template over its source's.", ratios, _TEMPLATE_KEY, ["median_ratio"]),
    ]
