"""The interface of all generators. Each makes an endless signal; a record is its start, a stream all of it.

A call goes down once: request.py reads it, plan.py decides what each record shows, the generator draws the patient's
templates and the waveform, and recorder.py adds the noise and cuts the Records.
"""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count, takewhile
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ecgsynth.core.beats import BEAT_CLASSES
from ecgsynth.core.condition import GENERATED_RATES, HEART_RATES, REQUEST_FIELDS, Condition
from ecgsynth.core.contradictions import refuse_contradictions, without_false_statements, without_overruled
from ecgsynth.core.cores import one_blas_thread
from ecgsynth.core.criteria import possible_rates, possible_rhythms
from ecgsynth.core.errors import InputError, WeakStatementWarning, number
from ecgsynth.core.findings import Finding, checked_findings
from ecgsynth.core.leads import LEADS, Leads, chosen_leads
from ecgsynth.core.record import Origin, Record
from ecgsynth.core.rhythms import RHYTHM_TABLE
from ecgsynth.core.version import __version__
from ecgsynth.generators.recorder import Recorder, RecordStream
from ecgsynth.generators.request import (
    DEFAULT_SECONDS,
    REQUEST_KEYS,
    GenerationRequest,
    list_conditions,
    read_request,
    shared_condition,
)
from ecgsynth.heart.population import check_implied_classes
from ecgsynth.storage.progress import ProgressMeter
from ecgsynth.waveform.buffer import Piece
from ecgsynth.waveform.recorders import RECORDERS, montage

MAX_GIGABYTES = 8  # of the records that one call of `generate` returns
_WORKING_ROOM = 1.5  # the memory that making a record takes, over that of its signal
_LONG_S = 120
_SHARED_KEYWORDS = (*REQUEST_KEYS, "leads")


class Generator(ABC):
    """A source of synthetic records.

    A subclass declares which conditions it takes, and implements `_record_stream`.

    Attributes:
        name: the generator's name, such as "hybrid".
        leads: the leads of its records.
        findings: the findings that it can make, by name, each with the values that it takes.
    """

    name: str
    leads: tuple[str, ...]
    fields: Collection[str] = ()  # of a Condition, that it honours
    request_options: Collection[str] = ()  # those of REQUEST_OPTIONS that it takes
    statements: Collection[str] = ()
    findings: Mapping[str, Finding] = {}
    weak_statements: Mapping[str, str] = {}  # those of them that it makes badly, each with the evidence
    classes: Collection[str] = BEAT_CLASSES
    weights_path: Path | None = None  # its run's folder knows the records that it learnt from
    youngest: float = 0  # the lowest age that it has learnt
    copied: str | None = None  # what all of its records take from a real person, as `Origin.copied` says it
    has_beats, has_states = True, False
    band_hz: tuple[float, float] | None = None  # the pass band of the records that it learnt from

    def generate(
        self,
        n: int | None = None,
        *,
        seed: int = 0,
        seconds: float = DEFAULT_SECONDS,
        fs: float = 500,
        conditions: Iterable[Condition | Mapping[str, Any]] | None = None,
        recorder: str = "resting",
        swap: str | None = None,
        artifacts: Any = None,
        snr_db: float | None = None,
        snr_definition: str = "power",
        like: Record | str | PathLike[str] | None = None,
        replay: Record | str | PathLike[str] | None = None,
        timeline: Iterable[Mapping[str, Any]] | str | PathLike[str] | None = None,
        profile: str = "steady",
        af_burden: float | None = None,
        noise_bouts: bool = True,
        leads: Leads | None = None,
        spike_mv: float | None = None,
        spike_ms: float | None = None,
        **condition: Any,
    ) -> list[Record]:
        """Make records. Record i depends only on the seed, on i and on its condition.

        Args:
            n: how many; 1 by default, or one for each of `conditions`.
            seed: the same seed gives the same records.
            seconds: the length of each; by default 10, or that of the replay, the timeline or the profile.
            fs: the sampling rate in Hz.
            conditions: a Condition or a dict for each record.
            recorder: "resting", "clean", "monitor", "holter", "patch" or "handheld"; see docs/recorders.md.
            swap: two limb electrodes that are swapped: "LA-RA", "LA-LL" or "RA-LL".
            artifacts: a list of kinds of noise, such as "baseline" and "muscle", or of noise recordings; or a dict
                that gives each its own SNR in dB.
            snr_db: the SNR of a list of artifacts together; 15 by default.
            snr_definition: "power" compares mean squares; "nst" is as in PhysioNet's noise stress test.
            like: a real record whose beat shape is copied, and changed as asked. The result is not anonymous.
            replay: a real record whose beat times and classes are copied.
            timeline: the steps that one patient goes through, each a dict with `seconds` and fields of `Condition`;
                or a YAML or CSV file of them.
            profile: "steady", "holter" (a day, with sleep and activity) or "exercise" (a treadmill test).
            af_burden: the share of a Holter record that is in AF, from 0 to 1.
            noise_bouts: false leaves the bouts of noise and lead-off out of a recorder's or a profile's record.
            leads: those to record: names, or 1, 2, 3, 6 or 12 for the usual ones. By default, the recorder's.
            spike_mv: the height of pacing spikes in lead II, from 0.01 to 20. By default each patient has their own.
            spike_ms: their length, from one sample to 20 ms, rounded to whole samples. By default, 1 ms or one sample.
            **condition: fields of `Condition` for all records, such as `heart_rate=72`. The others are sampled.
                `text` gives them in words, as in "65-year-old man with an inferior STEMI"; see docs/generating.md.

        Returns:
            A list of Records, even for n=1. Each signal is float32 millivolts, (leads, samples).
        """
        shared = shared_condition(condition, ("n", "conditions", *_SHARED_KEYWORDS), self.findings)
        course = (timeline, profile, af_burden, noise_bouts)
        request = read_request(
            seed,
            seconds,
            fs,
            artifacts,
            snr_db,
            like,
            replay,
            *course,
            recorder=recorder,
            swap=swap,
            snr_definition=snr_definition,
            has_leads=leads is not None,
            spike_mv=spike_mv,
            spike_ms=spike_ms,
        )
        listed = list_conditions(n, conditions, shared, self.findings)
        generator = self if leads is None else self.with_leads(leads)
        generator._check_fits(request, len(listed))
        return list(generator.records(request, listed))

    def stream(
        self,
        *,
        seed: int = 0,
        seconds: float | None = None,
        fs: float = 500,
        chunk_seconds: float = 1,
        leads: Leads | None = None,
        **keywords: Any,
    ) -> Iterator[Record]:
        """Generate one record in chunks, with constant memory. The other keywords are those of `generate`.

        Args:
            seconds: the total length. Without it, only a replay, a timeline and an exercise test have an end.
            chunk_seconds: the length of each chunk.

        Returns:
            An iterator of Records, whose labels count from the start of each. Joined, they equal the record that
                `generate` returns for the same keywords.
        """
        options = {key: keywords.pop(key) for key in REQUEST_KEYS if key in keywords}
        asked = shared_condition(keywords, ("chunk_seconds", *_SHARED_KEYWORDS), self.findings)
        length = DEFAULT_SECONDS if seconds is None else seconds
        request = read_request(seed, length, fs, **options, has_leads=leads is not None)
        size = max(1.0, number("chunk_seconds", chunk_seconds, 0.001, 3600) * request.fs)
        generator = self if leads is None else self.with_leads(leads)
        generator.check_request(request, asked)
        samples = math.inf if seconds is None and not request.has_end else request.samples
        return generator._chunks(request, 0, asked, size, samples)

    def with_leads(self, leads: Leads) -> "Generator":
        """Return a generator that gives only these leads: a list of names, or 1, 2, 3, 6 or 12 for the usual ones."""
        chosen = chosen_leads(leads, self.leads)
        return self if chosen == self.leads else LeadSelection(self, chosen)

    def recorded_leads(self, request: GenerationRequest) -> tuple[str, ...]:
        """The leads of this request's records."""
        return self.leads if request.has_leads else RECORDERS[request.recorder].leads or self.leads

    def _source(self, request: GenerationRequest) -> "Generator":
        """The generator whose signal the recorder gets."""
        if request.has_own_leads:
            with suppress(InputError):
                return self.with_leads(len(LEADS))
        return self

    def check_recorder(self, request: GenerationRequest) -> None:
        """Raise an InputError if the request's recorder, swap or noise needs what this generator lacks."""
        leads, known = self.recorded_leads(request), self._source(request).leads
        if missing := [lead for lead in leads if lead not in known]:
            raise InputError(
                f"recorder={request.recorder} needs the lead {missing[0]}, and {self.name} has only "
                f"{', '.join(known)}; choose among those with leads="
            )
        if request.swap and montage(leads, known, request.swap) is None:
            raise InputError(f"swap={request.swap} needs the leads I and II, and {self.name} has {', '.join(known)}")
        if request.noises and request.snr_definition == "nst" and not self.has_beats:
            raise InputError(f"snr_definition=nst needs the times of the beats, which {self.name} does not plan")

    def _check_fits(self, request: GenerationRequest, records: int) -> None:
        size = records * request.samples * len(self.recorded_leads(request)) * 4
        hint = "`stream` and `ecgsynth generate` go piece by piece"
        if size > MAX_GIGABYTES * 1e9:
            raise InputError(
                f"these records would take {size / 1e9:,.0f} GB, and generate holds {MAX_GIGABYTES} GB at most; {hint}"
            )
        needed = round(_WORKING_ROOM * size * (2 if request.has_clean else 1))
        try:
            np.empty(needed, np.uint8)  # untouched, so it costs nothing
        except MemoryError:
            raise InputError(
                f"these records need {needed / 1e9:,.1f} GB of memory, which is not there; {hint}"
            ) from None

    def pieces(self, request: GenerationRequest, index: int, condition: Condition, size: int) -> Iterator[Record]:
        """Record `index` in pieces of `size` samples, for `write_pieces`. A piece's waves may reach past its edges."""
        self.check_request(request, condition)
        return self._chunks(request, index, condition, size, request.samples, whole=request.samples)

    def _chunks(
        self,
        request: GenerationRequest,
        index: int,
        condition: Condition,
        size: float,
        samples: float,
        whole: int | None = None,
    ) -> Iterator[Record]:
        """The first `samples` of record `index`, in chunks of `size` samples. `whole` is as in `LabelTrack.take`."""
        self.check_recorder(request)
        with one_blas_thread():
            wanted = iter([(index, self._to_make(request, condition))])
            source = next(self._source(request)._record_streams(request, wanted))
        recorder = self._recorder(request, index, source)
        stops = (int(min(round(k * size), samples)) for k in takewhile(lambda _: recorder.position < samples, count(1)))
        return _on_one_blas_thread(recorder.take(stop - recorder.position, whole) for stop in stops)

    def records(
        self, request: GenerationRequest, conditions: Sequence[Condition], indices: Sequence[int] | None = None
    ) -> Iterator[Record]:
        """Check every condition at once, then make the records with these `indices` as they are asked for."""
        self._check_fits(request, 1)
        self.check_recorder(request)
        for condition in dict.fromkeys(conditions):
            try:
                self.check_request(request, condition)
            except InputError as error:
                place = f"conditions[{conditions.index(condition)}]: " if len(set(conditions)) > 1 else ""
                raise InputError(f"{place}{error}") from None
        indices = range(len(conditions)) if indices is None else indices
        made = (self._to_make(request, condition) for condition in conditions)
        sources = self._source(request)._record_streams(request, zip(indices, made, strict=True))
        return _on_one_blas_thread(
            self._finished(self._whole_record(request, index, source))
            for index, source in zip(indices, sources, strict=True)
        )

    def _to_make(self, request: GenerationRequest, condition: Condition) -> Condition:
        """A checked condition, as the record will carry it."""
        if condition.findings:
            condition = replace(condition, findings=checked_findings(condition.findings, self.findings, self.name))
        # A rhythm that changes can show both of two statements, one after the other. A steady one cannot.
        return condition if request.changes else without_overruled(condition)

    def _whole_record(self, request: GenerationRequest, index: int, source: RecordStream) -> Record:
        """A long record shows its own progress."""
        if request.seconds <= _LONG_S:
            return self._recorder(request, index, source).take(request.samples)
        with ProgressMeter(request.samples, f"Generating {request.seconds:,.0f} s", percent=True) as meter:

            def counted(piece: Piece) -> Piece:
                meter.advance(piece.signal.shape[1])
                return piece

            source = source._replace(pieces=map(counted, source.pieces))
            return self._recorder(request, index, source).take(request.samples)

    def _copy_origin(self) -> Origin:
        """The origin of a reconstructed or filled record, which is still the patient's own."""
        return Origin(self.name, __version__, copied="signal")

    def reconstruct(self, record: Record, *, snr_db: float | None = None, seed: int = 0) -> Record:
        """Pass a record through the model and back. `hybrid` and `lead_matrix` can do this.

        Args:
            record: a record with the generator's leads and no gaps.
            snr_db: for `hybrid`: add noise to the latent at this SNR, and remove it with the denoiser.
            seed: the seed of that noise.

        Returns:
            The reconstruction, in mV, with the record's sampling rate and length. It is not anonymous.
        """
        raise InputError(f"{self.name} cannot reconstruct a record; hybrid and lead_matrix can")

    def fill(self, record: Record, *, seed: int = 0) -> Record:
        """Fill in the gaps (NaN) and missing leads of a record. Only `hybrid` can do this.

        Args:
            record: a record of 2 to 60 s, with at least one of the twelve standard leads.
            seed: each seed gives another plausible guess.

        Returns:
            The record with all the generator's leads. The samples that were known do not change, so it is not
                anonymous.
        """
        raise InputError(f"{self.name} cannot fill in a record; hybrid can")

    def check_request(self, request: GenerationRequest, condition: Condition) -> None:
        """As `check`, for a condition together with the options of its request."""
        for name in request.options:
            if name not in self.request_options:
                raise InputError(f"{self.name} cannot honour {name}; hybrid, lead_matrix and gaussian can")
        self.check(condition)

    @property
    def _heart_rates(self) -> tuple[int, int]:
        """The extremes need a rhythm that can have them, and beats that are placed wave by wave."""
        return HEART_RATES if "rhythm" in self.fields else GENERATED_RATES

    def check(self, condition: Condition) -> None:
        """Raise an InputError that names whatever this generator cannot honour, and warn of what it makes badly."""
        for name in REQUEST_FIELDS:
            if getattr(condition, name) is not None and name not in self.fields:
                takes = ", ".join(self.fields) or "no condition, as it has no beats"
                raise InputError(f"{self.name} cannot honour {name}; it takes {takes}")
        checked_findings(condition.findings or {}, self.findings, self.name)
        if condition.heart_rate is not None:
            number("heart_rate", condition.heart_rate, *self._heart_rates, unit="bpm")
        if condition.age is not None and condition.age < self.youngest:
            raise InputError(
                f"{self.name} has learnt ages from {self.youngest:g} years, so it cannot make {condition.age:g}"
            )
        check_implied_classes(condition)
        for kind, asked, known in (
            ("the statement", condition.diagnoses or (), self.statements),
            ("beat class", (condition.pattern or "") + (condition.beat_class or ""), self.classes),
        ):
            if unknown_words := [word for word in asked if word not in known]:
                why = f"it knows {', '.join(known) or 'none'}" if len(known) < 20 else "it was trained on none"
                raise InputError(f"{self.name} cannot make {kind} {unknown_words[0]}; {why}")
        refuse_contradictions(condition)
        for code in self.weak_statements.keys() & set(condition.diagnoses or ()):
            message = f"{self.name} makes {code} badly: {self.weak_statements[code]}"
            warnings.warn(message, WeakStatementWarning, stacklevel=1)  # one place, so that each is shown once

    def nearest(self, condition: Condition) -> Condition:
        """As much of a real record's condition as this generator can honour, so that it is never refused.

        Its intervals and axis are left out. A statement is a cardiologist's, and outranks a measured rate or class.
        """
        rhythm = condition.rhythm if "rhythm" in self.fields else None
        values: dict[str, Any] = {
            "age": None if condition.age is None else max(condition.age, self.youngest),
            "sex": condition.sex,
            "diagnoses": condition.diagnoses and tuple(code for code in condition.diagnoses if code in self.statements),
            "rhythm": rhythm,
        }
        near = without_false_statements(Condition(**{name: values[name] for name in values if name in self.fields}))
        for name, value in (condition.findings or {}).items():
            with suppress(InputError):
                self.check(with_finding := near.updated(findings={name: value}))
                near = with_finding
        if "beat_class" in self.fields and condition.beat_class in self.classes and not rhythm:
            with suppress(InputError):
                check_implied_classes(with_class := replace(near, beat_class=condition.beat_class))
                if without_false_statements(with_class) == with_class:
                    near = with_class
        name = possible_rhythms(near)[0]
        if "heart_rate" in self.fields and condition.heart_rate and RHYTHM_TABLE[name].beat_class:
            ranges = [possible_rates(near, name) for name in possible_rhythms(near)]
            rate = np.clip(condition.heart_rate, min(low for low, _ in ranges), max(high for _, high in ranges))
            near = replace(near, heart_rate=float(np.clip(rate, *self._heart_rates)))
        return near

    @abstractmethod
    def _record_stream(self, request: GenerationRequest, index: int, condition: Condition) -> RecordStream:
        """Record `index`, for a checked condition. Its signal is at `request.fs`, in `self.leads`."""

    def _record_streams(
        self, request: GenerationRequest, wanted: Iterator[tuple[int, Condition]]
    ) -> Iterator[RecordStream]:
        """A RecordStream for each index and condition. A generator that works in batches overrides this."""
        return (self._record_stream(request, index, condition) for index, condition in wanted)

    def _finished(self, record: Record) -> Record:
        """Post-process a whole record. The chunks of a stream do not pass through this."""
        return record

    def _recorder(self, request: GenerationRequest, index: int, source: RecordStream) -> Recorder:
        origin = Origin(self.name, __version__, request.seed, index, request.copied or self.copied)
        leads, source_leads = self.recorded_leads(request), self._source(request).leads
        return Recorder(request, index, source, leads, origin, self.has_beats, self.has_states, source_leads)


def _on_one_blas_thread(records: Iterator[Record]) -> Iterator[Record]:
    """The limit holds while a record is made, and not while the caller uses it."""
    while True:
        with one_blas_thread():
            record = next(records, None)
        if record is None:
            return
        yield record


class LeadSelection(Generator):
    """Another generator's records, in some of its leads."""

    def __init__(self, source: Generator, leads: tuple[str, ...]) -> None:
        self.source, self.leads = source, leads
        self.rows = [source.leads.index(lead) for lead in self.leads]
        for name in (*Generator.__annotations__.keys() - {"leads"}, "has_beats", "has_states"):
            setattr(self, name, getattr(source, name))

    def with_leads(self, leads: Leads) -> Generator:
        return self.source.with_leads(leads)

    def _source(self, request: GenerationRequest) -> Generator:
        return self.source._source(request) if request.has_own_leads else self

    def reconstruct(self, record: Record, *, snr_db: float | None = None, seed: int = 0) -> Record:
        return self.source.reconstruct(record, snr_db=snr_db, seed=seed)

    def fill(self, record: Record, *, seed: int = 0) -> Record:
        return self.source.fill(record, seed=seed)

    def check(self, condition: Condition) -> None:
        self.source.check(condition)

    def check_request(self, request: GenerationRequest, condition: Condition) -> None:
        self.source.check_request(request, condition)

    def _record_stream(self, request: GenerationRequest, index: int, condition: Condition) -> RecordStream:
        return next(self._record_streams(request, iter([(index, condition)])))

    def _record_streams(
        self, request: GenerationRequest, wanted: Iterator[tuple[int, Condition]]
    ) -> Iterator[RecordStream]:
        for stream in self.source._record_streams(request, wanted):
            pieces = (Piece(signal[self.rows], beats) for signal, beats in stream.pieces)
            power = None if stream.normal_power is None else stream.normal_power[self.rows]
            yield stream._replace(pieces=pieces, normal_power=power)

    def _finished(self, record: Record) -> Record:
        return self.source._finished(record)
