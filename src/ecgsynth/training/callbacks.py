"""Weight averaging, checkpoints and the training log."""

import copy
import logging
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from pytorch_lightning import Callback, Trainer

from ecgsynth.generators.hybrid_model import HybridModel
from ecgsynth.training.checkpoint import Checkpoint, optimizer_state, restore_optimizer

log = logging.getLogger(__name__)


class Averaging(Callback):
    """An exponential moving average of the weights. Its memory is at most a tenth of the steps so far, so the
    first weights never linger."""

    def __init__(self, model: HybridModel, decay: float) -> None:
        self.model, self.decay = copy.deepcopy(model).eval().requires_grad_(False), decay

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        self.model.to(pl_module.device)

    @torch.no_grad()
    def on_train_batch_end(self, trainer: Trainer, pl_module: Any, *_: Any, **__: Any) -> None:
        decay = min(self.decay, pl_module.step / (pl_module.step + 10))
        for averaged, current in zip(self.model.parameters(), pl_module.model.parameters(), strict=True):
            if current.requires_grad:
                averaged.lerp_(current, 1 - decay)


class Checkpointing(Callback):
    """Restores the optimiser from `checkpoint`; every `every` steps, updates it and calls `save`."""

    def __init__(self, checkpoint: Checkpoint, averaging: Averaging, every: int, save: Callable[[], None]) -> None:
        self.checkpoint, self.averaging, self.every, self.save = checkpoint, averaging, every, save
        self.since = time.monotonic()

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        restore_optimizer(pl_module.model, trainer.optimizers[0], self.checkpoint.optimizer)
        self.since = time.monotonic()

    def on_train_batch_end(self, trainer: Trainer, pl_module: Any, *_: Any, **__: Any) -> None:
        if pl_module.step % self.every and pl_module.step < pl_module.total and not trainer.should_stop:
            return
        checkpoint, name, now = self.checkpoint, pl_module.phase.name, time.monotonic()
        checkpoint.steps[name] = pl_module.step
        checkpoint.seconds[name], self.since = checkpoint.seconds.get(name, 0) + now - self.since, now
        checkpoint.model = pl_module.model.state_dict()
        checkpoint.averaged = self.averaging.model.state_dict()
        checkpoint.optimizer = optimizer_state(pl_module.model, trainer.optimizers[0])
        if trainer.is_global_zero:
            self.save()


class Monitor(Callback):
    """Every `every` steps, logs the mean losses, the speed, the share of time spent waiting for data and the
    peak memory; and the mean losses of each validation."""

    def __init__(self, every: int) -> None:
        self.every = every
        self.terms: dict[str, list[torch.Tensor]] = defaultdict(list)
        self.waited = self.worked = self.mark = 0.0

    def _lap(self) -> float:
        last, self.mark = self.mark, time.monotonic()
        return self.mark - last

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        self._lap()

    def on_train_batch_start(self, *_: Any, **__: Any) -> None:
        self.waited += self._lap()

    def on_train_batch_end(self, trainer: Trainer, pl_module: Any, outputs: Any, *_: Any, **__: Any) -> None:
        self.worked += self._lap()
        for name, value in outputs.items():
            self.terms[f"train/{name}"].append(value.detach())
        if pl_module.step % self.every and pl_module.step < pl_module.total:
            return
        seconds = self.waited + self.worked
        step_s, wait = seconds / len(self.terms["train/loss"]), self.waited / seconds
        means = self._flush(trainer, pl_module, "train/", step_s=step_s, data_wait=wait, peak_gb=_peak_gb())
        self.waited = self.worked = 0.0
        if trainer.is_global_zero:
            log.info(
                f"{pl_module.phase.name} step {pl_module.step:,}/{pl_module.total:,}: loss {means['train/loss']:.4f}, "
                f"{step_s:.3f} s a step ({wait:.0%} waiting for data), "
                f"{step_s * (pl_module.total - pl_module.step) / 60:.0f} min left"
            )

    def on_validation_batch_end(self, trainer: Trainer, pl_module: Any, outputs: Any, *_: Any, **__: Any) -> None:
        for name, value in outputs.items():
            self.terms[f"val/{name}"].append(value)

    def on_validation_end(self, trainer: Trainer, pl_module: Any) -> None:
        means = self._flush(trainer, pl_module, "val/")
        if trainer.is_global_zero:
            log.info(f"{pl_module.phase.name} validation: loss {means['val/loss']:.4f}")
        self._lap()

    def _flush(self, trainer: Trainer, pl_module: Any, prefix: str, **extra: float) -> dict[str, float]:
        names = [name for name in self.terms if name.startswith(prefix)]
        means = {name: float(torch.stack(self.terms.pop(name)).mean()) for name in names}
        for logger in trainer.loggers:
            logger.log_metrics(means | extra, pl_module.step)
            logger.save()
        return means


def _peak_gb() -> float:
    if sys.platform == "win32":
        return np.nan
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
