"""A training phase's progress, losses and speed, for the terminal and the loggers."""

import logging
import math
import sys
import time
from collections.abc import Callable
from typing import Any

import torch
from pytorch_lightning import LightningModule, Trainer
from torch import Tensor

from ecgsynth.storage.progress import ProgressMeter
from ecgsynth.training.divergence import batch_loss
from ecgsynth.training.steps import StepCallback

log = logging.getLogger(__name__)


def phase_prefix(phase: str) -> str:
    """The phase's name and a space, for a message. A model that has only the phase "fit" needs no name for it."""
    return "" if phase == "fit" else f"{phase} "


class _StepMeter(ProgressMeter):
    """Its regular lines carry `details()` too, so that a log has lines of one format."""

    def __init__(self, total: float, what: str, done: int, details: Callable[[], str]) -> None:
        super().__init__(total, what, done=done)
        self.details = details

    def log(self, text: str = "") -> None:
        super().log(f"{self.what}: {self.done:,.0f} of {self.total:,.0f}{self.details()}")


class ProgressLog(StepCallback):
    """Every `every` steps, prints this rank's mean loss and the time left. The loggers get the seconds a step, the
    share of them spent waiting for data, and the peak memory. `validation` holds the last validation's metrics."""

    def __init__(self, phase: str, every: int) -> None:
        self.prefix, self.every = phase_prefix(phase), every
        self.losses: list[Tensor] = []
        self.validation: dict[str, float] = {}
        self.waited_s = self.worked_s = self.clock = 0.0
        self.logged_step = 0
        self.training_metrics: dict[str, Any] = {}
        self.meter = _StepMeter(0, phase, 0, str)

    def _lap(self) -> float:
        last, self.clock = self.clock, time.monotonic()
        return self.clock - last

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        super().on_train_start(trainer, pl_module)
        self.logged_step = trainer.global_step
        total = trainer.max_steps if trainer.max_steps >= 0 else trainer.estimated_stepping_batches
        what = f"Training {self.prefix}steps"
        self.meter = _StepMeter(total, what, trainer.global_step, lambda: self._details(trainer)).open()
        self._lap()

    def on_train_end(self, *_: Any, **__: Any) -> None:
        self.meter.close()

    def on_exception(self, *_: Any, **__: Any) -> None:
        self.meter.close()

    def on_train_batch_start(self, *_: Any, **__: Any) -> None:
        self.waited_s += self._lap()

    def on_train_batch_end(self, trainer: Trainer, pl_module: Any, outputs: Any, batch: Any, batch_idx: int) -> None:
        self.worked_s += self._lap()
        if (loss := batch_loss(outputs)) is not None:
            self.losses.append(loss)
        super().on_train_batch_end(trainer, pl_module, outputs, batch, batch_idx)

    def after_step(self, trainer: Trainer, module: LightningModule) -> None:
        steps = trainer.global_step - self.previous_step
        if not (self.is_due(trainer, self.every) or trainer.should_stop):
            self.meter.advance(steps)
            return
        self.meter.done = min(self.meter.total, self.meter.done + steps)
        self.meter.log()  # before `advance`, which then writes no second line for this step
        self.meter.advance(0)
        step_s, wait = self._speed(trainer)
        figures = {"step_s": step_s, "data_wait": wait, "peak_gb": _peak_gb(module.device)}
        for logger in trainer.loggers:
            logger.log_metrics(figures, trainer.fit_loop.epoch_loop._batches_that_stepped)
            logger.save()
        self.losses, self.logged_step, self.waited_s, self.worked_s = [], trainer.global_step, 0.0, 0.0

    def _speed(self, trainer: Trainer) -> tuple[float, float]:
        """The seconds a step, and the share of them spent waiting for data."""
        seconds = self.waited_s + self.worked_s
        return seconds / (trainer.global_step - self.logged_step), self.waited_s / seconds

    def _details(self, trainer: Trainer) -> str:
        step_s, wait = self._speed(trainer)
        loss = ""
        if self.losses:  # Lightning has divided each by the number of accumulated passes
            loss = f"loss {torch.stack(self.losses).mean().item() * trainer.accumulate_grad_batches:.4f}, "
        return f", {loss}{step_s:.3f} s a step ({wait:.0%} waiting for data)"

    def on_validation_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.training_metrics = dict(trainer.callback_metrics)

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._lap()
        if trainer.sanity_checking:
            return
        for name, value in trainer.callback_metrics.items():
            if value is not self.training_metrics.get(name):  # this validation logged it
                self.validation[name.removeprefix("val/")] = float(value)
        shown = {"loss": self.validation["loss"]} if "loss" in self.validation else self.validation
        if shown:
            log.info(f"{self.prefix}validation: {', '.join(f'{name} {value:.4f}' for name, value in shown.items())}")


def _peak_gb(device: torch.device) -> float:
    if device.type == "cuda":
        return torch.cuda.max_memory_allocated(device) / 1e9
    if sys.platform == "win32":
        return math.nan
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
