"""Time and memory, for the benchmarks."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping

_PEAK = "\nimport resource; print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"


def milliseconds(
    calls: Mapping[str, Callable[[int], object]], repeats: int, clock: Callable[[], float] = time.perf_counter
) -> dict[str, float]:
    """The median of each, after one call to warm up. They take turns, so a passing load falls on all alike."""
    times: dict[str, list[float]] = {name: [] for name in calls}
    for seed in range(repeats + 1):
        for name, call in calls.items():
            started = clock()
            call(seed)
            times[name].append(clock() - started)
    return {name: 1000 * statistics.median(own[1:]) for name, own in times.items()}


def peak_megabytes(code: str) -> float:
    """Of a new process that runs `code`."""
    command = ["sh", "-c", '"$@"; exit', "sh", sys.executable, "-c", code + _PEAK]  # or it would inherit our peak
    peak = int(subprocess.run(command, capture_output=True, check=True).stdout.split()[-1])
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def streaming(name: str, seconds: int) -> str:
    """The code that streams so long from a generator."""
    chunks = f"itertools.islice(ecgsynth.load({name!r}).stream(chunk_seconds=10), {seconds // 10})"
    return f"import itertools, ecgsynth\nfor chunk in {chunks}: pass"
