"""The DataModule: any corpus, prepared once into the cache."""

import os
from pathlib import Path
from typing import Any

from pytorch_lightning import LightningDataModule
from torch.utils.data import DataLoader, Dataset

from ecgsynth.core.errors import integer, one_of
from ecgsynth.data.cache import CachedRecords, build_cache, cache_folder, default_cache_dir, fingerprint
from ecgsynth.data.corpus import SPLITS, Corpus, Entry, Preparation, spread


class ECGData(LightningDataModule):
    """limit: use at most this many records of each split, evenly spread.
    workers: processes that build the cache; None for one a core, up to 16.
    loader_workers: processes that make batches for each rank.
    """

    def __init__(
        self,
        corpus: Corpus,
        preparation: Preparation,
        *,
        cache_dir: str | Path | None = None,
        limit: int | None = None,
        workers: int | None = None,
        loader_workers: int = 0,
    ) -> None:
        super().__init__()
        self.corpus, self.preparation = corpus, preparation
        self.cache_dir = Path(cache_dir).expanduser() if cache_dir else default_cache_dir()
        self.limit = None if limit is None else integer("data.limit", limit, 1)
        self.workers = min(os.cpu_count() or 1, 16) if workers is None else integer("data.workers", workers, 1)
        self.loader_workers = integer("data.loader_workers", loader_workers, 0)
        self._entries: dict[str, list[Entry]] = {}
        self._records: dict[str, CachedRecords] = {}

    def entries(self, split: str) -> list[Entry]:
        """What the split lists. Opens no record and writes nothing."""
        split = one_of("split", split, SPLITS)
        if split not in self._entries:
            entries = self.corpus.entries(split)
            count = min(len(entries), self.limit or len(entries))
            self._entries[split] = [entries[i] for i in spread(len(entries), count)]
        return self._entries[split]

    def fingerprint(self, split: str) -> str:
        return fingerprint(self.entries(split), self.preparation)

    def records(self, split: str) -> CachedRecords:
        """The split's prepared records; whatever the cache lacks is built first."""
        if split not in self._records:
            entries = self.entries(split)
            folder = cache_folder(self.cache_dir, self.corpus, entries, self.preparation)
            build_cache(folder, self.corpus, entries, self.preparation, self.workers)
            self._records[split] = CachedRecords(
                folder, -(-len(entries) // self.corpus.shard_size), self.preparation.fs
            )
        return self._records[split]

    def prepare_data(self) -> None:
        self.records("train")
        self.records("val")

    def loader(self, batches: Dataset[Any], steps: range) -> DataLoader[Any]:
        return DataLoader(batches, batch_size=None, sampler=steps, num_workers=self.loader_workers)
