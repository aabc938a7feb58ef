"""Time and memory of Holter records of twelve leads at 500 Hz; in results/long_records.csv.

pip install neurokit2 && python -m scripts.speed.benchmark_long_records [--days 1 7]

A week needs 22 GB of disk while it is written. Times are CPU time. Run it on a quiet machine.
"""

import argparse
import resource
import tempfile
import time

import neurokit2

import ecgsynth
from scripts.results.result_rows import add_row
from scripts.speed.timing import milliseconds, peak_megabytes

COMMAND = "python -m scripts.speed.benchmark_long_records"
DAY_S, BURDEN = 86_400, 0.3


def made_beside_neurokit() -> dict[str, object]:
    """The day is made and not written. neurokit2 makes one lead."""

    def simulate(seed: int) -> object:
        return neurokit2.ecg_simulate(10, sampling_rate=500, heart_rate=75, method="ecgsyn", random_state=seed)

    generator, seconds, peer_ms = ecgsynth.load("gaussian", leads=12), [], []
    for seed in range(3):
        peer_ms.append(milliseconds({"ecgsyn": simulate}, 9, time.process_time)["ecgsyn"])
        started = time.process_time()
        for _ in generator.stream(
            profile="holter", af_burden=BURDEN, heart_rate=75, seconds=DAY_S, chunk_seconds=10, seed=seed
        ):
            pass
        seconds.append(time.process_time() - started)
    ours, peer = sorted(seconds)[1], sorted(peer_ms)[1] / 1000 * DAY_S / 10
    return {"case": "gaussian, 1 day, made", "seconds": ours, "neurokit2_seconds": peer, "times_faster": peer / ours}


def written(generator: str, days: float) -> dict[str, object]:
    """By `ecgsynth generate`, as WFDB."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["generate", f"generator={generator}", "leads=12", "profile=holter", f"af_burden={BURDEN}"]
        arguments += [f"seconds={days * DAY_S}", f"out={folder}"]
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        megabytes = peak_megabytes(f"from ecgsynth.cli.main import main\nassert not main({arguments!r})")
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return {"case": f"{generator}, {24 * days:g} h, written", "seconds": seconds, "peak_mb": megabytes}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--generator", default="gaussian")
    parser.add_argument("--days", type=float, nargs="*", default=[1, 7])
    given = parser.parse_args()
    if given.generator == "gaussian":
        add_row("long_records", COMMAND, made_beside_neurokit(), key=("case",))
    for days in given.days:
        command = f"{COMMAND} --generator {given.generator} --days {days:g}"
        add_row("long_records", command, written(given.generator, days), key=("case",))


if __name__ == "__main__":
    main()
