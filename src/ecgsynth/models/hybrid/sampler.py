"""Sampling from the hybrid: first each patient's beat templates, then the signal, one window at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import torch
from pydantic import BeforeValidator, Field
from torch import Tensor

from ecgsynth.core.beats import BEAT_CLASSES
from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import InputError
from ecgsynth.core.leads import FROM_INDEPENDENT, INDEPENDENT
from ecgsynth.core.validation import Count, Number, Switch, Whole, validated
from ecgsynth.diffusion.guidance import classifier_free, down_gradient, physiological_loss
from ecgsynth.diffusion.solvers import SOLVERS, Denoise, find_solver
from ecgsynth.models.hybrid.conditioning import BeatSchedule, ConditionBatch
from ecgsynth.models.hybrid.latent_space import Guide
from ecgsynth.models.hybrid.network import HybridModel
from ecgsynth.models.hybrid.shape_prior import ShapeRequest
from ecgsynth.signal.beat_shapes import place_shapes
from ecgsynth.signal.peaks import detect_r_peaks
from ecgsynth.signal.recorder import compressed

_BODY_S = 10.33  # ten seconds, and what resampling them to 50 Hz reads beyond
_MARGIN_S = 0.19  # decoded and thrown away at both ends of a window: the autoencoder sees no further
_CONTEXT_S = 3.0  # of a window's end, which the next one continues from

# Statements whose QRS or QT is meant to be abnormal: physiological guidance leaves their beats alone.
_ABNORMAL = {"CLBBB", "CRBBB", "ILBBB", "IRBBB", "IVCD", "WPW", "PACE", "LNGQT"}

# (start, stop) in seconds → each record's beats around that span, timed from `start`
Schedules = Callable[[float, float], BeatSchedule]
# (first sample, samples) → for each record, the signal (12, samples) to encode as its guide, or None to use its shapes
GuideSignals = Callable[[int, int], Sequence[np.ndarray | None]]
Rngs = Sequence[np.random.Generator]

_KEPT_NOISE = 0.85  # to the power n, the correlation of the nth redraw's noise with the first draw's
_HIGH_PASS_ORDER = 8  # a Butterworth filter of order 4, forward and back
_JOIN_S = 1.0  # over which a window's baseline goes from the last window's to its own


class BeatTemplates(NamedTuple):
    """What the shape prior draws for each record.

    shapes: (B, 5, 8, knots) in mV, one for each beat class. levels: (B, C), as in a Guide.
    """

    shapes: Tensor
    levels: Tensor


class Window(NamedTuple):
    """The denoiser's conditioning for one window of B records.

    known: (B, L) bool, the latent steps that are given, as in inpainting. context: (B, L, C), their values; with a
    guide, the residual around it.
    """

    conditions: Sequence[Condition]
    labels: ConditionBatch
    beats: BeatSchedule
    known: Tensor
    context: Tensor
    guide: Guide | None


def _two_numbers(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"must be two numbers, such as [1,1.5], not {value!r}")
    return value


_Steps = Annotated[Count, Field(le=1000)]
_UpToTen = Annotated[Number, Field(ge=0, le=10)]
_Pair = Annotated[tuple[_UpToTen, _UpToTen], BeforeValidator(_two_numbers)]


@validated
class Sampler:
    """Samples beat shapes and signals from a trained HybridModel.

    steps, shape_steps: calls of the denoiser for each window, and of the shape prior for each shape.
    guidance: classifier-free, on the shapes if the model has them; 1 is none.
    physiology: the weight of its gradient; 0 is none.
    solver: a name, a function or a `_target_`, as for `find_solver`.
    compression: whether to add the error of the lossy compression that PTB-XL's recorders used.
    low_pass_hz: the upper edge of the training records' band.
    The others are those of `model.sampler` in the config.
    """

    model: HybridModel
    steps: _Steps
    shape_steps: _Steps
    guidance: _UpToTen
    physiology: Annotated[Number, Field(ge=0, le=100)]
    solver: Annotated[Any, BeforeValidator(find_solver)]
    redraws: Annotated[Whole, Field(ge=0, le=64)]
    guided: Literal["labels", "statements"]
    most_levels: _Pair
    temperature: _Pair
    upsampled_below: Annotated[Number, Field(ge=-20, le=20)] | None
    high_pass_hz: Annotated[Number, Field(ge=0, le=1)]
    treble: Annotated[Number, Field(ge=0, le=4)]
    compression: Switch = False
    low_pass_hz: float | None = None

    def __post_init__(self) -> None:
        if self.solver == SOLVERS["arc"] and self.model.prediction != "v":
            raise InputError("the solver arc needs a model with prediction=v; this one takes solver=unipc")

    @property
    def unit(self) -> int:
        """A window's length must be a multiple of this many samples."""
        autoencoder = self.model.autoencoder
        return math.lcm(autoencoder.multiple, autoencoder.hop * self.model.fold)

    @property
    def layout(self) -> tuple[int, int, int]:
        """The length of a window, of each of its margins, and of its overlap with the next, in samples."""
        margin = self.samples(_MARGIN_S)
        return self.samples(_BODY_S) + 2 * margin, margin, self.samples(_CONTEXT_S)

    def samples(self, seconds: float) -> int:
        return math.ceil(seconds * self.model.fs / self.unit) * self.unit

    @torch.no_grad()
    def sample_templates(
        self, labels: ConditionBatch, classes: Sequence[Sequence[int]], rngs: Rngs, checked: bool = True
    ) -> BeatTemplates:
        """Sample each record's beat shapes. `classes` lists the class indices that it needs, the dominant one first."""
        first = torch.tensor([needed[0] for needed in classes], device=labels.upsampled.device)
        usual, levels = (self.checked_shapes if checked else self.shapes)(labels, ShapeRequest.of(first), rngs)
        shapes = usual[:, None].repeat(1, len(BEAT_CLASSES), 1, 1)
        if others := [(row, index) for row, needed in enumerate(classes) for index in needed[1:]]:
            rows, wanted = (list(column) for column in zip(*others, strict=True))
            request = ShapeRequest.of(first.new_tensor(wanted)).given_dominant(usual[rows])
            shapes[rows, wanted] = self.shapes(labels.rows(rows), request, [rngs[row] for row in rows])[0]
        shapes[:, BEAT_CLASSES.index("S")] = shapes[:, BEAT_CLASSES.index("N")]
        return BeatTemplates(shapes, levels)

    def shapes(self, labels: ConditionBatch, request: ShapeRequest, rngs: Rngs) -> tuple[Tensor, Tensor]:
        """Sample a shape (B, 8, knots) and residual levels (B, C) for each request."""
        return self._from_noise(labels, request, self._shape_noise(rngs))

    def checked_shapes(self, labels: ConditionBatch, request: ShapeRequest, rngs: Rngs) -> tuple[Tensor, Tensor]:
        """As `shapes`, but one that fails the model's check is drawn up to `redraws` more times, until it passes.
        If none does, the nearest miss is taken. Each keeps much of the first noise, and so of the patient."""
        first, check = self._shape_noise(rngs), self.model.check
        shapes, levels = self._from_noise(labels, request, first)
        if check is None or not self.redraws:
            return shapes, levels
        shortfall = check.shortfall(shapes, self.model.with_stand_ins(labels))
        for attempt in range(1, self.redraws + 1):
            if not (rows := shortfall.nonzero()[:, 0].tolist()):
                break
            kept, asked = _KEPT_NOISE**attempt, labels.rows(rows)
            fresh = self._shape_noise([rngs[row].spawn(1)[0] for row in rows])
            start = kept * first[rows] + math.sqrt(1 - kept**2) * fresh
            redrawn = self._from_noise(asked, ShapeRequest(*(part[rows] for part in request)), start)
            missed = check.shortfall(redrawn[0], self.model.with_stand_ins(asked))
            is_better = missed < shortfall[rows]
            better = torch.tensor(rows, device=first.device)[is_better]
            shapes[better], levels[better], shortfall[better] = (part[is_better] for part in (*redrawn, missed))
        return shapes, levels

    def _shape_noise(self, rngs: Rngs) -> Tensor:
        assert self.model.shapes is not None
        return noise(self.model.shapes.space.std.expand(len(rngs), 1, -1), rngs)

    def _from_noise(self, labels: ConditionBatch, request: ShapeRequest, start: Tensor) -> tuple[Tensor, Tensor]:
        assert self.model.shapes is not None
        space, denoise = self.model.shapes.space, self.shape_denoiser(labels, request)
        start = start * torch.linspace(*self.temperature, len(space.std), device=start.device)
        shapes, levels = space.inverse(self.solver.solve(denoise, start, self._levels(self.shape_steps), space.std))
        # Levels are logarithms, so without these limits guidance could drown a record in noise.
        excess = (levels.mean(dim=1, keepdim=True) - self.most_levels[0]).clamp(min=0)
        return shapes, (levels - excess).clamp(max=self.most_levels[1])

    def shape_denoiser(self, labels: ConditionBatch, request: ShapeRequest) -> Denoise:
        """The shape prior under these conditions, with its guidance."""
        guidance, count = self.guidance / self.model.distilled_guidance, len(labels.upsampled)
        copies = 1 if guidance == 1 else 2
        # The unconditional copies for guidance share the batch: with so few tokens, a second call would cost as much.
        rows = torch.arange(copies * count, device=labels.upsampled.device)
        labels = labels.rows((rows % count).tolist()).for_guidance(rows < count, self.guided)
        request = ShapeRequest(*(part[rows % count] for part in request))

        def denoise(x: Tensor, log_snr: Tensor) -> Tensor:
            shown = labels.upsampled_below(log_snr, self.upsampled_below)
            clean = self.model.denoise_shape(x.repeat(copies, 1, 1), log_snr.expand(len(rows)), shown, request)
            return torch.lerp(clean[-count:], clean[:count], guidance)

        return denoise

    def guide(
        self,
        templates: BeatTemplates,
        labels: ConditionBatch,
        beats: BeatSchedule,
        samples: int,
        ready: Sequence[np.ndarray | None] = (),
    ) -> Guide:
        """Place each record's shapes at its R peaks and encode them. `ready` holds any signals to encode instead."""
        fs, signals = self.model.fs, []
        for row, (shapes, times, classes) in enumerate(
            zip(*(part.cpu() for part in (templates.shapes, *beats)), strict=True)
        ):
            if ready and (signal := ready[row]) is not None:
                signals.append(signal)
                continue
            real = classes.any(dim=1)
            each = torch.tensordot(classes[real], shapes, 1).numpy()  # so a blend of classes is a blend of shapes
            positions = (times[real] * fs).numpy()
            delays = positions - positions.round() if self.model.subsample_beats else None
            signals.append(place_shapes(each, positions.round().astype(np.int64), samples, fs, delays))
        batch = torch.from_numpy(np.stack(signals)).to(templates.levels.device)
        return Guide(self.model.encode(batch, labels), templates.levels)

    def pieces(
        self,
        conditions: Sequence[Condition],
        labels: ConditionBatch,
        beats: Schedules,
        templates: BeatTemplates | None,
        rngs: Rngs,
        guide_signals: GuideSignals,
    ) -> Iterator[np.ndarray]:
        """Endless (B, 12, samples) in mV, which join without a seam. The first is 10 s or a little more."""
        model, hop, device = self.model, self.model.autoencoder.hop, self.model.schedule.device
        size, margin, overlap = self.layout
        context = torch.zeros(len(rngs), size // hop, model.autoencoder.latent_channels, device=device)
        start, known_samples, without_drift = -margin, 0, DriftFilter(self.high_pass_hz, model.fs)
        while True:
            known = (torch.arange(size // hop, device=device) < known_samples // hop).expand(len(rngs), -1)
            schedule = beats(start / model.fs, (start + size) / model.fs).to(device)
            with torch.no_grad():
                guide = self.guide(templates, labels, schedule, size, guide_signals(start, size)) if templates else None
                window = Window(conditions, labels, schedule, known, context, guide)
                drawn = self.draw(window, noise(context, rngs))
                signal = model.decode(model.from_residual(drawn, guide), labels).cpu().numpy()
            first = max(margin, known_samples - margin)
            if self.high_pass_hz:
                signal = without_drift(signal, first, size - margin)
            if self.treble:
                signal = with_treble(signal, self.treble)
            if self.compression:
                signal = with_compression(signal, model.fs, self.low_pass_hz, rngs)
            yield signal[..., first:-margin]
            context, known_samples = drawn.roll(overlap // hop, dims=1), overlap
            start += size - overlap

    def draw(self, window: Window, x: Tensor, log_snr: float | None = None) -> Tensor:
        """Denoise x (B, L, C), which is pure noise unless `log_snr` says how noisy it is."""
        levels = self._levels(self.steps)
        if log_snr is not None:
            levels = torch.cat([levels.new_tensor([log_snr]), levels[levels > log_snr + 0.1]])
        drawn = self.solver.solve(self._guided(window), x, levels, self.model.latent_space.std)
        return torch.where(window.known[..., None], window.context, drawn)

    def _levels(self, steps: int) -> Tensor:
        return self.solver.levels(self.model.schedule, steps).to(self.model.schedule.device)

    def _guided(self, window: Window) -> Denoise:
        conditions, labels, beats, known, context, guide = window

        def denoiser(shown: ConditionBatch) -> Denoise:
            return lambda x, log_snr: self.model.denoise(x, log_snr.expand(len(x)), shown, beats, known, context, guide)

        def loss(drawn: Tensor) -> Tensor:
            signals = self.model.decode(self.model.from_residual(drawn, guide), labels)
            return torch.stack([self._loss(*row) for row in zip(signals, conditions, *beats, strict=True)])

        unlabelled = labels.masked(torch.zeros_like(known[:, 0]))
        guided = classifier_free(denoiser(labels), denoiser(unlabelled), 1 if guide else self.guidance)
        return down_gradient(guided, loss, self.physiology)

    def _loss(self, signal: Tensor, condition: Condition, times: Tensor, classes: Tensor) -> Tensor:
        fs = self.model.fs
        if self.model.follows_beats:
            peaks = (times[classes[:, BEAT_CLASSES.index("N")] == 1] * fs).round().long()
        else:  # only in a record without ectopic beats is a detected beat known to be normal
            found = detect_r_peaks(signal.detach().cpu().numpy(), fs)
            peaks = torch.from_numpy(found if condition.beat_class == "N" else found[:0]).to(signal.device)
        if _ABNORMAL & set(condition.diagnoses or ()):
            peaks = peaks[:0]
        return physiological_loss(signal, fs, peaks, 60 / (condition.heart_rate or 60))


def noise(like: Tensor, rngs: Rngs) -> Tensor:
    """Standard normal noise in the shape of `like`. It comes from numpy, so that it is the same on every device."""
    return torch.from_numpy(np.stack([rng.standard_normal(like.shape[1:], np.float32) for rng in rngs])).to(like)


class DriftFilter:
    """A high-pass for windows that overlap. Training records have no offset; a template that is placed at another
    heart rate than its own has one, which would mark the record as generated."""

    def __init__(self, cutoff_hz: float, fs: float) -> None:
        self.cutoff_hz, self.fs = cutoff_hz, fs
        self.last_drift: np.ndarray | None = None

    def __call__(self, window: np.ndarray, start: int, stop: int) -> np.ndarray:
        """Filter (B, leads, samples). Its samples from `start` to `stop` will follow those of the last call."""
        cosines, gains = _slow_cosines(window.shape[-1], self.cutoff_hz / self.fs)
        drift = (window @ cosines.T * gains) @ cosines
        if self.last_drift is not None:
            progress = ((np.arange(window.shape[-1], dtype=np.float32) - start) / (_JOIN_S * self.fs)).clip(0, 1)
            drift += (self.last_drift - drift[..., start])[..., None] * np.cos(np.pi / 2 * progress) ** 2
        self.last_drift = drift[..., stop]
        return window - drift


@lru_cache(maxsize=2)
def _slow_cosines(samples: int, cutoff: float) -> tuple[np.ndarray, np.ndarray]:
    """The first rows of the orthonormal DCT, and the share of each that is drift. `cutoff` is in cycles a sample."""
    frequencies = np.arange(int(2.5 * cutoff * 2 * samples) + 1) / (2 * samples)
    cosines = np.cos(2 * np.pi * frequencies[:, None] * (np.arange(samples) + 0.5))
    cosines /= np.linalg.norm(cosines, axis=1, keepdims=True)
    return cosines.astype(np.float32), (1 / (1 + (frequencies / cutoff) ** _HIGH_PASS_ORDER)).astype(np.float32)


def with_treble(windows: np.ndarray, boost: float) -> np.ndarray:
    """Boost the high frequencies of (B, leads, samples), with a zero-phase filter of gain 1 + boost·sin⁴(πf / fs).

    The first and last two samples are unchanged. Beat templates have a knot every 4 ms, so records that are drawn
    around them lack power above about 110 Hz.
    """
    boosted = windows.copy()
    boosted[..., 2:-2] += boost / 16 * np.diff(windows, 4)
    return boosted


def with_compression(
    windows: np.ndarray, fs: float, low_pass_hz: float | None, rngs: Sequence[np.random.Generator]
) -> np.ndarray:
    """(B, 12, samples) as PTB-XL's recorders stored it: eight leads are compressed, and the others derived."""
    eight = windows[:, list(INDEPENDENT)]
    errors = [compressed(signal, fs, low_pass_hz, rng) - signal for signal, rng in zip(eight, rngs, strict=True)]
    return windows + FROM_INDEPENDENT.astype(np.float32) @ np.stack(errors)
