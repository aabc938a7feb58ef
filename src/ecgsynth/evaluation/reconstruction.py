"""Reconstruction error: PRD, MSE and cosine between real records and a generator's reconstructions of them."""

from collections.abc import Callable, Iterable
from itertools import count

import torch

from ecgsynth.core.errors import InputError
from ecgsynth.core.record import Record, named_leads
from ecgsynth.evaluation.comparison import Comparison, Experiment, Outcome, Skipped
from ecgsynth.evaluation.metrics.bootstrap import POSITIVE, Score, Scores, estimate
from ecgsynth.evaluation.metrics.fidelity import MSE, PRD, Cosine
from ecgsynth.evaluation.reference import RecordSubset
from ecgsynth.evaluation.sources import RecordSetSource
from ecgsynth.storage.progress import progress

_BOUNDS = {"prd": POSITIVE, "mse": POSITIVE, "cosine": (-1, 1)}


def fidelity(reconstruct: Callable[[Record], Record], records: Iterable[Record], suffix: str = "") -> Scores:
    """Score `reconstruct` on `records`. `suffix` is appended to the keys "prd", "mse" and "cosine".

    A record for which it raises an InputError is skipped. If all are, each score gets that error's message.
    """
    metrics = {"prd": PRD(), "mse": MSE(), "cosine": Cosine()}
    refusal = None
    for record in records:
        try:
            output = reconstruct(record)
        except InputError as error:
            refusal = str(error)
            continue
        target = named_leads(record, output.leads, "fidelity")
        for metric in metrics.values():
            metric.update(torch.tensor(output.signal)[None], torch.tensor(target)[None])
    if refusal and not metrics["prd"].rows:
        return {name + suffix: Score(message=refusal) for name in metrics}
    return {
        name + suffix: estimate(torch.mean, metric.values(), bounds=_BOUNDS[name]) for name, metric in metrics.items()
    }


def _reconstruct(comparison: Comparison, setting: str, first_seed: int, snr_db: float | None, suffix: str) -> Outcome:
    """Score as many reference records as `setting` says."""
    source, config = comparison.source, comparison.config
    if isinstance(source, RecordSetSource):
        raise Skipped("needs a generator: a set of records reconstructs nothing")
    if not (limit := getattr(config, setting)):
        raise Skipped(f"left out by {setting}=0")
    subset = RecordSubset(comparison.subset.cached, config.upsampled, limit)
    records = progress((record for record, _ in subset), len(subset), "Reconstructing records")
    seeds = (seed % 2**63 for seed in count(first_seed))

    def reconstruct(record: Record) -> Record:
        return source.generator.reconstruct(record, snr_db=snr_db, seed=next(seeds))

    return Outcome(fidelity(reconstruct, records, suffix))


def _plain(comparison: Comparison) -> Outcome:
    return _reconstruct(comparison, "reconstructed", comparison.config.seed, None, "")


def _denoised(comparison: Comparison) -> Outcome:
    """Its seeds follow those of the plain reconstructions."""
    config = comparison.config
    used = len(RecordSubset(comparison.subset.cached, config.upsampled, config.reconstructed))
    return _reconstruct(comparison, "denoised", config.seed + used, config.snr_db, "_denoised")


PLAIN, DENOISED = Experiment(_plain, in_quick=True), Experiment(_denoised)
