"""An endless signal with its beats, made in pieces of one length and taken in pieces of another."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from ecgsynth.heart.schedule import BLOCK_S, Beat

_REACH_S = 1.2  # no wave lies further than this from its beat


class Piece(NamedTuple):
    """A stretch of an endless signal, (leads, samples).

    Its beats are timed from the start of the first piece. Each comes once, in the piece that holds it or earlier.
    """

    signal: np.ndarray
    beats: Sequence[Beat] = ()


class SignalBuffer:
    """Hands out an endless signal in pieces of any length. `position` counts the samples taken so far."""

    def __init__(self, pieces: Iterator[Piece], fs: float) -> None:
        self.pieces, self.fs, self.position = pieces, fs, 0
        self.rest: np.ndarray | None = None
        self.beats: deque[Beat] = deque()

    def take(self, samples: int) -> Piece:
        """The next `samples` samples, with just the beats whose nearest sample is among them."""
        taken = self._next_part(samples)
        if (filled := taken.shape[1]) < samples:  # filled in place, since a day's signal should not be held twice
            first, taken = taken, np.empty((len(taken), samples), taken.dtype)
            taken[:, :filled] = first
            while filled < samples:
                part = self._next_part(samples - filled)
                taken[:, filled : filled + part.shape[1]] = part
                filled += part.shape[1]
        self.position += samples
        inside = []
        while self.beats and (sample := round(self.beats[0].time * self.fs)) < self.position:
            beat = self.beats.popleft()
            if sample >= 0:
                inside.append(beat)
        return Piece(taken, inside)

    def _next_part(self, most: int) -> np.ndarray:
        if self.rest is None or not self.rest.shape[1]:
            self.rest, beats = next(self.pieces)
            self.beats.extend(beats)
        part, self.rest = self.rest[:, :most], self.rest[:, most:]
        return part


# (the beats' times, their rows from `draw`, the first sample, how many) → (leads, samples)
Paint = Callable[[np.ndarray, np.ndarray, int, int], np.ndarray]


def painted(
    beats: Iterator[Beat],
    fs: float,
    draw: Callable[[list[Beat], np.ndarray], np.ndarray],
    paint: Paint,
    background: Callable[[int, int], np.ndarray] | None = None,
) -> Iterator[Piece]:
    """The endless signal of these beats, in blocks of 10 s.

    `draw` takes new beats with the RR interval before each, and gives a row of numbers for each; so a beat that
    reaches into two blocks is the same in both. `paint` gets two beats to spare at either end.
    """
    new, size = [next(beats), next(beats)], round(BLOCK_S * fs)
    times, rows, last = np.zeros(0), None, 2 * new[0].time - new[1].time
    for start in count(0, size):
        recent, stop = [*times[-2:], *(beat.time for beat in new)], (start + size) / fs
        while recent[-2] < stop or recent[-1] < stop + _REACH_S / 2:
            new.append(next(beats))
            recent.append(new[-1].time)
        added = np.array([last, *(beat.time for beat in new)])
        drawn = draw(new, added[1:] - added[:-1])
        times, rows = np.concatenate([times, added[1:]]), drawn if rows is None else np.concatenate([rows, drawn])
        signal = paint(times, rows, start, size)
        yield Piece(signal + background(start, size) if background else signal, new)
        first = max(0, int(np.searchsorted(times, stop - _REACH_S)) - 2)
        times, rows, last, new = times[first:], rows[first:], times[-1], []
