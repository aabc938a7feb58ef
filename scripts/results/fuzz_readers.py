"""Fuzz the parsers: damage small files of our own, and check that each gives a result or an InputError.

    python -m scripts.results.fuzz_readers csv edf --minutes 10

A finding is any other exception, more than 10 s of CPU time, or more than 1 GB of memory. Its input is kept in --out.
If the process crashes, the input that did it is left in the folder `current` there.
"""

import argparse
import faulthandler
import io
import random
import re
import resource
import shutil
import signal
import sys
import time
import traceback
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.io import savemat

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))

import sample_files as samples

import ecgsynth
from ecgsynth import Beats, Condition, InputError, Record
from ecgsynth.core.record import Origin
from ecgsynth.io.tables.cohort import read_conditions, read_labels
from ecgsynth.io.tables.points import read_points
from ecgsynth.io.tables.timelines import timeline_steps

MOST_CPU_SECONDS, MOST_BYTES = 10, 1_000_000_000
NUMBERS = b"0 -1 1 2 8 212 0.5 1e-9 1e308 1e999 nan inf 1,500 65536 99999999 2147483648 99999999999999999999".split()
NUMBERS += [b"", b"9" * 5000]
WORDS = [
    *b'\0 \xff , ; " # / ( ) [ ] { } < > : . - x + ~ II ECG time mV uV NaN null \xc2\xb5 \xc2\xb2 \xd9\xa3'.split()
]
WORDS += [b" ", b"\t", b"\n", b"\r", b"\x14", b"\x15", b"\xff\xff\xff\x7f", b"\xff\xff\xff\xff", b"\0\0\0\0"]


class Seed(NamedTuple):
    """The file that is damaged, and the call that reads it."""

    file: Path
    read: Callable[[random.Random], object]


class TooSlow(BaseException):
    """No `except Exception` in a reader can swallow it."""


def record_seed(file: Path, opened: Path | None = None, **options: object) -> Seed:
    extras = [
        {},
        {},
        {},
        {"start": 0.2, "seconds": 0.3},
        {"units": "uV"},
        {"gain": 200},
        {"leads": ["II"]},
        {"fs": 100},
    ]
    return Seed(file, lambda rng: ecgsynth.read(opened or file, **options | rng.choice(extras)))


def own_file(path: Path) -> Path:
    """With every kind of label."""
    signal = samples.twelve(50, 1.2)[:3]
    signal[0, 5] = np.nan
    beats, origin = Beats([20, 50], ["N", "V"], ["a", "b"], ["L", "V"]), Origin("gaussian", "0.1.0", 1, 2)
    record = Record(signal, 50, ("I", "II", "III"), beats, Condition(age=50, diagnoses=["SR"]), origin, signal)
    labels = {"waves": {"P": [[8, 10, 19]], "QRS": [[18, 20, 23]]}, "spikes": [7], "episodes": [(0, 40, "sinus")]}
    ecgsynth.write(replace(record, **labels, st_mv={"II": 0.2}, st_episodes=[(5, 30, 45, "II", 0.2)]), path)
    return path


def wfdb_seeds(folder: Path) -> Iterator[Seed]:
    yield record_seed(own_file(folder / "own.hea"))
    text = "a 2 100/1(0) 40 10:00:00 1/1/2000\na.dat 16x2 200(3)/uV 12 0 0 0 0 II\na.dat 16 100 16 0 0 0 0 foo\n"
    header = samples.wfdb_record(folder, text + "#Age: 5\n#Sex: M\n#Dx: 164889003,39732003\n", *samples.twelve() * 999)
    yield record_seed(header)
    yield record_seed(samples.save(folder / "b.hea", "b 2 100 40\na.dat 212:1+2 200 12 0 0 0 0 II\na.dat 212\n"))
    yield record_seed(samples.save(folder / "c.hea", "c 1\na.dat 8 200/mV 8 0 5 0 0 V1\n"))
    layout = samples.save(folder / "l.hea", "l 1 100 0\n~ 0x2 1/mV 16 0 0 0 0 II\n")
    segmented = samples.save(folder / "m.hea", "m/4 1 100 85\nl 0\na 40\n~ 5\na 40\n")
    yield from (record_seed(file, segmented) for file in (segmented, layout, header))


def annotation_seeds(folder: Path) -> Iterator[Seed]:
    own = own_file(folder / "own.hea")
    other = samples.wfdb_record(folder, "a 1 50 400\na.dat 16 1000/mV 16 0 0 0 0 II\n", 1000 * samples.lead())
    for suffix in (".atr", ".ii"):
        yield record_seed(own.with_suffix(suffix), own)
        yield record_seed(shutil.copy(own.with_suffix(suffix), other.with_suffix(suffix)), other)
    shutil.copy(own.with_suffix(".ii"), other.with_suffix(".v1"))


def csv_seeds(folder: Path) -> Iterator[Seed]:
    yield record_seed(own_file(folder / "own.csv"))
    values, times = samples.lead(20, 1), np.arange(20)
    texts = [
        samples.table("Sampling rate: 100 Hz\nUnits: mV\nII\n", values.round(2)),
        samples.table("time_ms;I (uV);HR\n", times * 10, [f"{x:,.0f}" for x in values * 1500], times, delimiter=";"),
        samples.table(
            "'Elapsed time','ECG','X'\n'hh:mm','mV','mV'\n", [f"'0:00.{k:02}0'" for k in times], *[values] * 2
        ),
        samples.table("timestamp\tlead II\n", 1.6e12 + 10 * times, values.round(3), delimiter="\t"),
        samples.watch_export(seconds=0.05),
    ]
    yield from (record_seed(samples.save(folder / f"{k}.csv", text)) for k, text in enumerate(texts))
    rows = samples.twelve(25, 1).round(2)
    yield record_seed(samples.save(folder / "a.asc", samples.table("", *rows, delimiter=" ")), fs=25)
    yield record_seed(samples.save(folder / "wide.csv", samples.table("", ["I", "II"], *rows[:2].T)), fs=25)


def edf_seeds(folder: Path) -> Iterator[Seed]:
    for suffix in (".edf", ".bdf"):
        yield record_seed(own_file(folder / f"own{suffix}"))
        channels = [("ECG", "mV", samples.lead(20, 2)), ("EEG", "uV", np.arange(20.0), 10)]
        file = samples.edf_record(folder / f"a{suffix}", [*channels, ("V1", "mV", samples.lead(10, 2), 10)], 20)
        yield record_seed(samples.save(file, file.read_bytes().replace(b"DF+C", b"DF+D")))


def numpy_seeds(folder: Path) -> Iterator[Seed]:
    rows = samples.twelve(20, 1).astype(np.float32)
    np.savez_compressed(folder / "a.npz", ecg=rows[:2].T, fs=20, leads=["I", "II"], units=["mV", "mV"])
    np.save(folder / "batch.npy", np.array([rows, rows], np.float16))
    np.save(folder / "a.npy", rows.T)
    yield from map(record_seed, (own_file(folder / "own.npz"), folder / "a.npz"))
    yield from (record_seed(folder / "batch.npy", fs=20, index=1), record_seed(folder / "a.npy", fs=20))


def mat_seeds(folder: Path) -> Iterator[Seed]:
    rows = samples.twelve(10, 1)[:2]
    struct = {"ECG": {"data": rows, "age": 50, "sex": "Male"}, "fs": 10, "leads": np.array(["I", "II"], object)}
    savemat(folder / "a.mat", struct)
    savemat(folder / "b.mat", struct, do_compression=True)
    savemat(folder / "c.mat", {"val": rows[:1], "fs": 10, "units": "mV"}, format="4")
    yield from (record_seed(folder / f"{name}.mat") for name in "aabc")


def xml_seeds(folder: Path) -> Iterator[Seed]:
    rows = samples.twelve(20, 1)
    texts = (samples.muse_xml(rows, 20), samples.philips_xml(rows, 20), samples.philips_xml(rows, 20, False))
    yield from (record_seed(samples.save(folder / f"{k}.xml", text)) for k, text in enumerate(texts))


def dicom_seeds(folder: Path) -> Iterator[Seed]:
    yield record_seed(own_file(folder / "own.dcm"))
    yield record_seed(samples.dicom_record(folder / "a.dcm", samples.twelve(20, 1), 20))


def table_seeds(folder: Path) -> Iterator[Seed]:
    text = 'My cohort\nrecord;Age (years);sex;diagnoses;site\n7;64;F;"AFIB, 164889003";x\nb.hea;NA;male;;\n'
    labels = samples.save(folder / "labels.csv", text)
    yield Seed(labels, lambda _: read_labels(labels, ["007", "b"]))
    rows = [["age", "sex", "heart_rate", "pr_ms"], [61, "female", 72.5, "200 ms"], [45, "male", None, "NA"]]
    conditions = samples.save(folder / "c.csv", "age,heart_rate,rhythm,pattern\n61,72.5 bpm,sinus,NNV\n")
    for file in (conditions, samples.workbook(folder / "c.xlsx", rows)):
        yield Seed(file, lambda _, file=file: read_conditions(file, Condition(), lambda _: None))


def point_seeds(folder: Path) -> Iterator[Seed]:
    times, values = np.arange(12) / 12, samples.lead(12, 1).round(3)
    texts = [
        samples.table("mV,time\n", values, times.round(3)),
        samples.table("My beat\ntime;voltage\nms;uV\n", times * 1200, values * 1000, delimiter=";").replace(".", ","),
        samples.table("", times.round(2), values, delimiter=" "),
    ]
    files = [samples.save(folder / f"{k}.csv", text) for k, text in enumerate(texts)]
    yield from (Seed(file, lambda _, file=file: read_points(file)) for file in files)


def timeline_seeds(folder: Path) -> Iterator[Seed]:
    texts = {
        "a.yaml": "timeline:\n- seconds: 1.5 min\n  rhythm: 2:1  # a block\n- {seconds: 8, diagnoses: [AF, STD_]}\n",
        "b.yml": "- &first {seconds: 0:00:20, heart_rate: 70 bpm, pattern: NNV}\n- *first\n",
        "a.json": '[{"seconds": 20, "rhythm": "vt", "qrs_ms": 1.6e2}, {"seconds": 4, "rhythm": null}]',
        "a.csv": "Seconds;Rhythm;Heart rate;note\n20,5;sinus;70;x\n2 h;VT;;\n",
    }
    files = [samples.save(folder / name, text) for name, text in texts.items()]
    yield from (Seed(file, lambda _, file=file: timeline_steps(file)) for file in files)


TARGETS = {
    "wfdb": wfdb_seeds,
    "annotations": annotation_seeds,
    "csv": csv_seeds,
    "edf": edf_seeds,
    "numpy": numpy_seeds,
    "mat": mat_seeds,
    "xml": xml_seeds,
    "dicom": dicom_seeds,
    "tables": table_seeds,
    "points": point_seeds,
    "timelines": timeline_seeds,
}


def damaged(data: bytes, rng: random.Random) -> bytes:
    """With one to four changes. In an archive they are mostly made to a member, so that its checksum holds."""
    if data.startswith(b"PK") and rng.random() < 0.8:
        with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(result := io.BytesIO(), "w") as target:
            chosen = rng.choice(source.namelist() + [name for name in source.namelist() if "sheet1" in name] * 8)
            for name in source.namelist():
                target.writestr(name, damaged(source.read(name), rng) if name == chosen else source.read(name))
        return result.getvalue()
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        data = changed(data, rng)
    return data


def changed(data: bytes, rng: random.Random) -> bytes:
    at = rng.randrange(min(len(data), rng.choice([100, 1000, len(data)])) + 1)
    end, how = at + rng.choice([1, 1, 2, 4, 8, 50]), rng.randrange(9)
    if how < 3 and (numbers := list(re.finditer(rb"-?\d+(\.\d+)? *", data))):
        number, new = rng.choice(numbers[: rng.choice([20, len(numbers)])]), rng.choice(NUMBERS)
        width = len(number[0])
        new = new[:width].ljust(width) if b"\0" in data else new  # a binary file's fields keep their places
        return data[: number.start()] + new + data[number.end() :]
    if how == 3:
        lines = data.split(b"\n")
        k = rng.randrange(len(lines))
        lines[k : k + 1] = rng.choice([[], [lines[k]] * 2, [rng.choice(lines)]])
        return b"\n".join(lines)
    if how == 4:
        return rng.choice(
            [data[:at], data[:at] + data[end:], data[:at] + data[at:end] * rng.choice([2, 3000]) + data[end:]]
        )
    new = rng.choice(WORDS) if how < 7 else rng.choice([rng.randbytes(end - at), bytes([rng.randrange(20)])])
    return data[:at] + new + data[at + len(new) * (how != 5) :]


def outcomes(target: str, folder: Path, seed: int) -> Iterator[tuple[Path, BaseException | None]]:
    """Endlessly: a damaged file, which stays so until the next is asked for, and what reading it raised."""
    rng, seeds = random.Random(seed), list(TARGETS[target](folder))
    with warnings.catch_warnings(action="ignore"):
        for one in seeds:
            one.read(random.Random(1))  # whole, and with no further option, it must read
    while True:
        file, read = rng.choice(seeds)
        whole, raised = file.read_bytes(), None
        file.write_bytes(damaged(whole, rng))
        try:
            with warnings.catch_warnings(action="ignore"):
                read(rng)
        except (Exception, TooSlow) as error:
            raised = error
        yield file, raised
        file.write_bytes(whole)


def fuzz(target: str, minutes: float, seed: int, out: Path) -> dict[str, object]:
    def too_slow(*_: object) -> None:
        raise TooSlow

    folder = out / target / "current"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    signal.signal(signal.SIGPROF, too_slow)
    counts, findings, peak = Counter(), set(), MOST_BYTES
    started, cpu_started = time.monotonic(), time.process_time()
    for file, error in outcomes(target, folder, seed):
        signal.setitimer(signal.ITIMER_PROF, MOST_CPU_SECONDS)
        counts["read" if error is None else "refused" if isinstance(error, InputError) else "failed"] += 1
        finding = None
        if (used := 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) > peak:
            finding, peak = f"{used / 1e9:.1f} GB", used
        elif error is not None and not isinstance(error, InputError):
            place = [frame for frame in traceback.extract_tb(error.__traceback__) if "ecgsynth" in frame.filename][-1]
            finding = f"{type(error).__name__} at {Path(place.filename).name}:{place.lineno}"
        if finding and finding not in findings:
            findings.add(finding)
            kept = shutil.copytree(folder, out / target / f"{seed}-{counts.total()}", dirs_exist_ok=True)
            print(f"{finding}: {str(error)[:100]}; see {kept / file.name}", flush=True)
        if time.process_time() - cpu_started > 60 * minutes:
            break
    signal.setitimer(signal.ITIMER_PROF, 0)
    times = {"minutes": (time.monotonic() - started) / 60, "cpu_minutes": (time.process_time() - cpu_started) / 60}
    totals = {"executions": counts.total(), "read": counts["read"], "refused": counts["refused"]}
    return {"parser": target, "seed": seed, **times, **totals, "findings": len(findings)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("targets", nargs="+", choices=TARGETS)
    parser.add_argument("--minutes", type=float, default=10, help="of CPU time, for each target")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("runs/fuzz"))
    arguments = parser.parse_args()
    faulthandler.enable()
    resource.setrlimit(resource.RLIMIT_AS, (3 * MOST_BYTES, 3 * MOST_BYTES))
    for name in arguments.targets:
        print(fuzz(name, arguments.minutes, arguments.seed, arguments.out))
