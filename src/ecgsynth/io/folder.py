"""A folder of records, with their labels from a table if it has one."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import InputError
from ecgsynth.core.record import Record
from ecgsynth.io.cohort import CLEAN, INDEX, read_labels
from ecgsynth.io.files import SUFFIXES, read

_TABLES = (INDEX, "labels.csv")


def record_files(folder: Path) -> list[Path]:
    """In all its subfolders, by name; but not hidden ones, tables, or the clean twins of noisy records."""
    found = {path.relative_to(folder) for path in folder.rglob("*") if path.suffix.lower() in SUFFIXES}
    twins = {path.parent / CLEAN / path.name for path in found}
    visible = (path for path in found - twins if not any(part[0] == "." or part == "__MACOSX" for part in path.parts))
    return sorted(folder / path for path in visible if path.name.lower() not in _TABLES)


class Folder(Sequence[Record]):
    """A record is read when it is asked for. The table is `labels`, or else index.csv or labels.csv in the folder;
    its cells outrank what a record's own file says. `fs` and `units` are for files that do not state them."""

    def __init__(self, path: Path, labels: Path | None = None, fs: float | None = None, units: str | None = None):
        table = labels or next((path / name for name in _TABLES if (path / name).exists()), None)
        self.path, self.fs, self.units = path, fs, units
        self.files = [file for file in record_files(path) if not (table and file.resolve() == table.resolve())]
        if not self.files:
            raise InputError(f"{path} holds no weights and no records ({', '.join(SUFFIXES)})")
        self.names = [file.relative_to(path).with_suffix("").as_posix() for file in self.files]
        if len(set(self.names)) < len(self.names):
            raise InputError(
                f"{path} holds the record {Counter(self.names).most_common(1)[0][0]} in two formats; keep one"
            )
        self.labels = read_labels(table, self.names) if table else {}

    def __len__(self) -> int:
        return len(self.files)

    def __getitem__(self, i: int) -> Record:  # type: ignore[override]
        file = self.files[i]
        record = read(file, fs=self.fs if file.suffix.lower() in (".csv", ".npz") else None, units=self.units)
        if (row := self.labels.get(self.names[i])) is None:
            return record
        own = replace(record.condition or Condition(), pattern=None)
        return replace(record, condition=replace(own, **row.condition.to_dict()))

    def stamp(self, i: int) -> str:
        """It changes when the record's files do."""
        files = [self.files[i].with_suffix(suffix) for suffix in (self.files[i].suffix, ".dat", ".mat", ".atr")]
        return " ".join(f"{file.stat().st_size}:{file.stat().st_mtime_ns}" for file in files if file.exists())
