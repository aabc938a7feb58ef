"""A run's identity: the settings and data that must stay the same for it to resume."""

from dataclasses import asdict
from typing import Any

from ecgsynth.data.datamodule import ECGDataModule
from ecgsynth.storage.finished import first_difference, refuse_other_run

__all__ = ["data_identity", "first_difference", "refuse_other_run"]


def data_identity(data: ECGDataModule) -> dict[str, Any]:
    """The preparation of the training records, and the hash of their names and labels."""
    return asdict(data.preparation) | {"fingerprint": data.fingerprint("train")}
