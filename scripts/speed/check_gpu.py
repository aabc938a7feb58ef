"""Check that every model trains, resumes and generates on a GPU: `make check-gpu`. It needs no download.

Each model trains for a few steps in bfloat16, on generated records. SIGTERM stops it once in every phase, and the same
command resumes it. Then the hybrid's records on the GPU are compared with those on the CPU, and generating is timed.
With `--device cpu` the same steps run without a GPU, which checks only this script.
"""

import argparse
import signal
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pytorch_lightning import Callback, Trainer

import ecgsynth
from ecgsynth.cli.main import main as ecgsynth_main
from ecgsynth.models.hybrid import PHASES
from ecgsynth.storage.run_record import read_run

STEPS = 4
HYBRID = [f"{phase}.batch_size=2" for phase in PHASES] + ["phase1.crop_seconds=[2]", "phase2.crop_seconds=[2]"]
MODELS = {
    "hybrid": ["experiment=gpu", *HYBRID],
    "paper": ["experiment=paper", *HYBRID, "model.sampler.steps=2"],
    "lead_matrix": ["model=lead_matrix"],
    **{name: [f"model={name}", "data.batch_size=2"] for name in ("vae", "gan", "ddpm")},
}
TOLERANCE = 0.02  # of a record's RMS: a GPU's convolutions round to TF32
STOPPED = 130  # the exit status


class StopOnceInEachPhase(Callback):
    """Sends SIGTERM halfway through each phase, and notes the step at which the phase then goes on."""

    stopped: dict[str, int] = {}  # noqa: RUF012
    resumed: dict[str, int] = {}  # noqa: RUF012

    def on_train_start(self, trainer: Trainer, *_: Any) -> None:
        if (phase := str(trainer.logger.name)) in self.stopped:
            self.resumed[phase] = trainer.global_step

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        if (phase := str(trainer.logger.name)) not in self.stopped and trainer.global_step >= STEPS // 2:
            self.stopped[phase] = trainer.global_step
            signal.raise_signal(signal.SIGTERM)


def train(name: str, device: str, folder: Path) -> str:
    stopped, resumed = StopOnceInEachPhase.stopped, StopOnceInEachPhase.resumed
    stopped.clear()
    resumed.clear()
    command = ["train", *MODELS[name], "data=lead_matrix", "data.records=8", "data.workers=1"]
    command += [f"data.loader_workers={int(device == 'cuda')}", f"data.cache_dir={folder / 'cache'}"]
    command += [f"trainer.accelerator={device}", "trainer.precision=bf16-mixed", f"trainer.max_steps={STEPS}"]
    command += ["early_stopping.every=null", "validation_records=2", f"out={folder / name}"]
    command += [f"+callbacks.stop._target_={__name__}.StopOnceInEachPhase"]
    status, starts = ecgsynth_main(command), 1
    while status == STOPPED and starts == len(stopped):  # otherwise it was Ctrl-C
        status, starts = ecgsynth_main(command), starts + 1
    if status == STOPPED:
        raise KeyboardInterrupt
    assert status == 0, f"ecgsynth {' '.join(command)} ended with status {status}"
    assert stopped, "it was never stopped"
    assert resumed == stopped, f"it stopped at {stopped}, but went on from {resumed}"
    run = read_run(folder / name)
    assert (run["finished"], run["precision"]) == (True, "bf16-mixed"), run
    options = {} if name == "lead_matrix" else {"device": device}  # which generates with NumPy
    (record,) = ecgsynth.load(folder / name, **options).generate(seconds=4)
    assert np.isfinite(record.signal).all(), "its record is not finite"
    return f"{sum(run['steps'].values())} steps on {run['device']}, resumed in {', '.join(resumed)}"


def compare(source: str | Path, device: str) -> str:
    """Only a hybrid can be compared: a baseline's noise comes from its device's own random generator."""
    signals = []
    for generator in (ecgsynth.load(source, device=one) for one in (device, "cpu")):
        records = generator.generate(2, seconds=4, seed=1)
        signals.append(np.array([record.signal for record in records]))
    difference = np.linalg.norm(signals[0] - signals[1]) / np.linalg.norm(signals[1])
    assert difference < TOLERANCE, f"they differ by {difference:.2%} of their RMS"
    return f"they differ by {difference:.3%} of their RMS"


def time_generating(device: str) -> str:
    generator, count = ecgsynth.load("hybrid", device=device), 512 if device == "cuda" else 16
    generator.generate(count // 8)  # the first call also loads kernels
    started = time.perf_counter()
    generator.generate(count, seed=1)
    return f"{1000 * (time.perf_counter() - started) / count:.1f} ms for a record of 10 s, over {count}"


def outcome(check: Callable[[], str]) -> tuple[bool, str]:
    """Whether the check passed, and what it found. A failure does not end the others."""
    started = time.perf_counter()
    try:
        return True, f"{check()} ({time.perf_counter() - started:.0f} s)"
    except Exception as error:
        traceback.print_exc()
        return False, f"{type(error).__name__}: {error}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", choices=("cuda", "cpu"), default="cuda")
    device = parser.parse_args().device
    if device == "cuda" and not torch.cuda.is_available():
        print(f"No GPU: torch {torch.__version__} finds no CUDA device, so nothing was checked.", file=sys.stderr)
        return 1
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        checks = {f"train {name}": partial(train, name, device, folder) for name in MODELS}
        for name, source in {"shipped": "hybrid", "trained": folder / "hybrid"}.items():
            checks[f"{name} hybrid, {device} against cpu"] = partial(compare, source, device)
        checks["generate"] = partial(time_generating, device)
        outcomes = {name: outcome(check) for name, check in checks.items()}
    for name, (passed, found) in outcomes.items():
        print(f"{'ok' if passed else 'FAILED':7}{name}: {found}")
    return int(not all(passed for passed, _ in outcomes.values()))


if __name__ == "__main__":
    sys.exit(main())
