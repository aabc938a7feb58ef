"""The `hybrid` generator: a condition becomes a rhythm, and the diffusion model draws the waveform on it."""

import logging
import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, tee
from pathlib import Path

import numpy as np
import torch

from ecgsynth.core.beats import BEAT_CLASSES, class_indices, record_class
from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import InputError, integer, number
from ecgsynth.core.leads import LEADS
from ecgsynth.core.record import Origin, Record, named_leads
from ecgsynth.core.version import __version__
from ecgsynth.generators.base import Generator, Source
from ecgsynth.generators.hybrid_model import load_model
from ecgsynth.generators.hybrid_sampler import Sampler
from ecgsynth.generators.order import Order
from ecgsynth.nn.beat_schedule import BeatSchedule, with_neighbours
from ecgsynth.nn.conditioning import Labels
from ecgsynth.signal.beat_labels import annotate
from ecgsynth.signal.filters import Resampler, resample
from ecgsynth.synthesis.population import Population
from ecgsynth.synthesis.rhythm import Beat, rhythm
from ecgsynth.synthesis.tape import Piece

log = logging.getLogger(__name__)

_BATCH_SAMPLES = 20_000_000  # of one lead, held at once
_MOST_DENOISED_S = 60


class Hybrid(Generator):
    """steps, guidance, physiology: the sampler's settings; None keeps those stored with the weights.
    device: "auto" is CUDA if there is one. batch_size: records sampled at once; it changes none of them.
    """

    name = "hybrid"
    fields = tuple(Condition.__annotations__)

    def __init__(
        self,
        weights: Path,
        *,
        steps: int | None = None,
        guidance: float | None = None,
        physiology: float | None = None,
        device: str = "auto",
        batch_size: int | None = None,
    ) -> None:
        self.model, population, self.training = load_model(weights)
        self.population = Population(**population)
        self.band_hz = self.training["data"]["band_hz"] and tuple(self.training["data"]["band_hz"])
        self.leads = tuple(self.training.get("leads", LEADS))  # it gives no lead that its training records lacked
        self._rows = [LEADS.index(lead) for lead in self.leads]
        given = {"steps": steps, "guidance": guidance, "physiology": physiology}
        settings = self.model.config["sampler"] | {key: value for key, value in given.items() if value is not None}
        self.sampler = Sampler(self.model, **settings)
        self.device = _device(device)
        self.model.to(self.device)
        default = 8 if self.device.type == "cpu" else 64
        self.batch_size = default if batch_size is None else integer("batch_size", batch_size, 1)
        self.has_beats = self.model.denoiser.schedule is not None
        self._blends_fusion = not self.population.records_with("F") and self.has_beats
        self.statements = self.population.known_statements()
        self.classes = [name for name in self.population.known_classes() if name != "F" or self.has_beats]
        if not (self.training["steps"].get("phase2") or self.training.get("fine_tuned")):
            log.warning(f"{weights} has an untrained denoiser: it can reconstruct, but generates noise")

    def check(self, condition: Condition) -> None:
        if condition.pattern and not self.has_beats:
            raise InputError("these weights have no beat schedule, so they cannot follow a pattern")
        super().check(condition)

    def _source(self, order: Order, index: int, condition: Condition) -> Source:
        return self._batch(order, [(index, condition)])[0]

    def _sources(self, order: Order, wanted: Iterator[tuple[int, Condition]]) -> Iterator[Source]:
        size = max(1, min(self.batch_size, int(_BATCH_SAMPLES / (order.seconds * self.model.fs))))
        while batch := list(islice(wanted, size)):
            yield from self._batch(order, batch)

    def _batch(self, order: Order, batch: Sequence[tuple[int, Condition]]) -> list[Source]:
        conditions, tracks = [], []
        for index, asked in batch:
            conditions.append(self.population.complete(asked, order.rng(index, 0)))
            tracks.append(_Track(rhythm(conditions[-1], order.rng(index, 1), order.seconds)))

        def schedules(start: float, stop: float) -> BeatSchedule:
            return self._schedule(*zip(*(track.around(start, stop) for track in tracks), strict=True))

        def pieces(row: int, windows: Iterator[np.ndarray]) -> Iterator[Piece]:
            resampler = Resampler(self.model.fs, order.fs)
            return (Piece(resampler(window[row, self._rows]), tracks[row].new_beats()) for window in windows)

        labels = Labels.of([self._as_trained(condition) for condition in conditions])
        shared = self.sampler.pieces(conditions, labels, schedules, [order.rng(index, 2) for index, _ in batch])
        copies = tee(shared, len(batch)) if len(batch) > 1 else [shared]
        return [Source(conditions[row], pieces(row, windows)) for row, windows in enumerate(copies)]

    def _finished(self, record: Record) -> Record:
        if self.has_beats:
            return record
        clean = record if record.clean is None else replace(record, signal=record.clean)
        return replace(record, beats=annotate(clean).beats)

    def _as_trained(self, condition: Condition) -> Condition:
        """In training, a record's class is the highest of its beats'."""
        held = (condition.pattern or "") + (condition.beat_class or "")
        held += "Q" * ("PACE" in (condition.diagnoses or ()))
        name = record_class(held.replace("F", "V") if self._blends_fusion else held)
        return replace(condition, beat_class=name, pattern=None)

    @torch.no_grad()
    def reconstruct(self, record: Record, *, snr_db: float | None = None, seed: int = 0) -> Record:
        """The record through the autoencoder, at its own rate and length. With `snr_db`, its latent is noised to
        that signal-to-noise ratio and denoised, given the record's labels and beats.

        It needs the generator's leads. It is not filtered, though the model knows only band-passed records.
        """
        if not isinstance(record, Record):
            raise InputError(f"reconstruct takes one Record, not a {type(record).__name__}")
        record = replace(record, signal=named_leads(record, self.leads, "reconstruct"), leads=self.leads, clean=None)
        if snr_db is not None:
            number("snr_db", snr_db, -30, 40, "dB")
            number("the length of a record to denoise", record.seconds, 0, _MOST_DENOISED_S, "s")
        fs, margin = self.model.fs, self.sampler.unit
        signal, described = resample(record.signal, record.fs, fs), annotate(record)
        assert described.condition is not None
        assert described.beats is not None
        labels = Labels.of([self._as_trained(described.condition)]).to(self.device)
        after = math.ceil(signal.shape[1] / margin) * margin - signal.shape[1] + margin
        padded = torch.zeros(1, len(LEADS), margin + signal.shape[1] + after)
        padded[0, self._rows] = torch.from_numpy(np.pad(signal, ((0, 0), (margin, after)), "edge"))
        present = torch.tensor([[lead in self.leads for lead in LEADS]], device=self.device)
        padded = self.model.autoencoder.complete(padded.to(self.device), present)
        latent = self.model.encode(padded, labels)
        if snr_db is not None:
            times, classes = with_neighbours(
                described.beats.samples / record.fs, class_indices(described.beats.classes), record.seconds
            )
            beats = self._schedule([times + margin / fs], [classes]).to(self.device)
            latent = self.sampler.restore(latent, snr_db, [described.condition], labels, beats, [Order(seed).rng(0, 0)])
        output = resample(self.model.decode(latent, labels)[0, self._rows, margin:].cpu().numpy(), fs, record.fs)
        return replace(record, signal=output[:, : record.signal.shape[1]], origin=Origin(self.name, __version__))

    def _schedule(self, times: Sequence[np.ndarray], classes: Sequence[np.ndarray]) -> BeatSchedule:
        schedule = BeatSchedule.of(times, classes)
        return schedule._replace(classes=_blend_fusion(schedule.classes)) if self._blends_fusion else schedule


class _Track:
    """One record's rhythm, read as far as the windows have come."""

    def __init__(self, source: Iterator[Beat]) -> None:
        self.source, self.new = source, [next(source)]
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

    def new_beats(self) -> list[Beat]:
        beats, self.new = self.new, []
        return beats


def _blend_fusion(classes: torch.Tensor) -> torch.Tensor:
    """PTB-XL marks no fusion beats, so F is asked of the model as half N and half V."""
    blend = torch.eye(len(BEAT_CLASSES))
    blend[BEAT_CLASSES.index("F")] = blend[class_indices("NV")].mean(dim=0)
    return classes @ blend


def _device(name: str) -> torch.device:
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        return torch.zeros(1, device=name).device
    except (RuntimeError, AssertionError, TypeError) as error:
        raise InputError(f"device {name!r} cannot be used: {str(error).splitlines()[0]}") from None
