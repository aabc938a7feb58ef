"""Corpora, their cache, and the DataModules and Datasets that serve them. The names in `__all__` are public.

A batch is a dict of tensors; `ecgsynth.data.datasets` lists its keys.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ecgsynth.data.datamodule import (
        ECGDataModule,
        FolderDataModule,
        GeneratorDataModule,
        MIMICDataModule,
        MITBIHDataModule,
        PTBXLDataModule,
    )
    from ecgsynth.data.datasets import GeneratorDataset, condition_tensors

__all__ = [
    "ECGDataModule",
    "FolderDataModule",
    "GeneratorDataModule",
    "GeneratorDataset",
    "MIMICDataModule",
    "MITBIHDataModule",
    "PTBXLDataModule",
    "condition_tensors",
]

_MODULES = {"GeneratorDataset": "datasets", "condition_tensors": "datasets"}


def __getattr__(name: str) -> Any:
    """Lightning takes seconds to import, so these names load at first use."""
    if name in __all__:
        return getattr(import_module(f"ecgsynth.data.{_MODULES.get(name, 'datamodule')}"), name)
    raise AttributeError(f"module 'ecgsynth.data' has no attribute {name!r}")
