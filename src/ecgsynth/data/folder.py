"""Any folder of records as a corpus."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import InputError, integer, one_of
from ecgsynth.core.leads import LEADS
from ecgsynth.core.record import Record
from ecgsynth.data.corpus import SPLITS, Entry, Shares, spread, window_spans, with_standard_leads
from ecgsynth.io.folder import Folder

log = logging.getLogger(__name__)


class FolderCorpus:
    """configs/data/folder.yaml says what each argument means. A long record is cut into windows of 10 s."""

    name = "folder"
    shard_size = 16

    def __init__(
        self,
        root: str | None,
        labels: str | None = None,
        shares: Sequence[float] = (0.8, 0.1, 0.1),
        rename: Mapping[str, str] | None = None,
        file_fs: float | None = None,
        file_units: str | None = None,
        windows: int = 360,
    ) -> None:
        if not root or not Path(root).expanduser().is_dir():
            raise InputError(f"data.root must name a folder of records; got {root!r}")
        self.folder = Folder(
            Path(root).expanduser(), Path(labels).expanduser() if labels else None, file_fs, file_units
        )
        if not isinstance(rename, Mapping | None):
            raise InputError(f"data.rename must be like {{ECG:II}}, not {rename!r}")
        self.rename = {str(old): one_of("lead in data.rename", new, LEADS) for old, new in (rename or {}).items()}
        self.windows, self.places = integer("data.windows", windows, 1), {x: i for i, x in enumerate(self.folder.names)}
        self.splits = self._assign(Shares(shares))

    def _assign(self, shares: Shares) -> dict[str, list[str]]:
        """By the table's `split` where it has one; the other patients are dealt out by their shares."""
        rows, names = self.folder.labels, self.folder.names
        patients = {name: rows[name].patient or name if name in rows else name for name in names}
        given: dict[str, str] = {}
        for name, row in rows.items():
            if row.split and given.setdefault(patients[name], one_of("split", row.split, SPLITS)) != row.split.lower():
                raise InputError(f"patient {patients[name]} is in two splits, which would leak one into the other")
        given |= shares.deal(sorted(set(patients.values()) - set(given)))
        splits = {split: [name for name in names if given[patients[name]] == split] for split in SPLITS}
        if splits["train"] and not splits["val"]:
            log.warning("no record is left for validation, so its figures are those of the training records")
            splits["val"] = splits["train"]
        return splits

    def entries(self, split: str) -> list[Entry]:
        if not self.splits[split]:
            raise InputError(f"none of the {len(self.folder):,} records in {self.folder.path} is in the {split} split")
        settings = repr((self.rename, self.windows, self.folder.fs, self.folder.units))
        labels = {name: row.condition for name, row in self.folder.labels.items()}
        return [
            Entry(name, labels.get(name, Condition()), f"{self.folder.stamp(self.places[name])} {settings}")
            for name in self.splits[split]
        ]

    def records(self, entries: Sequence[Entry]) -> Iterator[Record]:
        for entry in entries:
            try:
                record = with_standard_leads(self.folder[self.places[entry.name]], self.rename)
            except InputError as error:
                raise InputError(f"{entry.name}: {error}") from None
            spans = window_spans(record)
            if len(spans) > 1 and record.condition:  # the class and the pattern of the whole need not be a window's
                record = replace(record, condition=replace(record.condition, beat_class=None, pattern=None))
            count = min(len(spans), self.windows)
            yield from (record.part(*spans[k]) for k in spread(len(spans), count))
