"""Every task of the benchmark but `beats`, whose rows come from the table `augmentation`.

Here `data.root` is the folder that holds the corpora, each under the name that `ecgsynth download` gives it. The row
`own_label` is `task=folder` on Brugada-HUCA: the generator is fine-tuned on the training patients and their label.
"""

import csv
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ecgsynth.data.corpora.brugada import BrugadaHUCA
from ecgsynth.io.tables.rows import csv_text
from ecgsynth.io.tables.typeset import TextTable
from ecgsynth.storage.atomic import write_text
from ecgsynth.storage.finished import Work
from ecgsynth.studies.benchmark.results import FILES
from ecgsynth.studies.reproduce.job import Row, TableJob, TableStep, beside_paper, generator_digest


class TaskRow(NamedTuple):
    """core_minutes: for each seed. `arguments` are those of `ecgsynth benchmark`."""

    corpus: str
    core_minutes: float
    arguments: tuple[str, ...]


_WITH_A_TENTH = "fractions=[0.1,1]"
TASKS = {
    "vf": TaskRow("vfdb", 1, ("task=vf", _WITH_A_TENTH)),
    "af": TaskRow("cinc2017", 2, ("task=af", _WITH_A_TENTH)),
    "own_label": TaskRow("brugada", 1, ("task=folder", "label=brugada")),
    "brugada": TaskRow("brugada", 0.5, ("task=brugada",)),
    "stemi": TaskRow("ptbxl", 1, ("task=stemi",)),
    "hypokalaemia": TaskRow("ptbxl", 1, ("task=hypokalaemia",)),
    "statements": TaskRow("ptbxl", 17, ("task=statements", "cohort.patients=17441")),
    "waves": TaskRow("ludb", 3, ("task=waves",)),
}
_SMOKE = ("classifier.steps=2", "cohort.patients=24", "fractions=[1]")
_KEY = ("task", "split", "arm", "fraction", "metric")


def steps(job: TableJob) -> list[TableStep]:
    assert job.root is not None
    seeds, plan = job.seeds or ([0] if job.smoke else [0, 1, 2]), []
    for name in job.select_rows(list(TASKS)):
        task, out = TASKS[name], job.folder / name
        arguments = [*task.arguments, f"data.root={job.root / task.corpus}", f"seeds={json.dumps(seeds)}", f"out={out}"]
        arguments += [f"data.labels={out / 'labels.csv'}"] * (name == "own_label")
        arguments += [*(_SMOKE if job.smoke else ()), *job.overrides]
        asked, minutes = Work(out / ".inputs.json", arguments), 0.2 if job.smoke else task.core_minutes * len(seeds)
        plan.append(TableStep(f"benchmark {name}", minutes, asked.is_finished(), partial(_run, job, name, asked)))
    return plan


def _run(job: TableJob, name: str, asked: Work) -> None:
    """`benchmark` resumes by itself, and refuses a folder that other weights began."""
    assert job.root is not None
    out, settings = job.folder / name, job.verbs.settings("benchmark", asked.settings)
    if name == "own_label":
        _write_labels(BrugadaHUCA(job.root / TASKS[name].corpus), out / "labels.csv")
    job.verbs.run("benchmark", asked.settings)
    asked.result(dict)
    add_rows(job, name, out, settings["split"], lambda _: generator_digest(settings["generator"]))


def _write_labels(corpus: BrugadaHUCA, path: Path) -> None:
    """A table of labels, as a hospital would write it. A repeat of a test record is neither trained on nor scored."""
    rows: list[list[object]] = [["record", "split", "brugada"]]
    test_signals = set()
    for split in ("test", "train", "val"):
        entries = corpus.entries(split)
        for entry, record in zip(entries, corpus.records(entries), strict=True):
            signal, label = record.signal.tobytes(), (entry.condition.findings or {}).get("brugada")
            if split == "test":
                test_signals.add(signal)
                rows.append([entry.name, "test", label])
            else:
                rows.append([entry.name, "test", None] if signal in test_signals else [entry.name, "train", label])
    write_text(path, csv_text(rows))


def add_rows(job: TableJob, task: str, out: Path, split: str, weights: Callable[[str], str | None]) -> None:
    """Add the summary of the benchmark in `out` to benchmark.csv. `weights` gives the digest of an arm's generator."""
    with (out / FILES[0]).open(encoding="utf-8-sig", newline="") as file:
        rows: list[Row] = [{key: _number(cell) for key, cell in row.items()} for row in csv.DictReader(file)]
    for row in rows:
        row["weights"] = weights(row["arm"]) if row["generator"] else None
    job.add_rows("benchmark", [{"task": task, "split": split} | row for row in rows], _KEY)


def _number(cell: str) -> float | str | None:
    try:
        return float(cell) if not cell.isdecimal() else cell
    except ValueError:
        return cell or None


def summary(job: TableJob) -> list[TextTable]:
    caption = "The benchmark. Each task's report.md has the intervals."
    return [beside_paper(caption, job.added["benchmark"], ("task", "metric", "fraction", "arm"), ("score", "gain"))]
