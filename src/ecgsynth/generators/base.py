"""What all generators share: their arguments, their limits and their seeds."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ecgsynth.core.condition import GENERATED_RATES, Condition
from ecgsynth.core.errors import InputError, integer, number, unknown
from ecgsynth.core.record import Origin, Record
from ecgsynth.core.version import __version__

MAX_RECORDS = 10_000_000
MAX_SECONDS = 86_400
MAX_SAMPLES = 50_000_000  # of one lead of one record
MAX_GIGABYTES = 8  # of the records that one call of `generate` returns
_KEYWORDS = ("n", "seed", "seconds", "fs", "conditions", *Condition.__annotations__)


@dataclass(frozen=True)
class Order:
    """What all the records of one call share."""

    seed: int = 0
    seconds: float = 10
    fs: float = 500

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", integer("seed", self.seed, 0, 2**63 - 1))
        object.__setattr__(self, "seconds", number("seconds", self.seconds, 1, MAX_SECONDS))
        object.__setattr__(self, "fs", number("fs", self.fs, 50, 10_000, "Hz"))
        if self.samples > MAX_SAMPLES:
            raise InputError(f"seconds × fs is {self.samples:,} samples; a record holds {MAX_SAMPLES:,} at most")

    @property
    def samples(self) -> int:
        return round(self.seconds * self.fs)

    def rngs(self, index: int, count: int) -> list[np.random.Generator]:
        """Independent streams for record `index`; asking for more leaves the first ones as they are."""
        return [
            np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(index, stream)))
            for stream in range(count)
        ]


def list_conditions(n: int | None, conditions: object, shared: Mapping[str, Any]) -> list[Condition]:
    """One condition for each record. `shared` fills the fields that a record's own condition leaves out."""
    for key in shared:
        if key not in _KEYWORDS:
            raise unknown("keyword", key, _KEYWORDS)
    if shared.get("heart_rate") is not None:
        number("heart_rate", shared["heart_rate"], *GENERATED_RATES, unit="bpm")
    common = Condition.from_dict(shared)
    n = None if n is None else integer("n", n, 1, MAX_RECORDS)
    if conditions is None:
        return [common] * (n or 1)
    if isinstance(conditions, str | Mapping) or not isinstance(conditions, Iterable):
        raise InputError("conditions must be a list with a dict or a Condition for each record")
    listed = []
    for i, own in enumerate(conditions):
        try:
            if not isinstance(own, Condition | Mapping):
                raise InputError(f"expected a dict or a Condition, not {own!r}")
            fields = (own if isinstance(own, Condition) else Condition.from_dict(own)).to_dict()
            listed.append(replace(common, **fields))
        except InputError as error:
            raise InputError(f"conditions[{i}]: {error}") from None
    if not listed:
        raise InputError("conditions is empty")
    if n not in (None, len(listed)):
        raise InputError(f"n is {n}, but there are {len(listed)} conditions; each makes one record")
    return listed


class Generator(ABC):
    """A source of synthetic records. A subclass says which conditions it honours, and makes records."""

    name: str
    band_hz: tuple[float, float] | None = None  # the pass band of the records that it learnt from

    def generate(
        self,
        n: int | None = None,
        *,
        seed: int = 0,
        seconds: float = 10,
        fs: float = 500,
        conditions: Iterable[Condition | Mapping[str, Any]] | None = None,
        **condition: Any,
    ) -> list[Record]:
        """`n` records (1 by default), or one for each of `conditions`.

        The other keywords are the fields of `Condition`; what is left out is drawn. Record i depends only on the
        seed, on i and on its condition.
        """
        order, listed = Order(seed, seconds, fs), list_conditions(n, conditions, condition)
        if (gigabytes := len(listed) * order.samples * 48 / 1e9) > MAX_GIGABYTES:
            raise InputError(
                f"these records would take {gigabytes:,.0f} GB, and generate holds {MAX_GIGABYTES} GB at most; "
                "`ecgsynth generate` writes them as it goes"
            )
        return list(self.records(order, listed))

    def records(
        self, order: Order, conditions: Sequence[Condition], indices: Sequence[int] | None = None
    ) -> Iterator[Record]:
        """Check every condition at once, then make the records with these `indices` as they are asked for."""
        for condition in dict.fromkeys(conditions):
            try:
                self.check(condition)
            except InputError as error:
                place = f"conditions[{conditions.index(condition)}]: " if len(set(conditions)) > 1 else ""
                raise InputError(f"{place}{error}") from None
        indices = range(len(conditions)) if indices is None else indices
        made = self._make(order, zip(indices, conditions, strict=True))
        return (
            replace(record, origin=Origin(self.name, __version__, order.seed, index))
            for index, record in zip(indices, made, strict=True)
        )

    def reconstruct(self, record: Record, *, snr_db: float | None = None, seed: int = 0) -> Record:
        """A real record through the model and back; with `snr_db`, noised on the way and denoised."""
        raise InputError(f"{self.name} cannot reconstruct a record")

    @abstractmethod
    def check(self, condition: Condition) -> None:
        """Raise an InputError that names whatever this generator cannot honour."""

    @abstractmethod
    def nearest(self, condition: Condition) -> Condition:
        """As much of a real record's condition as this generator can honour."""

    @abstractmethod
    def _make(self, order: Order, wanted: Iterator[tuple[int, Condition]]) -> Iterator[Record]:
        """A record for each index and checked condition, in order."""
