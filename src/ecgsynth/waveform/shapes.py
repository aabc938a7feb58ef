"""Textbook beats in I, II and V1 to V6, and what each class of beat is made of."""

from collections.abc import Sequence

import numpy as np

from ecgsynth.heart.schedule import Beat
from ecgsynth.waveform.waves import Waves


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
