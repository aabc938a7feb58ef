"""A record's labels as WFDB annotations.

The .atr file has beats, changes of rhythm and of signal quality, and pacing spikes, as in MIT-BIH. Ventricular
fibrillation also lies between "[" and "]", as in the Creighton University database. Waves are in a file
that is named for a lead, each as "(", its peak and ")", as in LUDB.
"""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgsynth.core.beats import Beats
from ecgsynth.core.errors import InputError
from ecgsynth.core.labels import bouts_within, episodes_within
from ecgsynth.core.leads import LEADS
from ecgsynth.core.rhythms import RHYTHM_TABLE, RHYTHMS
from ecgsynth.io.common.labels import SampleLabels, span_changes, spans_from_changes, waves_from_rows
from ecgsynth.io.common.provenance import Provenance
from ecgsynth.io.wfdb.annotations import Annotation, read_annotations, write_annotations

OWN_WAVE_SUFFIXES = (".ii", ".wave")  # the second for a record without lead II
_STATE = "state:"
_AAMI = {"N": "NLRejB", "S": "AaJSn", "V": "VEr", "F": "F", "Q": "/fQ?"}
_CLASS_OF_SYMBOL = {symbol: name for name, symbols in _AAMI.items() for symbol in symbols}
_SYMBOL_OF_WAVE = {"P": "p", "QRS": "N", "T": "t"}
_WAVE_OF_SYMBOL = {symbol: name for name, symbol in _SYMBOL_OF_WAVE.items()}
_SAME_WAVE_S = 0.12  # marks in two leads that are nearer than this belong to one wave
_MAX_OVERLAPPING = 128
_AT_ONCE = 10_000  # labels that are turned into Python objects
_NOISY, _UNREADABLE = 0x0F, 0xFF  # the subtypes of a change of signal quality, for all signals; 0 is clean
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
_CODES = {name: rhythm.wfdb for name, rhythm in RHYTHM_TABLE.items()}
_LITERAL = 99  # the subtype of a name that is none of these
_RHYTHMS = {code: name for name, code in _CODES.items()}
_RHYTHMS |= {(code, 0): "sinus" for code in ("NSR", "SBR", "B", "AB", "T", "PREX", "BI")}
_RHYTHMS |= {("J", 0): "junctional", ("VFL", 0): "vf", ("VFIB", 0): "vf", ("PM", 0): "paced_ventricular"}
# Codes of PhysioNet's databases that keep their name. Any other note is free text, and may name a person.
_OTHER_CODES = ("AF", "AT", "B3", "HGEA", "MISSB", "NOISE", "PAT", "PSE", "PSVT", "SAB", "SVT", "VER", "WPWAF")


class Marks(NamedTuple):
    """What an .atr file holds. rhythms: its changes of rhythm, with the note "(CODE", and its "[" and "]".
    quality: its changes of signal quality."""

    beats: Beats
    rhythms: list[Annotation]
    spikes: np.ndarray
    quality: list[Annotation]

    def rhythm_changes(self) -> list[Annotation]:
        """The changes of rhythm, with "[" as one to VF and "]" as one to an unknown rhythm."""
        changes, in_vf, bracketed = [], False, False
        for one in self.rhythms:
            if one.symbol == "+":
                was_vf, in_vf = in_vf, _rhythm(one) == "vf"
                if not (bracketed and was_vf and in_vf):
                    changes.append(one)
            else:
                bracketed = one.symbol == "["
                if bracketed != in_vf:
                    changes.append(Annotation(one.sample, "+", "(VF" if bracketed else "("))
                in_vf = bracketed
        return changes

    def statements(self, start: int, stop: int) -> tuple[str, ...] | None:
        """The statements of the rhythms from sample `start` up to `stop`; None if the file marks no rhythm."""
        changes = self.rhythm_changes()
        ends = [change.sample for change in changes[1:]] + [np.inf]
        held = (one for one, end in zip(changes, ends, strict=False) if one.sample < stop and end > start)
        codes = (_STATEMENTS.get(one.note[1:].upper()) for one in held)
        return tuple(dict.fromkeys(filter(None, codes))) if changes else None


def read_marks(header: Path, frame_fs: float, fs: float) -> Marks:
    """The .atr file beside `header`, in samples at `fs`. A file that states no rate counts the header's frames."""
    marks = _read_at_rate(header.with_suffix(".atr"), frame_fs, fs)
    beats = [one for one in marks if one.symbol in _CLASS_OF_SYMBOL and one.sample >= 0]
    has_states = beats and all(one.note.startswith(_STATE) for one in beats)
    return Marks(
        Beats(
            np.array([one.sample for one in beats], np.int64),
            np.array([_CLASS_OF_SYMBOL[one.symbol] for one in beats]),
            np.array([one.note.removeprefix(_STATE) for one in beats]) if has_states else None,
        ),
        [one for one in marks if one.symbol in ("[", "]") or (one.symbol == "+" and one.note.startswith("("))],
        np.array([one.sample for one in marks if one.symbol == "^" and one.sample >= 0], np.int64),
        [one for one in marks if one.symbol == "~"],
    )


def labels_from_marks(marks: Marks, stored: Provenance, length: int) -> SampleLabels:
    """Beats, spikes, episodes and noise. Our own files say which of them are known though there are none.

    No free text is taken from another program's file.
    """
    if stored.fs is None:
        beats, changes = replace(marks.beats, states=None), [(x.sample, _rhythm(x)) for x in marks.rhythm_changes()]
    else:
        beats, changes = marks.beats, [(x.sample, _own_rhythm(x)) for x in marks.rhythms if x.symbol == "+"]
    rhythms = spans_from_changes(changes, length)
    noise = spans_from_changes([(one.sample, one.note) for one in marks.quality], length)
    return SampleLabels(
        beats=beats if beats or stored.has("beats") or "labels" not in stored.stored else None,
        spikes=marks.spikes if len(marks.spikes) or stored.has("spikes") else None,
        episodes=episodes_within(rhythms, 0, length) if rhythms or stored.has("episodes") else None,
        noise=bouts_within(noise, 0, length) if stored.has("noise") else None,
    )


def read_waves(header: Path, frame_fs: float, fs: float, stored: Provenance) -> dict[str, np.ndarray] | None:
    """`Record.waves` from the files that are named for leads; None if there are none.

    A wave counts if at least half of the leads mark it. Its peak is their median. Its onset is the earliest and its
    offset the latest, once the outermost quarter of the leads (three of twelve) are set aside at each end.
    """
    suffixes = [f".{lead.lower()}" for lead in LEADS]
    if stored.fs is not None:
        suffixes = list(OWN_WAVE_SUFFIXES) if stored.has("waves") else []
    files = [file for suffix in suffixes if (file := header.with_suffix(suffix)).is_file()]
    by_lead = []
    for file in files:
        try:
            by_lead.append(marked_waves(_read_at_rate(file, frame_fs, fs)))
        except InputError:
            if stored.fs is not None:  # beside someone else's record, a file of such a name may be anything
                raise
    if len(by_lead) < 2:
        return waves_from_rows(by_lead[0]) if by_lead else None
    merged = []
    for name, rows in waves_from_rows(row for lead in by_lead for row in lead).items():
        for group in np.split(rows, np.flatnonzero(np.diff(rows[:, 1]) > _SAME_WAVE_S * fs) + 1):
            if 2 * len(group) >= len(by_lead):
                onsets, peaks, offsets = np.sort(group, axis=0).T.tolist()
                outer = len(group) // 4
                merged.append((name, onsets[outer], peaks[(len(peaks) - 1) // 2], offsets[-1 - outer]))
    return waves_from_rows(merged)


def marked_waves(annotations: Sequence[Annotation]) -> list[tuple[str, int, int, int]]:
    """(wave, onset, peak, offset) of each peak between brackets. Waves that overlap differ in their `num`."""
    ordered = sorted(annotations, key=lambda one: one.num)
    return [
        (_WAVE_OF_SYMBOL[peak.symbol], onset.sample, peak.sample, offset.sample)
        for onset, peak, offset in zip(ordered, ordered[1:], ordered[2:], strict=False)
        if (onset.symbol, offset.symbol) == ("(", ")") and peak.symbol in _WAVE_OF_SYMBOL and onset.num == offset.num
    ]


def write_labels(header: Path, labels: SampleLabels, leads: Sequence[str], fs: float, length: int) -> list[str]:
    """Write the annotation files beside `header`, and return their suffixes."""
    labels.check_text("WFDB")
    files = {".atr": _marks(labels, length)} if set(labels.known()) - {"waves"} else {}
    if labels.waves is not None:
        files[OWN_WAVE_SUFFIXES[not {"II", "MLII"} & set(leads)]] = _wave_annotations(labels.waves)
    for suffix, annotations in files.items():
        write_annotations(header.with_suffix(suffix), annotations, fs)
    return list(files)


def _marks(labels: SampleLabels, length: int) -> Iterator[Annotation]:
    """The annotations of the .atr file, in order of time."""
    rhythms, quality = [], []
    in_vf = False
    for sample, rhythm in span_changes(labels.episodes or [], length):
        if in_vf and rhythm != "vf":
            rhythms.append(Annotation(sample, "]"))
        code, subtype = _CODES.get(rhythm, (rhythm, _LITERAL)) if rhythm else ("", 0)
        rhythms.append(Annotation(sample, "+", f"({code}", subtype))
        if rhythm == "vf" and not in_vf:
            rhythms.append(Annotation(sample, "["))
        in_vf = rhythm == "vf"
    if in_vf:
        rhythms.append(Annotation(length - 1, "]"))
    for sample, kind in span_changes(labels.noise or [], length):
        quality.append(Annotation(sample, "~", kind or "", {None: 0, "lead_off": _UNREADABLE}.get(kind, _NOISY)))
    spikes = (Annotation(int(sample), "^") for sample in (() if labels.spikes is None else labels.spikes))
    beats = _beat_annotations(labels.beats) if labels.beats else ()
    yield from heapq.merge(rhythms, quality, spikes, beats, key=attrgetter("sample"))


def _beat_annotations(beats: Beats) -> Iterator[Annotation]:
    for first in range(0, len(beats), _AT_ONCE):
        part = slice(first, first + _AT_ONCE)
        classes = beats.classes[part].tolist()
        notes = [""] * len(classes) if beats.states is None else [f"{_STATE}{state}" for state in beats.states[part]]
        yield from map(Annotation, beats.samples[part].tolist(), classes, notes)


def _wave_annotations(waves: dict[str, np.ndarray]) -> Iterator[Annotation]:
    """In order of time. Each wave takes the lowest `num` that no unfinished wave has: 0 unless waves overlap."""
    waiting: list[tuple[int, int, str, int]] = []  # a heap of the marks to come: sample, place in line, symbol, num
    ends: list[int] = []  # by num, the offset of its last wave
    for place, (onset, peak, offset, name) in enumerate(heapq.merge(*map(_by_onset, waves, waves.values()))):
        while waiting and waiting[0][0] <= onset:
            sample, _, symbol, num = heapq.heappop(waiting)
            yield Annotation(sample, symbol, num=num)
        num = next((k for k, end in enumerate(ends) if end <= onset), len(ends))
        if num == _MAX_OVERLAPPING:
            raise InputError(f"WFDB cannot hold more than {_MAX_OVERLAPPING} waves that overlap")
        ends[num : num + 1] = [offset]
        yield Annotation(onset, "(", num=num)
        heapq.heappush(waiting, (peak, 2 * place, _SYMBOL_OF_WAVE[name], num))
        heapq.heappush(waiting, (offset, 2 * place + 1, ")", num))
    yield from (Annotation(sample, symbol, num=num) for sample, _, symbol, num in sorted(waiting))


def _by_onset(name: str, rows: np.ndarray) -> Iterator[tuple[int, int, int, str]]:
    order = np.lexsort(rows.T[::-1])
    for first in range(0, len(rows), _AT_ONCE):
        for onset, peak, offset in rows[order[first : first + _AT_ONCE]].tolist():
            yield onset, peak, offset, name


def _rhythm(change: Annotation) -> str | None:
    """None unless the note is a rhythm's code or name."""
    note, code = change.note[1:], change.note[1:].upper()
    if code in _OTHER_CODES:
        return code
    return _RHYTHMS.get((code, change.subtype)) or _RHYTHMS.get((code, 0)) or (note if note in RHYTHMS else None)


def _own_rhythm(change: Annotation) -> str | None:
    """In our files an episode may have any name."""
    return (change.note[1:] or None) if change.subtype == _LITERAL else _rhythm(change)


def _read_at_rate(path: Path, frame_fs: float, fs: float) -> list[Annotation]:
    annotations, own_fs = read_annotations(path)
    if (ratio := fs / (own_fs or frame_fs)) != 1:
        annotations = [one._replace(sample=round(one.sample * ratio)) for one in annotations]
    return sorted((one for one in annotations if abs(one.sample) < 2**62), key=lambda one: one.sample)
