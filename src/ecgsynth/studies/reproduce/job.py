"""What the tables share: their settings, their steps, their data, and the rows that they have made."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from ecgsynth.core.errors import one_of
from ecgsynth.core.record import Record
from ecgsynth.data.corpora.mitdb import DS1
from ecgsynth.data.datamodule import ECGDataModule
from ecgsynth.evaluation.tables.summary import TITLES, format_number
from ecgsynth.generators.registry import GENERATORS, WEIGHTS, is_generated_corpus, load, weights_digest
from ecgsynth.io.files import write
from ecgsynth.io.tables.result_tables import update_table
from ecgsynth.io.tables.typeset import TextTable

Row = dict[str, Any]

BUDGETS = ("smoke", "cpu", "gpu")
GPU_FACTOR = 20  # the gpu budget trains for this many times the steps of the cpu budget
_SMOKE_RECORDS = 8  # of the training split

_STAND_IN_SECONDS, _STAND_IN_FS = 20, 360


class Verbs(Protocol):
    """The command line, which only cli/ knows. Arguments are key=value strings."""

    def run(self, verb: str, arguments: Sequence[str]) -> None: ...

    def settings(self, verb: str, arguments: Sequence[str]) -> dict[str, Any]: ...

    def data(self, arguments: Sequence[str]) -> ECGDataModule:
        """The DataModule that `evaluate` would build from these arguments."""


class TableStep(NamedTuple):
    """A part of a table's work. `run` is called even if it is `done`, and then only adds its stored rows."""

    description: str
    core_minutes: float  # a rough estimate
    done: bool
    run: Callable[[], object]


@dataclass(kw_only=True)
class TableJob:
    """One call of `reproduce`. configs/reproduce.yaml documents its settings.

    Attributes:
        root: the corpus's folder, or None for generated stand-ins.
        folder: the table's own work. reports: the generation table's, which the lead-matrix comparison shares.
        runs: the trained baselines, which those two tables share.
        results: the folder of the CSV files.
        added: the rows that this call has added, by the name of their CSV file.
    """

    verbs: Verbs
    budget: str
    root: Path | None
    folder: Path
    reports: Path
    runs: Path
    results: Path
    rows: Sequence[str] | None
    seeds: Sequence[int] | None
    overrides: Sequence[str]
    command: str
    added: dict[str, list[Row]] = field(default_factory=dict)

    @property
    def smoke(self) -> bool:
        return self.budget == "smoke"

    @property
    def data_overrides(self) -> list[str]:
        """The overrides that choose the records. The rate is not among them, because each model has its own."""
        return [
            item for item in self.overrides if item.startswith(("data=", "data.")) and not item.startswith("data.fs=")
        ]

    @property
    def has_generated_corpus(self) -> bool:
        """Whether an override such as data=lead_matrix puts a generator in the corpus's place."""
        return any(is_generated_corpus(item.removeprefix("data=")) for item in self.overrides)

    def ptbxl_arguments(self, only_500_hz: bool = False) -> list[str]:
        """The arguments that give a verb PTB-XL, or its stand-in."""
        if self.has_generated_corpus and self.root is not None:
            return []
        if self.root is None:
            return ["data=lead_matrix", f"data.records={_SMOKE_RECORDS}"]
        arguments = [f"data.root={self.root}"]
        if only_500_hz:
            arguments.append("data.rates=[500]")
        if self.smoke:
            arguments.append(f"data.limit={_SMOKE_RECORDS}")
        return arguments

    def select_rows(self, names: Sequence[str]) -> list[str]:
        """The rows that were asked for, which must be among `names`; by default all of them."""
        return list(names) if self.rows is None else [one_of("row", name, names) for name in self.rows]

    def add_rows(self, table: str, rows: Sequence[Row], key: Sequence[str]) -> None:
        """Write rows to `table`.csv, in place of those with the same `key` columns."""
        update_table(self.results / f"{table}.csv", self.command, rows, key)
        self.added.setdefault(table, []).extend(rows)


def generator_digest(source: str) -> str | None:
    """That of the weights of a generator's name, a run or a weights file. None for anything else, such as records."""
    path = Path(source).expanduser()
    has_weights = source in GENERATORS or path.suffix == ".safetensors" or (path / WEIGHTS).exists()
    return weights_digest(source) if has_weights or source.startswith("hybrid-v") else None


def paper_columns(values: Mapping[str, float]) -> Row:
    return {f"paper_{key}": value for key, value in values.items()}


def beside_paper(caption: str, rows: Sequence[Row], labels: Sequence[str], metrics: Sequence[str]) -> TextTable:
    """A table of the `labels` and `metrics` columns. Each value is followed by its `paper_` column, in brackets."""
    header = [TITLES.get(key, key.replace("_", " ")) for key in (*labels, *metrics)]
    lines = [header]
    for row in rows:
        line = [str(row[key]) for key in labels]
        for key in metrics:
            ours = "–" if row.get(key) is None else format_number(row[key])
            paper = row.get(f"paper_{key}")
            line.append(ours if paper is None else f"{ours} ({paper:.3g})")
        lines.append(line)
    return TextTable(caption, lines)


def mitdb_root(job: TableJob) -> Path:
    """The folder of MIT-BIH. If the job has none, short generated records are written under the names of DS1's.
    The first has normal beats only, and the others S and V beats too. So the smoke budget needs no download."""
    if job.root is not None:
        return job.root
    root, generator = job.folder / ".stand-in", load("lead_matrix")
    for seed, name in enumerate(DS1):
        if not (root / f"{name}.hea").exists():
            pattern = "NNNVNNS" if seed else "N"
            (record,) = generator.generate(
                seed=seed, seconds=_STAND_IN_SECONDS, fs=_STAND_IN_FS, pattern=pattern, diagnoses=["SR"]
            )
            lead_ii = record.signal[[record.leads.index("II")]]
            write(Record(lead_ii, _STAND_IN_FS, ("MLII",), record.beats), root / f"{name}.hea", overwrite=True)
    return root
