"""One pass over a set of records, keeping only what the metrics need of each."""

import math
from collections.abc import Iterable
from itertools import islice

import torch
from torch import Tensor

from ecgsynth.core.leads import INDEPENDENT, LEADS
from ecgsynth.core.record import Record
from ecgsynth.evaluation.encoding import classifier_input, statement_targets
from ecgsynth.evaluation.measurement import QUANTITIES, measure
from ecgsynth.evaluation.metrics.base import PerRecord
from ecgsynth.evaluation.metrics.cycles import NormalQT, mean_cycle
from ecgsynth.evaluation.metrics.obedience import BeatAgreement, HeartRateError, StatementAUROC
from ecgsynth.evaluation.metrics.signals import BandPower, CorrelationI_II, LeadCorrelation, MSEBio
from ecgsynth.evaluation.shipped import encoder
from ecgsynth.evaluation.threads import one_thread

EXAMPLES = 4
_BATCH = 32


class Rows(PerRecord):
    def update(self, rows: Tensor) -> None:
        self.keep(rows)


class Profile:
    """`records` gives each band-passed record with the rate at which it was first stored. What needs twelve leads
    is kept only for the records that have them. `inputs` holds the first `kept` of those, for a classifier."""

    def __init__(self, records: Iterable[tuple[Record, float]], kept: int = 0) -> None:
        self.count, self.kept = 0, kept
        self.examples: list[Record] = []
        self.inputs: list[tuple[Tensor, Tensor]] = []
        self.measures, self.features, self.cycles, self.lead_ii_cycles = Rows(), Rows(), Rows(), Rows()
        self.power, self.normal_qt = BandPower(), NormalQT()
        self.mse_bio, self.corr_i_ii, self.lead_correlation = MSEBio(), CorrelationI_II(), LeadCorrelation()
        self.statements, self.heart_rate_error, self.beats = (StatementAUROC(), HeartRateError(), BeatAgreement())
        remaining = iter(records)
        while batch := list(islice(remaining, _BATCH)):
            with one_thread():
                for record, stored_fs in batch:
                    self._add(record, stored_fs)
                if whole := [record for record, _ in batch if record.leads == LEADS]:
                    self._encode(whole)

    def measured(self, quantity: str) -> Tensor:
        """The values that were found."""
        values = self.measures.values().reshape(-1, len(QUANTITIES))[:, QUANTITIES.index(quantity)]
        return values[values.isfinite()]

    def _add(self, record: Record, stored_fs: float) -> None:
        self.count += 1
        if len(self.examples) < EXAMPLES:
            self.examples.append(record)
        signal, found = torch.from_numpy(record.signal.copy())[None], measure(record)
        cycle = mean_cycle(record.signal, record.fs, found.r_peaks)[None]
        self.measures.update(torch.tensor([list(found.to_dict().values())]))
        self.normal_qt.update(torch.tensor([found.qt_ms]))
        self.power.update(signal, record.fs, stored_fs)
        lead = next((record.leads.index(name) for name in ("II", "MLII") if name in record.leads), 0)
        self.lead_ii_cycles.update(cycle[:, [lead]])
        asked = record.condition and record.condition.heart_rate
        self.heart_rate_error.update(torch.tensor([found.heart_rate]), torch.tensor([asked or math.nan]))
        if record.beats is not None:
            self.beats.update([record.beats.samples / record.fs], [found.r_peaks / record.fs])
        if record.leads == LEADS:
            self.cycles.update(cycle[:, list(INDEPENDENT)])
            for metric in (self.mse_bio, self.corr_i_ii, self.lead_correlation):
                metric.update(signal)

    def _encode(self, records: list[Record]) -> None:
        inputs, targets = (list(map(classifier_input, records)), torch.stack(list(map(statement_targets, records))))
        features, probabilities = encoder().read(inputs)
        self.features.update(features)
        self.statements.update(probabilities, targets)
        self.inputs += list(zip(inputs, targets, strict=True))[: self.kept - len(self.inputs)]
