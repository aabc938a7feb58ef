"""Training for the small classifiers: a fixed number of steps on batches made in memory."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any

import torch
from pytorch_lightning import LightningModule
from torch import Tensor, nn

from ecgsynth.nn.random_state import seeded
from ecgsynth.storage.progress import progress
from ecgsynth.training.muon import Muon
from ecgsynth.training.trainer import make_trainer, quiet_lightning

_WARMUP = 0.05  # of the steps


class Supervised(LightningModule):
    """Minimises `loss` of each batch with Muon, on a cosine schedule after a short warm-up."""

    def __init__(self, network: nn.Module, loss: Callable[[Any], Tensor], steps: int, lr: float, decay: float):
        super().__init__()
        self.network, self.loss, self.steps, self.lr, self.decay = network, loss, steps, lr, decay

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        done = self.global_step / self.steps
        rate = self.lr * min(1, (done + 1e-3) / _WARMUP) * (1 + math.cos(math.pi * done)) / 2
        self.trainer.optimizers[0].param_groups[0]["lr"] = rate
        return self.loss(batch)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return Muon(self.network, self.lr, self.decay)


def training_device() -> torch.device:
    """The caller's current GPU, or else the CPU. Lightning makes the GPU that it trains on the current one."""
    return torch.device("cuda", torch.cuda.current_device()) if torch.cuda.is_available() else torch.device("cpu")


@contextmanager
def isolated_training(seed: int) -> Iterator[None]:
    """Build and `fit` a network in here. It works inside a caller's validation loop, where gradients are off, and
    leaves that loop's random state and gradient mode as they were."""
    with seeded(seed, training_device()), torch.inference_mode(False), torch.enable_grad():
        yield


def fit(module: Supervised, batch: Callable[[], Any], what: str) -> None:
    """Train on one device, calling `batch` for each step. The network is left on the CPU, frozen."""
    device = training_device()
    devices = 1 if device.index is None else [device.index]
    # Lightning does not run the iterator to its end, so its bar is closed here.
    with quiet_lightning(), closing(progress(range(module.steps), module.steps, what)) as steps:
        trainer = make_trainer(accelerator=device.type, devices=devices, max_steps=module.steps, barebones=True)
        trainer.fit(module, (batch() for _ in steps))
    module.cpu().eval().requires_grad_(False)
