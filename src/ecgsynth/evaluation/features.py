"""One pass over a set of records, which keeps only the per-record values that the metrics need."""

import math
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import NamedTuple

import torch
from torch import Tensor

from ecgsynth.core.leads import INDEPENDENT, LEADS, rhythm_lead
from ecgsynth.core.record import Record
from ecgsynth.evaluation.encoding import classifier_input, encoder, statement_targets
from ecgsynth.evaluation.metrics.base import PerRecord
from ecgsynth.evaluation.metrics.conditioning import BeatAgreement, HeartRateError, StatementAUROC
from ecgsynth.evaluation.metrics.cycles import NormalQT, mean_cycle
from ecgsynth.evaluation.metrics.signals import BandPower, CorrelationI_II, LeadCorrelation, MSEBio
from ecgsynth.evaluation.spectra import band_spectra
from ecgsynth.measurement.measure import QUANTITIES, Measurements, measure
from ecgsynth.measurement.shipped import delineator, qrs_network
from ecgsynth.nn.threads import one_thread

_PLOTTED_RECORDS = 4
_BATCH_SIZE, _CHUNK_SIZE = 64, 8  # records held at once, and records given to one thread
_MAX_THREADS = 4


class Rows(PerRecord):
    """Collects any per-record values."""

    def update(self, rows: Tensor) -> None:
        self.keep(rows)


class _ChunkFeatures(NamedTuple):
    """The costly features of a few records. The last three fields cover only those with 12 leads."""

    measurements: list[Measurements]
    cycles: list[Tensor]
    encoder_inputs: list[Tensor]
    targets: list[Tensor]
    encoded: tuple[Tensor, Tensor] | None  # embeddings and statement probabilities


class RecordFeatures:
    """Per-record values of a set of records. Those that need 12 leads are kept only for the records that have them.

    Args:
        records: pairs of a band-passed record and the rate at which it was first stored.
        max_examples: how many 12-lead records to keep in `classifier_examples`.
    """

    def __init__(self, records: Iterable[tuple[Record, float]], max_examples: int = 0) -> None:
        self.count, self.max_examples = 0, max_examples
        self.first_records: list[Record] = []
        self.classifier_examples: list[tuple[Tensor, Tensor]] = []
        self.measurements, self.embeddings, self.cycles, self.lead_ii_cycles = Rows(), Rows(), Rows(), Rows()
        self.power, self.spectra, self.normal_qt = BandPower(), Rows(), NormalQT()
        self.mse_bio, self.corr_i_ii, self.lead_correlation = MSEBio(), CorrelationI_II(), LeadCorrelation()
        self.statements, self.heart_rate_error, self.beats = StatementAUROC(), HeartRateError(), BeatAgreement()
        remaining = iter(records)
        for load_network in (encoder, delineator, qrs_network):
            load_network()  # here, and not in two threads at once
        with ThreadPoolExecutor(min(_MAX_THREADS, torch.get_num_threads())) as pool:
            while batch := list(islice(remaining, _BATCH_SIZE)):
                with one_thread():  # the pool's threads split the records between them instead
                    chunks = [batch[start : start + _CHUNK_SIZE] for start in range(0, len(batch), _CHUNK_SIZE)]
                    for chunk, features in zip(chunks, pool.map(_extract_chunk, chunks), strict=True):
                        self._add_chunk(chunk, features)

    def measured(self, quantity: str) -> Tensor:
        """One of `measure`'s quantities, for the records in which it was found."""
        values = self.measurements.values().reshape(-1, len(QUANTITIES))[:, QUANTITIES.index(quantity)]
        return values[values.isfinite()]

    def _add_chunk(self, chunk: list[tuple[Record, float]], features: _ChunkFeatures) -> None:
        for (record, stored_fs), measurements, cycle in zip(chunk, features.measurements, features.cycles, strict=True):
            self._add_record(record, stored_fs, measurements, cycle)
        if features.encoded:
            embeddings, probabilities = features.encoded
            self.embeddings.update(embeddings)
            self.statements.update(probabilities, torch.stack(features.targets))
            room = self.max_examples - len(self.classifier_examples)
            self.classifier_examples += list(zip(features.encoder_inputs, features.targets, strict=True))[:room]

    def _add_record(self, record: Record, stored_fs: float, measurements: Measurements, cycle: Tensor) -> None:
        self.count += 1
        if len(self.first_records) < _PLOTTED_RECORDS:
            self.first_records.append(record)
        signal = torch.from_numpy(record.signal.copy())[None]
        self.measurements.update(torch.tensor([list(measurements.to_dict().values())]))
        self.normal_qt.update(torch.tensor([measurements.qt_ms]))
        self.power.update(signal, record.fs, stored_fs)
        lead_ii = record.leads.index(rhythm_lead(record.leads))
        self.lead_ii_cycles.update(cycle[:, [lead_ii]])
        requested_rate = record.condition and record.condition.heart_rate
        self.heart_rate_error.update(
            torch.tensor([measurements.heart_rate]), torch.tensor([requested_rate or math.nan])
        )
        if record.beats is not None:
            self.beats.update([record.beats.samples / record.fs], [measurements.r_peaks / record.fs])
        if record.leads == LEADS:
            self.cycles.update(cycle[:, list(INDEPENDENT)])
            self.spectra.update(band_spectra(signal[0], record.fs, stored_fs)[None])
            for metric in (self.mse_bio, self.corr_i_ii, self.lead_correlation):
                metric.update(signal)


def _extract_chunk(chunk: list[tuple[Record, float]]) -> _ChunkFeatures:
    """Runs in a worker thread, so it touches no shared state."""
    records = [record for record, _ in chunk]
    measurements = [measure(record, warn=False) for record in records]
    cycles = [
        mean_cycle(record.signal, record.fs, measured.r_peaks)[None]
        for record, measured in zip(records, measurements, strict=True)
    ]
    twelve_leads = [record for record in records if record.leads == LEADS]
    inputs = [classifier_input(record) for record in twelve_leads]
    targets = [statement_targets(record) for record in twelve_leads]
    return _ChunkFeatures(measurements, cycles, inputs, targets, encoder().read(inputs) if inputs else None)
