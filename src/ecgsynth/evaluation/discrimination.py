"""Can a trained network tell generated records from real ones? A classifier two-sample test (Lopez-Paz and Oquab,
2017), in two views of the signal."""

import logging
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ecgsynth.core.leads import INDEPENDENT, LEADS
from ecgsynth.core.record import Record
from ecgsynth.evaluation.comparison import (
    MAX_REFERENCE,
    MIN_DISCRIMINATOR_RECORDS,
    Comparison,
    Experiment,
    Outcome,
    Skipped,
)
from ecgsynth.evaluation.encoding import convolution
from ecgsynth.evaluation.metrics.bootstrap import SHARE, Score, estimate
from ecgsynth.evaluation.metrics.conditioning import auroc_by_label
from ecgsynth.evaluation.reference import RecordSubset
from ecgsynth.evaluation.sources import GeneratorSource
from ecgsynth.evaluation.supervised import Supervised, fit, isolated_training
from ecgsynth.signal.filters import bandpass, resample
from ecgsynth.storage.progress import progress

log = logging.getLogger(__name__)

_WIDTHS = (32, 48, 64, 64, 64)
_PAIRS = 16  # in a batch
_WINDOWS = 7  # of a record that is scored
_SIGNAL_MV, _STEP_MV = 0.25, 0.02

SEEDS = 3
MIN_TRAINING, MIN_SCORED = MIN_DISCRIMINATOR_RECORDS, 10  # records of each kind
MIN_SECONDS = 4
_EDGE_S = 0.5  # left out at both ends, where filters ring


class Discriminator(nn.Module):
    """Five strided convolutions over `window` samples. Beside the signal they get its first difference, compressed:
    the noise that gives a generator away is a hundredth of the QRS in size."""

    def __init__(self, leads: int, window: int) -> None:
        super().__init__()
        self.window = window
        sizes = pairwise((2 * leads, *_WIDTHS))
        self.layers = nn.Sequential(*(nn.Sequential(convolution(i, o, 5, 2), nn.ReLU()) for i, o in sizes))
        self.head = nn.Linear(_WIDTHS[-1], 1)

    def forward(self, signal: Tensor) -> Tensor:
        """(B, leads, window) in mV → (B,), the logit of being generated."""
        steps = signal.diff(prepend=signal[..., :1]) / _STEP_MV
        x = torch.cat([signal / _SIGNAL_MV, steps.sign() * (1 + steps.abs()).log()], dim=1)
        x = self.layers(x[:, :, None].contiguous(memory_format=torch.channels_last))
        return self.head(x.mean(dim=(2, 3)))[:, 0]

    @torch.no_grad()
    def read(self, signals: Sequence[Tensor]) -> Tensor:
        """Whole records, each (leads, T) → (records,), the mean logit over evenly spread windows."""
        logits = []
        for signal in signals:
            starts = torch.linspace(0, signal.shape[1] - self.window, _WINDOWS).long().tolist()
            logits.append(self(torch.stack([signal[:, i : i + self.window] for i in starts]).float()).mean())
        return torch.stack(logits)


def train_discriminator(
    generated: Sequence[Tensor], real: Sequence[Tensor], window: int, steps: int, seed: int
) -> Discriminator:
    """Train on random crops. Both hold signals (leads, T) in mV; those at the same index share a batch."""
    rng, pairs = np.random.default_rng(seed), min(len(generated), len(real))

    def crop(signal: Tensor) -> Tensor:
        start = rng.integers(signal.shape[1] - window + 1)
        return signal[:, start : start + window]

    def batch() -> Tensor:
        indices = rng.integers(pairs, size=_PAIRS)
        return torch.stack([crop(signals[i]) for signals in (generated, real) for i in indices]).float()

    def loss(crops: Tensor) -> Tensor:
        is_generated = torch.arange(len(crops), device=crops.device) < _PAIRS
        return F.binary_cross_entropy_with_logits(network(crops).float(), is_generated.float())

    with isolated_training(seed):
        network = Discriminator(len(real[0]), window)
        fit(Supervised(network, loss, steps, lr=4e-3, decay=0.1), batch, "Training a discriminator")
    return network


class View(NamedTuple):
    """What a discriminator sees: `window` samples at `fs` Hz, band-passed if `band_hz` is given.
    A record that was stored below `least_fs` lacks part of it."""

    band_hz: tuple[float, float] | None
    fs: float
    window: int
    least_fs: float

    def of(self, record: Record) -> Tensor:
        """(8, T) in mV, the independent leads: rounding breaks the lead laws only in real records.
        Real records are cached in float16, so every record is first rounded to that."""
        signal = record.signal[list(INDEPENDENT)].astype(np.float16).astype(np.float32)
        if self.band_hz:
            signal = bandpass(signal, record.fs, *self.band_hz)
        edge = round(_EDGE_S * self.fs)
        return torch.from_numpy(resample(signal, record.fs, self.fs)[:, edge:-edge].astype(np.float16))


VIEWS = {"discriminator_auroc": View((1, 100), 250, 512, 200), "discriminator_100_hz_auroc": View(None, 100, 256, 100)}


class SignalViews:
    """A set of records in each of VIEWS. It passes over those that are too short, or lack a lead or the view's band."""

    def __init__(self, records: Iterable[tuple[Record, float]] = ()) -> None:
        self.signals: dict[str, list[Tensor]] = {key: [] for key in VIEWS}
        for record, stored_fs in records:
            self.add(record, stored_fs)

    def add(self, record: Record, stored_fs: float) -> None:
        for key, view in VIEWS.items():
            if record.leads == LEADS and record.seconds >= MIN_SECONDS and min(record.fs, stored_fs) >= view.least_fs:
                self.signals[key].append(view.of(record))

    def halves(self) -> tuple["SignalViews", "SignalViews"]:
        """Alternate records, so that an order in the set falls on both alike."""
        first, second = SignalViews(), SignalViews()
        for key, signals in self.signals.items():
            first.signals[key], second.signals[key] = signals[::2], signals[1::2]
        return first, second


Pair = tuple[SignalViews, SignalViews]  # generated and real


def discriminator_scores(
    training: Pair, scored: Pair, steps: int, seeds: Sequence[int], views: Iterable[str] = tuple(VIEWS)
) -> dict[str, list[Score]]:
    """For each view, the AUROC on `scored` of a discriminator trained afresh on `training`, once for each seed."""
    scores: dict[str, list[Score]] = {}
    for key in views:
        view = VIEWS[key]
        (generated, real), test_sets = (side.signals[key] for side in training), [side.signals[key] for side in scored]
        trained_on, scored_on = min(len(generated), len(real)), min(map(len, test_sets))
        if trained_on < MIN_TRAINING or scored_on < MIN_SCORED:
            message = (
                f"needs {MIN_TRAINING} records of each kind to train on and {MIN_SCORED} to score, in 12 leads, of "
                f"{MIN_SECONDS} s and stored at {view.least_fs} Hz or more; it has {trained_on} and {scored_on}"
            )
            scores[key] = [Score(message=message)]
            continue
        scores[key] = []
        for seed in seeds:
            network = train_discriminator(generated, real, view.window, steps, seed)
            scores[key].append(score := estimate(_auroc, *map(network.read, test_sets), bounds=SHARE))
            log.info(f"{key}, seed {seed}: {score.message or format(score.value, '.3f')}")
    return scores


def worst(scores: Sequence[Score]) -> Score:
    """The highest AUROC: a discriminator that fails shows nothing, and one that succeeds shows a difference."""
    return max(scores, key=lambda score: score.value or 0)


def _auroc(generated: Tensor, real: Tensor) -> Tensor:
    is_generated = torch.arange(len(generated) + len(real)) < len(generated)
    return auroc_by_label(torch.cat([generated, real])[:, None], is_generated[:, None])[0]


def _run(comparison: Comparison) -> Outcome:
    """It trains on the training split and scores the reference, so it never scores a patient that it has seen.
    In the control, real records of the same splits take the place of the generated ones."""
    config, size = comparison.config, comparison.config.discriminator_records
    training = comparison.reference.select("train", False, size)
    if training is None:
        raise Skipped("needs the training split")
    n = min(comparison.n, MAX_REFERENCE)
    generated = SignalViews(progress(comparison.generated(n), n, "Preparing records for the discriminator"))
    if isinstance(comparison.source, GeneratorSource):
        generated_training = SignalViews(comparison.generated_like(training))
    else:
        generated_training, generated = generated.halves()
    reference = SignalViews(RecordSubset(comparison.subset.cached, False, MAX_REFERENCE))
    control = SignalViews(RecordSubset(training.cached, False, 2 * size)).halves()

    steps, seeds = config.discriminator_steps, [(config.seed + k) % 2**63 for k in range(SEEDS)]
    found = {
        "generated": discriminator_scores(
            (generated_training, SignalViews(training)), (generated, reference), steps, seeds
        ),
        "real": discriminator_scores(control, reference.halves(), steps, seeds),
    }
    scores, real_scores = ({key: worst(by_seed) for key, by_seed in side.items()} for side in found.values())
    aurocs = {
        name: {key: [score.value for score in by_seed] for key, by_seed in side.items()} for name, side in found.items()
    }
    return Outcome(scores, real_scores, details={"discriminator_seeds": aurocs})


DISCRIMINATOR = Experiment(_run)
