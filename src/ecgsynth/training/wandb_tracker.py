"""Weights & Biases: one run there for a run's folder, through all its phases and restarts."""

import os
import tempfile
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pytorch_lightning.loggers import Logger

from ecgsynth.core.errors import InputError, integer, switch
from ecgsynth.generators.registry import load
from ecgsynth.plotting.paper import plot


def check_tracking(*, offline: bool, pictures: int, **_: Any) -> None:
    """Check the wandb settings, and let wandb find its login before any work is done. It asks only at a terminal."""
    integer("logger.wandb.pictures", pictures, 0, 12)
    if not find_spec("wandb"):
        raise InputError("logger=wandb needs `pip install wandb`")
    if not switch("logger.wandb.offline", offline):
        wandb = _wandb()
        try:
            wandb.login(verify=False)
        except wandb.Error as error:
            ways = "`wandb login`, WANDB_API_KEY, or logger.wandb.offline=true"
            raise InputError(f"logger=wandb needs {ways} (wandb: {error})") from None


def _wandb() -> Any:
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")  # before the import, which reads it
    import wandb

    return wandb


class Tracker:
    """The wandb run of a training run. Use it in a `with` block."""

    def __init__(self, out: Path, run_id: str, config: Mapping[str, Any]) -> None:
        options, wandb = config["logger"]["wandb"], _wandb()
        self.wandb, self.pictures = wandb, options["pictures"]
        online = not options["offline"] and wandb.setup().settings.mode not in ("offline", "dryrun", "disabled")
        try:
            self.run = wandb.init(
                project=options["project"],
                entity=options["entity"],
                id=run_id,
                name=out.name,
                group=config["sweep"],
                config=dict(config),
                dir=str(out),
                mode="offline" if options["offline"] else None,
                resume="allow" if online else None,  # offline, `wandb sync` joins the pieces by their id
            )
        except wandb.Error as error:
            raise InputError(f"wandb: {error}") from None

    def __enter__(self) -> "Tracker":
        return self

    def __exit__(self, error: type | None, *_: object) -> None:
        self.run.finish(exit_code=int(error is not None))

    def logger(self, phase: str) -> Logger:
        self.run.define_metric(f"{phase}/*", step_metric=f"{phase}/step")
        return _PhaseLogger(self.run, phase)

    def picture(self, weights: Path, phase: str, step: int) -> None:
        """Log a picture of generated records, always from the same seed."""
        if self.pictures:
            with tempfile.TemporaryDirectory() as folder:
                plot(load(weights, trust_code=True).generate(self.pictures), path := Path(folder, "records.png"))
                self.run.log({f"{phase}/records": self.wandb.Image(str(path)), f"{phase}/step": step - 1})

    def summarise(self, scores: Mapping[str, float | None]) -> None:
        self.run.summary.update({f"evaluate/{name}": value for name, value in scores.items() if value is not None})


class _PhaseLogger(Logger):
    """Each phase counts its own steps, and a restart takes some again; wandb's own step can only rise."""

    name, version = "wandb", None

    def __init__(self, run: Any, phase: str) -> None:
        super().__init__()
        self.run, self.phase = run, phase

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self.run.log({f"{self.phase}/{name}": value for name, value in {**metrics, "step": step}.items()})

    def log_hyperparams(self, *_: Any, **__: Any) -> None:
        """The run has the whole config."""
