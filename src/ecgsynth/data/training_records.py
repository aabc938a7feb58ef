"""The digests of the records that weights have learnt from, so that no score takes those records for unseen ones.

They are never in a weights file, which people pass on. A run keeps them in its folder, and those of the shipped
weights, whose records are public, are in checkpoints/.
"""

import hashlib
import logging
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from ecgsynth.core.errors import InputError
from ecgsynth.core.targets import TARGET
from ecgsynth.data.corpora.folder import FolderCorpus
from ecgsynth.data.corpora.generated import Generated
from ecgsynth.data.corpora.mimic import MIMIC
from ecgsynth.data.corpora.mitdb import MITDB
from ecgsynth.data.corpora.ptbxl import PTBXL
from ecgsynth.data.corpus import Entry, Preparation
from ecgsynth.data.datamodule import ECGDataModule
from ecgsynth.data.digests import NO_DIGESTS
from ecgsynth.generators.registry import WEIGHTS, find_weights, weights_digest
from ecgsynth.storage import migrate
from ecgsynth.storage.run_record import CONFIG, read_run
from ecgsynth.storage.tensors import load_arrays, load_header, save_arrays
from ecgsynth.storage.text import read_text

log = logging.getLogger(__name__)

TRAINING_RECORDS = "training_records.safetensors"
_SHIPPED = Path(str(files("ecgsynth.checkpoints") / TRAINING_RECORDS))
_INHERITED_FROM = ("init", "autoencoder", "shape_prior")  # the keys of `train` that name other weights
_CORPORA = {f"{one.__module__}.{one.__name__}": one for one in (PTBXL, MITDB, MIMIC, FolderCorpus)}


class TrainingRecords(NamedTuple):
    """complete: false if the weights have also learnt from records whose digests are lost."""

    digests: np.ndarray = NO_DIGESTS
    complete: bool = True


def training_records(weights: Path, reference: ECGDataModule | None = None) -> TrainingRecords:
    """What a weights file has learnt from, including what the weights that it started from had.

    `reference` is the data that it is to be scored on. It helps to find the records of a run that kept no digests.
    """
    if corpora := load_header(_SHIPPED, "digests")["corpora"].get(weights_digest(weights)):
        return TrainingRecords(np.concatenate([shipped_digests(name) for name in corpora]))
    if (weights.parent / TRAINING_RECORDS).exists():
        arrays, header = load_arrays(weights.parent / TRAINING_RECORDS, "digests")
        return TrainingRecords(arrays["digests"], header["complete"])
    if load_header(weights, "weights").get("generator") == "lstm":  # it is never trained
        return TrainingRecords()
    config = stored_config(weights.parent) if weights.name == WEIGHTS else {}
    return _joined([_found_again(weights.parent, config, reference), inherited_records(config, weights.parent)])


def shipped_digests(corpus: str) -> np.ndarray:
    """Those of "ptbxl", folds 1 to 8, or of the records of "chapman" that the hybrid learnt from."""
    return load_arrays(_SHIPPED, "digests")[0][corpus]


def inherited_records(settings: Mapping[str, Any], out: Path) -> TrainingRecords:
    """What the weights that the run in `out` starts from have learnt from. `settings` are those of `train`."""
    parts = []
    for source in filter(None, map(settings.get, _INHERITED_FROM)):
        try:
            weights = find_weights(source)
        except InputError:  # they have moved since the run began
            weights = None
        is_own = weights and weights.parent.resolve() == out.resolve() and not (out / TRAINING_RECORDS).exists()
        parts.append(training_records(weights) if weights and not is_own else TrainingRecords(complete=False))
    return _joined(parts)


def save_training_records(out: Path, data: ECGDataModule, inherited: TrainingRecords) -> None:
    """Write the digests of the training split and the inherited ones into a run's folder."""
    # A folder that is now listed differently may also be split differently.
    is_same_split = not (data.run_fingerprint and isinstance(data.corpus, FolderCorpus))
    known = _joined([TrainingRecords(data.records("train").digests, is_same_split), inherited])
    header = {"complete": known.complete, "checksum": training_checksum(data)}
    header["fingerprint"] = data.listed_fingerprint("train")
    save_arrays(out / TRAINING_RECORDS, "digests", {"digests": known.digests}, header)


def training_checksum(data: ECGDataModule) -> str:
    """A hash of the training split's signals and labels as they were read. Generated records do not count: their
    fingerprint holds their whole recipe, and their last bits differ between machines."""
    records = data.records("train")
    checksums = records.checksums[records.is_extra | (not isinstance(data.corpus, Generated))]
    return hashlib.sha256(checksums.tobytes()).hexdigest()[:16]


def stored_checksum(out: Path, data: ECGDataModule) -> str | None:
    """The `training_checksum` of the run in `out`. If it kept none, that of the records that its config names, as
    they are today; None if they are gone."""
    if (out / TRAINING_RECORDS).exists():
        return load_header(out / TRAINING_RECORDS, "digests")["checksum"]
    original = _training_data(out, stored_config(out).get("data", {}), data.cache_dir)
    return training_checksum(original) if original else None


def follow_run(data: ECGDataModule, settings: Mapping[str, Any], out: Path) -> None:
    """Let the run in `out` resume on `data`, although another version of ecgsynth may have listed it differently.

    The files and labels of a folder or of MIMIC are our reading of them, and generated records are our own. If such
    data has changed under an unfinished run without digests, and its `settings` have not, it goes on with a warning.
    """
    if not (stored := read_run(out).get("data")) or _list_as_run(data, stored["fingerprint"]):
        return
    if (out / TRAINING_RECORDS).exists():  # which says how the data was listed when the run first went on
        if load_header(out / TRAINING_RECORDS, "digests").get("fingerprint") == data.listed_fingerprint("train"):
            data.run_fingerprint = stored["fingerprint"]
        return
    is_our_reading = isinstance(data.corpus, FolderCorpus | MIMIC | Generated) or settings.get("extra_root")
    if read_run(out).get("finished") and not isinstance(data.corpus, Generated):
        return  # there is nothing to go on with, and its weights would pass for those of today's records
    begun = stored_config(out).get("data", {})
    if is_our_reading and all(_is_kept(begun.get(key), settings.get(key)) for key in ("corpus", "limit", "extra_root")):
        log.warning(f"the records or labels of {out} are now read differently; it goes on with them as they are now")
        data.run_fingerprint = stored["fingerprint"]


def _is_kept(stored: object, now: object) -> bool:
    """A section may have gained keys since it was stored."""
    return stored.items() <= now.items() if isinstance(stored, dict) and isinstance(now, dict) else stored == now


def _list_as_run(data: ECGDataModule, fingerprint: str) -> bool:
    """Whether the training split can be listed so that it has this fingerprint. If so, it stays listed in that way."""
    corpus, listings = data.corpus, [data.corpus.entries]
    if isinstance(corpus, FolderCorpus):
        folder = corpus.folder
        stated = {name: row.patient for name, row in folder.labels.items()}
        candidates = migrate.folder_patients(dict(zip(folder.names, folder.files, strict=True)), stated)
        listings += [partial(corpus.entries_with, one) for one in candidates if stated.keys() <= one.keys()]
        if not corpus.findings:  # the run may have begun before diagnoses became flags
            listings += [partial(_without_findings, listing) for listing in listings]
    for listing in listings:
        data.list_with(listing)
        with suppress(InputError):
            if data.listed_fingerprint("train") == fingerprint and data.entries("val"):
                return True
    data.list_with(corpus.entries)
    return False


def _without_findings(listing: Callable[[str], list[Entry]], split: str) -> list[Entry]:
    return [replace(entry, condition=replace(entry.condition, findings=None)) for entry in listing(split)]


def stored_config(out: Path) -> dict[str, Any]:
    """The settings of the run in `out`; empty if there is none."""
    is_run = read_run(out) and (out / CONFIG).exists()
    return migrate.run_config(migrate.moved_targets(yaml.safe_load(read_text(out / CONFIG)))) if is_run else {}


def _found_again(out: Path, config: Mapping[str, Any], reference: ECGDataModule | None) -> TrainingRecords:
    """The records of a run that kept no digests: where its config says, or where the reference now is."""
    if not (settings := config.get("data")):
        return TrainingRecords(complete=False)
    if not settings.get("extra_root"):
        corpus = _CORPORA.get(settings["corpus"][TARGET])
        has_same_folds = corpus is PTBXL and reference is not None and isinstance(reference.corpus, PTBXL)
        if has_same_folds or settings["corpus"][TARGET].endswith(f".{Generated.__name__}"):
            return TrainingRecords()
    cache_dir = reference.cache_dir if reference else None
    data = _training_data(out, settings, cache_dir)
    if data is None and reference is not None and (root := getattr(reference.corpus, "root", None)):
        data = _training_data(out, settings | {"corpus": settings["corpus"] | {"root": str(root)}}, cache_dir)
    return TrainingRecords(data.records("train").digests) if data else TrainingRecords(complete=False)


def _training_data(out: Path, settings: Mapping[str, Any], cache_dir: Path | None) -> ECGDataModule | None:
    """The DataModule of a run's `data` settings, if it still has the run's fingerprint. Only our corpora are built,
    so a config never runs code."""
    arguments = dict(settings.get("corpus", {}))
    if corpus := _CORPORA.get(arguments.pop(TARGET, "")):
        with suppress(InputError):
            preparation = Preparation(settings["fs"], settings["band_hz"], settings["clip_sigma"])
            others = {"limit": settings["limit"], "extra_root": settings.get("extra_root"), "cache_dir": cache_dir}
            data = ECGDataModule(corpus(**arguments), preparation, **others)
            if _list_as_run(data, read_run(out)["data"]["fingerprint"]):
                return data
    return None


def _joined(parts: Iterable[TrainingRecords]) -> TrainingRecords:
    parts = [TrainingRecords(), *parts]
    return TrainingRecords(np.concatenate([part.digests for part in parts]), all(part.complete for part in parts))
