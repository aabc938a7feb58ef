"""The files in which `evaluate` and `benchmark` leave their scores."""

from pathlib import Path
from typing import Any

from ecgsynth.io.text import read_versioned

METRICS, BENCHMARK = "metrics.json", "benchmark.json"
FORMAT_VERSIONS = {METRICS: 1, BENCHMARK: 1}


def read_scores(path: Path) -> dict[str, Any]:
    return read_versioned(path, FORMAT_VERSIONS[path.name])
