"""The lead-matrix model's training: fit every record's waves, then learn T and L."""

import copy
import math
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ecgsynth.core.errors import InputError
from ecgsynth.core.targets import TARGET, instantiate
from ecgsynth.data.datamodule import ECGDataModule
from ecgsynth.data.epochs import Epochs, MicroBatches, OnePass
from ecgsynth.generators.wave_weights import LeadMatrixFit
from ecgsynth.heart.population import Population
from ecgsynth.models.lead_matrix.module import LeadMatrixModule
from ecgsynth.models.lead_matrix.wave_fits import WaveFits, wave_fits
from ecgsynth.training.identity import data_identity
from ecgsynth.training.options import RunOptions
from ecgsynth.training.run import DONE, Run, Weights
from ecgsynth.waveform.wave_population import WavePopulation


class LeadMatrixTraining:
    """The Training of the lead matrix. `config` is configs/model/lead_matrix.yaml as plain data."""

    first_phase = "lead_matrix"

    def __init__(self, config: Mapping[str, Any], data: ECGDataModule, options: RunOptions) -> None:
        if "max_epochs" in options.trainer:
            raise InputError("the lead matrix has no trainer.max_epochs; set model.epochs")
        self.data, self.options = data, options
        self.module = instantiate(config, "model")
        if not isinstance(self.module, LeadMatrixModule):
            raise InputError(f"{config[TARGET]} is no LeadMatrixModule; to train a model of your own, use model=custom")
        self.config = asdict(self.module.recipe) if type(self.module) is LeadMatrixModule else config

    def identity(self) -> dict[str, Any]:
        options = self.options
        return {
            "model": self.config,
            "seed": options.seed,
            "max_steps": options.max_steps,
            "data": data_identity(self.data),
        }

    def start(self, run: Run) -> None:
        """Lightning restores a run that resumes."""

    def train(self, run: Run) -> None:
        if run.progress.phase == DONE:
            return
        options, recipe, records = self.options, self.module.recipe, self.data.records("train")
        fits = wave_fits(records)
        self.populations = Population.fit(records.conditions), WavePopulation.fit(records.conditions, fits.vectors)
        train = _MomentBatches(fits, recipe.batch_size, options.seed)
        self.record_count = len(train.peaks)
        steps = math.ceil(self.record_count / (recipe.batch_size * options.micro_batch_count))
        run.fit(
            self.module,
            MicroBatches(train, steps, options.micro_batches, options.micro_batch_count),
            MicroBatches(_MomentBatches(wave_fits(self.data.records("val"))), 1),
            max_epochs=recipe.epochs,
            check_val_every_n_epoch=1,
            val_check_interval=1.0,
        )
        run.progress.losses[self.first_phase] = self.module.best
        run.enter(DONE, self.module.state_dict())

    def export(self, run: Run, weights: Weights, path: Path) -> None:
        model = copy.deepcopy(self.module.model).cpu().requires_grad_(False)
        model.load_state_dict({name.removeprefix("model."): tensor for name, tensor in weights.items()})
        training = run.summary() | {"model": self.config, "records": self.record_count, "validation": self.module.best}
        noise = model.expand @ model.factor()
        LeadMatrixFit(model.matrix().numpy(), noise.numpy(), *self.populations, training).save(path)


class _MomentBatches:
    """Shuffled batches of `size` records; or, without a size, all the records as one batch."""

    def __init__(self, fits: WaveFits, size: int | None = None, seed: int = 0) -> None:
        if not (usable := np.isfinite(fits.peaks)).any():
            raise InputError("no record has the twelve leads and two beats that a fit needs")
        self.moments, self.peaks = torch.from_numpy(fits.moments[usable]), torch.from_numpy(fits.peaks[usable])
        count = len(self.peaks)
        self.size = size or count
        self.order = Epochs(np.ones(count, int), (seed,)) if size else OnePass(count, count)

    def micro_batch(self, step: int, index: int = 0, count: int = 1) -> tuple[Tensor, Tensor]:
        rows = self.order.batch(step, self.size * count)[index * self.size : (index + 1) * self.size]
        return self.moments[rows], self.peaks[rows]
