"""Train, run and judge generators of synthetic ECGs.

The names in `__all__` are the public API. Importing this package loads neither torch nor Lightning.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ecgsynth.core.beats import Beats
from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import InputError, WeakStatementWarning
from ecgsynth.core.leads import LEADS
from ecgsynth.core.record import Record
from ecgsynth.core.rhythms import RHYTHMS
from ecgsynth.core.statements import STATEMENTS
from ecgsynth.core.version import __version__

if TYPE_CHECKING:
    from ecgsynth.evaluation.api import evaluate
    from ecgsynth.evaluation.measurement import measure
    from ecgsynth.evaluation.quality import SignalQualityWarning
    from ecgsynth.generators.registry import load
    from ecgsynth.io.files import read, write
    from ecgsynth.io.paper import plot

__all__ = [
    "LEADS",
    "RHYTHMS",
    "STATEMENTS",
    "Beats",
    "Condition",
    "InputError",
    "Record",
    "SignalQualityWarning",
    "WeakStatementWarning",
    "__version__",
    "evaluate",
    "load",
    "measure",
    "plot",
    "read",
    "write",
]

# These pull in torch, wfdb or matplotlib, so they load at first use.
_LAZY = {
    "evaluate": "evaluation.api",
    "measure": "evaluation.measurement",
    "SignalQualityWarning": "evaluation.quality",
    "load": "generators.registry",
    "read": "io.files",
    "write": "io.files",
    "plot": "io.paper",
}


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(import_module(f"ecgsynth.{_LAZY[name]}"), name)
    raise AttributeError(f"module 'ecgsynth' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
