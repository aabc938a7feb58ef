"""Signals wait for the end of a step, so that all processes stop at the same one, after a checkpoint."""

import signal
import threading
from collections.abc import Callable
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer

from ecgsynth.core.errors import Stopped
from ecgsynth.training import ranks

# Slurm sends SIGTERM; submitit has it send SIGUSR2 before a time limit, and requeues the job on that.
_SIGNALS = [getattr(signal, name) for name in ("SIGUSR2", "SIGTERM", "SIGINT") if hasattr(signal, name)]


class EachStep(Callback):
    """A callback for the optimiser's steps, not for the passes that gradient accumulation makes between them."""

    def on_train_batch_end(self, trainer: Trainer, pl_module: Any, outputs: Any, batch: Any, batch_idx: int) -> None:
        if (batch_idx + 1) % trainer.accumulate_grad_batches == 0:
            self.after_step(trainer, pl_module)

    def after_step(self, trainer: Trainer, module: Any) -> None:
        raise NotImplementedError


class Interruptions(EachStep):
    """After `save`, a signal goes to the handler that the program had set, such as submitit's. If it had none, the
    run stops."""

    def __init__(self, save: Callable[[Trainer, Any], None] | None = None) -> None:
        self.save, self.handlers = save, {number: signal.getsignal(number) for number in _SIGNALS}
        self.pending: set[int] = set()

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        if threading.current_thread() is threading.main_thread():  # Lightning puts the old handlers back
            for number in _SIGNALS:
                if self.handlers[number] != signal.SIG_IGN:
                    signal.signal(number, lambda number, _: self.pending.add(number))

    def after_step(self, trainer: Trainer, module: Any) -> None:
        counts = ranks.total(torch.tensor([number in self.pending for number in _SIGNALS]))
        received = [number for number, count in zip(_SIGNALS, counts, strict=True) if count]
        if received and self.save:
            self.save(trainer, module)
        self.pending.difference_update(received)
        for number in received:
            if not callable(handler := self.handlers[number]) or handler is signal.default_int_handler:
                raise Stopped(f"by {signal.Signals(number).name}" + "; the same command goes on" * bool(self.save))
            handler(number, None)

    def on_train_end(self, trainer: Trainer, pl_module: Any) -> None:
        self.after_step(trainer, pl_module)
