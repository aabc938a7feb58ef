"""Time and memory of Holter records of twelve leads at 500 Hz; in results/long_records.csv.

python -m scripts.speed.benchmark_long_records [--days 1 7]

A week needs 22 GB of disk while it is written. Times are CPU time. Run it on a quiet machine.
"""

import argparse
import resource
import subprocess
import sys
import tempfile

from scripts.results.result_rows import add_row

COMMAND = "python -m scripts.speed.benchmark_long_records"
DAY_S, BURDEN = 86_400, 0.3


def peak_megabytes(code: str) -> float:
    """Of a new process that runs `code`."""
    code += "\nimport resource; print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
    command = ["sh", "-c", '"$@"; exit', "sh", sys.executable, "-c", code]  # or it would inherit our peak
    peak = int(subprocess.run(command, capture_output=True, check=True).stdout.split()[-1])
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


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
    for days in given.days:
        command = f"{COMMAND} --generator {given.generator} --days {days:g}"
        add_row("long_records", command, written(given.generator, days), key=("case",))


if __name__ == "__main__":
    main()
