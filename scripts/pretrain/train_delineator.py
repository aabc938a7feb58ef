"""Train a delineator for `measure` on LUDB's training records, and print its errors on the validation ones.

python -m scripts.pretrain.train_delineator data/ludb span.safetensors --scale span
python -m scripts.pretrain.train_delineator data/ludb clinical.safetensors --init span.safetensors --steps 1200
"""

import argparse
import logging
from pathlib import Path
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from scipy.ndimage import convolve1d, gaussian_filter1d, map_coordinates
from scipy.signal import firwin

from ecgsynth.data.corpora.ludb import Marked, read_ludb
from ecgsynth.evaluation.supervised import Supervised, fit
from ecgsynth.measurement.delineator import AFTER_S, BEFORE_S, FS, Delineator
from ecgsynth.measurement.intervals import median_cycle
from ecgsynth.measurement.shipped import load_network, save_network
from ecgsynth.signal.cycles import dominant_beats
from ecgsynth.signal.filters import bandpass, resample
from ecgsynth.signal.peaks import detect_r_peaks
from ecgsynth.storage.atomic import refuse_overwrite
from scripts.pretrain.ludb_reference import global_boundaries

SHAPE: dict[str, Any] = {"lead_width": 24, "width": 48, "dilations": [1, 2, 4, 8, 16, 4, 1]}
BATCH_SIZE = 32
LEAD_COUNTS = (1, 1, 2, 3, 8, 12, 12, 12)
TIMES = np.arange(round((BEFORE_S + AFTER_S) * FS)) / FS - BEFORE_S
SOURCE = np.arange(-3 * FS, 3 * FS) / FS


def median(values: np.ndarray) -> np.ndarray:
    """Over the first axis; NaN where most are."""
    known = np.isfinite(values)
    return np.where(known.mean(axis=0) >= 0.5, np.nanmedian(np.where(known.any(axis=0), values, 0), axis=0), np.nan)


class Example:
    """A record at the delineator's rate, with the marks of its typical beats in seconds from their R peaks."""

    def __init__(self, marked: Marked) -> None:
        record = marked.record
        found = detect_r_peaks(record.signal, record.fs)
        self.cycle, self.rr = median_cycle(record.signal, record.fs, found), np.diff(found).mean() / record.fs
        self.signal = bandpass(resample(record.signal, record.fs, FS), FS, 0.5, 60, order=2)
        own = dominant_beats(self.signal, FS, np.round(found * FS / record.fs).astype(int)) / FS
        onsets = marked.boundaries()[:, 2] / record.fs
        pairs = [(peak, k) for peak in own for k in np.flatnonzero(np.abs(peak - onsets - 0.07) < 0.12)]
        self.peaks = np.array([peak for peak, _ in pairs])
        self.marked = marked._replace(marks=marked.marks[:, [k for _, k in pairs]] / record.fs - self.peaks[:, None])

    def draw(self, rng: np.random.Generator, count: int, scale: str) -> tuple[np.ndarray, float, np.ndarray]:
        """The mean of a few beats in `count` leads, warped, shifted and noised; its RR; its boundaries."""
        leads = rng.permutation(12)[:count]
        beats = rng.choice(self.peaks, rng.integers(1, 5))
        boundaries = median(global_boundaries(self.marked.marks[leads], scale))
        warped = self._warp(rng)
        places = (beats[:, None] + np.interp(TIMES, warped, SOURCE)) * FS
        cycle = np.array([map_coordinates(self.signal[i], [places], order=1, mode="nearest") for i in leads])
        cycle = cycle.mean(axis=1) * rng.choice([-1, 1], (count, 1), p=(0.3, 0.7))
        cycle *= 1 + np.expm1(rng.normal(0, 0.3, (count, 1))) / (1 + np.exp((0.12 - TIMES) / 0.02))
        size = np.ptp(cycle, axis=1, keepdims=True)
        cycle += size * rng.normal(0, 0.03, (count, 1)) * TIMES
        cycle += size * rng.uniform(0, 0.012) * gaussian_filter1d(rng.standard_normal(cycle.shape), 1.5)
        cycle = gaussian_filter1d(cycle, rng.uniform(0.1, 1.2)) * np.exp(rng.normal(0, 0.5, (count, 1)))
        if rng.random() < 0.35:  # as if stored at 100 Hz, or behind a 40 Hz filter
            cycle = convolve1d(cycle, firwin(rng.choice([21, 41, 61]), rng.uniform(35, 50), fs=FS))
        rr = np.ptp(np.interp([-self.rr / 2, self.rr / 2], SOURCE, warped))
        return cycle, rr, np.interp(boundaries, SOURCE, warped)

    def _warp(self, rng: np.random.Generator) -> np.ndarray:
        """Where each time of SOURCE goes. PR, QRS, ST-T and the rest between beats each get their own stretch;
        LUDB has few fast hearts, so some are made by cutting the rest short."""
        p_onset, *_, t_offset = np.nan_to_num(median(self.marked.boundaries()), nan=0.0)
        start = min(p_onset - 0.02, -0.15)
        part = np.digitize((SOURCE - start) % self.rr + start, (-0.06, 0.06, max(t_offset + 0.02, 0.25)))
        hurry = rng.random() * (rng.random() < 0.4)
        stretches = np.exp(rng.normal(0, 0.07) + rng.normal(0, (0.25, 0.17, 0.14, 0.2)))
        stretches *= 1 - hurry * np.array([0.25, 0.05, 0.4, 0.95])
        warped = np.cumsum(stretches[part]) / FS
        return warped - np.interp(0, SOURCE, warped) + rng.normal(0, 0.012)


def train(examples: list[Example], scale: str, init: Path | None, steps: int, seed: int) -> Delineator:
    """Train from scratch, or fine-tune the weights in `init` at half the learning rate."""
    rng = np.random.default_rng(seed)
    torch.manual_seed(seed)
    network = load_network(Delineator, init).train().requires_grad_() if init else Delineator(**SHAPE)

    def batch() -> list[torch.Tensor]:
        count = rng.choice(LEAD_COUNTS)
        drawn = [examples[i].draw(rng, count, scale) for i in rng.integers(len(examples), size=BATCH_SIZE)]
        return [torch.tensor(np.array(column), dtype=torch.float32) for column in zip(*drawn, strict=True)]

    def loss(batch: list[torch.Tensor]) -> torch.Tensor:
        cycle, rr, boundaries = batch
        logits, p_wave = network(cycle, rr)
        target = (-0.5 * ((network.times - boundaries.nan_to_num()[..., None]) / 0.007) ** 2).softmax(dim=2)
        terms = -(target * logits.log_softmax(dim=2)).sum(dim=2) * boundaries.isfinite()
        return terms.mean() + 0.3 * F.binary_cross_entropy_with_logits(p_wave, boundaries[:, 0].isfinite().float())

    fit(Supervised(network, loss, steps, lr=3e-3 if init else 6e-3, decay=0.1), batch, "Training the delineator")
    return network


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root")
    parser.add_argument("out", type=Path)
    parser.add_argument("--scale", choices=("clinical", "span"), default="clinical")
    parser.add_argument("--init", type=Path, help="weights to start from")
    parser.add_argument("--steps", type=int, default=3000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    refuse_overwrite([arguments.out])
    training, validation = (
        [one for one in map(Example, read_ludb(arguments.root, split)) if len(one.peaks)] for split in ("train", "val")
    )
    network = train(training, arguments.scale, arguments.init, arguments.steps, arguments.seed)
    recipe = {name: getattr(arguments, name) for name in ("scale", "steps", "seed")}
    save_network(network, arguments.out, SHAPE, recipe | {"init": arguments.init and arguments.init.stem})
    cycles, rr = np.array([one.cycle for one in validation]), [one.rr for one in validation]
    found = network.boundaries(network(torch.tensor(cycles), torch.tensor(rr).float())[0]).numpy()
    errors = 1000 * (found - [median(global_boundaries(one.marked.marks, arguments.scale)) for one in validation])
    for name, (onset, offset) in {"PR": (0, 2), "QRS": (2, 3), "QT": (2, 4)}.items():
        error = errors[:, offset] - errors[:, onset]
        print(f"{name}: bias {np.nanmean(error):.1f} ms, SD {np.nanstd(error, ddof=1):.1f} ms")


if __name__ == "__main__":
    main()
