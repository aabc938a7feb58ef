"""What the processes of a run do together, beside sharing gradients. In a run of one process it is all a no-op."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import cache

import torch
import torch.distributed as dist
from pytorch_lightning import Trainer
from torch import Tensor, nn

from ecgsynth.core.errors import Stopped


def join(trainer: Trainer) -> None:
    """Meet the other processes. Lightning would do so only in `fit`."""
    if trainer.world_size > 1:
        trainer.strategy.setup_environment()
        wait()


def is_first() -> bool:
    """Only the first process writes."""
    return not _several() or dist.get_rank() == 0


def parts(trainer: Trainer) -> tuple[range, int]:
    """A step's batch is in parts, one for each process and accumulated pass. → this process's, and their count."""
    passes = trainer.accumulate_grad_batches
    return range(trainer.global_rank * passes, (trainer.global_rank + 1) * passes), trainer.world_size * passes


def total(values: Tensor) -> Tensor:
    """The sum over processes, in float64 on the CPU."""
    values = values.detach().to("cpu", torch.float64, copy=True)
    if _several():
        with _watched():
            dist.all_reduce(values, group=_group())
    return values


def wait() -> None:
    total(torch.zeros(1))


def share(module: nn.Module) -> None:
    """Give every process the first one's weights and buffers. The module is on the CPU."""
    for tensor in module.state_dict().values() if _several() else ():
        tensor.copy_(total(tensor if is_first() else torch.zeros_like(tensor)))


def _several() -> bool:
    return dist.is_available() and dist.is_initialized()


@cache
def _group() -> dist.ProcessGroup:
    """On the CPU, and patient: the others wait here while the first process scores a model."""
    return dist.new_group(backend="gloo", timeout=timedelta(days=1))


@contextmanager
def _watched() -> Iterator[None]:
    try:
        yield
    except RuntimeError:
        raise Stopped("because another process of this run has ended") from None
