"""The hybrid's training settings, checked. configs/train.yaml says what each one means."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import torch
from pydantic import Field
from torch import nn

from ecgsynth.core.errors import InputError, one_of, switch
from ecgsynth.core.targets import TARGET, has_target, instantiate
from ecgsynth.core.validation import Count, Number, Share, Switch, Whole, validated
from ecgsynth.models.hybrid import PHASES
from ecgsynth.models.hybrid.batches import Sampling
from ecgsynth.models.hybrid.losses import HybridLoss

CONTINUES = {"distil": "shapes", "refine": "phase2"}  # each goes on training the network of an earlier phase

_HYBRID = "ecgsynth.models.hybrid.network.HybridModel"
_LOSS = "ecgsynth.models.hybrid.losses.HybridLoss"
_OPTIMIZERS = {"muon": "ecgsynth.training.muon.Muon", "adamw": "torch.optim.AdamW"}

_Steps = Annotated[Whole, Field(ge=0)]
_Seconds = Annotated[Number, Field(ge=0.5, le=60)]


@validated
class Phase:
    """The settings of one phase."""

    name: str
    steps: _Steps
    epochs: _Steps | None
    batch_size: Count
    full_rate_share: Annotated[Number, Field(ge=0, le=0.95)]
    optimizer: Any
    lr: Share
    final_lr: Share
    warmup_steps: _Steps
    weight_decay: Share
    clip: Annotated[Number, Field(gt=0)] | None
    average: Annotated[Number, Field(ge=0, lt=1)]
    crop_seconds: Annotated[tuple[_Seconds, ...], Field(min_length=1)] = (10.0,)
    noise: Share = 0.0
    stretch: Annotated[Number, Field(ge=0, le=0.5)] = 0.0
    balance: Share = 0.0
    distorted: Share = 0.0
    spectral: Annotated[Number, Field(ge=0)] = 0.0
    joint: Switch = False

    @property
    def has_steps(self) -> bool:
        return bool(self.steps if self.epochs is None else self.epochs)

    @property
    def sampling(self) -> Sampling:
        return Sampling(self.batch_size, self.crop_seconds, self.full_rate_share, self.stretch, self.balance)

    def make_optimizer(self, network: nn.Module) -> torch.optim.Optimizer:
        """An optimiser from a `_target_` gets those of params, module, lr and weight_decay that it names."""
        config, key = self.optimizer, f"{self.name}.optimizer"
        if not has_target(config):
            config = {TARGET: _OPTIMIZERS[one_of("optimizer", config, _OPTIMIZERS)]}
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
    phases: the settings of all PHASES, by name.
    autoencoder: a run whose phase 1 is reused. init: a run whose weights are all taken as the start.
    shape_prior: a run whose shape prior is the start of ours, though its latent may differ.
    adapter_only: the phase `shapes` trains a new adapter, and leaves the prior of `init` as it is.
    float16: whether the weights file holds the parameters in half precision.
    """

    model: Mapping[str, Any]
    loss: HybridLoss
    loss_config: Mapping[str, Any]
    phases: Mapping[str, Phase]
    autoencoder: str | None
    init: str | None
    shape_prior: str | None
    adapter_only: bool
    float16: bool

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "Recipe":
        """From the composed config of `ecgsynth train`."""
        loss = instantiate({TARGET: _LOSS} | settings["loss"], "loss")
        if not isinstance(loss, HybridLoss):
            raise InputError(f"loss.{TARGET} must be a subclass of {_LOSS}")
        return cls(
            model={key: value for key, value in settings["model"].items() if (key, value) != (TARGET, _HYBRID)},
            loss=loss,
            loss_config=settings["loss"],
            phases={name: _phase(name, settings[name]) for name in PHASES},
            autoencoder=settings["autoencoder"],
            init=settings["init"],
            shape_prior=settings["shape_prior"],
            adapter_only=switch("adapter_only", settings["adapter_only"]),
            float16=switch("float16", settings["float16"]),
        )

    def __post_init__(self) -> None:
        phase2 = self.phases["phase2"]
        if self.autoencoder and self.init:
            raise InputError("give autoencoder or init, not both")
        if self.shape_prior and (self.init or not self.model["shapes"]):
            raise InputError("shape_prior needs model.shapes, and cannot be given with init")
        if self.adapter_only and not (self.init and self.model["shapes"]):
            raise InputError("adapter_only needs init, with a shape prior; to tune other weights, use finetune_all")
        if not phase2.joint and (phase2.noise or phase2.stretch):
            raise InputError("phase2.noise and phase2.stretch change signals, so they need phase2.joint=true")
        if phase2.spectral and not self.model["shapes"]:
            raise InputError("phase2.spectral needs model.shapes: it compares two residuals around the same beats")
        if phase2.joint and self.model["shapes"]:
            raise InputError(
                "phase2.joint=true changes the latents that the shape prior is trained on; set model.shapes=null"
            )

    @property
    def order(self) -> Sequence[str]:
        """The phases that a run goes through. One that continues another is left out if either has no steps,
        and so is `check` without `shapes`."""
        if not self.model["shapes"]:
            return ["phase1", "phase2"]
        skipped = [
            one for one in CONTINUES if not (self.phases[one].has_steps and self.phases[CONTINUES[one]].has_steps)
        ]
        if not (self.model["check"] and self.phases["check"].has_steps and self.phases["shapes"].has_steps):
            skipped.append("check")
        return [name for name in PHASES if name not in skipped]


def _phase(name: str, settings: Mapping[str, Any]) -> Phase:
    try:
        return Phase(name=name, **settings)
    except InputError as error:
        raise InputError(f"{name}.{error}") from None
