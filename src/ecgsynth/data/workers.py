"""DataLoader workers that outlive a signal sent to the whole job."""

import os
import signal
import threading
from typing import Any

from torch.utils.data import DataLoader

# Slurm sends SIGTERM; submitit has it send SIGUSR2 before a time limit, and requeues the job on that.
STOP_SIGNALS = [getattr(signal, name) for name in ("SIGUSR2", "SIGTERM", "SIGINT") if hasattr(signal, name)]


class SignalSafeLoader(DataLoader[Any]):
    """Starts its workers with the stop signals blocked, so that none dies before `ignore_stop_signals` has run."""

    def _get_iterator(self) -> Any:
        if not hasattr(signal, "pthread_sigmask"):  # Windows
            return super()._get_iterator()
        previous = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        try:
            return super()._get_iterator()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, previous)


def ignore_stop_signals(worker_id: int) -> None:
    """A `worker_init_fn`. Slurm signals every process of a job. A worker that died of it would crash the training
    process before that had saved its checkpoint, so workers obey only their parent."""
    for number in set(STOP_SIGNALS) - {signal.SIGTERM}:
        signal.signal(number, signal.SIG_IGN)
    if hasattr(signal, "sigwaitinfo"):
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        threading.Thread(target=_exit_when_terminated_by, args=(os.getppid(),), daemon=True).start()
    elif hasattr(signal, "pthread_sigmask"):
        # macOS cannot tell who sent a SIGTERM. Python sends one to each worker at exit, and waits for it to end.
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])


def _exit_when_terminated_by(parent: int) -> None:
    while signal.sigwaitinfo([signal.SIGTERM]).si_pid != parent:
        pass
    os._exit(0)
