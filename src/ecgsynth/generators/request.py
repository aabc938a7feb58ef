"""The arguments of `generate` and `stream`, checked."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ecgsynth.core.condition import GENERATED_RATES, REQUEST_FIELDS, Condition
from ecgsynth.core.errors import InputError, integer, number, one_of, switch, unknown

if TYPE_CHECKING:
    from ecgsynth.generators.real_sources import RealBeat
    from ecgsynth.heart.long_term.timeline import Step
    from ecgsynth.heart.replay import Replay
    from ecgsynth.heart.schedule import Schedule
    from ecgsynth.waveform.artifacts import Artifact

MAX_RECORDS = 10_000_000
MAX_SECONDS = 31 * 86_400
MAX_SAMPLES = 2_000_000_000  # of one lead of one record
PROFILES = {"steady": 10, "holter": 86_400, "exercise": 1200}  # each with its usual length in seconds


class _DefaultSeconds(int):
    """The 10 s of a record whose length was not given. A replay, a timeline and a profile have their own instead."""


DEFAULT_SECONDS = _DefaultSeconds(10)
REQUEST_OPTIONS = ("like", "replay", "timeline", "profile")  # the keywords that only some generators take
REQUEST_KEYS = ("seed", "seconds", "fs", "artifacts", "snr_db", *REQUEST_OPTIONS, "af_burden", "noise_bouts")


@dataclass(frozen=True)
class GenerationRequest:
    """What all the records of one call share. The fields are the keywords of `Generator.generate`, and one more.

    schedules: record index → the events to draw, in place of those that the record's condition would bring. The
        condition then only describes the patient. It is for the generators that take `replay`.
    """

    seed: int = 0
    seconds: float = DEFAULT_SECONDS
    fs: float = 500
    artifacts: Any = None
    snr_db: float | None = None
    like: Any = None
    replay: Any = None
    timeline: Any = None
    profile: str | None = None  # None once it is checked, if it is "steady"
    af_burden: float | None = None
    noise_bouts: bool = True
    schedules: "Callable[[int], Schedule] | None" = field(default=None, kw_only=True, repr=False)
    steps: "list[Step] | None" = field(init=False, default=None)
    real_beat: "RealBeat | None" = field(init=False, default=None)
    real_rhythm: "Replay | None" = field(init=False, default=None)
    noises: tuple["Artifact", ...] = field(init=False, default=())

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", integer("seed", self.seed, 0, 2**63 - 1))
        if self.timeline is not None or self.profile not in (None, "steady") or self.af_burden is not None:
            self._read_course()
        else:
            object.__setattr__(self, "profile", None)
        if self.like is not None or self.replay is not None:
            self._read_sources()
        object.__setattr__(self, "seconds", number("seconds", self.seconds, 1, MAX_SECONDS))
        object.__setattr__(self, "fs", number("fs", self.fs, 50, 10_000, "Hz"))
        if self.samples > MAX_SAMPLES:
            raise InputError(f"seconds × fs is {self.samples:,} samples; a record holds {MAX_SAMPLES:,} at most")
        if self.artifacts or self.snr_db is not None:
            from ecgsynth.generators.artifact_options import checked_artifacts  # loads scipy

            object.__setattr__(self, "noises", checked_artifacts(self.artifacts, self.snr_db, self.fs))

    def _read_sources(self) -> None:
        from ecgsynth.generators.real_sources import real_beat, real_rhythm

        if self.like is not None:
            object.__setattr__(self, "real_beat", real_beat(self.like))
        if self.replay is not None:
            object.__setattr__(self, "real_rhythm", replay := real_rhythm(self.replay))
            self._end_by(replay.seconds, "the record to replay")

    def _read_course(self) -> None:
        profile = one_of("profile", "steady" if self.profile is None else self.profile, PROFILES)
        object.__setattr__(self, "profile", None if profile == "steady" else profile)
        if len(given := [name for name in ("replay", "timeline", "profile") if getattr(self, name) is not None]) > 1:
            raise InputError(f"{given[0]} and {given[1]} each decide the rhythm; give one of them")
        if self.af_burden is not None:
            if isinstance(self.af_burden, Real) and 1 < float(self.af_burden) <= 100:
                percent = float(self.af_burden)
                raise InputError(
                    f"af_burden is a share from 0 to 1, not {percent:g}; for {percent:g}% give {percent / 100:g}"
                )
            object.__setattr__(self, "af_burden", number("af_burden", self.af_burden, 0, 1))
            if profile != "holter":
                raise InputError("af_burden is for profile=holter")
        switch("noise_bouts", self.noise_bouts)
        if self.timeline is not None:
            from ecgsynth.io.tables.timelines import timeline_steps

            object.__setattr__(self, "steps", steps := timeline_steps(self.timeline))
            self._end_by(
                number("a timeline's length", sum(step.seconds for step in steps), 1, MAX_SECONDS, "s"), "the timeline"
            )
        elif isinstance(self.seconds, _DefaultSeconds):
            object.__setattr__(self, "seconds", PROFILES[profile])

    def _end_by(self, seconds: float, source: str) -> None:
        if isinstance(self.seconds, _DefaultSeconds):
            object.__setattr__(self, "seconds", seconds)
        elif number("seconds", self.seconds, 1) > seconds + 0.01:
            raise InputError(f"seconds is {self.seconds:g}, but {source} lasts {seconds:g}")

    @property
    def changes(self) -> bool:
        """Whether the patient goes through a timeline, a Holter day or an exercise test."""
        return bool(self.steps or self.profile)

    @property
    def has_end(self) -> bool:
        """Whether there is nothing to stream after `seconds`."""
        return bool(self.real_rhythm or self.steps or self.profile == "exercise")

    @property
    def copied(self) -> str | None:
        """What the records copy from a real person, as `Origin.copied` says it."""
        parts = [name for name, source in (("shapes", self.like), ("times", self.replay)) if source is not None]
        return f"beat {' and '.join(parts)}" if parts else None

    @property
    def samples(self) -> int:
        return round(self.seconds * self.fs)

    def rng(self, index: int, stream: int) -> np.random.Generator:
        """Random stream number `stream` of record `index`. The streams are independent."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(index, stream)))


def shared_condition(keywords: Mapping[str, Any], others: Iterable[str]) -> Condition:
    """The Condition that a call's keywords give. `others` are its other keywords, for the hint at a misspelt one."""
    for key in keywords:
        if key not in REQUEST_FIELDS:
            raise unknown("keyword", key, (*others, *REQUEST_FIELDS))
    if keywords.get("heart_rate") is not None:
        number("heart_rate", keywords["heart_rate"], *GENERATED_RATES, unit="bpm")
    return Condition(**keywords)


def list_conditions(n: int | None, conditions: object, shared: Condition) -> list[Condition]:
    """One condition for each record. `shared` fills the fields that a record's own condition leaves out."""
    n = None if n is None else integer("n", n, 1, MAX_RECORDS)
    if conditions is None:
        return [shared] * (n or 1)
    if isinstance(conditions, str | Mapping) or not isinstance(conditions, Iterable):
        raise InputError("conditions must be a list with a dict or a Condition for each record")
    listed = []
    for i, item in enumerate(conditions):
        try:
            if not isinstance(item, Condition | Mapping):
                raise InputError(f"expected a dict or a Condition, not {item!r}")
            fields = (item if isinstance(item, Condition) else Condition.from_dict(item)).to_dict()
            listed.append(replace(shared, **fields))
        except InputError as error:
            raise InputError(f"conditions[{i}]: {error}") from None
    if not listed:
        raise InputError("conditions is empty")
    if n not in (None, len(listed)):
        raise InputError(f"n is {n}, but there are {len(listed)} conditions; each makes one record")
    return listed
