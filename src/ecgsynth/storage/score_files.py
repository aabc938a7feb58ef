"""The files in which `evaluate` and `benchmark` leave their scores."""

from pathlib import Path
from typing import Any

from ecgsynth.storage import migrate
from ecgsynth.storage.text import read_versioned

METRICS, BENCHMARK = "metrics.json", "benchmark.json"
REPORT, BENCHMARK_REPORT = "report.html", "report.md"
FORMAT_VERSIONS = {METRICS: 1, BENCHMARK: 1}


def read_scores(path: Path) -> dict[str, Any]:
    """Read a metrics.json or a benchmark.json. One of a newer format is refused."""
    scores = read_versioned(path, FORMAT_VERSIONS[path.name])
    return migrate.evaluation_scores(scores) if path.name == METRICS else scores
