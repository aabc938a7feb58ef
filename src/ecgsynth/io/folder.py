"""A folder of records, with their labels from its index.csv if it has one."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ecgsynth.core.errors import InputError
from ecgsynth.core.record import Record
from ecgsynth.io.cohort import CLEAN, INDEX, read_labels
from ecgsynth.io.files import SUFFIXES, read


def record_files(folder: Path) -> list[Path]:
    """In all its subfolders, by name; but not hidden ones, the index, or the clean twins of noisy records."""
    found = {path.relative_to(folder) for suffix in SUFFIXES for path in folder.rglob(f"*{suffix}")}
    twins = {path.parent / CLEAN / path.name for path in found}
    visible = (path for path in found - twins if not any(part[0] == "." for part in path.parts))
    return sorted(folder / path for path in visible if path.name != INDEX)


class Folder(Sequence[Record]):
    """A record is read when it is asked for. A row of the index outranks the record's own condition."""

    def __init__(self, path: Path) -> None:
        self.path, self.files = path, record_files(path)
        if not self.files:
            raise InputError(f"{path} holds no weights and no records ({', '.join(SUFFIXES)})")
        self.names = [file.relative_to(path).with_suffix("").as_posix() for file in self.files]
        self.labels = read_labels(path / INDEX, self.names) if (path / INDEX).exists() else {}

    def __len__(self) -> int:
        return len(self.files)

    def __getitem__(self, i: int) -> Record:  # type: ignore[override]
        record = read(self.files[i])
        return replace(record, condition=self.labels.get(self.names[i], record.condition))
