"""Apple silicon and macOS, imitated by mocks."""

import os
import signal
import subprocess
import sys

import pytest
import torch
from pytorch_lightning.accelerators import MPSAccelerator

from ecgsynth.training.trainer import make_trainer, quiet_lightning

LIKE_MACOS = """
import signal
del signal.sigwaitinfo

from ecgsynth.data.workers import SignalSafeLoader, ignore_stop_signals

if __name__ == "__main__":
    workers = {"num_workers": 1, "persistent_workers": True, "multiprocessing_context": "METHOD"}
    loader = SignalSafeLoader(range(4), worker_init_fn=ignore_stop_signals, **workers)
    print(len(list(loader)))
"""


def test_auto_is_the_cpu_on_apple_silicon(monkeypatch):
    monkeypatch.setattr(MPSAccelerator, "is_available", staticmethod(lambda: True))
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with quiet_lightning():
        assert make_trainer(accelerator="auto", devices=1).strategy.root_device.type == "cpu"


@pytest.mark.skipif(not hasattr(signal, "sigwaitinfo"), reason="the mock removes it")
@pytest.mark.parametrize("method", ["fork", pytest.param("spawn", marks=pytest.mark.slow)])
def test_a_script_with_workers_ends_on_macos(tmp_path, method):
    (script := tmp_path / "script.py").write_text(LIKE_MACOS.replace("METHOD", method))
    with subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE, start_new_session=True) as process:
        try:
            assert process.communicate(timeout=90)[0] == b"4\n"
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            raise
