import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import ecgsynth

LAYERS = (
    *("core", "signal", "storage", "heart", "waveform", "io", "plotting", "nn", "diffusion", "measurement"),
    *("generators", "data", "training", "models", "evaluation", "studies", "cli"),
)
SOURCE = Path(ecgsynth.__file__).parent


def imported(path):
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    names += [
        f"{node.module}.{alias.name}" for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names
    ]
    return names + [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    place = LAYERS.index(layer)
    barred = [f"ecgsynth.{later}" for later in LAYERS[place + 1 :]]
    for library, first in {"torch": "nn", "pytorch_lightning": "data", "hydra": "cli", "omegaconf": "cli"}.items():
        barred += [library] * (place < LAYERS.index(first))
    files = list((SOURCE / layer).rglob("*.py"))
    assert files
    assert [(f.name, name) for f in files for name in imported(f) if name.startswith(tuple(barred))] == []


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions count too. A package's own __init__ only gathers its names."""
    paths = [path for path in SOURCE.rglob("*.py") if path.name != "__init__.py"]
    modules = {".".join(path.relative_to(SOURCE.parent).with_suffix("").parts): path for path in paths}
    graph = {name: set(imported(path)) & modules.keys() for name, path in modules.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(modules)


def test_import_loads_no_torch_and_generating_no_other_slow_library():
    code = (
        "import sys, ecgsynth; assert 'torch' not in sys.modules;"
        "ecgsynth.load('hybrid', steps=1).generate();"
        "slow = {'pytorch_lightning', 'torch_geometric', 'scipy.signal', 'scipy.interpolate', 'scipy.ndimage'};"
        "assert not slow & sys.modules.keys(), slow & sys.modules.keys()"
    )
    done = subprocess.run(
        [sys.executable, "-W", "default::DeprecationWarning", "-c", code], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")


def test_every_public_name_exists():
    assert all(getattr(ecgsynth, name) is not None for name in ecgsynth.__all__)
