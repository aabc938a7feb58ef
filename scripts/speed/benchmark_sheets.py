"""The CPU time of a sheet on one thread at 200 dpi, and the memory over 1,000 sheets; in results/sheet_speed.csv.

python -m scripts.speed.benchmark_sheets

The 1,000 are of different records: 800 prints, 100 scans and 100 photos, in turn. Every 21st is saved.
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import cv2
from threadpoolctl import threadpool_limits

import ecgsynth
from ecgsynth.studies.reproduce.speed import milliseconds
from scripts.results.result_rows import add_rows

REPEATS = 11
MIX = ("print",) * 8 + ("scan", "photo")


def timed(look: str, records: list[ecgsynth.Record], folder: Path) -> dict[str, object]:
    """The medians of making a sheet, and of saving it in each format."""
    latest = {}
    calls = {"made_ms": lambda seed: latest.update(sheet=ecgsynth.sheet(records[seed], look=look, seed=seed))}
    for name in ("png", "jpg", "pdf")[: 3 if look == "print" else 2]:
        calls[f"{name}_ms"] = lambda _, name=name: latest["sheet"].save(folder / f"a.{name}", overwrite=True)
    return {"case": look} | milliseconds(calls, REPEATS, time.process_time)


def memory(folder: Path) -> dict[str, object]:
    """The process's peak so far, after 100, 500 and 1,000 sheets."""
    generator, peaks = ecgsynth.load("gaussian", leads=12), {}
    for count in range(1, 1001):
        (record,) = generator.generate(seed=count)
        sheet = ecgsynth.sheet(record, look=MIX[count % len(MIX)], seed=count, title=f"Sheet {count}")
        if count % 21 == 0:
            sheet.save(folder / "a.png", overwrite=True)
        if count in (100, 500, 1000):
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            peaks[f"peak_mb_{count}"] = peak / (2**20 if sys.platform == "darwin" else 2**10)
    return {"case": "1,000 sheets"} | peaks


def main() -> None:
    cv2.setNumThreads(1)
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder:
        rows = [memory(Path(folder))]  # first, as the hybrid would hide its peak
        records = ecgsynth.load("hybrid").generate(REPEATS + 1)
        rows += [timed(look, records, Path(folder)) for look in ("print", "scan", "photo")]
    add_rows("sheet_speed", "python -m scripts.speed.benchmark_sheets", rows, key=("case",))


if __name__ == "__main__":
    main()
