"""Training batches. Batch k is a function of (seed, k) alone, so a resumed run sees what an unbroken one would,
and ranks split one global batch between them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor
from torch.utils.data import Dataset

from ecgsynth.core.errors import InputError
from ecgsynth.data.cache import CachedRecords
from ecgsynth.data.shards import Shards
from ecgsynth.nn.beat_schedule import BeatSchedule, with_neighbours
from ecgsynth.nn.conditioning import Labels

_MOST_REPEATS = 8


class Batch(NamedTuple):
    """x: (B, C, T), signals in mV or latents. seeds: (B,), one for each sample's noise.
    present: (B, 12), the lead mask."""

    x: Tensor
    labels: Labels
    beats: BeatSchedule
    seeds: Tensor
    present: Tensor


@dataclass(frozen=True)
class Sampling:
    """batch_size: for each rank.
    crop_seconds: each batch takes one of these lengths, or what its shortest record allows.
    full_rate_share: records that were not upsampled are repeated until they are about this share of an epoch.
    stretch: a batch is played faster or slower by up to this fraction, which changes its heart rates.
    """

    batch_size: int
    crop_seconds: tuple[float, ...]
    full_rate_share: float = 0.0
    stretch: float = 0.0


class Batches(Dataset[Batch]):
    """Crops of `records`, a multiple of `multiple` steps long; of their `latents` (one step for each `hop`
    samples) if those are given."""

    def __init__(
        self,
        records: CachedRecords,
        sampling: Sampling,
        seed: tuple[int, ...],
        *,
        multiple: int = 1,
        latents: Shards | None = None,
        hop: int = 1,
        rank: int = 0,
        ranks: int = 1,
    ) -> None:
        self.sampling, self.seed, self.multiple, self.rank, self.ranks = sampling, seed, multiple, rank, ranks
        self.arrays, self.rate = latents or records.signals, records.fs / hop
        self.records = records
        self.pool = epoch_pool(records.upsampled, sampling.full_rate_share)
        self._epoch, self._order = -1, self.pool

    def __getitem__(self, step: int) -> Batch:
        size = self.sampling.batch_size
        everyone = [self._record(step * size * self.ranks + k) for k in range(size * self.ranks)]
        rng = np.random.default_rng([*self.seed, 1, step])
        speed = 1 + self.sampling.stretch * rng.uniform(-1, 1)
        asked = max(rng.choice(self.sampling.crop_seconds) * self.rate, self.multiple)
        length = int(min(asked, self.arrays.lengths[everyone].min() / speed)) // self.multiple * self.multiple
        if not length:
            raise InputError(f"a record is shorter than the model's shortest input, {self.multiple} samples")
        span = round(length * speed)
        mine = slice(self.rank * size, (self.rank + 1) * size)
        starts = rng.integers(self.arrays.lengths[everyone] - span + 1)[mine]
        seeds, chosen = rng.integers(2**62, size=len(everyone))[mine], everyone[mine]

        crops = [self.arrays.read(i, start, start + span).T for i, start in zip(chosen, starts, strict=True)]
        x = torch.from_numpy(np.stack(crops)).mT
        if span != length:
            x = F.interpolate(x[:, :, None], (1, length), mode="bicubic")[:, :, 0]
        beats, conditions = list(map(self._beats, chosen)), [self.records.conditions[i] for i in chosen]
        times = [(when - at / self.rate) * length / span for (when, _), at in zip(beats, starts, strict=True)]
        return Batch(
            x,
            Labels.of(conditions, self.records.upsampled[chosen]).faster(span / length),
            BeatSchedule.of(times, [classes for _, classes in beats]),
            torch.from_numpy(seeds),
            torch.from_numpy(self.records.present[chosen]),
        )

    def _beats(self, i: int) -> tuple[np.ndarray, np.ndarray]:
        (samples, classes), fs = self.records.beats[i].T, self.records.fs
        return with_neighbours(samples / fs, classes, self.records.signals.lengths[i] / fs)

    def _record(self, position: int) -> int:
        epoch, place = divmod(position, len(self.pool))
        if epoch != self._epoch:
            self._epoch, self._order = (epoch, np.random.default_rng([*self.seed, 0, epoch]).permutation(self.pool))
        return int(self._order[place])


def epoch_pool(upsampled: np.ndarray, full_rate_share: float) -> np.ndarray:
    """The indices of the records in one epoch."""
    wanted = full_rate_share / (1 - full_rate_share) * upsampled.sum() / max(1, (~upsampled).sum())
    repeats = min(max(1, round(wanted)), _MOST_REPEATS)
    return np.repeat(np.arange(len(upsampled)), np.where(upsampled, 1, repeats))
