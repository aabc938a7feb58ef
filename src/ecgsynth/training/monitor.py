"""The training log."""

import logging
import math
import sys
import time
from typing import Any

import torch
from pytorch_lightning import Trainer

from ecgsynth.training import ranks
from ecgsynth.training.interruptions import EachStep

log = logging.getLogger(__name__)


def report(trainer: Trainer, step: int, figures: dict[str, float]) -> None:
    for logger in trainer.loggers:
        logger.log_metrics(figures, step)
        logger.save()


class Monitor(EachStep):
    """Every `every` steps, logs the mean losses of all processes; and the first one's speed, share of time spent
    waiting for data, and peak memory."""

    def __init__(self, every: int) -> None:
        self.every = every
        self.waited = self.worked = self.mark = 0.0

    def _lap(self) -> float:
        last, self.mark = self.mark, time.monotonic()
        return self.mark - last

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        self._lap()

    def on_train_batch_start(self, *_: Any, **__: Any) -> None:
        self.waited += self._lap()

    def on_train_batch_end(self, trainer: Trainer, pl_module: Any, outputs: Any, batch: Any, batch_idx: int) -> None:
        self.worked += self._lap()
        super().on_train_batch_end(trainer, pl_module, outputs, batch, batch_idx)

    def after_step(self, trainer: Trainer, module: Any) -> None:
        if module.step % self.every and module.step < module.total:
            return
        recent, module.recent, seconds = module.recent, [], self.waited + self.worked
        means = ranks.total(torch.stack([torch.stack(list(terms.values())) for terms in recent]).mean(dim=0))
        figures = {
            f"train/{name}": mean / trainer.world_size for name, mean in zip(recent[0], means.tolist(), strict=True)
        }
        step_s, wait = seconds / len(recent) * trainer.accumulate_grad_batches, self.waited / seconds
        report(
            trainer, module.step, figures | {"step_s": step_s, "data_wait": wait, "peak_gb": _peak_gb(module.device)}
        )
        self.waited = self.worked = 0.0
        log.info(
            f"{module.phase.name} step {module.step:,}/{module.total:,}: loss {figures['train/loss']:.4f}, "
            f"{step_s:.3f} s a step ({wait:.0%} waiting for data), "
            f"{step_s * (module.total - module.step) / 60:.0f} min left"
        )


def _peak_gb(device: torch.device) -> float:
    if device.type == "cuda":
        return torch.cuda.max_memory_allocated(device) / 1e9
    if sys.platform == "win32":
        return math.nan
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
