"""Any folder of records as a corpus."""

import hashlib
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import InputError, integer, one_of
from ecgsynth.core.leads import LEADS
from ecgsynth.core.record import Record
from ecgsynth.data.corpora.folder_patients import Patients, find_patients, scan_folder, stated_splits
from ecgsynth.data.corpora.patient_split import PatientSplit
from ecgsynth.data.corpus import SPLITS, Entry, file_stamp, spread, window_spans, with_standard_leads
from ecgsynth.io.common.patient import patient_key
from ecgsynth.io.folder import Folder

log = logging.getLogger(__name__)

_RELEASED_TABLES = ("index.csv", "labels.csv", "labels.xlsx")  # earlier releases read the first that was there


class FolderCorpus:
    """A folder of records, or one .npy batch. A long record is cut into windows of 10 s.

    configs/data/folder.yaml says what each argument means.
    """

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
        file_gain: float | None = None,
        file_baseline: float | None = None,
        file_leads: Sequence[str] | None = None,
    ) -> None:
        path = Path(root or "").expanduser()
        if not root or not (path.is_dir() or (path.is_file() and path.suffix.lower() == ".npy")):
            raise InputError(f"data.root must name a folder of records, or a .npy batch; got {root!r}")
        self.root, self.table = path, Path(labels).expanduser() if labels else None
        if self.table and not self.table.exists() and (path / self.table).exists():
            self.table = path / self.table
        self.folder = Folder(
            path, self.table, file_fs, file_units, gain=file_gain, baseline=file_baseline, leads=file_leads
        )
        if not isinstance(rename, Mapping | None):
            raise InputError(f"data.rename must be like {{ECG:II}}, not {rename!r}")
        self.rename = {str(old): one_of("lead in data.rename", new, LEADS) for old, new in (rename or {}).items()}
        self.windows, self.shares = integer("data.windows", windows, 1), PatientSplit(shares)
        self.places = {name: i for i, name in enumerate(self.folder.names)}
        self._cache_dir: Path | None = None
        self._workers = 1
        stated_splits(self.folder, {name: patient_key(row.patient) or name for name, row in self.folder.labels.items()})
        if unmapped := self.folder.unmapped_codes():
            commonest = ", ".join(f"{code} in {count:,}" for code, count in unmapped.most_common(5))
            log.warning(
                f"left out {unmapped.total():,} diagnoses whose {len(unmapped)} codes have no statement: {commonest}"
            )

    def use_cache(self, cache_dir: Path, workers: int) -> None:
        """Keep what is read to find the patients in `cache_dir`, and read it with so many processes."""
        self._cache_dir, self._workers = cache_dir, workers

    @cached_property
    def _files(self) -> list[list[Path]]:
        return [self.folder.files_of(i) for i in range(len(self.folder))]

    @cached_property
    def _stamps(self) -> list[str]:
        folder = self.folder
        settings = (self.rename, self.windows, folder.fs, folder.units, folder.gain, folder.baseline, folder.leads)
        return [" ".join([*map(file_stamp, files), repr(settings)]) for files in self._files]

    @cached_property
    def patients(self) -> Patients:
        """The patient of each record. The start of every file is read for it, unless all are for training."""
        if self.shares.shares[0] == 1 and not any(row.split for row in self.folder.labels.values()):
            return {name: name for name in self.folder.names}
        scan = scan_folder(self.folder, self.rename, self._stamps, self._cache_dir, self._workers)
        return find_patients(self.folder, self._files, scan, join_copies=self.shares.shares[0] < 1)

    @cached_property
    def splits(self) -> dict[str, list[str]]:
        """The records of each split. If no patient is left for validation, some training patients are held out."""
        split_of = _split_of(self.folder, self.patients, self.shares)
        if "val" not in split_of.values():
            training = [patient for patient, split in split_of.items() if split == "train"]
            split_of |= dict.fromkeys(self.shares.held_out(training), "val")
        return {split: [name for name, one in self.patients.items() if split_of[one] == split] for split in SPLITS}

    def entries(self, split: str) -> list[Entry]:
        if not self.splits[split]:
            cause = f"data.shares gives it nothing, as {self.shares.shares}"
            if self.shares.shares[SPLITS.index(split)]:
                cause = f"they are of {len(set(self.patients.values())):,} patients, by their IDs and signals"
            raise InputError(
                f"none of the {len(self.folder):,} records in {self.root} is in the {split} split: {cause}. "
                "Change data.shares, or give a table of labels with the columns patient and split"
            )
        return self._entries(self.folder, self.splits[split], self.patients)

    def released_listings(self) -> list[Callable[[str], list[Entry]]]:
        """Each way in which an earlier release may have listed the splits; for resuming a run of its."""
        return [
            partial(self.released_entries, first_release=first_release, with_patients=with_patients)
            for first_release in (False, True)
            for with_patients in (True, False)  # it knew fewer names for that column
        ]

    def released_entries(self, split: str, first_release: bool = True, with_patients: bool = True) -> list[Entry]:
        """The entries as an earlier release listed them. It read one table, took patients only from that, and
        validated on the training records if no others were left. The first release also took fewer formats."""
        found = [self.root / name for name in _RELEASED_TABLES[: 3 - first_release] if (self.root / name).exists()]
        options = {key: getattr(self.folder, key) for key in ("fs", "units", "gain", "baseline", "leads")}
        folder = Folder(self.root, self.table or found[:1], as_released=True, first_release=first_release, **options)
        stated = {name: row.patient for name, row in folder.labels.items() if with_patients}
        patients = {name: stated.get(name) or name for name in folder.names}
        split_of = _split_of(folder, patients, self.shares)
        split = "train" if split == "val" and "val" not in split_of.values() else split
        return self._entries(folder, [name for name in folder.names if split_of[patients[name]] == split], patients)

    def _entries(self, listing: Folder, names: Sequence[str], patients: Patients) -> list[Entry]:
        return [
            Entry(
                name,
                listing.labels[name].condition if name in listing.labels else Condition(),
                self._stamps[self.places[name]] if name in self.places else "",
                patient=hashlib.sha256(patients[name].encode()).hexdigest()[:16],  # it is stored in the cache
            )
            for name in names
        ]

    def records(self, entries: Sequence[Entry]) -> Iterator[Record]:
        for entry in entries:
            if entry.name not in self.places:  # a table that the first release listed as a record
                continue
            try:
                record = with_standard_leads(self.folder[self.places[entry.name]], self.rename)
            except InputError as error:
                raise InputError(f"{entry.name}: {error}") from None
            spans = window_spans(record)
            if len(spans) > 1 and record.condition:  # the class and the pattern of the whole need not be a window's
                record = replace(record, condition=replace(record.condition, beat_class=None, pattern=None))
            count = min(len(spans), self.windows)
            yield from (record.part(*spans[k]) for k in spread(len(spans), count))


def _split_of(folder: Folder, patients: Patients, shares: PatientSplit) -> dict[str, str]:
    """The split of each patient: the table's where it gives one. The others are dealt out by their shares."""
    split_of = stated_splits(folder, patients)
    return split_of | shares.exact_splits(sorted(set(patients.values()) - set(split_of)))
