"""Windows of real beat annotations, such as ltafdb's and incartdb's, for generated patients to replay."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ecgsynth.core.errors import InputError
from ecgsynth.heart.replay import Replay
from ecgsynth.io.common.provenance import Provenance
from ecgsynth.io.wfdb.header import DEFAULT_FS, read_header
from ecgsynth.io.wfdb.labels import labels_from_marks, read_marks
from ecgsynth.studies.benchmark.rhythms import LEAD_IN_S, LEAD_OUT_S

_RR_RANGE_S = (0.22, 3.5)  # an interval outside it is an artifact or a gap in the annotations
_AROUND = {"S": 0.45, "V": 0.3, "N": 0.25}  # the share of windows that are placed around a beat of each class
_LEAST_BEATS = 10  # of a class in a record, for windows to be placed around it
_REPLAYED_EPISODES = ("afib", "flutter", "junctional", "wenckebach", "mobitz2")  # the rest show in the beats' classes
_TRIES = 50


def annotation_files(folder: str | Path) -> list[Path]:
    """The folder's .atr files that have a header beside them. No signal file is needed."""
    files = sorted(path for path in Path(folder).expanduser().glob("*.atr") if path.with_suffix(".hea").is_file())
    if not files:
        raise InputError(f"cohort.replay: {folder} holds no WFDB record with a .hea and an .atr file")
    return files


def real_windows(folders: Sequence[str], count: int, seconds: float, rng: np.random.Generator) -> list[Replay]:
    """Up to `count` windows, shared evenly between the folders and then between their records."""
    windows: list[Replay] = []
    for folder, share in zip(folders, np.array_split(np.arange(count), len(folders)), strict=True):
        files = annotation_files(folder)
        counts = np.bincount(rng.permutation(len(files))[share % len(files)], minlength=len(files))
        for file, wanted in zip(files, counts.tolist(), strict=True):
            if wanted:
                windows += _windows(file, wanted, seconds, rng)
    if count and not windows:
        raise InputError(f"cohort.replay: no record has {seconds + LEAD_IN_S + LEAD_OUT_S:g} s of beats without a gap")
    return windows


def _windows(file: Path, count: int, seconds: float, rng: np.random.Generator) -> Iterator[Replay]:
    """Most windows hold an ectopic beat. Those with a gap or with a Q beat are passed over."""
    header = file.with_suffix(".hea")
    fs = read_header(header).fs or DEFAULT_FS
    marks = read_marks(header, fs, fs)
    times, classes = marks.beats.samples / fs, marks.beats.classes
    by_class = {name: np.flatnonzero(classes == name) for name in _AROUND if (classes == name).sum() >= _LEAST_BEATS}
    if not by_class:
        return
    episodes = labels_from_marks(marks, Provenance(), int(marks.beats.samples[-1]) + 1).episodes or []
    shares = np.array([_AROUND[name] for name in by_class])
    for _ in range(count):
        for _ in range(_TRIES):
            around = by_class[str(rng.choice(list(by_class), p=shares / shares.sum()))]
            start = times[rng.choice(around)] - rng.uniform(0.1, 0.9) * seconds
            first, stop = start - LEAD_IN_S, start + seconds + LEAD_OUT_S
            rows = slice(*np.searchsorted(times, (first, stop)))
            rr = np.diff(times[rows])
            is_whole = times[0] <= first and stop <= times[-1] and len(rr) > 1
            if is_whole and _RR_RANGE_S[0] < rr.min() and rr.max() < _RR_RANGE_S[1] and "Q" not in classes[rows]:
                yield Replay(times[rows] - start, classes[rows], seconds, _onsets(episodes, fs, start, stop), "sinus")
                break


def _onsets(episodes: Sequence[tuple[int, int, str]], fs: float, start: float, stop: float) -> list[tuple[float, str]]:
    """The episodes of a window, in seconds from its start. A ventricular rhythm leaves the atria as they were."""
    onsets = {}
    for first, _, rhythm in episodes:
        if first / fs < stop and rhythm not in ("vt", "idioventricular"):
            onsets[max(first / fs - start, 0.0)] = rhythm if rhythm in _REPLAYED_EPISODES else "sinus"
    return list(onsets.items())
