"""Callbacks, networks and models that the tests name in `_target_`."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import torch
from pytorch_lightning import Callback, LightningModule
from torch import nn

from ecgsynth.data import condition_tensors
from ecgsynth.models.hybrid.losses import HybridLoss


class SendSignal(Callback):
    """Signals this process, or its whole group as Slurm does, at one step of a phase."""

    def __init__(self, phase, step, name="SIGTERM", group=False):
        self.when, self.number, self.group = (phase, step), getattr(signal, name), group

    def on_train_batch_end(self, trainer, *_):
        if (trainer.logger.name, trainer.global_step) == self.when and trainer.is_global_zero:
            # From outside, as Slurm's signals come: loader workers do obey their own parent.
            code = f"import os; os.kill({-os.getpgrp() if self.group else os.getpid()}, {int(self.number)})"
            subprocess.run([sys.executable, "-c", code], start_new_session=True, check=True)


class RequeueOnce(Callback):
    """Has Slurm requeue this job at one step of a phase, as it does to pre-empt one."""

    def __init__(self, phase, step):
        self.when = phase, step

    def on_train_batch_end(self, trainer, *_):
        if (trainer.logger.name, trainer.global_step) == self.when and trainer.is_global_zero:
            subprocess.run(["scontrol", "requeue", os.environ["SLURM_JOB_ID"]], start_new_session=True)
            time.sleep(3)  # until the signal has come


class KeepFirstGradient(Callback):
    def __init__(self, folder):
        self.folder = folder

    def on_before_optimizer_step(self, trainer, module, optimizer):
        if trainer.global_step == 0:
            flat = torch.cat([p.grad.flatten() for p in module.parameters() if p.requires_grad])
            np.save(f"{self.folder}/{trainer.logger.name}-{trainer.global_rank}.npy", flat)


class Tiny(LightningModule):
    """It has all that makes resuming hard: noise, dropout, running statistics, and a scheduler of any kind."""

    def __init__(self, width=4, lr=0.01, scheduler="step"):
        super().__init__()
        self.save_hyperparameters()
        layers = nn.Conv1d(12, width, 3, padding=1), nn.BatchNorm1d(width), nn.Dropout(0.2), nn.Conv1d(width, 12, 1)
        self.net = nn.Sequential(*layers)

    def loss(self, batch):
        signal = batch["signal"]
        return (self.net(signal + np.random.rand() * torch.randn_like(signal)) - signal).square().mean()  # noqa: NPY002

    def training_step(self, batch, index):
        self.log("train/loss", loss := self.loss(batch))
        return loss

    def validation_step(self, batch, index):
        self.log("val/loss", self.loss(batch))

    def configure_optimizers(self):
        optimizer, schedulers = torch.optim.Adam(self.parameters(), self.hparams.lr), torch.optim.lr_scheduler
        if self.hparams.scheduler == "plateau":  # which never sees an improvement, so every step of it shows
            scheduler = schedulers.ReduceLROnPlateau(optimizer, patience=0, factor=0.5, threshold=0.99)
            return [optimizer], [{"scheduler": scheduler, "monitor": "val/loss", "strict": False}]
        scheduler = schedulers.MultiStepLR(optimizer, [1, 2, 5], 0.5)
        return [optimizer], [{"scheduler": scheduler, "interval": self.hparams.scheduler}]

    def sample(self, conditions, samples, rng):
        """Spikes at the heart rate that was asked for, in a little of the network's noise."""
        phase = torch.arange(samples) / 100 * condition_tensors(conditions)["heart_rate"][:, None] / 60
        noise = self.net(torch.randn(len(conditions), 12, samples, generator=rng))
        return (-(((phase % 1 - 0.5) / 0.02) ** 2)).exp()[:, None] + 0.01 * noise


class WithoutSample(Tiny):
    sample = None


class WrongShape(Tiny):
    def sample(self, conditions, samples, rng):
        return torch.zeros(len(conditions), samples, 12)


class LinearDenoiser(nn.Module):
    def __init__(self, channels, gain=1.0):
        super().__init__()
        self.linear, self.gain = nn.Linear(channels, channels), gain

    def forward(self, x, log_snr, known, labels, beats, guide):
        return self.gain * self.linear(x)


class ScaledLoss(HybridLoss):
    def weighted_error(self, *arguments):
        return 1000 * super().weighted_error(*arguments)


class InfiniteLoss(HybridLoss):
    calls = []  # noqa: RUF012

    def diffusion(self, model, *arguments):
        self.calls.extend([1] * model.training)
        return super().diffusion(model, *arguments) / (len(self.calls) < 4)


def one_step(denoise, x, log_snr, std):
    return denoise(x, log_snr[0])
