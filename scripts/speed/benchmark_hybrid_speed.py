"""The hybrid's processor time on one thread: for a record beside deepfake-ecg's, and for the command line's first
record beside `import torch`.

pip install --no-deps deepfake-ecg==1.1.2 && python -m scripts.speed.benchmark_hybrid_speed [WEIGHTS]

It adds to results/hybrid_speed.csv. The two sides take turns, and a ratio is the median over the turns.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable

import torch

import ecgsynth
from ecgsynth.generators.registry import weights_digest
from scripts.results.result_rows import add_rows
from scripts.speed.benchmark_hybrid import BATCH, peer

COMMAND = "python -m scripts.speed.benchmark_hybrid_speed"
TURNS = 7


def processor_ms(call: Callable[[int], object], seed: int) -> float:
    """With that of the processes that it waits for."""
    before = sum(os.times()[:4])
    call(seed)
    return 1000 * (sum(os.times()[:4]) - before)


def compared(ours: Callable[[int], object], theirs: Callable[[int], object], records: int) -> dict[str, float]:
    """The first turn only warms up."""
    turns = [(processor_ms(ours, seed), processor_ms(theirs, seed)) for seed in range(TURNS + 1)][1:]
    ms, peer_ms = (statistics.median(column) / records for column in zip(*turns, strict=True))
    return {"ms": ms, "peer_ms": peer_ms, "over_peer": statistics.median(own / other for own, other in turns)}


def python(*arguments: str) -> None:
    """With bytecode cached, as it is in an installed package."""
    environment = os.environ | {"OMP_NUM_THREADS": "1", "PYTHONDONTWRITEBYTECODE": ""}
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)


def main() -> None:
    weights = sys.argv[1] if len(sys.argv) > 1 else "hybrid"
    torch.set_num_threads(1)
    generator, theirs = ecgsynth.load(weights, device="cpu"), peer()
    batched = compared(lambda seed: generator.generate(BATCH, seed=seed), lambda seed: theirs(BATCH, seed), BATCH)
    with tempfile.TemporaryDirectory() as folder:
        command = ("-m", "ecgsynth", "generate", f"generator={weights}", "n=1")
        first = compared(
            lambda seed: python(*command, f"out={folder}/{seed}"), lambda _: python("-c", "import torch"), 1
        )
    rows = [
        {"task": f"a record, {BATCH} at a time", "peer": "deepfake-ecg 1.1.2"} | batched,
        {"task": "ecgsynth generate n=1", "peer": "import torch"} | first,
    ]
    add_rows("hybrid_speed", COMMAND, [row | {"weights": weights_digest(weights)} for row in rows], ("task", "weights"))


if __name__ == "__main__":
    main()
