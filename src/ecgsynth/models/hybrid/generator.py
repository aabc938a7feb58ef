"""The `hybrid` generator: a condition becomes a rhythm, and the diffusion model draws the waveform on it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, tee
from pathlib import Path

import numpy as np
import scipy  # its submodules are slow to import, and load at first use
import torch

from ecgsynth.core.beats import BEAT_CLASSES, class_indices, record_class
from ecgsynth.core.condition import BASIC_FIELDS, REQUEST_FIELDS, Condition
from ecgsynth.core.errors import InputError, integer
from ecgsynth.core.leads import FROM_INDEPENDENT, LEADS
from ecgsynth.core.record import Record
from ecgsynth.core.rhythms import RULE_BUILT_STATEMENTS
from ecgsynth.generators.base import RecordStream
from ecgsynth.generators.request import GenerationRequest
from ecgsynth.generators.scheduled import SCHEDULE_STREAM, Draft, ScheduledGenerator
from ecgsynth.heart.population import Population
from ecgsynth.heart.rhythm import held_classes, rhythm
from ecgsynth.heart.rhythm_plan import RhythmPlan
from ecgsynth.models.hybrid.conditioning import BeatSchedule, ConditionBatch
from ecgsynth.models.hybrid.network import load_model
from ecgsynth.models.hybrid.repair import Repair
from ecgsynth.models.hybrid.sampler import Sampler
from ecgsynth.models.hybrid.shape_prior import ShapeRequest
from ecgsynth.models.hybrid.tracks import ShapeTrack, TemplateTrack, shape_cycle
from ecgsynth.nn.devices import find_device
from ecgsynth.signal.beat_labels import annotate
from ecgsynth.signal.filters import Resampler
from ecgsynth.waveform.delineation import delineate
from ecgsynth.waveform.label_track import LabelTrack, beat_marks
from ecgsynth.waveform.patient_beats import PatientBeats
from ecgsynth.waveform.templates import Split, Template, cut_complex, split_cycle

_BATCH_SAMPLES = 20_000_000  # of one lead, held at once
_SAMPLER_STREAM = 2
_MOST_RULE_BUILT_LEVEL = 0.0  # of the residual: no more than a usual record's, so that lone P waves can be seen
_RINGING_SAMPLES, _SMOOTHING_SAMPLES = 31, 4  # at the templates' rate


class Hybrid(ScheduledGenerator):
    """Latent diffusion: beat templates are placed on a schedule and encoded, and the denoiser draws the residual.

    steps, shape_steps, solver, guidance, physiology: the Sampler's; None keeps those stored with the weights.
    compression: likewise; whether records get the lossy compression that PTB-XL's have.
    device: "auto" is CUDA if there is one. batch_size: records sampled at once; it changes none of them.
    """

    name = "hybrid"
    fields: tuple[str, ...] = REQUEST_FIELDS

    def __init__(
        self,
        weights: Path,
        *,
        steps: int | None = None,
        shape_steps: int | None = None,
        solver: str | Callable[..., torch.Tensor] | None = None,
        guidance: float | None = None,
        physiology: float | None = None,
        compression: bool | None = None,
        device: str = "auto",
        batch_size: int | None = None,
    ) -> None:
        self.model, population, self.training = load_model(weights)
        self.population = Population(**population)
        self.band_hz = self.training["data"]["band_hz"] and tuple(self.training["data"]["band_hz"])
        self.leads = tuple(self.training.get("leads", LEADS))  # it gives no lead that its training records lacked
        self._rows = [LEADS.index(lead) for lead in self.leads]
        chosen: dict[str, object] = {"steps": steps, "shape_steps": shape_steps, "solver": solver}
        chosen |= {"guidance": guidance, "physiology": physiology, "compression": compression}
        settings = self.model.config["sampler"] | {key: value for key, value in chosen.items() if value is not None}
        self.sampler = Sampler(self.model, **settings, low_pass_hz=self.band_hz and self.band_hz[1])
        self.device = find_device(device)
        self.model.to(self.device)
        default = 8 if self.device.type == "cpu" else 64
        self.batch_size = default if batch_size is None else integer("batch_size", batch_size, 1)
        self.has_beats = self.model.follows_beats
        self._blends_fusion = not self.population.records_with("F") and self.has_beats
        self.statements, self.youngest = self.population.known_statements(), self.population.youngest
        self.weak_statements = self.training.get("weak_statements", {})
        self._has_templates = self.has_beats and self.model.shapes is not None
        if self._has_templates:
            weak = self.weak_statements.items()
            self.weak_statements = {code: why for code, why in weak if code not in RULE_BUILT_STATEMENTS}
        else:
            self.fields, self.request_options = BASIC_FIELDS, ()
        self.classes = [name for name in self.population.known_classes() if name != "F" or self.has_beats]
        phases = ["phase2"] if self.model.shapes is None else ["phase2", "shapes"]
        self._is_trained = all(map(self.training["steps"].get, phases)) or self.training.get("fine_tuned")

    def check(self, condition: Condition) -> None:
        if not self._is_trained:
            raise InputError("these weights have an untrained part, so they can reconstruct but not generate")
        if condition.pattern and not self.has_beats:
            raise InputError("these weights have no beat schedule, so they cannot follow a pattern")
        super().check(condition)

    def _record_stream(self, request: GenerationRequest, index: int, condition: Condition) -> RecordStream:
        return self._batch(request, [(index, condition)])[0]

    def _record_streams(
        self, request: GenerationRequest, wanted: Iterator[tuple[int, Condition]]
    ) -> Iterator[RecordStream]:
        size = max(1, min(self.batch_size, int(_BATCH_SAMPLES / (request.seconds * self.model.fs))))
        while batch := list(islice(wanted, size)):
            yield from self._batch(request, batch)

    def _draw_condition(self, condition: Condition, rng: np.random.Generator) -> Condition:
        return self.population.complete(condition, rng)

    def _draft(self, request: GenerationRequest, asked: Condition, rng: np.random.Generator) -> Draft:
        if not self._has_templates:  # such weights draw every rhythm as they learnt it
            condition = self._draw_condition(asked, rng)
            return Draft(condition, RhythmPlan.of(condition), condition, False)
        draft = super()._draft(request, asked, rng)
        if not draft.two_clocks or draft.course:
            return draft
        learned = [name for name in "".join(draft.plan.ectopic).replace("F", "V") if name in self.classes]
        return draft._replace(beat_condition=replace(draft.beat_condition, beat_class=record_class(learned)))

    def _batch(self, request: GenerationRequest, batch: Sequence[tuple[int, Condition]]) -> list[RecordStream]:
        """Records whose windows are sampled together."""
        drafts = [self._draft(request, asked, request.rng(index, 0)) for index, asked in batch]
        conditions = [draft.beat_condition for draft in drafts]
        labels = ConditionBatch.of([self._as_trained(condition) for condition in conditions]).to(self.device)
        rngs, patients = [request.rng(index, _SAMPLER_STREAM) for index, _ in batch], None
        if self.model.shapes:
            classes = [[0] if draft.two_clocks else self._shape_classes(draft.beat_condition) for draft in drafts]
            patients = self.sampler.sample_templates(labels, classes, rngs)
        tracks = []
        for row, (index, asked) in enumerate(batch):
            shape = patients and patients.shapes[row, 0]
            track, drafts[row] = self._track(request, index, asked, drafts[row], shape, labels.rows([row]))
            tracks.append(track)
        for row, draft in enumerate(drafts):
            if patients and draft.two_clocks and (draft.course or draft.plan.rhythm not in ("sinus", "afib")):
                patients.levels[row] -= (patients.levels[row].mean() - _MOST_RULE_BUILT_LEVEL).clamp(min=0)

        def schedules(start: float, stop: float) -> BeatSchedule:
            return self._schedule_of(*zip(*(track.around(start, stop) for track in tracks), strict=True))

        def guide_signals(start: int, samples: int) -> list[np.ndarray | None]:
            return [track.guide_signal(start, samples) for track in tracks]

        def stream(row: int, windows: Iterator[np.ndarray]) -> RecordStream:
            resampler = Resampler(self.model.fs, request.fs)
            signals = (resampler(window[row, self._rows]) for window in windows)
            pieces = tracks[row].finished(signals, self._rows, request.fs)
            return drafts[row].stream(pieces, tracks[row].labels)

        shared = self.sampler.pieces(conditions, labels, schedules, patients, rngs, guide_signals)
        copies = tee(shared, len(batch)) if len(batch) > 1 else [shared]
        return [stream(row, windows) for row, windows in enumerate(copies)]

    def _track(
        self,
        request: GenerationRequest,
        index: int,
        asked: Condition,
        draft: Draft,
        shape: torch.Tensor | None,
        labels: ConditionBatch,
    ) -> tuple[ShapeTrack | TemplateTrack, Draft]:
        """shape: (8, knots), the patient's conducted beat. labels: the record's, as a batch of one."""
        condition, fibrillating = draft.beat_condition, draft.plan.rhythm == "afib"
        beats = rhythm(condition, request.rng(index, SCHEDULE_STREAM), request.seconds)
        if shape is None or not self._has_templates:
            return ShapeTrack(beats), draft
        rr = 60 / (condition.heart_rate or draft.plan.heart_rate)
        cycle = shape_cycle(shape.cpu().numpy(), rr)
        found = delineate(FROM_INDEPENDENT[self._rows] @ cycle, rr)
        found = found._replace(has_p=found.has_p and not fibrillating)
        if not draft.two_clocks and draft.fits(found):
            return ShapeTrack(beats, LabelTrack(draft.plan.rhythm), beat_marks(cycle, found), found.has_p), draft
        learned, redrawn = partial(self._learned_complex, shape, labels, rr), partial(self._redrawn, request, index, rr)
        patient = PatientBeats(split_cycle(cycle, found, rr), FROM_INDEPENDENT[self._rows], learned, redrawn)
        renderer, draft = self._renderer(request, index, asked, draft, patient, FROM_INDEPENDENT, self.model.fs)
        # The denoiser has learnt f waves, and draws them when it is told of AF.
        renderer.f_waves = not (fibrillating and "AFIB" in self.population.known_statements())
        return TemplateTrack(renderer), draft

    def _redrawn(self, request: GenerationRequest, index: int, rr: float, condition: Condition) -> Split:
        """The beat that the noise of record `index` gives under another condition."""
        labels = ConditionBatch.of([self._as_trained(condition)]).to(self.device)
        shape = self.sampler.sample_templates(labels, [[0]], [request.rng(index, _SAMPLER_STREAM)]).shapes[0, 0]
        cycle = shape_cycle(shape.cpu().numpy(), rr)
        return split_cycle(cycle, delineate(FROM_INDEPENDENT[self._rows] @ cycle, rr), rr)

    @torch.no_grad()
    def _learned_complex(
        self, conducted: torch.Tensor, labels: ConditionBatch, rr: float, beat_class: str, rng: np.random.Generator
    ) -> Template | None:
        """A V or Q complex from the shape prior, for the patient with this conducted beat."""
        if beat_class not in self.classes:
            return None
        request = ShapeRequest.of(torch.tensor([BEAT_CLASSES.index(beat_class)], device=self.device))
        labels = labels._replace(beat_class=request.beat_class)
        if beat_class == "V":
            request = request.given_dominant(conducted[None])
        else:
            labels = ConditionBatch.of([Condition(heart_rate=60 / rr, beat_class="Q", diagnoses=("PACE",))]).to(
                self.device
            )
        cycle = shape_cycle(self.sampler.shapes(labels, request, [rng])[0][0].cpu().numpy(), 1.2)
        if beat_class == "Q":  # the prior draws its spike as ringing, which goes; a sharp spike is added to the record
            cycle = scipy.ndimage.median_filter(cycle, (1, _RINGING_SAMPLES))
        # The prior learnt these shapes from few beats, and so draws noise with them that would repeat in every beat.
        cycle = scipy.ndimage.gaussian_filter1d(cycle, _SMOOTHING_SAMPLES)
        return cut_complex(
            cycle, delineate(FROM_INDEPENDENT[self._rows] @ cycle, 1.0), 0.85 * rr if beat_class == "V" else rr
        )

    def _finished(self, record: Record) -> Record:
        if self.has_beats:
            return record
        clean = record if record.clean is None else replace(record, signal=record.clean)
        return replace(record, beats=annotate(clean).beats)

    def _shape_classes(self, condition: Condition) -> list[int]:
        """The indices of the classes for which a record needs a beat shape, the dominant one first."""
        held = held_classes(condition).replace("S", "").replace("F", "V" if self._blends_fusion else "F")
        return class_indices(dict.fromkeys(held)).tolist()

    def _as_trained(self, condition: Condition) -> Condition:
        """The condition as training labels it: the record's class is the highest of its beats' classes."""
        held = (condition.pattern or "") + (condition.beat_class or "")
        held += "Q" * ("PACE" in (condition.diagnoses or ()))
        name = record_class(held.replace("F", "V") if self._blends_fusion else held)
        return replace(condition, beat_class=name, pattern=None)

    def reconstruct(self, record: Record, *, snr_db: float | None = None, seed: int = 0) -> Record:
        """The record through the autoencoder, at its own rate and length. With `snr_db`, its latent is noised to
        that signal-to-noise ratio and denoised, given the record's labels and beats.

        It needs the generator's leads.
        """
        return replace(self._repair().reconstruct(record, snr_db, seed), origin=self._copy_origin())

    def fill(self, record: Record, *, seed: int = 0) -> Record:
        """The record in the generator's leads, with its gaps (NaN) and missing leads filled in. Known samples, and
        leads outside the twelve, stay as they are. Beats in a gap are placed evenly, and join the annotations."""
        return replace(self._repair().fill(record, seed), origin=self._copy_origin())

    def _repair(self) -> Repair:
        return Repair(self.sampler, self.leads, self.band_hz, self._as_trained, self._schedule_of)

    def _schedule_of(self, times: Sequence[np.ndarray], classes: Sequence[np.ndarray]) -> BeatSchedule:
        if self.model.shapes and not self.model.subsample_beats:  # the shapes are laid at whole samples
            times = [np.round(row * self.model.fs) / self.model.fs for row in times]
        schedule = BeatSchedule.of(times, classes)
        return schedule._replace(classes=_blend_fusion(schedule.classes)) if self._blends_fusion else schedule


def _blend_fusion(classes: torch.Tensor) -> torch.Tensor:
    """PTB-XL marks no fusion beats, so F is asked of the model as half N and half V."""
    blend = torch.eye(len(BEAT_CLASSES))
    blend[BEAT_CLASSES.index("F")] = blend[class_indices("NV")].mean(dim=0)
    return classes @ blend
