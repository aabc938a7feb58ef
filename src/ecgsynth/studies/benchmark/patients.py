"""The generated patients of the sequence protocol: their rhythms, their records, and the views of those."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ecgsynth.core.condition import Condition
from ecgsynth.core.leads import LEADS
from ecgsynth.core.record import Record
from ecgsynth.data.beat_set import MIN_BEATS, BeatSet, joined
from ecgsynth.generators.base import Generator
from ecgsynth.generators.request import GenerationRequest
from ecgsynth.heart.schedule import Stretch
from ecgsynth.storage.progress import progress
from ecgsynth.studies.benchmark.ambulatory import ambulatory_view
from ecgsynth.studies.benchmark.cohort import Cohort
from ecgsynth.studies.benchmark.real_rhythms import real_windows
from ecgsynth.studies.benchmark.rhythms import fibrillating_at, holter_rhythm, replayed_rhythm, simulated_rhythm
from ecgsynth.studies.classifiers.beat_sequences import FS, beat_sequence

_HOLTER_SHARE, _REPLAYED_SHARE = 0.1, 0.4  # of the patients; the rest are simulated over wide ranges
_BUNDLE_BRANCH_BLOCKS = {"CLBBB": 0.08, "CRBBB": 0.1}  # shares of the patients, beyond the generator's own
_WIDE_QRS_MS = 140  # in place of such a block, for a generator that does not know it
_RESTING_RATES = (50, 95)


def patient_rhythms(cohort: Cohort) -> list[Stretch]:
    """Each patient's events. They depend on the cohort's settings alone."""
    rng = np.random.default_rng(cohort.seed)
    windows = []
    if cohort.replay:
        windows = real_windows(cohort.replay, round(_REPLAYED_SHARE * cohort.patients), cohort.seconds, rng)
    rngs = iter(rng.spawn(cohort.patients))
    rhythms = [replayed_rhythm(window, cohort.seconds, next(rngs)) for window in windows]
    rhythms += [holter_rhythm(cohort.seconds, next(rngs)) for _ in range(round(_HOLTER_SHARE * cohort.patients))]
    return rhythms + [simulated_rhythm(cohort.seconds, own_rng) for own_rng in rngs]


def patient_records(cohort: Cohort, generator: Generator) -> Iterator[Record]:
    """Each patient's record.

    A generator that cannot follow a schedule gets the patterns of the single-beat protocol instead.
    """
    if "replay" not in generator.request_options:
        return cohort.records(generator, cohort.seed)
    if generator.name == "gaussian":  # which is loaded with one lead
        generator = generator.with_leads(len(LEADS))
    rhythms, rng = patient_rhythms(cohort), np.random.default_rng([cohort.seed, 1])
    conditions = [_condition(rhythm, generator, rng) for rhythm in rhythms]
    request = GenerationRequest(cohort.seed, cohort.seconds, FS, schedules=lambda index: iter([rhythms[index]]))
    return progress(generator.records(request, conditions), len(conditions), "Generating")


def _condition(rhythm: Stretch, generator: Generator, rng: np.random.Generator) -> Condition:
    """The patient who has this rhythm. The generator draws the age, the sex and the other statements."""
    times = [beat.time for beat in rhythm.beats]
    rate = float(np.clip(60 / np.diff(times).mean(), *_RESTING_RATES))
    in_af = fibrillating_at(rhythm, times).all() and "AFIB" in generator.statements
    condition = Condition(heart_rate=round(rate), rhythm="afib" if in_af else "sinus")
    blocks = [*_BUNDLE_BRANCH_BLOCKS, None]
    block = blocks[np.searchsorted(np.cumsum(list(_BUNDLE_BRANCH_BLOCKS.values())), rng.random())]
    if block is None:
        return condition
    if block in generator.statements:
        return replace(condition, diagnoses=(block,))
    return replace(condition, qrs_ms=_WIDE_QRS_MS)


def view_beats(records: Iterable[Record], views: int, noise_mv: float, warp: float, seed: int) -> BeatSet:
    """The beats of `views` ambulatory views of each record, in half precision. Each view has its own number."""
    sets: list[BeatSet] = []
    for index, record in enumerate(records):
        rng = np.random.default_rng([seed, index])
        for _ in range(views if len(record.beats or ()) >= MIN_BEATS else 0):
            beats = beat_sequence(ambulatory_view(record, noise_mv, warp, rng), len(sets))
            signals, references, features = (column.astype(np.float16) for column in beats[:3])
            sets.append(BeatSet(signals, references, features, beats.classes, beats.records))
    return joined(sets)
