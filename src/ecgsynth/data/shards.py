"""Arrays of unequal length on disk, read through memory maps."""

import copy
import mmap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from ecgsynth.storage.atomic import staged


def shard_path(folder: Path, shard: int) -> Path:
    return folder / f"{shard:05d}.npy"


def write_shard(path: Path, arrays: Sequence[np.ndarray], channels: int) -> None:
    """Write arrays into one float16 file.

    Each array is (channels, time). They are stored end to end, time first, so a crop is one read.
    """
    rows = [np.zeros((0, channels)), *(array.T for array in arrays)]
    with staged(path) as temporary:
        np.save(temporary, np.ascontiguousarray(np.concatenate(rows, dtype=np.float16)))


class Shards:
    """Array i has `lengths[i]` steps and lies in shard `shards[i]`, after those before it.
    `files` is the folder of the shards, or the path of each."""

    def __init__(self, files: Path | Sequence[Path], shards: np.ndarray, lengths: np.ndarray) -> None:
        self.lengths, self._shards = lengths, shards
        starts = np.cumsum(lengths) - lengths
        self._starts = starts - starts[np.searchsorted(shards, shards)]
        self._files = {}
        for shard in np.unique(shards):
            array = np.load(shard_path(files, shard) if isinstance(files, Path) else files[shard], mmap_mode="r")
            self._files[shard] = str(array.filename), array.offset, array.shape[1]

    def subset(self, indices: np.ndarray) -> "Shards":
        """Only the arrays at `indices`, numbered from 0."""
        kept = copy.copy(self)
        kept.lengths, kept._shards, kept._starts = self.lengths[indices], self._shards[indices], self._starts[indices]
        return kept

    def read(self, i: int, start: int = 0, stop: int | None = None) -> np.ndarray:
        """(channels, stop − start) float32."""
        path, header, channels = self._files[self._shards[i]]
        length = int((self.lengths[i] if stop is None else stop) - start)
        pages, offset = divmod(int(header + 2 * channels * (self._starts[i] + start)), mmap.ALLOCATIONGRANULARITY)
        # A map per read: one that stayed open would count every page ever touched as resident memory.
        with open(path, "rb", buffering=0) as file:  # noqa: PTH123
            size, first = offset + 2 * channels * length, pages * mmap.ALLOCATIONGRANULARITY
            mapped = mmap.mmap(file.fileno(), size, access=mmap.ACCESS_COPY, offset=first)
        # torch converts float16 several times faster than numpy.
        return torch.frombuffer(mapped, dtype=torch.float16, offset=offset).float().numpy().reshape(-1, channels).T
