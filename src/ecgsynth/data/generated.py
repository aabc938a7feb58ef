"""A generator as a corpus."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import integer
from ecgsynth.core.record import Record
from ecgsynth.core.version import __version__
from ecgsynth.data.corpus import SPLITS, Entry
from ecgsynth.generators.base import MAX_RECORDS, Order
from ecgsynth.generators.registry import load, weights_digest


class Generated:
    """`records` records of 10 s for training, and a quarter as many others each for validation and for test."""

    name = "generated"

    def __init__(self, generator: str, records: int, seed: int, options: Mapping[str, Any]) -> None:
        self.generator, self.options, self.order = generator, dict(options), Order(seed)
        self.count = integer("data.records", records, 4, MAX_RECORDS)
        self._stamp = json.dumps([__version__, weights_digest(generator), self.options])

    def entries(self, split: str) -> list[Entry]:
        count, first = self.count if split == "train" else self.count // 4, SPLITS.index(split) * MAX_RECORDS
        return [Entry(f"{self.order.seed}/{first + i}", Condition(), self._stamp) for i in range(count)]

    def records(self, entries: Sequence[Entry]) -> Iterator[Record]:
        indices = [int(entry.name.split("/")[1]) for entry in entries]
        conditions = [entry.condition for entry in entries]
        return load(self.generator, **self.options).records(self.order, conditions, indices)
