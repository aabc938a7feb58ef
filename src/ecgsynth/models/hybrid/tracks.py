"""One record's rhythm as the hybrid's sampler reads it, window by window."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from ecgsynth.core.beats import class_indices
from ecgsynth.core.leads import FROM_INDEPENDENT, INDEPENDENT
from ecgsynth.heart.rhythm import Beat
from ecgsynth.signal.beat_shapes import place_shapes
from ecgsynth.waveform.buffer import Piece
from ecgsynth.waveform.label_track import LabelTrack
from ecgsynth.waveform.renderer import Renderer
from ecgsynth.waveform.templates import CYCLE_TIMES, RATE


def shape_cycle(shape: np.ndarray, rr: float) -> np.ndarray:
    """A beat shape (8, knots) among its neighbours at this interval: (8, samples) on `CYCLE_TIMES`."""
    peaks = np.round((np.arange(-2, 4) * rr - CYCLE_TIMES[0]) * RATE).astype(int)
    shapes = np.repeat(np.nan_to_num(shape)[None], len(peaks), axis=0)  # weights in training may have diverged
    return place_shapes(shapes, peaks, len(CYCLE_TIMES), RATE)[list(INDEPENDENT)]


class ShapeTrack:
    """Beats at which the sampler places whole beat shapes, P wave included.

    marks: (9,), the boundaries of P, QRS and T in that shape; given with `labels`, which they are added to.
    """

    def __init__(
        self,
        source: Iterator[Beat],
        labels: LabelTrack | None = None,
        marks: np.ndarray | None = None,
        has_p: bool = False,
    ) -> None:
        self.source, self.labels, self.marks, self.has_p = source, labels, marks, has_p
        self.new = [next(source)]
        self.near = deque(self.new)

    def around(self, start: float, stop: float) -> tuple[np.ndarray, np.ndarray]:
        """Times from `start` and class indices, from two beats before the span to one after it."""
        while self.near[-1].time < stop:
            self.new.append(next(self.source))
            self.near.append(self.new[-1])
        while len(self.near) > 2 and self.near[2].time < start:
            self.near.popleft()
        times, classes, _ = zip(*self.near, strict=True)
        return np.array(times) - start, class_indices(classes)

    def guide_signal(self, start: int, samples: int) -> np.ndarray | None:
        """None: the sampler lays out the shapes itself."""
        return None

    def finished(self, signals: Iterator[np.ndarray], rows: list[int], fs: float) -> Iterator[Piece]:
        """The sampled signal, in these rows of the twelve leads and at `fs`, with its beats."""
        for signal in signals:
            beats, self.new = self.new, []
            if self.labels is not None and self.marks is not None:
                self.labels.add_beats(np.array([beat.time for beat in beats])[:, None] + self.marks, self.has_p)
            yield Piece(signal, beats)


class TemplateTrack:
    """A schedule with two clocks. Its templates are drawn by `renderer`, in twelve leads at the model's rate."""

    def __init__(self, renderer: Renderer) -> None:
        self.renderer, self.labels = renderer, renderer.labels
        # The model learnt from high-passed records, whose baseline is not zero.
        self.baseline = (FROM_INDEPENDENT @ renderer.patient.baseline).astype(np.float32)

    def around(self, start: float, stop: float) -> tuple[np.ndarray, np.ndarray]:
        """Times from `start` and class indices of the beats in and around the span."""
        self.renderer.advance(stop + 2)
        beats = [beat for beat in self.renderer.beats if beat.time < stop + 2]
        # Told of a paced beat, the denoiser would add a ringing spike of its own.
        classes = class_indices(beat.beat_class.replace("Q", "N") for beat in beats)
        return np.array([beat.time for beat in beats]) - start, classes

    def guide_signal(self, start: int, samples: int) -> np.ndarray | None:
        """(12, samples) in mV, to be encoded as the guide."""
        return self.renderer.draw(start, samples) + self.baseline

    def finished(self, signals: Iterator[np.ndarray], rows: list[int], fs: float) -> Iterator[Piece]:
        """The sampled signal, in these rows of the twelve leads and at `fs`, with its beats and pacing spikes."""
        pieces = (Piece(signal, self.renderer.new_beats()) for signal in signals)
        return self.renderer.with_spikes(pieces, FROM_INDEPENDENT[rows], fs)
