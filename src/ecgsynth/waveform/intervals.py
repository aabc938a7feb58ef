"""Sets a patient's PR, QRS, QT and axis, on the scale of `measure`."""

import math
from collections.abc import Iterable
from copy import copy
from dataclasses import replace

import numpy as np

from ecgsynth.core.condition import INTERVALS_MS, Condition
from ecgsynth.core.criteria import SHORTEST_JT_MS, bazett, limits
from ecgsynth.heart.rhythm_plan import WIDE_STATEMENTS, RhythmPlan
from ecgsynth.signal.splines import ramp
from ecgsynth.waveform.delineation import delineate
from ecgsynth.waveform.patient import Patient
from ecgsynth.waveform.templates import Boundaries, Template, magnitude, periodic, pr_law

_ROUNDS = 2
_MAX_CORRECTION_S = 0.02  # a larger error is the delineator's, which has seen few extreme intervals
_NARROW_QRS_S = 0.1
_MIN_P_MV = 0.07  # RMS over the leads, at the peak, of a P wave that must be seen on its own
_MIN_T_MV, _MOST_T_GAIN = 0.2, 3  # likewise, of a T wave whose end must be seen
_MARGIN_MS = 11  # an interval lies this far inside its statement's limits, since it varies from beat to beat
_MOST_INSIDE_MS = 30
_FLUTTER_T_GAIN = 0.55  # real flutter has low T waves; those of a resting beat would hide the sawtooth


def fit_to_rhythm(patient: Patient, condition: Condition, plan: RhythmPlan) -> None:
    """Make a drawn patient's beat one that the rhythm can be read from: a plain P wave, a narrow QRS in SVT."""
    if plan.traits.learnt or not plan.usual:
        return
    _enlarge_flat_p_wave(patient, "sinus")
    normal = patient.complex("normal")
    if plan.traits.atria == "flutter":
        t_gain = 1 - (1 - _FLUTTER_T_GAIN) * ramp(normal.times, normal.marks[2], normal.marks[2] + 0.06)
        patient.complexes["normal"] = replace(normal, signal=normal.signal * t_gain)
    wide = set(WIDE_STATEMENTS) & set(condition.diagnoses or ())
    if plan.traits.narrow and not wide and normal.qrs > _NARROW_QRS_S:
        _replace_complex(patient, "normal", normal.with_intervals(_NARROW_QRS_S))


def make_measurable(patient: Patient, condition: Condition, plan: RhythmPlan) -> None:
    """Give the beat a P wave and an end of T from which an asked PR and QT can be read."""
    if condition.pr_ms:
        _enlarge_flat_p_wave(patient, plan.p_shape)
    if condition.qt_ms:
        is_flat = not {"LOWT", "NT_"}.isdisjoint(condition.diagnoses or ())
        name = plan.dominant_shape
        patient.complexes[name] = _with_plain_t_wave(patient.complex(name), 0 if is_flat else _MIN_T_MV)


def _enlarge_flat_p_wave(patient: Patient, name: str) -> None:
    p_wave = patient.atrial_wave(name)
    patient.atrial_waves[name] = p_wave.scaled(max(1, _MIN_P_MV / max(p_wave.size(), 1e-3)))


def _with_plain_t_wave(qrs_t: Template, least_mv: float) -> Template:
    """The complex with a T wave of this size or more that ends on the baseline. A U wave would pass for part of it."""
    times, (_, _, offset, t_peak, end) = qrs_t.times, qrs_t.marks
    signal = qrs_t.signal - qrs_t.at(np.array([end + 0.01])) * ramp(times, offset, end)
    signal *= 1 - ramp(times, end, min(end + 0.03, qrs_t.stop))
    gain = np.clip(least_mv / (magnitude(signal[:, times > offset + 0.04]).max() + 1e-6), 1, _MOST_T_GAIN)
    return replace(qrs_t, signal=(signal * (1 + (gain - 1) * ramp(times, offset, t_peak))).astype(np.float32))


def set_controls(patient: Patient, condition: Condition, plan: RhythmPlan, leads: np.ndarray) -> None:
    """Give the rhythm's own beat the intervals and axis in `condition`, at the plan's rate.

    leads: (leads, 8), those in which the record will be measured. A stretched wave does not measure exactly as much
    longer, so the beat is delineated and corrected.
    """
    name, p_name = plan.dominant_shape, plan.p_shape
    original = patient.complex(name)
    original = replace(original.with_intervals(qt=original.qt_at(plan.rr)), rr=plan.rr)
    if condition.axis_deg is not None:
        original = original.rotated(condition.axis_deg - original.axis_deg())
    p_wave = patient.atrial_wave(p_name) if condition.pr_ms else None
    asked = np.array([condition.pr_ms or np.nan, condition.qrs_ms or np.nan, condition.qt_ms or np.nan]) / 1000
    aims = asked.copy()
    for round_ in range(_ROUNDS + 1):
        pr, qrs, qt = (None if np.isnan(aim) else float(aim) for aim in aims)
        qrs_t = original.with_intervals(qrs, qt)
        placed = p_wave and pr and _with_pr(p_wave, qrs_t.marks[0], pr, plan.rr)
        if round_ == _ROUNDS or np.isnan(asked).all():
            break
        found = delineate(leads @ periodic([qrs_t, placed] if placed else [qrs_t], plan.rr), plan.rr)
        measured = np.array(
            [found.qrs_onset - found.p_onset, found.qrs_offset - found.qrs_onset, found.t_offset - found.qrs_onset]
        )
        errors = np.where(np.abs(measured - asked) < 2 * _MAX_CORRECTION_S, measured - asked, 0)
        aims = np.clip(aims - errors, asked - _MAX_CORRECTION_S, asked + _MAX_CORRECTION_S)
    _replace_complex(patient, name, qrs_t := _relabelled(qrs_t, asked[1], asked[2]))
    if placed:
        onset = qrs_t.marks[0] - asked[0]
        marks = (onset, *(max(mark, onset + 0.01 * (k + 1)) for k, mark in enumerate(placed.marks[1:])))
        patient.atrial_waves[p_name] = replace(placed, marks=marks)


def intervals_of(found: Boundaries) -> dict[str, float]:
    """A beat's pr_ms, qrs_ms and qt_ms. PR is NaN without a P wave."""
    pr = found.qrs_onset - found.p_onset if found.has_p else math.nan
    seconds = (pr, found.qrs_offset - found.qrs_onset, found.t_offset - found.qrs_onset)
    return {name: 1000 * value for name, value in zip(INTERVALS_MS, seconds, strict=True)}


def labelled_intervals(patient: Patient, plan: RhythmPlan) -> dict[str, float]:
    """The pr_ms, qrs_ms and qt_ms with which the conducted beat is drawn and labelled, at the plan's rate."""
    qrs_t, p_name = patient.complex("normal"), plan.p_shape
    p_wave, onset = patient.atrial_wave(p_name), qrs_t.marks[0]
    pr = (onset - p_wave.marks[0]) * (1 if plan.is_paced else pr_law(plan.rr) / pr_law(p_wave.rr))
    has_pr = plan.traits.has_pr
    return intervals_of(Boundaries(onset - pr, 0, onset, qrs_t.marks[2], onset + qrs_t.qt_at(plan.rr), has_pr))


def corrections(
    intervals: dict[str, float], statements: Iterable[str], heart_rate: float, margin_ms: float = _MARGIN_MS
) -> dict[str, float]:
    """A new value for each interval that makes a statement false. One that was far out comes to lie well inside."""
    corrected, statements = {}, tuple(statements)
    for name, value in intervals.items():
        low, high = limits(statements, name.replace("qt_", "qtc_"))
        if name == "qt_ms":
            low, high = (qtc / bazett(1, heart_rate) for qtc in (low, high))
        room = (high - low) / 2
        margin = min(margin_ms, 0.8 * room)
        if (outside := max(low + margin - value, value - high + margin)) > 0:
            inside = min(margin + min(outside / 2, _MOST_INSIDE_MS), room)
            corrected[name] = low + inside if value < low + margin else high - inside
    return corrected


def fit_to_statements(
    patient: Patient, condition: Condition, plan: RhythmPlan, leads: np.ndarray, is_real: bool
) -> Patient:
    """The patient with intervals that bear out the statements, such as a long PR for 1AVB. Asked intervals stay.

    is_real: the beat is changed only if a statement is false of it, and not if it is merely near the border.
    """
    if plan.dominant_shape != "normal" or not (plan.usual and condition.diagnoses):
        return patient
    intervals = labelled_intervals(patient, plan)
    free = {name: value for name, value in intervals.items() if getattr(condition, name) is None}
    wanted = corrections(free, condition.diagnoses or (), plan.heart_rate, 0 if is_real else _MARGIN_MS)
    if not wanted:
        return patient
    qrs, qt = (wanted.get(name, intervals[name]) for name in ("qrs_ms", "qt_ms"))
    if "qrs_ms" in wanted:  # QT would otherwise grow with it
        wanted["qt_ms"] = max(qt, qrs + SHORTEST_JT_MS) if condition.qt_ms is None else qt
    elif "qt_ms" in wanted and qt < qrs + SHORTEST_JT_MS and condition.qrs_ms is None:
        wanted["qrs_ms"] = qt - SHORTEST_JT_MS
    fitted = copy(patient)
    fitted.complexes, fitted.atrial_waves = dict(patient.complexes), dict(patient.atrial_waves)
    controls = {name: float(np.clip(value, *INTERVALS_MS[name])) for name, value in wanted.items()}
    set_controls(fitted, Condition.from_dict(controls), plan, leads)
    return fitted


def _with_pr(p_wave: Template, qrs_onset: float, pr: float, rr: float) -> Template:
    """The P wave this long before the QRS, and shortened if it would otherwise run into it."""
    onset, peak, offset = p_wave.marks
    share, start = min(1, (pr - 0.012) / (offset - onset)), qrs_onset - pr
    return replace(p_wave.warped((start, start + share * (peak - onset), start + share * (offset - onset))), rr=rr)


def _relabelled(qrs_t: Template, qrs: float, qt: float) -> Template:
    """The same signal with its boundaries at the asked intervals, where those are not NaN."""
    onset, _, offset, t_peak, end = qrs_t.marks
    if not np.isnan(qrs):
        onset, offset = onset * qrs / qrs_t.qrs, offset * qrs / qrs_t.qrs
    end = end if np.isnan(qt) else onset + qt
    return replace(qrs_t, marks=(onset, 0.0, offset, min(max(t_peak, offset + 0.01), end - 0.01), end))


def _replace_complex(patient: Patient, name: str, template: Template) -> None:
    """The sinus P wave moves with the onset of the conducted QRS, so that PR stays."""
    if name == "normal":
        moved = template.marks[0] - patient.complex(name).marks[0]
        patient.atrial_waves["sinus"] = patient.atrial_wave("sinus").shifted(moved)
    patient.complexes[name] = template
