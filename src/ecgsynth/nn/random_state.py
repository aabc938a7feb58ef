"""Drawing from torch's global generators without changing what the caller draws next."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

_CPU = torch.device("cpu")


@contextmanager
def seeded(seed: int = 0, device: torch.device = _CPU) -> Iterator[None]:
    """Seed the generators of the CPU and of `device`, and put their states back afterwards.

    `torch.manual_seed` would also seed every other GPU, and nothing would put those back.
    """
    devices = [] if device.type == "cpu" else [device]
    with torch.random.fork_rng(devices, device_type=device.type if devices else "cuda"):
        torch.default_generator.manual_seed(seed)
        if devices:
            state = torch.Generator(device).manual_seed(seed).get_state()
            torch.get_device_module(device).set_rng_state(state, device)
        yield
