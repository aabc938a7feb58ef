"""The QT Database (Laguna et al., 1997): two-lead excerpts of 15 minutes from several Holter corpora.

It is for final scores only. The records that were cut from MIT-BIH Arrhythmia are left out, as DS1 holds some of them.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ecgsynth.core.errors import InputError
from ecgsynth.core.record import Record
from ecgsynth.data.corpora.ludb import Marked
from ecgsynth.io.files import read
from ecgsynth.io.wfdb.annotations import Annotation, read_annotations
from ecgsynth.io.wfdb.header import read_header

_FROM_MITDB = re.compile(r"sel[12]\d\d")
_BEAT_SYMBOLS = frozenset("NLRejBAaJSnVErF/fQ?")
_MARGIN_S = 3  # of signal, kept around the beats whose waves are marked


def qtdb_headers(root: str | Path, annotator: str) -> list[Path]:
    """The headers of the records that have this annotator's file: "atr" for beat classes, "q1c" for waves."""
    files = sorted(Path(root).expanduser().glob(f"sel*.{annotator}"))
    headers = [file.with_suffix(".hea") for file in files if not _FROM_MITDB.fullmatch(file.stem)]
    if not headers:
        raise InputError(f"no QT Database at {root}: it has no sel*.{annotator}, other than MIT-BIH Arrhythmia's")
    for header in headers:
        if not (header.is_file() and header.with_suffix(".dat").is_file()):
            raise InputError(f"the QT Database at {root} lacks the .hea or .dat of {header.stem}")
    return headers


def read_first_lead(header: Path) -> Record:
    """A record's first signal with its beats. The rule is by position, as the leads vary and are often unnamed."""
    signals = read_header(header).signals
    if not signals:
        raise InputError(f"{header} lists no signal")
    return read(header, leads=[signals[0].name])  # by name, because `read` puts standard leads first


def read_qtdb_waves(root: str | Path) -> Iterator[Marked]:
    """The first cardiologist's wave boundaries, which hold for both leads: `marks` is (1, beats, 5).

    Only some beats are marked, and each record is cut to the span that holds them.
    """
    for header in qtdb_headers(root, "q1c"):
        record, marks = read(header), _boundaries(read_annotations(header.with_suffix(".q1c"))[0])
        if np.isfinite(marks).any():
            margin = round(_MARGIN_S * record.fs)
            start = max(0, int(np.nanmin(marks)) - margin)
            yield Marked(header.stem, record.part(start, int(np.nanmax(marks)) + margin), marks[None] - start)


def _boundaries(annotations: list[Annotation]) -> np.ndarray:
    """(beats, 5) samples: P onset, P offset, QRS onset, QRS offset and T offset, with NaN for what is not marked.

    A wave is "(", its peak and ")", but either bracket may be missing. A T wave may have two peaks, and U waves are
    passed over.
    """
    symbols = ["", *(one.symbol for one in annotations), ""]
    samples = [0, *(one.sample for one in annotations), 0]
    beats: list[list[float]] = []
    p_wave = [np.nan, np.nan]
    for i, symbol in enumerate(symbols[1:-1], 1):
        onset = samples[i - 1] if symbols[i - 1] == "(" else np.nan
        offset = samples[i + 1] if symbols[i + 1] == ")" else np.nan
        if symbol == "p":
            p_wave = [onset, offset]
        elif symbol in _BEAT_SYMBOLS:
            beats.append([*p_wave, onset, offset, np.nan])
            p_wave = [np.nan, np.nan]
        elif symbol == "t" and beats and np.isnan(beats[-1][4]):
            beats[-1][4] = offset
    return np.array(beats, float).reshape(-1, 5)
