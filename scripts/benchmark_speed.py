"""Time each generator beside neurokit2, and weigh a day of streaming against an hour; in results/.

pip install neurokit2 && python scripts/benchmark_speed.py

Each call makes one record of 10 s at 500 Hz and 70 bpm. Run it on a quiet machine.
"""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable

import neurokit2
from result_rows import add_row

import ecgsynth

COMMAND = "python scripts/benchmark_speed.py"
PEERS = {
    "gaussian": "ecgsyn",
    "markov": "ecgsyn",
    "template": "ecgsyn",
    "fourier": "ecgsyn",
    "lead_matrix": "multileads",
}
STREAM = """
import itertools, resource, sys, ecgsynth
for chunk in itertools.islice(ecgsynth.load(sys.argv[1]).stream(chunk_seconds=10), 360 * int(sys.argv[2])):
    pass
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def milliseconds(call: Callable[[int], object], repeats: int) -> float:
    """The median, after one call to warm up."""
    times = []
    for seed in range(repeats + 1):
        started = time.perf_counter()
        call(seed)
        times.append(time.perf_counter() - started)
    return 1000 * statistics.median(times[1:])


def simulate(method: str) -> Callable[[int], object]:
    return lambda seed: neurokit2.ecg_simulate(10, sampling_rate=500, heart_rate=70, method=method, random_state=seed)


def generate(name: str) -> Callable[[int], object]:
    generator, rate = ecgsynth.load(name), {} if name == "lstm" else {"heart_rate": 70}
    return lambda seed: generator.generate(seed=seed, **rate)


def peak_megabytes(name: str, hours: int) -> float:
    # Through a shell that stays, so that the peak is not inherited from this process.
    command = ["sh", "-c", '"$@"; exit', "sh", sys.executable, "-c", STREAM, name, str(hours)]
    return int(subprocess.run(command, capture_output=True, check=True).stdout) / (
        2**20 if sys.platform == "darwin" else 2**10
    )


def main() -> None:
    peers = {method: milliseconds(simulate(method), 7) for method in ("ecgsyn", "multileads")}
    times = {name: milliseconds(generate(name), 300 if name in PEERS else 5) for name in (*PEERS, "lstm", "hybrid")}
    for name, ms in times.items():
        row: dict[str, object] = {"generator": name, "ms": ms}
        if name in PEERS:
            peer = PEERS[name]
            row |= {
                "peer": f"neurokit2 {neurokit2.__version__} {peer}",
                "peer_ms": peers[peer],
                "times_faster": peers[peer] / ms,
            }
            row |= {"mb_after_1_hour": peak_megabytes(name, 1), "mb_after_24_hours": peak_megabytes(name, 24)}
        add_row("speed", COMMAND, row)


if __name__ == "__main__":
    main()
