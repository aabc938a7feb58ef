"""VAE-GNN-SSSD: its networks and its noise schedule as one module, and its weights file."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from json import JSONDecodeError
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import InputError, number, one_of, switch
from ecgsynth.core.leads import LEADS
from ecgsynth.core.statements import STATEMENTS
from ecgsynth.core.targets import TARGET, call, has_target, instantiate, locate, parameter_names, takes_any_keyword
from ecgsynth.diffusion.schedule import PREDICTIONS, cosine_log_snr, scalings
from ecgsynth.models.hybrid.adapter import Adapter, AdapterInputs
from ecgsynth.models.hybrid.autoencoder import Autoencoder
from ecgsynth.models.hybrid.conditioning import BeatSchedule, ConditionBatch, stand_in_matrix
from ecgsynth.models.hybrid.denoiser import Denoiser
from ecgsynth.models.hybrid.latent_space import Guide, LatentSpace, ResidualSpace
from ecgsynth.models.hybrid.shape_prior import ShapePrior, ShapeRequest
from ecgsynth.models.hybrid.statement_check import StatementCheck
from ecgsynth.nn.random_state import seeded
from ecgsynth.storage.migrate import hybrid_weights
from ecgsynth.storage.tensors import load_arrays, save_arrays

_DEFAULT_NETWORKS = {"autoencoder": Autoencoder, "denoiser": Denoiser, "shapes": ShapePrior, "check": StatementCheck}


class HybridModel(nn.Module):
    """The autoencoder, the shape prior with its check and any adapters, the denoiser and the noise schedule.

    Args:
        config: configs/model/hybrid.yaml as plain data. A `_target_` in a network's section replaces that network.
        fs: the sampling rate that the model works at, in Hz.
    """

    schedule: Tensor
    stand_ins: Tensor

    def __init__(self, config: Mapping[str, Any], fs: float) -> None:
        super().__init__()
        self.config, self.fs = dict(config), fs
        self.prediction = one_of("model.prediction", config["prediction"], PREDICTIONS)
        self.follows_beats = bool(config["denoiser"].get("beat_schedule", True))
        guided = bool(config.get("shapes"))
        if guided and not (self.follows_beats and self.prediction == "v"):
            raise InputError("model.shapes needs the beat schedule and prediction=v; set model.shapes=null")
        self.autoencoder: Autoencoder = _network(config, "autoencoder")
        channels = self.autoencoder.latent_channels
        self.latent_space = LatentSpace(channels, guided, **config["latent"])
        if guided:
            self.residual_space = ResidualSpace(channels)
        self.subsample_beats = switch("model.guide.subsample", config["guide"]["subsample"])
        self.distilled_guidance = number("model.distilled_guidance", config["distilled_guidance"], 1, 4)
        self.denoiser = _network(config, "denoiser", channels=channels, step_s=self.autoencoder.hop / fs, guided=guided)
        self.shapes: ShapePrior | None = _network(config, "shapes", channels=channels) if guided else None
        self.check: StatementCheck | None = _network(config, "check") if guided and config["check"] else None
        self.register_buffer("stand_ins", stand_in_matrix(config["stand_ins"]), persistent=False)
        self.register_buffer("schedule", cosine_log_snr(**config["schedule"]), persistent=False)
        self.adapters: list[Adapter] = nn.ModuleList()  # type: ignore[assignment]

    def add_adapter(self, inputs: AdapterInputs) -> Adapter:
        """Add an adapter, which changes nothing until it is trained. The shape prior's space must be calibrated."""
        assert self.shapes is not None
        self.adapters.append(Adapter(inputs, self.shapes.space, self.adapters))
        return self.adapters[-1]

    def with_adapters(self, adapters: Iterable[Adapter]) -> "HybridModel":
        """A model that shares this one's networks, but has these adapters."""
        other = copy.copy(self)
        other._modules = self._modules | {"adapters": nn.ModuleList(adapters)}
        return other

    def before_tuning(self) -> "HybridModel":
        """This model without its last adapter."""
        return self.with_adapters(self.adapters[:-1])

    def load_weights(self, weights: Mapping[str, Tensor]) -> None:
        """As `load_state_dict`, for a model without adapters. It gets those that the weights have."""
        self.load_state_dict({name: tensor for name, tensor in weights.items() if not name.startswith("adapters.")})
        while (stored := weights.get(f"adapters.{len(self.adapters)}.stored_inputs")) is not None:
            prefix, adapter = f"adapters.{len(self.adapters)}.", self.add_adapter(AdapterInputs.from_tensor(stored))
            adapter.load_state_dict({name: weights[prefix + name] for name in adapter.state_dict()})

    def labels(self, conditions: Sequence[Condition], upsampled: np.ndarray | None = None) -> ConditionBatch:
        """The conditions as tensors, with the findings that the adapters take."""
        labels = ConditionBatch.of(conditions, upsampled)
        encoded = [(labels.options, labels.numbers), *(one.inputs.encoded(conditions) for one in self.adapters)]
        options, numbers = (torch.cat(parts, dim=1) for parts in zip(*encoded, strict=True))
        return labels._replace(options=options, numbers=numbers)

    def set_stand_ins(self, stand_ins: Sequence[Sequence[str]]) -> None:
        """Choose the statements that the shape prior and its check read as their stand-ins."""
        self.config["stand_ins"], self.stand_ins = list(stand_ins), stand_in_matrix(stand_ins).to(self.stand_ins)

    def with_stand_ins(self, labels: ConditionBatch) -> ConditionBatch:
        """The labels as the shape prior and its check read them."""
        return labels._replace(statements=(labels.statements @ self.stand_ins).to(labels.statements).clamp(max=1))

    @property
    def fold(self) -> int:
        """The denoiser's input is a multiple of this many latent steps."""
        return getattr(self.denoiser, "fold", 1)

    def encode(self, signal: Tensor, labels: ConditionBatch) -> Tensor:
        """(B, 12, T) in mV → (B, L, C), the posterior's mean in diffusion's coordinates."""
        return self.latent_space(self.autoencoder.posterior(signal, labels)[0])

    def decode(self, latent: Tensor, labels: ConditionBatch) -> Tensor:
        """(B, L, C) → (B, 12, T) in mV."""
        return self.autoencoder.decode(self.latent_space.inverse(latent), labels)

    def guide_for(self, residual: Tensor, guide_latent: Tensor) -> Guide:
        """The Guide of real records, with the levels of their residuals. Both arguments are (B, L, C)."""
        return Guide(guide_latent, self.residual_space.levels(residual, guide_latent, self.latent_space.std))

    def to_residual(self, latent: Tensor, guide: Guide) -> Tensor:
        """A record's latent (B, L, C) → its normalised residual around the guide."""
        return self.residual_space.normalise(latent - guide.latent, guide, self.latent_space.std)

    def from_residual(self, residual: Tensor, guide: Guide | None) -> Tensor:
        """What the denoiser drew (B, L, C) → the record's latent. Without a guide they are the same."""
        if guide is None:
            return residual
        return guide.latent + self.residual_space.restore(residual, guide, self.latent_space.std)

    def denoise(
        self,
        x: Tensor,
        log_snr: Tensor,
        labels: ConditionBatch,
        beats: BeatSchedule,
        known: Tensor,
        context: Tensor,
        guide: Guide | None = None,
    ) -> Tensor:
        """Estimate the clean latent or, given a guide, the clean residual around it.

        Args:
            x: (B, L, C), noisy at the levels `log_snr` (B,).
            known: (B, L) bool, the steps whose clean values `context` (B, L, C) gives.
        """
        std, known_mask = self.latent_space.std, known[..., None]
        scale = scalings(self.prediction, log_snr, std)
        if guide is not None:
            guide = guide._replace(latent=guide.latent / self.latent_space.guide_std)
        inputs = torch.where(known_mask, context / std, scale.inputs * x)
        output = self.denoiser(inputs, log_snr, known, labels, beats, guide)
        return torch.where(known_mask, context, scale.skip * x + scale.out * output)

    def denoise_shape(self, x: Tensor, log_snr: Tensor, labels: ConditionBatch, request: ShapeRequest) -> Tensor:
        """Estimate the clean shape and levels, in the prior's coordinates (B, 1, components). log_snr: (B,)."""
        assert self.shapes is not None
        scale = scalings("v", log_snr, self.shapes.space.std)
        output = self.shapes(scale.inputs * x, scale.skip * x, log_snr, self.with_stand_ins(labels), request)
        clean = scale.skip * x + scale.out * output
        for adapter in self.adapters:
            clean = adapter(clean, log_snr, labels, request)
        return clean


def _network(config: Mapping[str, Any], name: str, **sizes: Any) -> Any:
    """Our network `name`, or the one in its `_target_`. That one gets only those of our arguments that it names."""
    section, default, key = dict(config[name]), _DEFAULT_NETWORKS[name], f"model.{name}"
    if not has_target(section):
        return call(default, key, **sizes, **section)
    ours = sizes | {argument: section.pop(argument) for argument in parameter_names(default) & set(section)}
    target = locate(section.pop(TARGET), key)
    if not takes_any_keyword(target):
        ours = {argument: ours[argument] for argument in parameter_names(target) & set(ours)}
    network = call(target, key, **ours | instantiate(section, key))
    if not isinstance(network, nn.Module):
        raise InputError(f"{key}.{TARGET} must be a torch.nn.Module, and {config[name][TARGET]} is not")
    return network


def build_model(config: Mapping[str, Any], fs: float) -> HybridModel:
    """A HybridModel, or the subclass in the config's own `_target_`."""
    model_class = locate(config[TARGET], "model") if has_target(config) else HybridModel
    if not (isinstance(model_class, type) and issubclass(model_class, HybridModel)):
        raise InputError(f"{config[TARGET]} is no HybridModel; to train a model of your own, add model=custom")
    return model_class(config, fs)


def save_model(
    model: HybridModel,
    path: Path,
    population: Mapping[str, Any],
    training: Mapping[str, Any],
    weights: Mapping[str, Tensor] | None = None,
    *,
    float16: bool = False,
) -> None:
    """Write a weights file, with `weights` if they are given and else the model's own.
    `population` holds the arrays of a Population; `training` says how the weights were trained.

    `float16` halves the matrices, which are nearly all of the file. Biases, the state spaces' frequencies and the
    other calibrations stay in float32. Loading converts everything back to float32.
    """
    tensors = {name: tensor.detach().cpu() for name, tensor in (weights or model.state_dict()).items()}
    if float16:
        for name in (*dict(model.named_parameters()), *{"shapes.space.axes"} & tensors.keys()):
            is_matrix = name.endswith((".weight", ".axes")) and not name.startswith("adapters.")  # those are audited
            if is_matrix and tensors[name].ndim > 1 and tensors[name].half().isfinite().all():
                tensors[name] = tensors[name].half()
    arrays = {name: tensor.numpy() for name, tensor in tensors.items()}
    arrays |= {f"population.{name}": array for name, array in population.items()}
    config = model.config | {"distilled_guidance": model.distilled_guidance}  # what it has learnt so far
    header = {"generator": "hybrid", "model": config, "fs": model.fs, "training": dict(training)}
    save_arrays(path, "weights", arrays, header | {"leads": LEADS, "statements": STATEMENTS})


def hybrid_arrays(path: Path) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The arrays and the header of a weights file, which must be the hybrid's."""
    arrays, header = load_arrays(path, "weights")
    if header.get("generator") != "hybrid":
        raise InputError(f"{path} holds the weights of {header.get('generator')}, not of the hybrid")
    try:
        return hybrid_weights(arrays, header)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} does not hold the hybrid that its header describes: {error}") from None


def load_model(path: Path) -> tuple[HybridModel, dict[str, Any], dict[str, Any]]:
    """Read a weights file → the model, and the `population` and `training` that it was saved with.
    The caller has checked that the file's code is trusted."""
    arrays, header = hybrid_arrays(path)
    names = [name for name in arrays if name.startswith("population.")]
    population = {name.removeprefix("population."): arrays.pop(name) for name in names}
    try:
        with seeded():  # initialisation must not move the caller's random state
            model = build_model(header["model"], header["fs"])
            model.load_weights({name: torch.from_numpy(array) for name, array in arrays.items()})
    except (KeyError, TypeError, RuntimeError, JSONDecodeError) as error:
        raise InputError(f"{path} does not hold the hybrid that its header describes: {error}") from None
    return model.eval().requires_grad_(False), population, header["training"]
