"""The hybrid's training settings, checked. configs/train.yaml says what each one means."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import nn

from ecgsynth.core.errors import InputError, integer, number, one_of, switch
from ecgsynth.core.targets import TARGET, has_target, instantiate
from ecgsynth.models.hybrid.batches import Sampling
from ecgsynth.models.hybrid.losses import HybridLoss

HYBRID = "ecgsynth.models.hybrid.network.HybridModel"
_LOSS = "ecgsynth.models.hybrid.losses.HybridLoss"
_OPTIMIZERS = {"muon": "ecgsynth.training.muon.Muon", "adamw": "torch.optim.AdamW"}
# Keys that the first release lacks, with the values that keep its behaviour. They are stored only where they differ,
# so a run that does not use them keeps its identity, and a class of the user's own need not take them.
_LATER_KEYS = {
    ("model", "latent", "electrodes"): False,
    ("model", "denoiser", "overlap"): 0,
    ("model", "guide"): {"subsample": False, "atrial_clock": False},
    ("model", "residual"): {"envelope": False, "taps": 0},
    ("model", "mark_extra"): False,
    ("model", "distilled_guidance"): 1.0,
    ("model", "sampler", "guided"): "labels",
    ("model", "sampler", "most_levels"): [1.2, 2.9],
    ("model", "sampler", "temperature"): [1.0, 1.0],
    ("model", "sampler", "high_pass_hz"): 0.0,
    ("model", "sampler", "compression"): False,
    ("model", "sampler", "treble"): 0.0,
    ("model", "sampler", "upsampled_below"): None,
    ("loss", "skip_missing_band"): False,
    ("loss", "statement_dropout"): 0.0,
    ("loss", "spectral"): 0.0,
}


def with_later_keys(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy that states the defaults of the later keys, for comparing two runs."""
    settings = copy.deepcopy(dict(settings))
    for (*path, key), default in _LATER_KEYS.items():
        _section(settings, path).setdefault(key, default)
    return settings


def _without_later_defaults(settings: Mapping[str, Any]) -> dict[str, Any]:
    settings = copy.deepcopy(dict(settings))
    for (*path, key), default in _LATER_KEYS.items():
        if (section := _section(settings, path)).get(key) == default:
            section.pop(key, None)
    return settings


def _section(settings: dict[str, Any], path: list[str]) -> dict[str, Any]:
    for name in path:
        settings = settings.get(name) or {}
    return settings


@dataclass(frozen=True, kw_only=True)
class Phase:
    """The settings of one phase."""

    name: str
    steps: int
    epochs: int | None
    batch_size: int
    full_rate_share: float
    optimizer: str | Mapping[str, Any]
    lr: float
    final_lr: float
    warmup_steps: int
    weight_decay: float
    clip: float | None
    average: float
    crop_seconds: list[float] = field(default_factory=lambda: [10.0])
    noise: float = 0.0
    stretch: float = 0.0
    balance: float = 0.0
    distorted: float = 0.0
    joint: bool = False

    def __post_init__(self) -> None:
        if not has_target(self.optimizer):
            object.__setattr__(self, "optimizer", one_of("optimizer", self.optimizer, _OPTIMIZERS))
        for key, low in {"steps": 0, "epochs": 0, "batch_size": 1, "warmup_steps": 0}.items():
            if key != "epochs" or self.epochs is not None:
                object.__setattr__(self, key, integer(f"{self.name}.{key}", getattr(self, key), low))
        highest = {"full_rate_share": 0.95, "stretch": 0.5, "average": 0.99999}
        for key in (*highest, "noise", "balance", "distorted", "lr", "final_lr", "weight_decay"):
            number(f"{self.name}.{key}", getattr(self, key), 0, highest.get(key, 1))
        if self.clip is not None:
            number(f"{self.name}.clip", self.clip, 1e-6)
        if not isinstance(self.crop_seconds, list) or not self.crop_seconds:
            raise InputError(f"{self.name}.crop_seconds must be a list such as [4,10], not {self.crop_seconds!r}")
        for seconds in self.crop_seconds:
            number(f"{self.name}.crop_seconds", seconds, 0.5, 60, "s")

    @property
    def sampling(self) -> Sampling:
        return Sampling(self.batch_size, tuple(self.crop_seconds), self.full_rate_share, self.stretch, self.balance)

    def make_optimizer(self, network: nn.Module) -> torch.optim.Optimizer:
        """An optimiser from a `_target_` gets those of params, module, lr and weight_decay that it names."""
        config = {TARGET: _OPTIMIZERS[self.optimizer]} if isinstance(self.optimizer, str) else self.optimizer
        key = f"{self.name}.optimizer"
        offered = {"params": network.parameters(), "module": network, "lr": self.lr, "weight_decay": self.weight_decay}
        optimizer = instantiate({**config, "_partial_": False}, key, **offered)
        if not isinstance(optimizer, torch.optim.Optimizer):
            raise InputError(f"{key}.{TARGET} must be a torch optimiser, and {config[TARGET]} is not")
        if "lr" in config:
            raise InputError(f"set {self.name}.lr, not {key}.lr: the schedule overwrites that")
        return optimizer

    def total_steps(self, epoch_records: int, micro_batches: int) -> int:
        if self.epochs is None:
            return self.steps
        return math.ceil(self.epochs * epoch_records / (self.batch_size * micro_batches))

    def learning_rate(self, step: int, total: int) -> float:
        """A linear warm-up, times a cosine from `lr` to `final_lr`."""
        cosine = (1 + math.cos(math.pi * step / max(1, total - 1))) / 2
        return min(1, (step + 1) / (self.warmup_steps + 1)) * (self.final_lr + (self.lr - self.final_lr) * cosine)


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """What is trained and how.

    model: configs/model/hybrid.yaml as plain data. loss_config: the section `loss`, from which `loss` is built.
    autoencoder: a run whose phase 1 is reused. init: a run whose weights are all taken as the start.
    shape_prior: a run whose shape prior is the start of ours, though its latent may differ.
    float16: whether the weights file holds the parameters in half precision.
    """

    model: Mapping[str, Any]
    loss: HybridLoss
    loss_config: Mapping[str, Any]
    phase1: Phase
    shapes: Phase
    phase2: Phase
    autoencoder: str | None
    init: str | None
    float16: bool = False
    shape_prior: str | None = None

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "Recipe":
        """From the composed config of `ecgsynth train`."""
        settings = _without_later_defaults(settings)
        # Weights of the standard model name no class, so they stay valid wherever its code moves.
        model = {key: value for key, value in settings["model"].items() if (key, value) != (TARGET, HYBRID)}
        loss = instantiate({TARGET: _LOSS} | settings["loss"], "loss")
        if not isinstance(loss, HybridLoss):
            raise InputError(f"loss.{TARGET} must be a subclass of {_LOSS}")
        phases: dict[str, Any] = {name: Phase(name=name, **settings[name]) for name in ("phase1", "shapes", "phase2")}
        sources: dict[str, Any] = {key: settings.get(key) for key in ("autoencoder", "init", "shape_prior")}
        float16 = switch("float16", settings.get("float16", False))
        return cls(model=model, loss=loss, loss_config=settings["loss"], float16=float16, **phases, **sources)

    def __post_init__(self) -> None:
        if self.autoencoder and self.init:
            raise InputError("give autoencoder or init, not both")
        if self.shape_prior and (self.init or not self.model["shapes"]):
            raise InputError("shape_prior needs model.shapes, and cannot be given with init")
        if not self.phase2.joint and (self.phase2.noise or self.phase2.stretch):
            raise InputError("phase2.noise and phase2.stretch change signals, so they need phase2.joint=true")
        if self.loss.skip_missing_band and not self.model["shapes"]:
            raise InputError("loss.skip_missing_band needs model.shapes, whose noise levels show which band it is")
        if self.loss.spectral and not self.model["shapes"]:
            raise InputError("loss.spectral needs model.shapes: it compares two residuals around the same beats")
        if self.phase2.joint and self.model["shapes"]:
            raise InputError(
                "phase2.joint=true changes the latents that the shape prior is trained on; set model.shapes=null"
            )
