"""The `fourier` generator (Shyshkin et al.): one cycle as a Fourier series."""

from functools import cached_property, lru_cache
from os import PathLike
from pathlib import Path

import numpy as np

from ecgsynth.core.beats import BEAT_CLASSES
from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import InputError, integer, number, switch
from ecgsynth.core.leads import Leads, chosen_leads, lead_rows
from ecgsynth.generators.base import Generator
from ecgsynth.generators.real_sources import RecordOrPath, from_points, from_record
from ecgsynth.generators.recorder import RecordStream
from ecgsynth.generators.registry import find_weights
from ecgsynth.generators.request import GenerationRequest
from ecgsynth.generators.wave_weights import LeadMatrixFit
from ecgsynth.heart.population import complete_rhythm
from ecgsynth.heart.rhythm_plan import STATEMENTS_OF_RHYTHM, RhythmPlan
from ecgsynth.heart.schedule import Beat, beats_of, steady
from ecgsynth.waveform.buffer import painted
from ecgsynth.waveform.oscillations import AtrialFibrillation
from ecgsynth.waveform.series import Player, coefficients, cycle_times
from ecgsynth.waveform.waves import NORMAL, PACED, VENTRICULAR, Settings, Waves, checked_settings, class_gains

POINTS = (256, 512, 1024)
PATHOLOGIES = ("1AVB", "CLBBB", "CRBBB", "LAFB", "WPW", "LVH", "IMI", "ASMI", "ISC_", "LNGQT")
_RR_S = 0.8  # of the built-in cycles


class Fourier(Generator):
    """Plays the Fourier series of one cycle.

    record, points: take the cycle from a record, or from a CSV file of digitised points; otherwise it is built in,
    and follows the diagnoses. resolution: the points to which the cycle is resampled. hold_qrs: false stretches the
    whole cycle with the rate, as the paper does. variability: scales the heart-rate variability.
    """

    name = "fourier"
    fields: tuple[str, ...] = ("heart_rate", "beat_class", "pattern", "diagnoses")
    statements = ("NORM", *STATEMENTS_OF_RHYTHM, *PATHOLOGIES)

    def __init__(
        self,
        *,
        record: RecordOrPath | None = None,
        points: str | PathLike[str] | None = None,
        leads: Leads = 1,
        harmonics: int = 40,
        resolution: int = 512,
        waves: Settings | None = None,
        hold_qrs: bool = True,
        variability: float = 1,
    ) -> None:
        if resolution not in POINTS:
            raise InputError(f"resolution must be 256, 512 or 1024 points, not {resolution!r}")
        self.resolution, self.harmonics = int(resolution), integer("harmonics", harmonics, 1)
        if self.harmonics > resolution // 2:
            raise InputError(f"a cycle of {resolution} points holds {resolution // 2} harmonics, not {harmonics}")
        if record is not None and points is not None:
            raise InputError("give record or points, not both")
        self.variability, self.hold_qrs = number("variability", variability, 0, 3), switch("hold_qrs", hold_qrs)
        self.settings = checked_settings(waves, ("P", "QRS", "T"))
        self.source_cycle = None
        if record is not None:
            self.source_cycle = from_record(record, leads, self.resolution)
        elif points is not None:
            self.source_cycle = from_points(Path(points), chosen_leads(leads), self.resolution)
        if self.source_cycle:
            self.fields, self.classes = ("heart_rate", "beat_class"), ("N",)
            self.copied = "beat shapes"
        self.leads, self.rr = (
            (self.source_cycle.leads, self.source_cycle.rr) if self.source_cycle else (chosen_leads(leads), _RR_S)
        )
        self._player = lru_cache(maxsize=64)(self._make_player)

    def coefficients(self, diagnoses: object = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the Fourier series of the cycle for these `diagnoses`. The cycle starts midway between two beats.

        Returns:
            The coefficients aₖ and bₖ in mV, each of shape (leads, harmonics + 1).
        """
        condition = Condition.from_dict({"diagnoses": diagnoses})
        self.check(condition)
        series = coefficients(self._cycles(_shape_statements(condition))[0], self.harmonics)
        return series.real, -series.imag

    def waves(self, diagnoses: object = None) -> dict[str, dict[str, float]]:
        """Describe the waves of the cycle for these `diagnoses`, at the cycle's own heart rate.

        Returns:
            For each wave by name, a dict of `amplitude_mv`, `duration_ms` and `time_ms` (from the R peak).
        """
        condition = Condition.from_dict({"diagnoses": diagnoses})
        self.check(condition)
        waves = self._waves(_shape_statements(condition)).adjusted(self.settings)
        return {wave: waves.read(wave) for wave in ("P", "QRS", "T")}

    def _record_stream(self, request: GenerationRequest, index: int, condition: Condition) -> RecordStream:
        rng = request.rng(index, 0)
        if self.source_cycle and condition.heart_rate is None:
            condition = self.nearest(Condition(heart_rate=60 / self.rr))
        condition = complete_rhythm(condition, rng)
        player = self._player(_shape_statements(condition), request.fs)
        f_waves = (
            AtrialFibrillation(rng, lead_rows(self.leads), request.fs)
            if "AFIB" in (condition.diagnoses or ())
            else None
        )

        def draw(beats: list[Beat], rr: np.ndarray) -> np.ndarray:
            return player.rows([BEAT_CLASSES.index(beat.beat_class) for beat in beats], np.ones(len(beats)))

        beats = beats_of(steady(RhythmPlan.of(condition), rng, request.seconds, self.variability))
        return RecordStream(condition, painted(beats, request.fs, draw, player, f_waves))

    def _make_player(self, codes: tuple[str, ...], fs: float) -> Player:
        return Player(coefficients(self._cycles(codes), self.harmonics), self.rr, fs, self.hold_qrs)

    def _cycles(self, codes: tuple[str, ...]) -> np.ndarray:
        """(classes, leads, points)."""
        times = cycle_times(self.rr, self.resolution)
        if self.source_cycle:
            if not self.settings:
                return self.source_cycle.values[None]
            waves = self._waves(codes)  # the change in the fitted waves is added, so the rest of the cycle stays
            return (
                self.source_cycle.values
                + self._wrapped(waves.adjusted(self.settings), times)
                - self._wrapped(waves, times)
            )[None]
        others = [kind.through(lead_rows(self.leads)).at(self.rr) for kind in (VENTRICULAR, PACED)]
        conducted = self._waves(codes).adjusted(self.settings)
        parts = [self._wrapped(conducted, times, wave) for wave in ("P", "QRS", "T")]
        gains = class_gains([Beat(0, name) for name in BEAT_CLASSES], ("P", "QRS", "T"), "AFIB" in codes)
        ectopic = np.tensordot(gains[:, 1:, 1], [self._wrapped(kind, times) for kind in others], 1)
        return np.tensordot(gains[:, 0], parts, 1) + ectopic

    def _wrapped(self, waves: Waves, times: np.ndarray, wave: str | None = None) -> np.ndarray:
        """A wave that passes one end of the cycle comes in at the other."""
        return np.sum([waves.curve(times + turn * self.rr, wave) for turn in (-1, 0, 1)], axis=0)

    def _waves(self, codes: tuple[str, ...]) -> Waves:
        if self.source_cycle:
            from ecgsynth.waveform.wave_fit import fit_cycle

            return fit_cycle(self.source_cycle.values, cycle_times(self.rr, self.resolution), self.rr)
        if pathologies := tuple(code for code in codes if code in PATHOLOGIES):
            waves = self._fit.waves.waves(Condition(heart_rate=60 / self.rr, diagnoses=(*pathologies, "SR")), "N", None)
            return waves.centred().through(lead_rows(self.leads))
        return NORMAL.through(lead_rows(self.leads)).at(self.rr)

    @cached_property
    def _fit(self) -> LeadMatrixFit:
        return LeadMatrixFit.load(find_weights("lead_matrix"))


def _shape_statements(condition: Condition) -> tuple[str, ...]:
    return tuple(sorted(code for code in condition.diagnoses or () if code in (*PATHOLOGIES, "AFIB")))
