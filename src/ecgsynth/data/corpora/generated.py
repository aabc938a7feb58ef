"""A generator as a corpus."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from glob import escape
from os import PathLike
from pathlib import Path
from typing import Any

from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import integer, number
from ecgsynth.core.record import Record
from ecgsynth.core.version import __version__
from ecgsynth.data.corpus import SPLITS, Entry, file_stamp
from ecgsynth.generators.registry import GENERATORS, load, option_names, weights_digest
from ecgsynth.generators.request import MAX_RECORDS, read_request

_SECONDS = 10


def twelve_lead_options(generator: str | PathLike[str], **others: Any) -> dict[str, Any]:
    """`leads=12` and `others`, as far as the generator has such options."""
    return {name: value for name, value in {"leads": 12, **others}.items() if name in option_names(generator)}


class Generated:
    """`records` records for training, and a quarter as many others each for validation and for test.
    They share `condition`, and last 10 s, or `seconds` if that is longer."""

    shard_size = 256
    is_public = True

    def __init__(
        self,
        generator: str,
        records: int,
        seed: int,
        options: Mapping[str, Any],
        artifacts: Any,
        snr_db: float | None,
        condition: Condition | None = None,
        seconds: float = _SECONDS,
    ) -> None:
        self.generator, self.options = generator, dict(options) | twelve_lead_options(generator)
        self.condition = condition or Condition()
        load(generator, **self.options).check(self.condition)  # refuses bad options at once
        seconds = max(_SECONDS, number("data.seconds", seconds, 0))
        self.request = read_request(seed, seconds, artifacts=artifacts, snr_db=snr_db)
        self.count = integer("data.records", records, 4, MAX_RECORDS)
        self.name = generator if generator in GENERATORS else "generated"
        files = [str(value) for value in (*self.options.values(), *(artifacts or ())) if isinstance(value, str)]
        changed = [file_stamp(path) for one in files for path in Path(one).parent.glob(f"{escape(Path(one).stem)}.*")]
        # All that shapes the records is in their names, so that it reaches the fingerprint.
        recipe = [__version__, self.name, weights_digest(generator), self.options, artifacts, snr_db, seed]
        recipe += [seconds] if seconds != _SECONDS else []
        self._recipe, self._stamp = hashlib.sha256(json.dumps(recipe).encode()).hexdigest()[:8], json.dumps(changed)

    def entries(self, split: str) -> list[Entry]:
        count, first = self.count if split == "train" else self.count // 4, SPLITS.index(split) * MAX_RECORDS
        return [Entry(f"{self._recipe}/{first + i}", self.condition, self._stamp) for i in range(count)]

    def records(self, entries: Sequence[Entry]) -> Iterator[Record]:
        indices = [int(entry.name.split("/")[1]) for entry in entries]
        conditions = [entry.condition for entry in entries]
        return load(self.generator, **self.options).records(self.request, conditions, indices)
