"""Adds a course's bouts of noise and of lead-off to the finished signal, and labels them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ecgsynth.core.leads import LEADS
from ecgsynth.heart.long_term.course import PlannedBout
from ecgsynth.signal.splines import ramp
from ecgsynth.waveform.artifacts import KINDS, electrode_matrix
from ecgsynth.waveform.buffer import Piece
from ecgsynth.waveform.label_track import LabelTrack
from ecgsynth.waveform.templates import add_at

_RMS_MV = {"muscle": 0.05, "motion": 0.15, "baseline": 0.2}  # at an electrode, in a bout of the usual size
_PARTS = {"motion": ["motion", "baseline"]}  # between its jumps an electrode sways, so no lead stays clean
_FADE_S = 0.5
_CHEST_LEADS = LEADS[6:]


class _Bout(NamedTuple):
    """In samples. noise: (leads, samples) in mV; None for lead-off. flat_rows: the leads that are off."""

    start: int
    stop: int
    kind: str
    noise: np.ndarray | None
    flat_rows: list[int]


def with_bouts(
    pieces: Iterator[Piece],
    planned: Iterable[PlannedBout],
    leads: Sequence[str],
    fs: float,
    rng: np.random.Generator,
    labels: LabelTrack,
) -> Iterator[Piece]:
    """Add the planned bouts to the pieces, and their labels to `labels`.

    Only the first rows, those of `leads`, are changed. A lead's noise does not depend on the other leads.
    """
    matrix = electrode_matrix(LEADS)[[LEADS.index(lead) for lead in leads]].astype(np.float32)
    drawn = (_drawn(one, leads, matrix, fs, rng.spawn(1)[0]) for one in planned)
    bouts = (one for one in drawn if one.noise is not None or one.flat_rows)
    bout, start, labels.noise = next(bouts, None), 0, []
    for signal, beats in pieces:
        stop = start + signal.shape[1]
        if bout and bout.start < stop:
            signal = signal.copy()
        while bout and bout.start < stop:
            if bout.start >= start or not start:
                labels.noise.append((bout.start, bout.stop, bout.kind))
            if bout.noise is None:
                signal[bout.flat_rows, max(bout.start - start, 0) : max(bout.stop - start, 0)] = 0
            else:
                add_at(signal[: len(leads)], bout.noise, bout.start - start)
            if bout.stop > stop:
                break
            bout = next(bouts, None)
        yield Piece(signal, beats)
        start = stop


def _drawn(bout: PlannedBout, leads: Sequence[str], matrix: np.ndarray, fs: float, rng: np.random.Generator) -> _Bout:
    start, stop = round(bout.start * fs), round(bout.stop * fs)
    if bout.kind == "lead_off":  # a limb electrode is part of every lead's reference, so without it all are lost
        if rng.random() < 0.5:
            return _Bout(start, stop, bout.kind, None, list(range(len(leads))))
        lead = str(rng.choice(_CHEST_LEADS))
        return _Bout(start, stop, f"{bout.kind} {lead}", None, [leads.index(lead)] if lead in leads else [])
    times, electrodes = np.arange(stop - start) / fs, matrix.shape[1]
    parts = [KINDS[kind](rng, electrodes, fs)(times, times[:0]) for kind in _PARTS.get(bout.kind, [bout.kind])]
    noise = np.sum([part / part.std() for part in parts], axis=0, dtype=np.float32)
    gains = np.exp(0.4 * rng.standard_normal(electrodes)) * bout.size * _RMS_MV[bout.kind] / noise.std()
    fade = ramp(times, 0, _FADE_S) * (1 - ramp(times, times[-1] - _FADE_S, times[-1]))
    return _Bout(start, stop, bout.kind, (matrix * gains.astype(np.float32)) @ noise * fade, [])
