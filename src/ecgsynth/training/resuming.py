"""Checkpoints from which a run resumes exactly.

They are taken between two steps, when the validation and the end-of-epoch hooks of the first have run.
Lightning's ModelCheckpoint saves before those, and a run that resumes from it skips them. So Lightning restores the
weights, optimisers, schedulers and callbacks, and only the counters of its loops are set here.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from pytorch_lightning import Callback, LightningModule, Trainer

from ecgsynth.storage import migrate
from ecgsynth.training.interruptions import StopSignals


class Position(NamedTuple):
    """How much of a phase is done."""

    step: int = 0  # of the optimisers
    epoch: int = 0
    batch: int = 0  # within that epoch
    total_batches: int = 0
    logged_step: int = 0  # the loggers' count, which takes a batch for one step however many optimisers there are

    @classmethod
    def of(cls, state: dict[str, Any], passes: int) -> "Position":
        """The position in a checkpoint's state, of a run that takes `passes` batches a step."""
        return cls(**migrate.position(state.get("position", {"step": 0}), passes))


class CheckpointCallback(Callback):
    """Calls `save` every `every` steps and before a signal stops the run; and resumes from `start`."""

    def __init__(self, save: Callable[[Trainer, Position], None], every: int, start: Position) -> None:
        self.save, self.every, self.start = save, every, start
        self.last_step = start.step
        self.signals = StopSignals()
        self.restore_optimizer: Callable[[Trainer], None] | None = None

    def on_load_checkpoint(self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]) -> None:
        checkpoint["loops"] = {"fit_loop": _loop_state(trainer, self.start)}
        self.restore_optimizer = migrate.optimizer_restorer(checkpoint)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self.restore_optimizer:
            self.restore_optimizer(trainer)
        self.signals.install()
        # Lightning's own check for SIGTERM makes all ranks wait at every step, and ours has taken its place.
        trainer.fit_loop.epoch_loop._broadcast_sigterm_tensor = lambda: None  # type: ignore[method-assign]

    def on_train_batch_start(self, trainer: Trainer, pl_module: Any, batch: Any, batch_idx: int) -> None:
        loop, step = trainer.fit_loop, trainer.global_step
        if loop.total_batch_idx == self.start.total_batches:
            # A loop that is restarting would skip this epoch's plateau scheduler, and may miscount the log's steps.
            loop.restarting = False
            loop.epoch_loop._batches_that_stepped = self.start.logged_step
        if step == self.last_step:  # the first batch, or gradients are still being accumulated
            return
        is_due = step // self.every > self.last_step // self.every
        self.last_step = step
        received = self.signals.poll(now=is_due)
        if is_due or received:
            logged_step = loop.epoch_loop._batches_that_stepped
            self.save(trainer, Position(step, trainer.current_epoch, batch_idx, loop.total_batch_idx, logged_step))
        self.signals.deliver(received)


def _loop_state(trainer: Trainer, position: Position) -> dict[str, Any]:
    """The state of Lightning's fit loop at `position`, made from that of a fresh Trainer."""
    state = trainer.fit_loop.state_dict()
    for epochs in state["epoch_progress"].values():
        epochs.update(ready=position.epoch + 1, started=position.epoch + 1)
        epochs.update(processed=position.epoch, completed=position.epoch)
    batches = state["epoch_loop.batch_progress"]
    automatic_steps = state["epoch_loop.automatic_optimization.optim_progress"]["optimizer"]["step"]
    manual_steps = state["epoch_loop.manual_optimization.optim_step_progress"]
    for counters, count in (
        (batches["total"], position.total_batches),
        (batches["current"], position.batch),
        (automatic_steps["total"], position.step),
        (manual_steps["total"], position.step),
    ):
        counters.update(dict.fromkeys(counters, count))
    return state
