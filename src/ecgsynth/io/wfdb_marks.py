"""WFDB's .atr files: beats in the AAMI classes, and changes of rhythm."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb

from ecgsynth.core.beats import Beats
from ecgsynth.core.errors import InputError

_STATE = "state:"
_AAMI = {"N": "NLRejB", "S": "AaJSn", "V": "VEr", "F": "F", "Q": "/fQ?"}
_CLASS_OF_SYMBOL = {symbol: name for name, symbols in _AAMI.items() for symbol in symbols}
# MIT-BIH's rhythms that PTB-XL has a statement for.
_STATEMENTS = {
    "N": "SR",
    "AFIB": "AFIB",
    "AFL": "AFLT",
    "B": "BIGU",
    "AB": "BIGU",
    "T": "TRIGU",
    "P": "PACE",
    "SBR": "SBRAD",
    "SVTA": "SVTAC",
    "BII": "2AVB",
    "PREX": "WPW",
}


class Marks(NamedTuple):
    """rhythms: the sample at which each starts, and its statement or None."""

    beats: Beats
    rhythms: list[tuple[int, str | None]]

    def within(self, start: int, length: int) -> tuple[Beats, tuple[str, ...] | None]:
        """The beats of a span, counted from its start, and the statements of its rhythms if any are marked."""
        ends = [sample for sample, _ in self.rhythms[1:]] + [np.inf]
        held = [
            code
            for (at, code), end in zip(self.rhythms, ends, strict=False)
            if code and at < start + length and end > start
        ]
        return self.beats.part(start, start + length), tuple(dict.fromkeys(held)) if self.rhythms else None


def read_marks(header: Path, frame_fs: float, fs: float) -> Marks:
    """In samples at `fs`. A file that states no rate of its own counts the header's frames."""
    try:
        marks = wfdb.rdann(str(header.resolve().with_suffix("")), "atr")
    except Exception as error:  # wfdb reports a malformed file by whatever breaks first
        raise InputError(f"{header.with_suffix('.atr')} is not a readable annotation file: {error}") from None
    samples = np.round(marks.sample * (fs / (marks.fs or frame_fs))).astype(np.int64)
    order, notes = np.argsort(samples, kind="stable"), [note.rstrip("\0 ") for note in marks.aux_note]
    keep = [i for i in order if marks.symbol[i] in _CLASS_OF_SYMBOL and samples[i] >= 0]
    stated = keep and all(notes[i].startswith(_STATE) for i in keep)
    states = np.array([notes[i].removeprefix(_STATE) for i in keep]) if stated else None
    return Marks(
        Beats(samples[keep], np.array([_CLASS_OF_SYMBOL[marks.symbol[i]] for i in keep]), states),
        [
            (int(samples[i]), _STATEMENTS.get(notes[i][1:]))
            for i in order
            if marks.symbol[i] == "+" and notes[i][:1] == "("
        ],
    )


def write_marks(beats: Beats, fs: float, path: Path) -> None:
    if not beats:
        path.write_bytes(b"\0\0")  # the end mark alone, which wfdb reads but will not write
        return
    notes = None if beats.states is None else [f"{_STATE}{state}" for state in beats.states]
    # wfdb's annotation writer takes only letters, digits and underscores for a name.
    wfdb.wrann("beats", "atr", beats.samples, beats.classes.tolist(), aux_note=notes, fs=fs, write_dir=str(path.parent))
    path.with_name("beats.atr").replace(path)
