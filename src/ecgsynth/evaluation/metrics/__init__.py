"""The metrics, as torchmetrics classes: their states merge across batches and ranks.

The names in `__all__` are public. `compute()` raises TooFewRecords rather than return a meaningless number.
Inputs may be on any device, and the result is on the metric's. Under DDP, `compute()` waits for every rank; pass
`sync_on_compute=False` to a metric that only one rank computes.

Beside each class lies the `Statistic` through which `evaluate` computes it, with an interval.
"""

from ecgsynth.evaluation.encoding import encode
from ecgsynth.evaluation.metrics.bootstrap import TooFewRecords
from ecgsynth.evaluation.metrics.conditioning import BeatAgreement, HeartRateError, StatementAUROC
from ecgsynth.evaluation.metrics.cycles import MeanCycleCorrelation, NearestRecord, NormalQT, mean_cycle
from ecgsynth.evaluation.metrics.distribution import FID, KID, PrecisionRecall
from ecgsynth.evaluation.metrics.fidelity import MSE, PRD, Cosine
from ecgsynth.evaluation.metrics.signals import BandPower, CorrelationI_II, LeadCorrelation, MSEBio

__all__ = [
    "FID",
    "KID",
    "MSE",
    "PRD",
    "BandPower",
    "BeatAgreement",
    "CorrelationI_II",
    "Cosine",
    "HeartRateError",
    "LeadCorrelation",
    "MSEBio",
    "MeanCycleCorrelation",
    "NearestRecord",
    "NormalQT",
    "PrecisionRecall",
    "StatementAUROC",
    "TooFewRecords",
    "encode",
    "mean_cycle",
]
