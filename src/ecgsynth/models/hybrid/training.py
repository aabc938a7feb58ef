"""The hybrid's training: the autoencoder, then the shape prior, then the denoiser."""

import hashlib
import logging
import math
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from itertools import compress
from pathlib import Path
from typing import Any

import torch
from torch import nn

from ecgsynth.core.errors import InputError
from ecgsynth.core.targets import TARGET
from ecgsynth.data.datamodule import ECGDataModule
from ecgsynth.data.epochs import MicroBatches
from ecgsynth.generators.registry import FIRST_HYBRID, find_weights
from ecgsynth.heart.population import Population
from ecgsynth.models.hybrid.batches import Batches, Sampling, ShapeBatches
from ecgsynth.models.hybrid.calibration import calibrate_autoencoder, calibrate_latents, calibrate_shapes
from ecgsynth.models.hybrid.inheritance import ARCHITECTURE
from ecgsynth.models.hybrid.latents import REVISION, Latents, is_marked, missing_directions
from ecgsynth.models.hybrid.modules import AutoencoderModule, DenoiserModule, JointModule, PhaseModule, ShapePriorModule
from ecgsynth.models.hybrid.network import GuideOptions, HybridModel, build_model, hybrid_arrays, save_model
from ecgsynth.models.hybrid.recipe import Phase, Recipe, with_later_keys
from ecgsynth.models.hybrid.sampler import Sampler
from ecgsynth.models.hybrid.shape_prior import ShapeSpace
from ecgsynth.nn.random_state import seeded
from ecgsynth.training import ranks
from ecgsynth.training.ema import EMACallback
from ecgsynth.training.identity import data_identity, first_difference, refuse_other_run
from ecgsynth.training.options import RunOptions
from ecgsynth.training.run import DONE, Run, Weights

log = logging.getLogger(__name__)

_PREFIX = "model."  # of the networks' weights in a PhaseModule's state_dict
_VALIDATION_BATCH = 16  # whatever the training batch, so that losses compare between runs
_RANDOM_STREAMS = {"phase1": 1, "phase2": 2, "shapes": 3}


class HybridTraining:
    """Trains the phases of `recipe`. Calibrations that depend on a finished phase run between them."""

    first_phase = "phase1"

    def __init__(self, recipe: Recipe, data: ECGDataModule, options: RunOptions) -> None:
        for key in {"max_epochs", "gradient_clip_val"} & options.trainer.keys():
            raise InputError(
                f"the hybrid has no trainer.{key}; each phase has its own, as phase2.epochs and phase2.clip"
            )
        self.recipe, self.data, self.options = recipe, data, options
        with seeded(options.seed):
            self.model = _checked_model(recipe.model, data.fs)
        for phase in (recipe.phase1, recipe.shapes, recipe.phase2):
            phase.make_optimizer(self.model.denoiser)  # so that a bad one is refused now

    def identity(self) -> dict[str, Any]:
        recipe, options = self.recipe, self.options
        return {
            "model": {key: value for key, value in recipe.model.items() if key != "sampler"},
            "loss": recipe.loss_config,
            **{phase.name: asdict(phase) for phase in (recipe.phase1, recipe.shapes, recipe.phase2)},
            "early_stopping": asdict(options.early_stopping),
            "seed": options.seed,
            "autoencoder": recipe.autoencoder,
            "init": "hybrid" if recipe.init == FIRST_HYBRID else recipe.init,  # as the first release called them
            **({"shape_prior": recipe.shape_prior} if recipe.shape_prior else {}),
            "max_steps": options.max_steps,
            "data": data_identity(self.data),
        }

    def start(self, run: Run) -> None:
        if run.weights:
            identities = (run.progress.identity, self.identity())
            stored, wanted = (with_later_keys({key: one[key] for key in ("model", "loss")}) for one in identities)
            refuse_other_run(run.out, stored, wanted)
            self.model.load_state_dict(_without_prefix(run.weights))
            return
        if self.recipe.shape_prior:
            run.started_from(self._borrow_shape_prior(self.recipe.shape_prior))
        if self.recipe.init:
            run.started_from(self._borrow(self.recipe.init, ARCHITECTURE, self.model, ""))
        elif self.recipe.autoencoder:
            training = self._borrow(self.recipe.autoencoder, ["autoencoder"], self.model.autoencoder, "autoencoder.")
            for totals in ("steps", "seconds", "cpu_seconds"):
                getattr(run.progress, totals)["phase1"] = training.get(totals, {}).get("phase1", 0)

    def _borrow(self, source: str, sections: Sequence[str], network: nn.Module, prefix: str) -> dict[str, Any]:
        """Load into `network` the weights of another run whose names start with `prefix`. That run's config must
        match ours in `sections`. No code that it names is imported. Returns how it was trained."""
        arrays, header = hybrid_arrays(path := find_weights(source))
        theirs, ours = (
            {"model": {name: config[name] for name in sections if name in config} | {TARGET: config.get(TARGET)}}
            | {"data": {"fs": fs}}
            for config, fs in ((header["model"], header["fs"]), (self.model.config, self.model.fs))
        )
        if difference := first_difference(with_later_keys(theirs), with_later_keys(ours)):
            raise InputError(f"the weights in {path} do not fit: {difference}")
        network.load_state_dict({name: torch.from_numpy(arrays[prefix + name]) for name in network.state_dict()})
        return header["training"]

    def _borrow_shape_prior(self, source: str) -> dict[str, Any]:
        arrays, header = hybrid_arrays(path := find_weights(source))
        theirs = {name.removeprefix("shapes."): array for name, array in arrays.items() if name.startswith("shapes.")}
        assert self.model.shapes is not None
        try:
            self.model.shapes.start_from({name: torch.from_numpy(array) for name, array in theirs.items()})
        except (AttributeError, KeyError, RuntimeError):
            raise InputError(f"{path} has no shape prior with the width and blocks of model.shapes") from None
        return header["training"]

    def train(self, run: Run) -> None:
        recipe, model = self.recipe, self.model
        self.latents_folder = run.out / "latents"
        records = self.data.records("train")
        self.population = Population.fit(list(compress(records.conditions, ~is_marked(model, records))))
        total, in_denoiser = (sum(p.numel() for p in network.parameters()) for network in (model, model.denoiser))
        log.info(f"{total:,} parameters, {in_denoiser:,} of them in the denoiser")
        if not run.weights:
            self._remove_latents()  # those of a run that was overwritten
        if run.progress.phase == "phase1":
            self._train_autoencoder(run)
            self._enter(run, "phase2" if model.shapes is None else "shapes")
        if run.progress.phase == "shapes":
            self._fit(run, recipe.shapes, ShapePriorModule)
            self._enter(run, "phase2")
        if run.progress.phase == "phase2":
            self._fit(run, recipe.phase2, JointModule if recipe.phase2.joint else DenoiserModule)
        self._enter(run, DONE)
        self._remove_latents()

    def _train_autoencoder(self, run: Run) -> None:
        """Phase 1, and the calibrations around it. Unlike processors may round those differently, so every rank
        takes rank zero's. Weights from `init` keep the calibration that their networks were trained with."""
        recipe, model, records = self.recipe, self.model, self.data.records("train")
        if not recipe.autoencoder:
            if not run.weights and not recipe.init:
                calibrate_autoencoder(model, records, self.options.seed)
                ranks.broadcast(model)
            self._fit(run, recipe.phase1, AutoencoderModule)
        if not recipe.init:
            calibrate_latents(model, records)
            ranks.broadcast(model)
            if model.shapes is not None:
                calibrate_shapes(model, self._latents("train"))
                ranks.broadcast(model)

    def _fit(self, run: Run, phase: Phase, module_class: type[PhaseModule]) -> None:
        """Train to the end of the phase, and leave the EMA's weights in the model."""
        options = self.options
        if not (phase.steps if phase.epochs is None else phase.epochs) or options.max_steps == 0:
            return
        train = self._batches("train", phase, module_class, phase.sampling)
        steps = phase.total_steps(len(train.order.pool), options.micro_batch_count)
        steps = min(steps, options.max_steps or steps)
        one_pass = Sampling(_VALIDATION_BATCH, phase.sampling.crop_seconds, one_pass=options.validation_records)
        val = self._batches("val", phase, module_class, one_pass)
        module = module_class(self.model, phase, self.recipe.loss, steps)
        if options.compile:
            module.compile_networks()
        run.fit(
            module,
            MicroBatches(train, steps, options.micro_batches, options.micro_batch_count),
            MicroBatches(val, math.ceil(len(val.order.pool) / _VALIDATION_BATCH)),
            callbacks=[EMACallback(phase.average)],
            generates=phase.name == "phase2",
            max_steps=steps,
            max_epochs=-1 if options.trainer.get("overfit_batches") else 1,  # to Lightning, a phase is one epoch
            gradient_clip_val=phase.clip,
            sync_buffers=False,  # none changes in training
        )
        self.model.cpu().eval().requires_grad_(False)

    def _batches(
        self, split: str, phase: Phase, module_class: type[PhaseModule], sampling: Sampling
    ) -> Batches | ShapeBatches:
        seed = (self.options.seed if split == "train" else 0, _RANDOM_STREAMS[phase.name])
        if module_class is ShapePriorModule:
            assert self.model.shapes is not None
            return ShapeBatches(self._latents(split), sampling, seed, self._missing_band(self.model.shapes.space))
        records = self.data.records(split)
        if module_class is DenoiserModule:
            latents, missing_band = self._latents(split), self._missing_band()
            return Batches(
                records, sampling, seed, multiple=self.model.fold, latents=latents, missing_band=missing_band
            )
        return Batches(records, sampling, seed, multiple=self.model.autoencoder.multiple)

    def _missing_band(self, space: ShapeSpace | None = None) -> torch.Tensor | None:
        """The autoencoder has none: its input lacks the band too, so it should reconstruct nothing there."""
        return missing_directions(self._latents("train"), space) if self.recipe.loss.skip_missing_band else None

    def _latents(self, split: str) -> Latents:
        """The split's latents. Those of a borrowed autoencoder stay in the cache, for other runs that borrow it."""
        records = self.data.records(split)
        digest = hashlib.sha256(f"{REVISION} {self.model.shapes is not None}".encode())
        if self.model.guide_options != GuideOptions():
            digest.update(repr(self.model.guide_options).encode())
        for network in (self.model.autoencoder, self.model.latent_space, self.model.residual_space):
            for tensor in network.state_dict().values():
                digest.update(tensor.cpu().numpy().tobytes())
        is_borrowed = self.recipe.autoencoder or (self.recipe.init and not self.recipe.phase1.steps)
        folder = records.folder if is_borrowed else self.latents_folder / records.folder.name
        return Latents(folder / f"latents-{digest.hexdigest()[:16]}", self.model.eval(), records)

    def _remove_latents(self) -> None:
        if ranks.is_rank_zero():
            shutil.rmtree(self.latents_folder, ignore_errors=True)
        ranks.barrier()

    def _enter(self, run: Run, phase: str) -> None:
        run.enter(phase, self.model.state_dict(prefix=_PREFIX))

    def export(self, run: Run, weights: Weights, path: Path) -> None:
        population, weights = asdict(self.population), _without_prefix(weights)
        save_model(self.model, path, population, run.summary(), weights, float16=self.recipe.float16)


def _without_prefix(weights: Weights) -> Weights:
    """The networks' own, leaving out any that the loss has."""
    return {name.removeprefix(_PREFIX): tensor for name, tensor in weights.items() if name.startswith(_PREFIX)}


def _checked_model(config: Mapping[str, Any], fs: float) -> HybridModel:
    try:
        model = build_model(config, fs)
        Sampler(model, **config["sampler"]).samples(1)
    except InputError:
        raise
    except (ArithmeticError, IndexError, RuntimeError, ValueError) as error:
        raise InputError(f"the model cannot be built: {error}") from None
    return model
