"""The same patient's beat with another diagnosis. Only the part of the beat that a statement is about changes."""

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from ecgsynth.core.statements import ST_STATEMENTS
from ecgsynth.signal.splines import ramp
from ecgsynth.waveform.templates import Split, Template, complex_of, grid

T_WAVE_STATEMENTS = (
    *("NDT", "NST_", "DIG", "LNGQT", "EL", "LOWT", "NT_", "INVT", "TAB_"),
    *("ISC_", "ISCAL", "ISCIN", "ISCIL", "ISCAS", "ISCLA", "ISCAN", "INJAS", "INJAL", "INJIN", "INJLA", "INJIL"),
)
P_WAVE_STATEMENTS = ("1AVB", "LPR", "LAO/LAE", "RAO/RAE")
# The shift in I, II and V1 to V6, over that in the lead where it is largest.
_DEPRESSION = (-0.45, -0.75, 0.2, -0.15, -0.55, -0.9, -1.0, -0.8)
_ELEVATIONS = {
    "anterior": (0.3, -0.3, 0.55, 1.0, 1.0, 0.75, 0.4, 0.15),
    "inferior": (-0.3, 0.7, -0.15, -0.45, -0.3, 0.0, 0.2, 0.3),
    "anteroseptal": (0.1, -0.2, 0.8, 1.0, 0.8, 0.35, 0.0, -0.15),
    "anterolateral": (0.45, -0.2, 0.1, 0.6, 0.9, 1.0, 0.85, 0.6),
    "lateral": (0.8, 0.0, -0.3, -0.15, 0.05, 0.4, 1.0, 0.9),
    "inferolateral": (0.1, 0.95, -0.3, -0.45, -0.2, 0.25, 0.7, 0.8),
    "posterior": (0.0, 0.3, -0.6, -1.0, -0.85, -0.35, 0.15, 0.5),  # seen from the front, as its mirror image
}
_INFARCT_SITES = {
    "AMI": "anterior",
    "ASMI": "anteroseptal",
    "ALMI": "anterolateral",
    "LMI": "lateral",
    "IMI": "inferior",
    "IPMI": "inferior",
    "ILMI": "inferolateral",
    "IPLMI": "inferolateral",
    "PMI": "posterior",
}


def infarct_site(statements: Iterable[str]) -> str | None:
    """Where the first infarct among the statements lies, and so its ST elevation. None if there is none."""
    return next((_INFARCT_SITES[code] for code in statements if code in _INFARCT_SITES), None)


def qrs_statements(statements: Collection[str]) -> set[str]:
    """Those that change the QRS complex, and with it the T wave."""
    return set(statements) - {*ST_STATEMENTS, *T_WAVE_STATEMENTS, *P_WAVE_STATEMENTS}


def with_redrawn_parts(beat: Split, redrawn: Split, statements: Collection[str]) -> Split:
    """`beat`, with the parts of `redrawn` that these statements are about."""
    qrs_t = beat.complex
    if qrs_statements(statements):
        qrs_t = redrawn.complex
    elif set(statements) & set(T_WAVE_STATEMENTS):
        qrs_t = _with_t_wave(qrs_t, redrawn.complex)
    atrial = redrawn if set(statements) & {*P_WAVE_STATEMENTS, "WPW"} and redrawn.p_wave else beat
    p_wave = atrial.p_wave and atrial.p_wave.shifted(qrs_t.marks[0] - atrial.complex.marks[0])
    return Split(qrs_t, p_wave, beat.baseline)


def _with_t_wave(qrs_t: Template, other: Template) -> Template:
    onset, _, offset, *_ = qrs_t.marks
    other = other.shifted(offset - other.marks[2])
    times = grid(qrs_t.start, other.stop)
    weight = ramp(times, offset - 0.005, offset + 0.03)
    signal = qrs_t.at(times) * (1 - weight) + other.at(times) * weight
    return complex_of(signal, times, onset, offset, other.marks[4], qrs_t.rr)


def with_st_shift(beat: Split, site: str | None, rng: np.random.Generator) -> Split:
    """An elevation of 0.25 to 0.4 mV at `site` or, for None, a flat depression of 0.15 to 0.25 mV, deepest in V5."""
    if site is None:
        shift = np.array(_DEPRESSION) * rng.uniform(0.15, 0.25)
    else:
        shift = np.array(_ELEVATIONS[site]) * rng.uniform(0.25, 0.4)
    times, (_, _, offset, t_peak, end) = beat.complex.times, beat.complex.marks
    window = ramp(times, offset - 0.03, offset) * (1 - ramp(times, (offset + 2 * t_peak) / 3, end))
    signal = beat.complex.signal + (shift[:, None] * window).astype(np.float32)
    return beat._replace(complex=replace(beat.complex, signal=signal))
