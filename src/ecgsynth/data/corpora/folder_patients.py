"""Which records of a folder are of one patient, so that a split never parts them."""

import hashlib
import json
import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy  # its submodules are slow to import, and load at first use

from ecgsynth.core.errors import InputError, one_of
from ecgsynth.data.cache import REVISION
from ecgsynth.data.corpus import SPLITS, with_standard_leads
from ecgsynth.data.digests import SHAPE, matching_pairs, record_digest
from ecgsynth.io.common.patient import patient_key
from ecgsynth.io.files import read_with_notes
from ecgsynth.io.folder import Folder
from ecgsynth.storage.progress import progress
from ecgsynth.storage.tensors import load_arrays, save_arrays

Patients = dict[str, str]  # for each record, a name that only the records of its patient share

_PART = 256  # records that are scanned, and cached, together
_SCANNED_S = 10
# A folder or a file that is named after a patient: MIMIC's p10000032, the PTB Diagnostic's patient001, BIDS's sub-01.
_PATIENT_IN_PATH = re.compile(r"(?:^|/)(?:p|pt|pat|patient|sub|subj|subject|person)[-_ ]?(\d+)(?=$|[-_ /])", re.I)
_UNKNOWN = ("unknown", "anonymous", "?")
# A signal that more patients share, or most of the folder, is a simulator's or a device's demonstration.
_MAX_PATIENTS, _FEW = 2, 4

_File = tuple[Path, dict[str, Any]]  # with the keywords that read one record of it


class Scan(NamedTuple):
    """What the start of each record shows. patients: the hash of the ID in its file, or None."""

    patients: list[str | None]
    digests: np.ndarray


def scan_folder(
    folder: Folder, rename: Mapping[str, str], stamps: Sequence[str], cache_dir: Path | None, workers: int
) -> Scan:
    """Read the start of every record, unless `cache_dir` already holds what that showed."""
    place, paths, parts, jobs = str(folder.path.resolve()), {}, {}, {}
    for start in range(0, len(folder), _PART):
        rows = slice(start, start + _PART)
        key = hashlib.sha256(json.dumps([REVISION, place, folder.names[rows], stamps[rows]]).encode()).hexdigest()
        paths[start] = path = cache_dir and cache_dir / "patients" / f"{key[:16]}.safetensors"
        if path and path.exists():
            arrays, header = load_arrays(path, "cache")
            parts[start] = Scan(header["patients"], arrays["digests"])
        else:
            pairs = zip(folder.files[rows], folder.indices[rows], strict=True)
            jobs[start] = [(file, folder.options(file) | {"index": index}) for file, index in pairs]
    with ExitStack() as stack:
        run: Any = map
        if min(workers, len(jobs)) > 1:
            pool = ProcessPoolExecutor(min(workers, len(jobs)))
            stack.callback(pool.shutdown, cancel_futures=True)
            run = pool.map
        scanned = run(partial(_scan_part, rename), jobs.values(), [paths[start] for start in jobs])
        parts |= dict(zip(jobs, progress(scanned, len(jobs), "Finding the patients, by part"), strict=True))
    ordered = [parts[start] for start in paths]
    return Scan([one for part in ordered for one in part.patients], np.concatenate([part.digests for part in ordered]))


def _scan_part(rename: Mapping[str, str], files: Sequence[_File], path: Path | None) -> Scan:
    """A file that cannot be read is reported when its split is prepared. Its part is not cached, since the cause may
    be a library that is not yet installed."""
    scan, unread = Scan([None] * len(files), np.zeros((len(files), *SHAPE), np.int8)), len(files)
    for i, (file, options) in enumerate(files):
        for seconds in (_SCANNED_S, None):  # a record may start with a gap
            with suppress(InputError):
                record, reading = read_with_notes(file, **options, seconds=seconds)
                scan.patients[i], scan.digests[i] = reading.patient, record_digest(with_standard_leads(record, rename))
                unread -= 1
                break
    if path and not unread:
        save_arrays(path, "cache", {"digests": scan.digests}, {"patients": scan.patients})
    return scan


def find_patients(folder: Folder, files: Sequence[Sequence[Path]], scan: Scan, join_copies: bool) -> Patients:
    """Join the records that share a patient in a table, an ID in their files or paths, a file, or a signal.

    A patient is named after their first spelling in the table, or else their first record. So a folder in which
    nothing is joined is split as by its table alone.
    """
    rows = [folder.labels.get(name) for name in folder.names]
    stated = [row.patient if row and row.patient and row.patient.lower() not in _UNKNOWN else None for row in rows]
    clues: list[list[Hashable]] = [[("table", patient_key(one))] if one else [] for one in stated]
    table_patients = len({own[0] for own in clues if own})
    for ids in _other_ids(folder, scan):
        sharing = defaultdict(set)
        for one, patient in zip(ids, stated, strict=True):
            sharing[one].add(patient_key(patient))
        for own, one, patient in zip(clues, ids, stated, strict=True):
            # An ID that most of the table's patients share is a placeholder.
            if one and not (patient and len(sharing[one] - {None}) > max(1, table_patients / 2)):
                own.append(one)
            if one and one[0] == "file" and not patient:  # the table may give the same ID for other records
                own.append(("table", one[1]))
    for name, row, own in zip(folder.names, rows, clues, strict=True):
        if row and row.patient_above and not (own or row.split):
            raise InputError(
                f"the table of labels gives no patient for the record {name}, which may mean the patient of the row "
                "above; fill in the patient on every row, with `unknown` where nobody knows"
            )
    has_id = np.array([bool(own) for own in clues])
    for own, paths, index in zip(clues, files, folder.indices, strict=True):
        own += paths if index is None else []  # the records of a batch share a file, but not a patient
    groups = _connected(clues)
    for number, copies in enumerate(_copies(scan.digests) if join_copies else []):
        if len(set(groups[copies[has_id[copies]]])) <= _MAX_PATIENTS and len(copies) <= max(_FEW, len(clues) / 2):
            for i in copies:
                clues[i].append(("signal", number))
    groups = _connected(clues)
    names: dict[int, str] = {}
    for candidates in (stated, folder.names):
        for group, candidate in zip(groups.tolist(), candidates, strict=True):
            if candidate:
                names.setdefault(group, candidate)
    return {name: names[group] for name, group in zip(folder.names, groups.tolist(), strict=True)}


def _other_ids(folder: Folder, scan: Scan) -> Iterator[list[tuple[str, object] | None]]:
    """For each source of IDs besides the table of labels, every record's ID with the kind of source, or None."""
    yield [("file", one) if one else None for one in scan.patients]
    in_paths = (_PATIENT_IN_PATH.findall(name) for name in folder.names)
    yield [("path", int(found[-1])) if found else None for found in in_paths]
    for listed in folder.listed_patients():
        yield [("list", patient_key(listed[name])) if name in listed else None for name in folder.names]


def _copies(digests: np.ndarray) -> list[np.ndarray]:
    """The indices of each set of two or more records that have the same signal."""
    members = defaultdict(list)
    for i, group in enumerate(_components(matching_pairs(digests, digests), len(digests)).tolist()):
        members[group].append(i)
    return [np.array(indices) for indices in members.values() if len(indices) > 1]


def _connected(clues: Sequence[Sequence[Hashable]]) -> np.ndarray:
    """A number for each record, which is the same for those that a chain of shared clues links."""
    first: dict[Hashable, int] = {}
    pairs = [(i, first.setdefault(clue, i)) for i, own in enumerate(clues) for clue in own]
    return _components(np.array(pairs, int).reshape(-1, 2), len(clues))


def _components(pairs: np.ndarray, count: int) -> np.ndarray:
    graph = scipy.sparse.coo_matrix((np.ones(len(pairs)), pairs.T), (count, count))
    return scipy.sparse.csgraph.connected_components(graph, directed=False)[1]


def stated_splits(folder: Folder, patients: Patients) -> dict[str, str]:
    """The split of each patient to whom the table gives one. An InputError if it gives them two."""
    splits: dict[str, tuple[str, str]] = {}
    for name, row in folder.labels.items():
        if not row.split:
            continue
        split, other = splits.setdefault(patients[name], (one_of("split", row.split, SPLITS), name))
        if split != row.split.lower():
            who = f"patient {row.patient}" if row.patient else "one patient"
            raise InputError(
                f"{who} is in two splits, which would leak one into the other: the records {other} and {name} have "
                "the same ID or the same signal. Give them the same split"
            )
    return {patient: split for patient, (split, _) in splits.items()}
