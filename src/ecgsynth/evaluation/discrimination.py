"""Can a trained network tell generated records from real ones? A classifier two-sample test (Lopez-Paz and Oquab,
2017), in two views of the signal."""

import logging
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecgsynth.core.leads import INDEPENDENT, LEADS
from ecgsynth.core.record import Record
from ecgsynth.evaluation.bootstrap import Score, estimate
from ecgsynth.evaluation.classifiers.discriminator import train_discriminator
from ecgsynth.evaluation.metrics.conditioning import auroc_by_label
from ecgsynth.evaluation.scoring import SHARE
from ecgsynth.signal.filters import bandpass, resample

log = logging.getLogger(__name__)

SEEDS = 3
MIN_TRAINING, MIN_SCORED = 50, 10  # records of each kind
MIN_SECONDS = 4
_EDGE_S = 0.5  # left out at both ends, where filters ring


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
