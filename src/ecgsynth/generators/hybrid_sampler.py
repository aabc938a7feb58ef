"""Sampling from the hybrid, window by window."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ecgsynth.core.beats import BEAT_CLASSES
from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import integer, number
from ecgsynth.diffusion.guidance import classifier_free, down_gradient
from ecgsynth.diffusion.physiology import physiological_loss
from ecgsynth.diffusion.schedule import add_noise, sampling_levels
from ecgsynth.diffusion.unipc import Denoise, unipc
from ecgsynth.generators.hybrid_model import HybridModel
from ecgsynth.nn.beat_schedule import BeatSchedule
from ecgsynth.nn.conditioning import Labels
from ecgsynth.signal.peaks import detect_r_peaks

_BODY_S = 10.33  # ten seconds, and what resampling them to 50 Hz reads beyond
_MARGIN_S = 0.19  # decoded and thrown away at both ends of a window: the decoder sees no further
_CONTEXT_S = 3.0  # of a window's end, which the next one continues from

# Statements whose QRS or QT is meant to be abnormal: physiological guidance leaves their beats alone.
_ABNORMAL = {"CLBBB", "CRBBB", "ILBBB", "IRBBB", "IVCD", "WPW", "PACE", "LNGQT"}

# (start, stop) in seconds → each record's beats around that span, timed from `start`
Schedules = Callable[[float, float], BeatSchedule]


@dataclass(frozen=True)
class Sampler:
    """steps: of UniPC. guidance: classifier-free; 1 is none. physiology: the weight of its gradient; 0 is none."""

    model: HybridModel
    steps: int
    guidance: float
    physiology: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "steps", integer("steps", self.steps, 1, 1000))
        number("guidance", self.guidance, 0, 10)
        number("physiology", self.physiology, 0, 100)

    @property
    def unit(self) -> int:
        """The samples of which a window's length is a multiple."""
        autoencoder = self.model.autoencoder
        return math.lcm(autoencoder.multiple, autoencoder.hop * self.model.denoiser.fold)

    def samples(self, seconds: float) -> int:
        return math.ceil(seconds * self.model.fs / self.unit) * self.unit

    def pieces(
        self, conditions: Sequence[Condition], labels: Labels, beats: Schedules, rngs: Sequence[np.random.Generator]
    ) -> Iterator[np.ndarray]:
        """Endless (B, 12, samples) in mV, which join without a seam. The first is 10 s or a little more."""
        model, hop, device = self.model, self.model.autoencoder.hop, self.model.schedule.device
        margin, overlap = self.samples(_MARGIN_S), self.samples(_CONTEXT_S)
        window = self.samples(_BODY_S) + 2 * margin
        shape, labels = (window // hop, model.autoencoder.latent_channels), labels.to(device)
        context = torch.zeros(len(rngs), *shape, device=device)
        start, given = -margin, 0
        while True:
            known = (torch.arange(shape[0], device=device) < given // hop).expand(len(rngs), -1)
            schedule = beats(start / model.fs, (start + window) / model.fs).to(device)
            denoise = self._guided(conditions, labels, schedule, known, context)
            with torch.no_grad():
                latent = unipc(denoise, _noise(context, rngs), sampling_levels(model.schedule, self.steps).to(device))
                latent = torch.where(known[..., None], context, latent)
                signal = model.decode(latent, labels)
            yield signal[..., max(margin, given - margin) : -margin].cpu().numpy()
            context, given = latent.roll(overlap // hop, dims=1), overlap
            start += window - overlap

    def restore(
        self,
        latent: Tensor,
        snr_db: float,
        conditions: Sequence[Condition],
        labels: Labels,
        beats: BeatSchedule,
        rngs: Sequence[np.random.Generator],
    ) -> Tensor:
        """Noise (B, L, C) until the power of real latents is `snr_db` above that of the noise, and denoise it."""
        levels = sampling_levels(self.model.schedule, self.steps).to(latent.device)
        start = levels.new_tensor([snr_db * math.log(10) / 10 - 2 * math.log(self.model.latent_space.rms)])
        start = start.clamp(self.model.schedule[-1], self.model.schedule[0])
        steps = max(1, int((levels > start).sum()))
        denoise = self._guided(conditions, labels, beats, torch.zeros_like(latent[..., 0], dtype=torch.bool), latent)
        noisy = add_noise(latent, _noise(latent, rngs), start)
        return unipc(denoise, noisy, torch.linspace(float(start), float(levels[-1]), steps).to(latent.device))

    def _guided(
        self, conditions: Sequence[Condition], labels: Labels, beats: BeatSchedule, known: Tensor, context: Tensor
    ) -> Denoise:
        def denoiser(given: Labels) -> Denoise:
            return lambda x, log_snr: self.model.denoise(x, log_snr.expand(len(x)), given, beats, known, context)

        def loss(latent: Tensor) -> Tensor:
            signals = self.model.decode(latent, labels)
            return torch.stack([self._loss(*row) for row in zip(signals, conditions, *beats, strict=True)])

        unlabelled = labels.only(torch.zeros_like(known[:, 0]))
        guided = classifier_free(denoiser(labels), denoiser(unlabelled), self.guidance)
        return down_gradient(guided, loss, self.physiology)

    def _loss(self, signal: Tensor, condition: Condition, times: Tensor, classes: Tensor) -> Tensor:
        fs = self.model.fs
        if self.model.denoiser.schedule is not None:
            peaks = (times[classes[:, BEAT_CLASSES.index("N")] == 1] * fs).round().long()
        else:  # only in a record without ectopic beats is a detected beat known to be normal
            found = detect_r_peaks(signal.detach().cpu().numpy(), fs)
            peaks = torch.from_numpy(found if condition.beat_class == "N" else found[:0]).to(signal.device)
        if _ABNORMAL & set(condition.diagnoses or ()):
            peaks = peaks[:0]
        return physiological_loss(signal, fs, peaks, 60 / (condition.heart_rate or 60))


def _noise(like: Tensor, rngs: Sequence[np.random.Generator]) -> Tensor:
    """From numpy, so that it is the same on every device."""
    return torch.from_numpy(np.stack([rng.standard_normal(like.shape[1:], np.float32) for rng in rngs])).to(like)
