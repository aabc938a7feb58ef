"""Scoring is many small array operations, and for those the libraries' threads cost more than they give."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from threadpoolctl import threadpool_limits


@contextmanager
def one_thread() -> Iterator[None]:
    """For torch. A generator is called outside it, and keeps every core."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def one_blas_thread() -> threadpool_limits:
    """For numpy and scipy, whose idle threads spin against torch's."""
    return threadpool_limits(1, "blas")
