"""Where the scored records come from: a generator, or existing records from any tool.

Both kinds yield pairs of a band-passed record and the rate at which it was stored.
"""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import InputError, WeakStatementWarning
from ecgsynth.core.leads import LEADS
from ecgsynth.core.record import Record
from ecgsynth.data.corpus import Preparation, spread, with_standard_leads
from ecgsynth.evaluation.arrays import MIN_SECONDS
from ecgsynth.generators.base import Generator
from ecgsynth.generators.request import GenerationRequest

log = logging.getLogger(__name__)


@contextmanager
def ignoring_label_warnings() -> Iterator[None]:
    """Real labels include statements that a generator makes badly."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WeakStatementWarning)
        yield


class GeneratorSource:
    """Asks a generator for records with the labels of real ones, never with their beats.

    band_pass: False leaves its records unfiltered.
    """

    def __init__(self, generator: Generator, band_pass: bool = True) -> None:
        self.generator, self.band_pass, self.left_out = generator, band_pass, 0

    def records(
        self, conditions: Sequence[Condition], preparation: Preparation, seed: int, first: int = 0, seconds: float = 10
    ) -> Iterator[tuple[Record, float]]:
        """One record for each condition. They are the records of `seed` from index `first` on."""
        conditions = [self.generator.nearest(condition) for condition in conditions]
        request = GenerationRequest(seed, seconds, preparation.fs)
        with ignoring_label_warnings():
            records = self.generator.records(request, conditions, range(first, first + len(conditions)))
        # A model trained on band-passed records is not filtered again: that would attenuate the band's edges twice.
        already_filtered = not self.band_pass or self.generator.band_hz == preparation.band_hz
        for record in records:
            yield record if already_filtered else preparation.filtered(record), record.fs

    def reconstruct(self, snr_db: float | None, seeds: Iterator[int], record: Record) -> Record:
        return self.generator.reconstruct(record, snr_db=snr_db, seed=next(seeds))


class RecordSetSource:
    """Existing records: a folder, an array or a list.

    what: how messages refer to them. band_pass: False for records that are already band-passed.
    """

    def __init__(self, records: Sequence[Record], what: str, band_pass: bool = True) -> None:
        self.stored, self.what, self.band_pass, self.left_out = records, what, band_pass, 0

    def records(self, n: int, preparation: Preparation) -> Iterator[tuple[Record, float]]:
        """`n` records, evenly spread, less those that cannot be scored."""
        if not self.band_pass:
            preparation = Preparation(preparation.fs, None)
        for i in spread(len(self.stored), n):
            record = in_standard_order(self.stored[i])
            if is_scorable(record):
                yield preparation.filtered(record), record.fs
            else:
                self.left_out += 1
        report_left_out(self.left_out, n, self.what)

    def reconstruct(self, snr_db: float | None, seeds: Iterator[int], record: Record) -> Record:
        raise InputError("needs a generator: a set of records reconstructs nothing")


def in_standard_order(record: Record) -> Record:
    """A record that has all 12 leads keeps just those, in the standard order. Any other is unchanged."""
    if record.leads != LEADS and set(LEADS) <= set(record.leads):
        return with_standard_leads(record, {})
    return record


def is_scorable(record: Record) -> bool:
    return record.seconds >= MIN_SECONDS and not np.isnan(record.signal).any()


def report_left_out(left_out: int, total: int, what: str) -> None:
    """Warn of the records that could not be scored. If that is all of them, raise an InputError."""
    if left_out == total:
        raise InputError(f"every record in {what} has gaps or is under {MIN_SECONDS} s")
    if left_out:
        log.warning(f"left out {left_out:,} of {total:,} records in {what}: with gaps, or under {MIN_SECONDS} s")
