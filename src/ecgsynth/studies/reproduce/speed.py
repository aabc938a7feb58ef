"""The time for a record of 10 s at 500 Hz, beside deepfake-ecg's and NeuroKit2's if those are installed.

Run it on a quiet machine, with no variable set that limits threads. The sides of a comparison take turns, and each
time is the median over the turns. deepfake-ecg is timed as its network alone, since it makes no labels.
"""

import statistics
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import torch

from ecgsynth.core.rhythms import RHYTHMS
from ecgsynth.generators.base import Generator
from ecgsynth.generators.registry import GENERATORS, load, weights_digest
from ecgsynth.io.tables.typeset import TextTable
from ecgsynth.models.deepfake_ecg import DeepfakeECG
from ecgsynth.storage.finished import Work
from ecgsynth.studies.reproduce.job import Row, TableJob, TableStep, beside_paper

Call = Callable[[int], object]  # takes a seed

_BATCH = 16
_WITH_RHYTHMS = ("hybrid", "lead_matrix", "gaussian")


def milliseconds(
    calls: Mapping[str, Call], repeats: int, clock: Callable[[], float] = time.perf_counter
) -> dict[str, float]:
    """The median of each, after one call to warm up. They take turns, so a passing load falls on all alike."""
    times: dict[str, list[float]] = {name: [] for name in calls}
    for seed in range(repeats + 1):
        for name, call in calls.items():
            started = clock()
            call(seed)
            times[name].append(clock() - started)
    return {name: 1000 * statistics.median(own[1:]) for name, own in times.items()}


def _generate(generator: Generator, n: int, asked: Mapping[str, Any], seed: int) -> object:
    return generator.generate(n, seed=seed, **asked)


def _peer(name: str, n: int) -> dict[str, Call]:
    """The other tool that a generator is timed against, by its name. Empty if it is not installed."""
    if name == "hybrid" and find_spec("deepfakeecg"):
        network = DeepfakeECG().network
        return {"deepfake-ecg": lambda _: network(2 * torch.rand(n, 8, 5000) - 1)}
    if name != "hybrid" and find_spec("neurokit2"):
        method = "multileads" if name == "lead_matrix" else "ecgsyn"
        simulate = partial(import_module("neurokit2").ecg_simulate, 10, sampling_rate=500, heart_rate=70, method=method)
        return {f"NeuroKit2 {method}": lambda seed: simulate(random_state=seed)}
    return {}


def _rows(name: str, turns: int, most: int) -> Iterator[Row]:
    """`most` is the largest number of records in a call."""
    generator, cases = load(name), {"one record": 1} | ({"in a batch": most} if name == "hybrid" else {})
    asked = {} if name in ("hybrid", "lstm") else {"heart_rate": 70}
    for case, n in cases.items():
        peer = _peer(name, n)
        ms = milliseconds({"ours": partial(_generate, generator, n, asked)} | peer, turns * (5 if n == 1 else 1))
        theirs = next(({"peer": tool, "peer_ms": ms[tool] / n} for tool in peer), {})
        yield {"case": case, "ms": ms["ours"] / n} | theirs
    if name in _WITH_RHYTHMS and turns > 1:
        ms = milliseconds({one: partial(_generate, generator, n, {"rhythm": one}) for one in RHYTHMS}, 3)
        by_cost = sorted(ms, key=ms.__getitem__)
        for case, one in (("sinus", "sinus"), ("median", by_cost[len(ms) // 2]), ("slowest", by_cost[-1])):
            yield {"case": f"{case} rhythm", "rhythm": one, "ms": ms[one] / n} | theirs


def steps(job: TableJob) -> list[TableStep]:
    plan, size = [], (1, 2) if job.smoke else (7, _BATCH)
    for name in job.select_rows(list(GENERATORS)):
        saved = Work(job.folder / f"{name}.json", [job.budget, weights_digest(name)])
        add_rows = partial(_add_rows, job, name, saved, partial(_rows, name, *size))
        plan.append(TableStep(f"time {name}", 0.02 if job.smoke else 0.5, saved.is_finished(), add_rows))
    return plan


def _add_rows(job: TableJob, name: str, saved: Work, rows: Callable[[], Iterator[Row]]) -> None:
    named = {"generator": name, "weights": weights_digest(name)}
    job.add_rows("speed", [named | row for row in saved.result(lambda: list(rows()))], ("generator", "case"))


def summary(job: TableJob) -> list[TextTable]:
    caption = "Milliseconds for a record of 10 s. To time the peers, install neurokit2 and deepfake-ecg."
    return [beside_paper(caption, job.added["speed"], ("generator", "case"), ("ms", "peer_ms"))]
