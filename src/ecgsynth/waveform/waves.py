"""Beats as sums of Gaussians, and the textbook beats in I, II and V1 to V6."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ecgsynth.core.errors import InputError, number, one_of
from ecgsynth.heart.schedule import Beat

SPAN = 2.5  # a Gaussian lasts this many widths either side of its centre
_PAINTED_SPAN = 4.5
_RATE_EXPONENTS = {"P": 0.3, "T": 0.5}  # of RR: QT follows the rate, PR a little, QRS not at all
# QT adapts to a change of rate over minutes, so one interval moves a wave only this share of the way.
RR_SHARE = 0.6
_QRS = ("Q", "R", "S", "QRS")
_LIMITS = {"amplitude_mv": (-10, 10), "duration_ms": (10, 600), "time_ms": (-450, 600)}

# Wave → any of amplitude_mv, duration_ms and time_ms
Settings = Mapping[str, Mapping[str, float]]


@dataclass(frozen=True, eq=False)
class Waves:
    """One beat as W Gaussians.

    names: the wave that each Gaussian is part of. centres, widths: (W,) seconds, from the R peak.
    amplitudes: (W, channels) mV. rr: the interval at which the beat has these times.
    """

    names: tuple[str, ...]
    centres: np.ndarray
    widths: np.ndarray
    amplitudes: np.ndarray
    rr: float = 1.0

    @cached_property
    def exponents(self) -> np.ndarray:
        return np.array([_RATE_EXPONENTS.get(name, 0.0) for name in self.names])

    def at(self, rr: float) -> "Waves":
        """The beat at another RR interval, in seconds."""
        scale = (rr / self.rr) ** self.exponents
        return Waves(self.names, self.centres * scale, self.widths * scale, self.amplitudes, rr)

    def through(self, matrix: np.ndarray) -> "Waves":
        """The beat with its channels mixed by `matrix`, (new channels, channels)."""
        return replace(self, amplitudes=self.amplitudes @ matrix.T)

    def centred(self) -> "Waves":
        """Shifted so that the QRS has its greatest magnitude at time 0, where its annotation is."""
        times = np.arange(-80, 81) / 1000
        return replace(self, centres=self.centres - times[np.square(self.curve(times, "QRS")).sum(axis=0).argmax()])

    def members(self, wave: str) -> np.ndarray:
        """(W,) bool: the Gaussians of this wave."""
        return np.array([name == wave or (wave == "QRS" and name in _QRS) for name in self.names])

    def curve(self, times: np.ndarray, wave: str | None = None) -> np.ndarray:
        """(channels, times): the whole beat, or one wave of it."""
        chosen = self.members(wave) if wave else slice(None)
        bumps = np.exp(-0.5 * ((times - self.centres[chosen, None]) / self.widths[chosen, None]) ** 2)
        return self.amplitudes[chosen].T @ bumps

    def read(self, wave: str) -> dict[str, float]:
        """Measure a wave: its signed peak in the channel where it is tallest, its duration, and its middle."""
        chosen = self.members(wave)
        start = (self.centres - SPAN * self.widths)[chosen].min()
        stop = (self.centres + SPAN * self.widths)[chosen].max()
        curve = self.curve(np.linspace(start, stop, 101), wave)
        values = curve.flat[np.abs(curve).argmax()], 1000 * (stop - start), 500 * (start + stop)
        return dict(zip(_LIMITS, map(float, values), strict=True))

    def adjusted(self, settings: Settings) -> "Waves":
        """With the waves set so that `read` gives these values; `settings` has passed `checked_settings`."""
        waves = self
        for wave, wanted in settings.items():
            chosen, now = waves.members(wave), waves.read(wave)
            wanted = now | dict(wanted)
            stretch, pivot = wanted["duration_ms"] / now["duration_ms"], 0.0 if wave in ("QRS", "R") else 1e-3
            centres = pivot * wanted["time_ms"] + (waves.centres - pivot * now["time_ms"]) * stretch
            gain = wanted["amplitude_mv"] / now["amplitude_mv"] if now["amplitude_mv"] else 0.0
            waves = replace(
                waves,
                centres=np.where(chosen, centres, waves.centres),
                widths=np.where(chosen, waves.widths * stretch, waves.widths),
                amplitudes=np.where(chosen[:, None], waves.amplitudes * gain, waves.amplitudes),
            )
        return waves


def checked_settings(settings: object, names: Sequence[str]) -> Settings:
    if settings is None:
        return {}
    if not isinstance(settings, Mapping) or not all(isinstance(one, Mapping) for one in settings.values()):
        raise InputError(f"waves must look like {{'T': {{'amplitude_mv': 0.5}}}}, not {settings!r}")
    checked: dict[str, dict[str, float]] = {}
    for given, values in settings.items():
        wave = one_of("wave", given, names)
        for key, value in values.items():
            key = one_of(f"setting of wave {wave}", key, _LIMITS)
            if key == "time_ms" and wave in ("QRS", "R"):
                raise InputError(f"waves.{wave}.time_ms cannot be set: times are counted from the R peak")
            checked.setdefault(wave, {})[key] = number(f"waves.{wave}.{key}", value, *_LIMITS[key])
    return checked


def bumps(
    centres: np.ndarray, widths: np.ndarray, heights: np.ndarray, rows: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """Gaussians, with centres and widths in samples, each added to its row of an array of this shape."""
    # Widened at constant area, as an anti-aliasing filter would: at a low rate an R wave is under a sample wide.
    blurred = np.sqrt(widths**2 + 0.1)
    first = np.maximum(np.ceil(centres - _PAINTED_SPAN * blurred), 0).astype(np.intp)
    counts = np.maximum(np.minimum(np.ceil(centres + _PAINTED_SPAN * blurred), shape[1]).astype(np.intp) - first, 0)
    ends = counts.cumsum()
    samples = np.arange(ends[-1] if len(ends) else 0) + (first - ends + counts).repeat(counts)
    distances = (samples - centres.repeat(counts)) * (math.sqrt(0.5) / blurred).repeat(counts)
    values = np.exp(-distances * distances) * (heights * widths / blurred).repeat(counts)
    return np.bincount(samples + (rows * shape[1]).repeat(counts), values, shape[0] * shape[1]).reshape(shape)


class Painter:
    """Paints beats of several kinds, each kind a Waves with the same names and channels."""

    def __init__(self, kinds: Sequence[Waves], fs: float) -> None:
        self.fs, self.names, self.exponents = fs, kinds[0].names, kinds[0].exponents
        self.rr = np.array([kind.rr for kind in kinds])
        self.centres = np.array([kind.centres for kind in kinds])
        self.widths = np.array([kind.widths for kind in kinds])
        self.amplitudes = np.concatenate([kind.amplitudes for kind in kinds])

    def rows(self, rr: np.ndarray, shifts: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """rr: (beats,). shifts: (beats, W) seconds. gains: (beats, kinds, W), zero for a kind that a beat is not."""
        return np.concatenate([rr[:, None], shifts, gains.reshape(len(rr), self.centres.size)], axis=1)

    def __call__(self, times: np.ndarray, rows: np.ndarray, start: int, samples: int) -> np.ndarray:
        count = len(self.names)
        gains = rows[:, 1 + count :]
        beat, bump = gains.nonzero()
        kind, wave = np.divmod(bump, count)
        scale = (rows[beat, 0] / self.rr[kind]) ** (RR_SHARE * self.exponents[wave])
        centres = (times[beat] + self.centres[kind, wave] * scale + rows[beat, 1 + wave]) * self.fs - start
        widths, heights = self.widths[kind, wave] * scale * self.fs, gains[beat, bump]
        if self.amplitudes.shape[1] == 1:
            return bumps(centres, widths, heights * self.amplitudes[bump, 0], 0 * bump, (1, samples))
        used, rows = np.unique(bump, return_inverse=True)
        return self.amplitudes[used].T @ bumps(centres, widths, heights, rows, (len(used), samples))


def _waves(*rows: Sequence[float]) -> Waves:
    """A row for each of P, Q, R, S and T: centre and width in ms at 60 bpm, then the amplitudes in mV."""
    table = np.array(rows)
    return Waves(tuple("PQRST"), table[:, 0] / 1000, table[:, 1] / 1000, table[:, 2:])


NORMAL = _waves(
    (-150, 21, 0.08, 0.14, 0.04, 0.05, 0.06, 0.06, 0.06, 0.05),
    (-24, 8, -0.08, -0.12, 0.22, 0.45, 0.25, -0.04, -0.12, -0.12),
    (0, 11, 0.75, 1.15, -0.8, -1.05, 0.45, 1.45, 1.45, 1.1),
    (26, 9, -0.14, -0.24, -0.2, -0.4, -0.75, -0.5, -0.3, -0.15),
    (250, 46, 0.22, 0.3, 0.05, 0.5, 0.5, 0.42, 0.33, 0.24),
)
VENTRICULAR = _waves(
    (-150, 21, 0, 0, 0, 0, 0, 0, 0, 0),
    (-45, 15, 0.08, 0.2, 0.1, 0.15, 0.1, 0.1, 0.15, 0.15),
    (0, 22, 0.5, 1.6, -1.2, -1.8, -1.0, 0.6, 1.3, 1.3),
    (50, 16, 0.1, 0.25, -0.25, -0.4, -0.3, -0.1, 0.1, 0.2),
    (270, 62, -0.18, -0.55, 0.4, 0.65, 0.45, -0.1, -0.4, -0.4),
)
PACED = _waves(  # its first deflection is the pacing spike
    (-150, 21, 0, 0, 0, 0, 0, 0, 0, 0),
    (-68, 1.5, 0.25, -0.5, -0.4, -0.5, -0.5, -0.5, -0.4, -0.3),
    (0, 24, 0.7, -1.2, -1.0, -1.5, -1.7, -1.5, -1.0, -0.5),
    (52, 17, 0.25, -0.3, -0.2, -0.35, -0.4, -0.35, -0.2, -0.05),
    (300, 58, -0.22, 0.4, 0.35, 0.55, 0.6, 0.5, 0.3, 0.12),
)

# Beat class → its shares of the record's own beat, the ventricular one and the paced one.
_MIXTURES = {"N": (1, 0, 0), "S": (1, 0, 0), "V": (0, 1, 0), "F": (0.5, 0.5, 0), "Q": (0, 0, 1)}
_ECTOPIC_P = -0.6  # an atrial premature beat starts elsewhere, so its P wave differs


def class_gains(beats: Sequence[Beat], names: Sequence[str], fibrillating: bool) -> np.ndarray:
    """(beats, 3, W): the gain of each wave of the own, the ventricular and the paced beat."""
    p_gains = [0 if fibrillating else _ECTOPIC_P if beat.beat_class == "S" else 1 for beat in beats]
    waves = np.where([name == "P" for name in names], np.array(p_gains, float)[:, None], 1)
    return np.array([_MIXTURES[beat.beat_class] for beat in beats]).reshape(-1, 3, 1) * waves[:, None]
