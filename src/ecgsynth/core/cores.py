"""How many processor cores this process may use, and how many of them numpy's BLAS gets."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock, _callers = threading.Lock(), 0
_users_threads: list[tuple[Any, int]] = []  # each library, with the number of threads to go back to


def available_cores() -> int:
    """The cores that this process is bound to, or that Slurm gave its task if those are fewer.
    `os.cpu_count` would count the whole node."""
    bound = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return max(1, min(bound, int(granted))) if granted.isdecimal() else bound


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit the OpenBLAS of numpy and scipy to one thread. Its idle threads spin, and compete with torch's.

    The limit is the whole process's. So callers are counted, and the last to leave restores the user's setting.
    threadpoolctl's own `limit` is not used, as it would add a tenth to the time of a `gaussian` record.
    """
    global _callers
    with _lock:
        if not _callers:
            _users_threads[:] = [(one, one.num_threads) for one in _openblas("scipy.linalg" in sys.modules)]
            for library, _ in _users_threads:
                library.set_num_threads(1)
        _callers += 1
    try:
        yield
    finally:
        with _lock:
            _callers -= 1
            if not _callers:
                for library, threads in _users_threads:
                    library.set_num_threads(threads)


@cache
def _openblas(has_scipy: bool) -> list[Any]:
    """Finding the libraries takes milliseconds, so it is done again only once scipy has loaded its own copy.

    A BLAS that runs on OpenMP shares torch's threads, and is left alone.
    """
    return ThreadpoolController().select(internal_api="openblas").select(threading_layer="pthreads").lib_controllers
