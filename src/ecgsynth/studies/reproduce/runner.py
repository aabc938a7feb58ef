"""Makes a published table: states its cost, does the steps that are left, and prints it beside any paper's values."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ecgsynth.core.errors import InputError, one_of
from ecgsynth.data.corpora.mitdb import MITDB
from ecgsynth.evaluation.tables.summary import for_generated_reference
from ecgsynth.io.tables.typeset import TextTable, markdown
from ecgsynth.storage.atomic import write_text
from ecgsynth.storage.finished import Work
from ecgsynth.storage.progress import ProgressMeter
from ecgsynth.studies.reproduce import (
    ablation,
    augmentation,
    benchmark,
    generation,
    harmonics,
    kalmykov,
    lead_matrix,
    privacy,
    speed,
)
from ecgsynth.studies.reproduce.job import BUDGETS, TableJob, TableStep, Verbs

log = logging.getLogger(__name__)


class PaperTable(NamedTuple):
    """A table: how to make its rows, and how to print them."""

    corpus: str  # or _SEVERAL, or "" for none
    folder: str  # of its work, in `out`
    options: tuple[str, ...]  # which of rows, seeds and overrides it takes
    steps: Callable[[TableJob], list[TableStep]]
    summary: Callable[[TableJob], list[TextTable]]


ALL, _SEVERAL = "all", "corpora"
_ALL_OPTIONS = ("rows", "seeds", "overrides")
TABLES = {
    "generation": PaperTable("ptbxl", "generation", ("rows", "overrides"), generation.steps, generation.summary),
    "augmentation": PaperTable("mitdb", "augmentation", _ALL_OPTIONS, augmentation.steps, augmentation.summary),
    "ablation": PaperTable("ptbxl", "ablation", _ALL_OPTIONS, ablation.steps, ablation.summary),
    "lead_matrix": PaperTable(
        "ptbxl",
        "lead_matrix",
        (),
        lambda job: [*lead_matrix.ablation_steps(job), *lead_matrix.comparison_steps(job)],
        lambda job: [*lead_matrix.ablation_summary(job), *lead_matrix.comparison_summary(job)],
    ),
    "lead_matrix_ablation": PaperTable(
        "ptbxl", "lead_matrix", ("rows",), lead_matrix.ablation_steps, lead_matrix.ablation_summary
    ),
    "lead_matrix_comparison": PaperTable(
        "ptbxl", "lead_matrix", ("rows",), lead_matrix.comparison_steps, lead_matrix.comparison_summary
    ),
    "kalmykov": PaperTable("mitdb", "kalmykov", (), kalmykov.steps, kalmykov.summary),
    "harmonics": PaperTable("ptbxl", "harmonics", (), harmonics.steps, harmonics.summary),
    "benchmark": PaperTable(_SEVERAL, "benchmark", _ALL_OPTIONS, benchmark.steps, benchmark.summary),
    "privacy": PaperTable("ptbxl", "privacy", ("rows", "overrides"), privacy.steps, privacy.summary),
    "speed": PaperTable("", "speed", ("rows",), speed.steps, speed.summary),
}
_CORPUS_NAMES = {"ptbxl": "PTB-XL", "mitdb": "MIT-BIH"}


def reproduce_all(verbs: Verbs, *, root: Path | None, out: Path, **settings: Any) -> None:
    """Make every table that the docs show. `root` holds the corpora, under the names that `download` gives them."""
    if given := [key for key in ("folder", *_ALL_OPTIONS) if settings[key]]:
        raise InputError(f"{ALL} takes no {given[0]}; name one table")
    root = root or Path("data")
    beats = [f"qtdb={root / 'qtdb'}", f"cohort.replay=[{root / 'ltafdb'},{root / 'incartdb'}]"]
    mimic = ["data=mimic", f"data.root={root / 'mimic-demo'}", "data.shares=[0,0.5,0.5]"]
    calls: list[tuple[str, dict[str, Any]]] = [
        *((name, {}) for name in ("speed", "benchmark", "privacy", "generation", "lead_matrix", "ablation")),
        ("generation", {"rows": ["hybrid"], "overrides": mimic, "folder": out / "mimic"}),
        ("augmentation", {"overrides": [] if settings["budget"] == "smoke" else beats}),
        *((name, {}) for name in ("kalmykov", "harmonics")),
    ]
    for name, own in calls:
        corpus = TABLES[name].corpus
        reproduce(name, verbs, root=root if corpus == _SEVERAL else root / corpus, out=out, **settings | own)


def reproduce(
    name: str,
    verbs: Verbs,
    *,
    budget: str,
    root: Path | None,
    out: Path,
    folder: Path | None,
    results: Path | None,
    rows: Sequence[str] | None,
    seeds: Sequence[int] | None,
    overrides: Sequence[str],
    dry_run: bool,
) -> None:
    """Make the table `name`. configs/reproduce.yaml documents the keywords."""
    name, budget = one_of("table", name, TABLES), one_of("budget", budget, BUDGETS)
    table = TABLES[name]
    for option, value in zip(_ALL_OPTIONS, (rows, seeds, overrides), strict=True):
        if value and option not in table.options:
            raise InputError(f"the table {name} takes no {option}")
    if root is None and table.corpus == _SEVERAL:
        root = Path("data")
    elif root is None and budget != "smoke":
        root = Path("data", table.corpus)
    folder = folder or out / table.folder
    job = TableJob(
        verbs=verbs,
        budget=budget,
        root=root,
        folder=folder,
        reports=folder if name == "generation" else out / "generation",
        runs=out / "runs",
        results=results or out / "results",
        rows=rows,
        seeds=seeds,
        overrides=overrides,
        command=f"ecgsynth reproduce {name} budget={budget}" + (f" overrides={list(overrides)}" if overrides else ""),
    )
    # Finished runs are taken as they are, so a folder must not hold those of another budget, or of stand-ins.
    marker = Work(out / f".reproduce-{table.corpus}.json", {"budget": budget, "stand_ins": root is None})
    if marker.difference():
        raise InputError(f"{out} holds the work of another budget, or of other data; choose another out")
    steps = table.steps(job)
    print(_cost(name, job, steps, table.corpus), flush=True)
    if dry_run:
        return
    _check_corpus(job, table.corpus)
    marker.result(dict)
    _run_steps(name, steps)
    tables = table.summary(job)
    if table.corpus and (root is None or job.has_generated_corpus):
        tables = list(map(for_generated_reference, tables))
    text = f"{_notes(job, table.corpus)}\n\n{markdown(tables)}"
    write_text(out / f"{name}.md", text)
    log.info(f"This table is in {out / name}.md, and its rows are in {job.results}")
    print(f"\n{text}", end="")


def _run_steps(name: str, steps: Sequence[TableStep]) -> None:
    """The time left comes from the steps' estimated costs, scaled by how long the finished ones took."""
    costs = {step.description: step.core_minutes for step in steps if not step.done}
    with ProgressMeter(sum(costs.values()), f"Reproducing {name}", percent=True) as meter:
        for number, step in enumerate(steps, 1):
            if step.description in costs:
                meter.log(f"Step {number} of {len(steps)}: {step.description}")
            step.run()
            if cost := costs.pop(step.description, 0):
                meter.advance(cost)


def _check_corpus(job: TableJob, corpus: str) -> None:
    """A wrong data.root is refused before anything is written."""
    if job.root is None or corpus not in _CORPUS_NAMES:
        return
    if corpus == "mitdb":
        MITDB(job.root)
    else:
        job.verbs.data([*job.ptbxl_arguments(), *job.data_overrides])


def _cost(name: str, job: TableJob, steps: Sequence[TableStep], corpus: str) -> str:
    unique = {step.description: step for step in steps}.values()  # two tables may share a step
    left = [step for step in unique if not step.done]
    lines = [
        f"{name} at the {job.budget} budget: {len(left)} of {len(unique)} steps are left, "
        f"which cost roughly {_duration(sum(step.core_minutes for step in left))}."
    ]
    lines += [f"  {_duration(step.core_minutes):>17}  {step.description}" for step in left]
    if job.budget == "gpu":
        lines.append("These are times on a CPU. A GPU is used if there is one; we have not timed one.")
    if corpus and job.root is None:
        lines.append("No data.root was given, so generated records stand in for the corpus.")
    elif corpus and left and not job.smoke:
        lines.append("The first use of a corpus also builds its cache, which takes some minutes.")
    return "\n".join(lines)


def _duration(core_minutes: float) -> str:
    if core_minutes < 1.5:
        seconds = round(60 * core_minutes)
        return "1 core-second" if seconds == 1 else f"{seconds} core-seconds"
    return f"{core_minutes:.0f} core-minutes" if core_minutes < 120 else f"{core_minutes / 60:.0f} core-hours"


def _notes(job: TableJob, corpus: str) -> str:
    notes = f"Ours at the {job.budget} budget, with the paper's values in round brackets."
    if corpus and job.root is None:
        notes += f" Generated records stand in for {_CORPUS_NAMES[corpus]}."
    if job.smoke:
        notes += " This budget only shows that the code runs: its values mean nothing, and FID needs more records."
    return notes
