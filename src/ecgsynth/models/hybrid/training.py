"""The hybrid's training: the autoencoder; the shape prior, distilled, and its check; the denoiser, refined."""

import hashlib
import logging
import math
import shutil
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import nn

from ecgsynth.core.errors import InputError
from ecgsynth.core.targets import TARGET
from ecgsynth.data.datamodule import ECGDataModule
from ecgsynth.data.epochs import MicroBatches
from ecgsynth.generators.registry import WEIGHTS, find_weights
from ecgsynth.heart.population import Population
from ecgsynth.models.hybrid.attacks import LabelledShapes
from ecgsynth.models.hybrid.batches import Batches, Sampling, ShapeBatches
from ecgsynth.models.hybrid.calibration import calibrate_autoencoder, calibrate_latents, calibrate_shapes
from ecgsynth.models.hybrid.conditioning import FEWEST_RECORDS
from ecgsynth.models.hybrid.latents import REVISION, Latents, missing_directions
from ecgsynth.models.hybrid.modules import (
    AutoencoderModule,
    CheckModule,
    DenoiserModule,
    JointModule,
    PhaseModule,
    ShapePriorModule,
)
from ecgsynth.models.hybrid.network import HybridModel, build_model, hybrid_arrays, save_model
from ecgsynth.models.hybrid.recipe import CONTINUES, Phase, Recipe
from ecgsynth.models.hybrid.sampler import Sampler
from ecgsynth.models.hybrid.tuning import AdapterModule, Patients, TuningBatches, adapter_inputs, replayed_beats
from ecgsynth.nn.random_state import seeded
from ecgsynth.storage.finished import first_difference
from ecgsynth.training import ranks
from ecgsynth.training.ema import EMACallback
from ecgsynth.training.options import RunOptions
from ecgsynth.training.privacy import LEAST_PATIENTS, PrivacyStop, described, one_record_each, privacy_limit, worst
from ecgsynth.training.run import Fit, Progress, Training, Weights

log = logging.getLogger(__name__)

_PREFIX = "model."  # of the networks' weights in a PhaseModule's state_dict
_VALIDATION_BATCH = 16  # whatever the training batch, so that losses compare between runs
_RANDOM_STREAMS = {"phase1": 1, "phase2": 2, "shapes": 3, "distil": 4, "refine": 5, "check": 6}
_MODULES: dict[str, type[PhaseModule]] = {
    "phase1": AutoencoderModule,
    "shapes": ShapePriorModule,
    "distil": ShapePriorModule,
    "check": CheckModule,
    "phase2": DenoiserModule,
    "refine": DenoiserModule,
}
_ARCHITECTURE = ("prediction", "autoencoder", "latent", "guide", "shapes", "check", "denoiser", "schedule")
_LEAST_TREBLE_FS = 500  # at a lower rate, the boost would reach the band that the beat templates do hold


class HybridTraining(Training):
    """Trains the phases of a Recipe. Calibrations that depend on a finished phase run between them."""

    def __init__(self, settings: Mapping[str, Any], data: ECGDataModule, options: RunOptions) -> None:
        for key in {"max_epochs", "gradient_clip_val"} & options.trainer.keys():
            raise InputError(
                f"the hybrid has no trainer.{key}; each phase has its own, as phase2.epochs and phase2.clip"
            )
        self.recipe, self.data, self.options = Recipe.from_settings(settings), data, options
        self.phases, self.limit = self.recipe.order, privacy_limit(settings)
        trained = [name for name in self.phases if self.recipe.phases[name].has_steps]
        self.audits_itself = self.recipe.adapter_only and trained == ["shapes"]
        self._stop: PrivacyStop | None = None
        with seeded(options.seed):
            self.model = _checked_model(self.recipe.model, data.fs)
        for phase in self.recipe.phases.values():
            phase.make_optimizer(self.model.denoiser)  # so that a bad one is refused now

    @staticmethod
    def pretrained_settings(settings: Mapping[str, Any], begun: Mapping[str, Any]) -> dict[str, Any]:
        """With `autoencoder=`, the autoencoder's settings; with `init=`, the whole model's. A run that resumes keeps
        its own: the weights that it started from may have moved, or been replaced."""
        if not (source := settings["init"] or settings["autoencoder"]):
            return {}
        if begun:
            model, loss = begun["model"], begun["loss"]
        else:
            header = hybrid_arrays(find_weights(source))[1]
            model, loss = header["model"], header["training"]["loss"]
        if not settings["init"]:
            return {"model": {"autoencoder": model["autoencoder"]}}
        # The shape prior must go on learning the guidance that it is sampled with. Compression suits only PTB-XL.
        sampler = {key: value for key, value in model["sampler"].items() if key != "compression"}
        taken = {name: model[name] for name in (*_ARCHITECTURE, "distilled_guidance", "stand_ins")} | {
            "sampler": sampler
        }
        return {"model": taken, "loss": {"statement_dropout": loss["statement_dropout"]}}

    def identity(self) -> dict[str, Any]:
        recipe, options = self.recipe, self.options
        return {
            "model": {key: value for key, value in recipe.model.items() if key != "sampler"},
            "loss": recipe.loss_config,
            **{name: asdict(phase) for name, phase in recipe.phases.items()},
            "early_stopping": asdict(options.early_stopping),
            "seed": options.seed,
            "autoencoder": recipe.autoencoder,
            "init": recipe.init,
            "shape_prior": recipe.shape_prior,
            "max_steps": options.max_steps,
            "data": self.data.identity(),
            **({"adapter_only": True, "privacy_limit": self.limit} if recipe.adapter_only else {}),
        }

    def start(self, progress: Progress, weights: Weights) -> None:
        recipe, self.resumes, self.progress = self.recipe, bool(weights), progress
        if self.resumes:
            self.model.load_weights(_without_prefix(weights))
            return
        if recipe.shape_prior:
            progress.started_from(self._load_pretrained_prior(recipe.shape_prior))
        if recipe.init:
            progress.started_from(self._load_pretrained(recipe.init, _ARCHITECTURE, self.model, ""))
        elif recipe.autoencoder:
            training = self._load_pretrained(
                recipe.autoencoder, ["autoencoder"], self.model.autoencoder, "autoencoder."
            )
            for totals in ("steps", "seconds", "cpu_seconds"):
                getattr(progress, totals)["phase1"] = training.get(totals, {}).get("phase1", 0)

    def _load_pretrained(self, source: str, sections: Sequence[str], network: nn.Module, prefix: str) -> dict[str, Any]:
        """Load into `network` the weights of another run whose names start with `prefix`. That run's config must
        match ours in `sections`. No code that it names is imported. Returns how it was trained."""
        arrays, header = hybrid_arrays(path := find_weights(source))
        stored, requested = (
            {"model": {name: config[name] for name in sections} | {TARGET: config.get(TARGET)}, "data": {"fs": fs}}
            for config, fs in ((header["model"], header["fs"]), (self.model.config, self.model.fs))
        )
        if difference := first_difference(stored, requested):
            raise InputError(f"the weights in {path} do not fit: {difference}")
        names = [*network.state_dict(), *(name for name in arrays if name.startswith("adapters.") and not prefix)]
        load = network.load_state_dict if prefix else self.model.load_weights
        load({name: torch.from_numpy(arrays[prefix + name]) for name in names})
        return header["training"]

    def _load_pretrained_prior(self, source: str) -> dict[str, Any]:
        arrays, header = hybrid_arrays(path := find_weights(source))
        stored = {name.removeprefix("shapes."): array for name, array in arrays.items() if name.startswith("shapes.")}
        assert self.model.shapes is not None
        try:
            self.model.shapes.start_from({name: torch.from_numpy(array) for name, array in stored.items()})
        except (AttributeError, KeyError, RuntimeError):
            raise InputError(f"{path} has no shape prior of the size of model.shapes") from None
        return header["training"]

    def setup(self, out: Path) -> None:
        model = self.model
        self.latents_folder = out / "latents"
        self.population = self.data.population(findings=model.shapes is not None)
        self._inherited: dict[str, Any] = {}
        if self.recipe.adapter_only:
            self._inherit(out / WEIGHTS if self.resumes and (out / WEIGHTS).exists() else self.recipe.init)
        model.config["sampler"] = model.config["sampler"] | self._unsuited_sampler_settings()
        if not self.recipe.init:
            counts = Counter(code for one in self.data.records("train").conditions for code in one.diagnoses or ())
            model.set_stand_ins([one for one in self.recipe.model["stand_ins"] if counts[one[0]] < FEWEST_RECORDS])
        total, in_denoiser = (sum(p.numel() for p in network.parameters()) for network in (model, model.denoiser))
        log.info(f"{total:,} parameters, {in_denoiser:,} of them in the denoiser")
        if not self.resumes:
            self.teardown()  # of a run that was overwritten

    def _inherit(self, source: Any) -> None:
        """A frozen prior still draws the statements that it knew, as well or as badly as it did."""
        arrays, header = hybrid_arrays(find_weights(source))
        stored = {name.removeprefix("population."): arrays[name] for name in arrays if name.startswith("population.")}
        self.population = self.population.knowing(Population(**stored))
        self._inherited = {"weak_statements": header["training"].get("weak_statements", {})}

    def _unsuited_sampler_settings(self) -> dict[str, Any]:
        """The sampler's corrections that would harm a model of these records, each with the value that turns it off."""
        sampler, band_hz = self.model.config["sampler"], self.data.preparation.band_hz
        unsuited: dict[str, Any] = {}
        has_upsampled = self.recipe.adapter_only or self.data.records("train").upsampled.mean() > 0.5
        if sampler["upsampled_below"] is not None and not has_upsampled:
            unsuited["upsampled_below"] = None
        if sampler["high_pass_hz"] > (band_hz[0] if band_hz else 0):
            unsuited["high_pass_hz"] = 0.0
        if sampler["treble"] and (self.model.shapes is None or self.model.fs < _LEAST_TREBLE_FS):
            unsuited["treble"] = 0.0
        if unsuited:
            log.info(f"These sampler settings do not suit this model's records, and are off: {', '.join(unsuited)}")
        return unsuited

    def prepare(self, phase: str) -> Fit | None:
        """Unlike processors may round a calibration differently, so every rank takes rank zero's. Weights from `init`
        keep the calibration that their networks were trained with."""
        recipe, model = self.recipe, self.model
        if phase == "phase1" and recipe.autoencoder:
            return None
        if phase == "phase1" and not (self.resumes or recipe.init):
            calibrate_autoencoder(model, self.data.records("train"), self.options.seed)
            ranks.broadcast(model)
        is_before_distilling = phase == "shapes" and "distil" in self.phases
        model.distilled_guidance = 1.0 if is_before_distilling else recipe.model["distilled_guidance"]
        has_steps = recipe.phases[phase].has_steps and self.options.max_steps != 0
        if has_steps and phase == "shapes" and (recipe.adapter_only or self.data.findings):
            self._add_adapter()
        return self._fit(recipe.phases[phase]) if has_steps else None

    def _add_adapter(self) -> None:
        """A run that resumes within the phase has it already."""
        if "shapes" not in self.progress.steps:
            records = self.data.records("train")
            with seeded(self.options.seed):
                adapter = self.model.add_adapter(adapter_inputs(records, self.data.findings, self._protects))
            site = LabelledShapes.of_latents(self._latents("train"))
            adapter.calibrate(site.shapes, site.labels)
            ranks.broadcast(adapter)

    @property
    def _protects(self) -> bool:
        """Whether the training records are of real people, who are not public, and there is a limit."""
        return not (self.limit is None or self.data.is_public or self.data.records("train").are_synthetic)

    def finish(self, phase: str) -> Weights:
        model = self.model.cpu().eval().requires_grad_(False)
        if phase == "shapes" and self._stop:
            self._keep_audited(self._stop)
        if phase == "check" and model.check is not None and phase in self.progress.steps:
            labels = model.with_stand_ins(self._latents("train").labels)
            model.check.calibrate(labels.statements[labels.upsampled >= 0])
        if phase == "phase1" and not self.recipe.init:
            calibrate_latents(model, self.data.records("train"))
            ranks.broadcast(model)
            if model.shapes is not None:
                calibrate_shapes(model, self._latents("train"))
                ranks.broadcast(model)
        return model.state_dict(prefix=_PREFIX)

    def _keep_audited(self, stop: PrivacyStop) -> None:
        audit, self._stop = self.progress.privacy, None
        if stop.kept:
            self.model.load_state_dict(_without_prefix(stop.kept), strict=False)
        elif self._protects:
            best = min(audit["history"], key=worst)
            raise InputError(
                f"no tuned weights were kept, as all give their patients away: at best, {described(best)}, and "
                f"privacy.limit is {self.limit:g}. Add patients, or raise that limit and give overwrite=true"
            )
        else:  # the records are nobody's
            audit |= audit["history"][-1]

    def _tuning(self, phase: Phase) -> tuple[TuningBatches, TuningBatches, Callable[[int], AdapterModule]]:
        """The training and validation batches of an adapter on a frozen prior, and what makes its module."""
        model, records, seed = self.model, self.data.records("train"), self.options.seed
        count, patients = len(one_record_each(records.patients)), None
        if count >= LEAST_PATIENTS and not self.data.is_public:
            patients = Patients.of(records, seed)
        elif self._protects:
            raise InputError(
                f"the privacy audit needs {LEAST_PATIENTS} training patients, and there are {count}; to tune on them "
                "all the same, give privacy.limit=null overwrite=true"
            )
        elif not self.data.is_public:
            self.progress.privacy["message"] = f"needs {LEAST_PATIENTS} training patients, and has {count}"
        site, val = (LabelledShapes.of_latents(self._latents(split)) for split in ("train", "val"))
        lacking = model.adapters[-1].inputs.lacking
        replayed = replayed_beats(model, lacking, seed) if lacking else None
        stream, folds = _RANDOM_STREAMS[phase.name], patients and patients.folds
        return (
            TuningBatches(site, phase.sampling, (seed, stream), folds, replayed),
            TuningBatches(val, self._one_pass(phase), (0, stream)),
            partial(AdapterModule, model, phase, self.recipe.loss, site=site, patients=patients),
        )

    def _one_pass(self, phase: Phase) -> Sampling:
        return Sampling(_VALIDATION_BATCH, phase.crop_seconds, one_pass=self.options.validation_records)

    def _fit(self, phase: Phase) -> Fit:
        options, module_class = self.options, JointModule if phase.joint else _MODULES[phase.name]
        train: Batches | ShapeBatches | TuningBatches
        val: Batches | ShapeBatches | TuningBatches
        make_module: Callable[[int], PhaseModule]
        if phase.name == "shapes" and self.recipe.adapter_only:
            train, val, make_module = self._tuning(phase)
        else:
            train = self._batches("train", phase, module_class, phase.sampling)
            val = self._batches("val", phase, module_class, self._one_pass(phase))
            make_module = partial(module_class, self.model, phase, self.recipe.loss)
        steps = phase.total_steps(len(train.order.pool), options.micro_batch_count)
        steps = min(steps, options.max_steps or steps)
        module = make_module(steps)
        if isinstance(module, AdapterModule) and module.patients:
            self._stop = PrivacyStop(module.audit, self.limit, self.progress.privacy)
        if options.compile:
            module.compile_networks()
        return Fit(
            module,
            MicroBatches(train, steps, options.micro_batches, options.micro_batch_count),
            MicroBatches(val, math.ceil(len(val.order.pool) / _VALIDATION_BATCH)),
            callbacks=[EMACallback(phase.average), *filter(None, [self._stop])],
            trainer={
                "max_steps": steps,
                "max_epochs": -1 if options.trainer.get("overfit_batches") else 1,  # to Lightning, a phase is one epoch
                "gradient_clip_val": phase.clip,
                "sync_buffers": False,  # none changes in training
            },
            generates=phase.name in ("phase2", "refine"),
            stops_early=phase.name == "phase2",
        )

    def _batches(
        self, split: str, phase: Phase, module_class: type[PhaseModule], sampling: Sampling
    ) -> Batches | ShapeBatches:
        """Only the diffusion losses leave out the band that upsampled records lack. The autoencoder's input lacks it
        too, so it should reconstruct nothing there."""
        model, records = self.model, self.data.records(split)
        seed = (self.options.seed, _RANDOM_STREAMS[phase.name])
        if split == "val":  # the same in every run, and in both phases of a network
            seed = (0, _RANDOM_STREAMS[CONTINUES.get(phase.name, phase.name)])
        if module_class is CheckModule:
            return ShapeBatches(self._latents(split), sampling, seed)
        if module_class is ShapePriorModule:
            assert model.shapes is not None
            missing_band = missing_directions(self._latents("train"), model.shapes.space)
            return ShapeBatches(self._latents(split), sampling, seed, missing_band)
        if module_class is DenoiserModule:
            latents = self._latents(split)
            missing_band = None if model.shapes is None else missing_directions(self._latents("train"))
            return Batches(records, sampling, seed, multiple=model.fold, latents=latents, missing_band=missing_band)
        return Batches(records, sampling, seed, multiple=model.autoencoder.multiple)

    def _latents(self, split: str) -> Latents:
        """The split's latents. Those of a pretrained autoencoder stay in the cache, for other runs that use it."""
        recipe, model, records = self.recipe, self.model, self.data.records(split)
        digest = hashlib.sha256(f"{REVISION} {model.subsample_beats}".encode())
        for name, tensor in model.state_dict().items():
            if name.startswith(("autoencoder.", "latent_space.", "residual_space.")):
                digest.update(tensor.cpu().numpy().tobytes())
        is_pretrained = recipe.autoencoder or (recipe.init and not recipe.phases["phase1"].has_steps)
        folder = records.folder if is_pretrained else self.latents_folder / records.folder.name
        return Latents(folder / f"latents-{digest.hexdigest()[:16]}", model.eval(), records)

    def teardown(self) -> None:
        if ranks.is_rank_zero():
            shutil.rmtree(self.latents_folder, ignore_errors=True)
        ranks.barrier()

    def export(self, weights: Weights, summary: dict[str, Any], path: Path) -> None:
        """While an adapter is tuned, only weights that have passed the audit are written."""
        weights = _without_prefix(weights | (self._stop.kept if self._stop else {}))
        if self._stop and not self._stop.kept:
            unaudited = f"adapters.{len(self.model.adapters) - 1}."
            weights = {name: tensor for name, tensor in weights.items() if not name.startswith(unaudited)}
        population, summary = asdict(self.population), summary | self._inherited
        save_model(self.model, path, population, summary, weights, float16=self.recipe.float16)


def _without_prefix(weights: Weights) -> Weights:
    """The networks' own, leaving out any that the loss has."""
    return {name.removeprefix(_PREFIX): tensor for name, tensor in weights.items() if name.startswith(_PREFIX)}


def _checked_model(config: Mapping[str, Any], fs: float) -> HybridModel:
    try:
        model = build_model(config, fs)
        Sampler(model=model, **config["sampler"]).samples(1)
    except InputError:
        raise
    except (ArithmeticError, IndexError, RuntimeError, ValueError) as error:
        raise InputError(f"the model cannot be built: {error}") from None
    return model
