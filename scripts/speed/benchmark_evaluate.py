"""Time and memory of `evaluate`, generation and classifier training aside; in results/evaluation_speed.csv.

python -m scripts.speed.benchmark_evaluate data/ptbxl 2000

It scores `lead_matrix` against fold 9; the millisecond or two that a record takes to make is counted in. The corpus
must have been cached by an earlier run.
"""

import argparse
import resource
import sys
import tempfile
import time

from scripts.results.result_rows import add_row, ecgsynth


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("root")
    parser.add_argument("n", type=int)
    arguments, started = parser.parse_args(), time.perf_counter()

    with tempfile.TemporaryDirectory() as out:
        settings = [f"data.root={arguments.root}", f"n={arguments.n}", "split=val", "classifier_records=0"]
        ecgsynth("evaluate", "generator=lead_matrix", *settings, f"out={out}")
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    row = {"records": arguments.n, "seconds": time.perf_counter() - started, "peak_gb": gigabytes}
    add_row("evaluation_speed", f"python -m scripts.speed.benchmark_evaluate data/ptbxl {arguments.n}", row)


if __name__ == "__main__":
    main()
