"""What the laws of Einthoven and Goldberger, and an ECG's size, prove about a file's leads: their order and scales.

A fault is mended if the laws prove the right values, and is refused if they prove only that these are wrong. A file
that ecgsynth wrote is never changed or refused: it gives back what was written.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import permutations

import numpy as np

from ecgsynth.core.errors import InputError
from ecgsynth.core.leads import INDEPENDENT, LEADS, LIMB_FROM_I_II
from ecgsynth.core.record import Record
from ecgsynth.io.common.channel_names import Kind, is_signal_name, kind_of, lead_name
from ecgsynth.io.common.channels import activity, beat_together
from ecgsynth.io.common.numbers import SpooledColumn, millivolts_per
from ecgsynth.io.common.reading import Reading

_USUAL_MV = (0.02, 8)  # of a beat, from its lowest to its highest, in the median lead
_POSSIBLE_MV = (0.01, 40)  # in any lead
_OTHER_UNIT_RATIO = 50  # between a lead and the median lead. Real leads reach 10, and units differ by 1,000
_BEAT_S = 2  # a shorter stretch may hold only baseline
_NOISY = 0.1  # a law error that is worth a warning
_JUDGED_S = 10  # for the laws; some machines store a calibration pulse after that
_AS_THEY_STAND = "units=mV takes values in mV as they stand"

# The law error that is allowed in a usual order, if no other order fits better. The second is MIMIC's.
_USUAL_ORDERS: dict[tuple[int, ...], float] = {(0, 1, 2, 3, 4, 5): 0.3, (0, 1, 2, 3, 5, 4): 0.15}

LIMB = LEADS[:6]
EXACT = 0.02  # the law error that rounding leaves; real records in a wrong order have at least 0.05
JUDGED_SAMPLES = 30_000

Signals = np.ndarray | Sequence[np.ndarray | SpooledColumn]  # (leads, samples)


def checked_signal(reading: Reading, record: Record) -> Record:
    """The record, with the limb leads' names and sizes that the lead laws prove. What cannot be an ECG is refused."""
    error = _limb_error(record)
    if error > EXACT and not reading.by_ecgsynth:
        record = _with_lawful_limb_leads(reading, record)
        error = _limb_error(record)
    spans = _beat_spans(record)
    if not reading.by_ecgsynth:
        _refuse_other_units(reading, record, spans)
    is_whole_beat = record.seconds >= _BEAT_S and (spans > 0).any()
    if is_whole_beat and not _USUAL_MV[0] <= (span := np.median(spans[spans > 0])) <= _USUAL_MV[1]:
        reading.warn("size", f"its beats span {span:.3g} mV, which is unlike an ECG; the file's own scale was followed")
    if empty := [lead for lead, row in zip(record.leads, record.signal, strict=True) if np.isnan(np.fmax.reduce(row))]:
        reading.warn("empty", f"{', '.join(empty)} has no values, only gaps")
    if error > _NOISY:
        reading.warn("lead laws", f"its limb leads break the lead laws by {error:.0%}; they are as the file holds them")
    return record


def _limb(record: Record) -> tuple[list[int], list[str], np.ndarray]:
    """The rows, the names and the covariance of the limb leads that are not flat or empty."""
    head = record.signal[:, : round(_JUDGED_S * record.fs)]
    varies = np.fmax.reduce(head, axis=1) > np.fmin.reduce(head, axis=1)
    rows = [k for k, lead in enumerate(record.leads) if lead in LIMB and varies[k]]
    return rows, [record.leads[k] for k in rows], covariance(head[rows]) if rows else np.zeros((0, 0))


def _limb_error(record: Record) -> float:
    _, leads, cov = _limb(record)
    return law_error(leads, cov) if len(leads) >= 3 else 0


def _with_lawful_limb_leads(reading: Reading, record: Record) -> Record:
    """Five leads that agree show which is the wrong one. With fewer, only a wrong unit is beyond doubt."""
    rows, leads, cov = _limb(record)
    if not cov.diagonal().all():
        return record
    error = law_error(leads, cov)
    enough, proven = len(rows) >= 5, min(1.5 * EXACT, error / 5)
    # Some machines break the laws by a tenth. A unit, a sign or an order stands out even then; any factor does not.
    noise = error_at_best_scales(leads, cov)
    evident = max(proven, min(1.5 * _NOISY, error / 3, 2 * noise)) if enough else proven
    fits = [best_factor(leads, cov, k) for k in range(len(rows))]
    for k in np.argsort([left for _, left in fits]):
        factor, left = fits[k]
        usual = [one for one in (1000, 0.001, *[-1] * enough) if math.isclose(factor, one, rel_tol=0.15)]
        if (usual and left <= evident) or (enough and left <= proven and _is_scaled_copy(cov, k)):
            factor = usual[0] if usual and (left > proven or math.isclose(factor, usual[0], rel_tol=0.05)) else factor
            reading.facts["corrected"] = f"{leads[k]} was multiplied by {factor:.3g}, as the lead laws prove"
            signal = record.signal.copy()
            signal[rows[k]] *= factor
            return replace(record, signal=signal)
    order, left = best_order(leads, cov)
    moved = [lead for k, lead in enumerate(leads) if order[k] != k]  # more than two could be inverted leads instead
    if enough and len(moved) == 2 and left <= min(evident, max(EXACT / 2, 2 * noise)):
        reading.facts["corrected"] = f"{' and '.join(moved)} were swapped back, as the lead laws prove"
        signal = record.signal.copy()
        signal[rows] = signal[[rows[k] for k in order]]
        return replace(record, signal=signal)
    if error > _NOISY / 2 and not _is_trusted(reading) and (cause := _proven_fault(record, leads, cov, evident)):
        _refuse_other_units(reading, record, _beat_spans(record))
        raise InputError(
            f"{reading.path}: its limb leads break the lead laws by {error:.0%}, because {cause}. Correct the file; "
            f"{_AS_THEY_STAND}"
        )
    return record


def _is_scaled_copy(cov: np.ndarray, row: int) -> bool:
    """Whether the other limb leads explain this one. If not, it is noise, which no factor mends."""
    correlations = correlation(cov)
    others = np.delete(np.arange(len(cov)), row)
    with_others = correlations[row, others]
    return bool(with_others @ np.linalg.pinv(correlations[np.ix_(others, others)], 1e-6) @ with_others > 0.98)


def _proven_fault(record: Record, leads: list[str], cov: np.ndarray, proven: float) -> str | None:
    """Why the laws are broken, if the cause is in the file's names or scales and not in the signal."""
    shares = np.linalg.eigvalsh(correlation(cov))[::-1] / len(leads)
    if shares[1] < 0.0005:  # copies of one trace fit many explanations
        return None
    if best_order(leads, cov)[1] <= proven:
        return "their names are mixed up, or some are inverted"
    if len(leads) >= 5 and shares[2:].sum() < 0.005 and error_at_best_scales(leads, cov) <= proven:
        return "each has a scale of its own, as after normalising, so the true amplitudes are unknown"
    if record.leads == LEADS and best_order(LIMB, covariance(record.signal))[1] <= EXACT / 2:
        return "limb leads and chest leads have each other's names"
    return None


def _is_trusted(reading: Reading) -> bool:
    return millivolts_per(reading.units or "") == 1


def _beat_spans(record: Record) -> np.ndarray:
    """For each lead, the median range in stretches of 2 s, which passes over artifacts and wander. 0 if it is flat."""
    length = record.signal.shape[1]
    size = min(length, round(_BEAT_S * record.fs))
    starts = np.linspace(0, length - size, min(30, length // size)).astype(int)
    stretches = np.array([record.signal[:, start : start + size] for start in starts])
    spans = np.fmax.reduce(stretches, axis=2) - np.fmin.reduce(stretches, axis=2)
    live = spans > 0
    ascending = np.sort(np.where(live, spans, np.nan), axis=0)  # flat stretches and gaps come last
    return np.nan_to_num(ascending[live.sum(axis=0) // 2, np.arange(len(record.leads))])


def _refuse_other_units(reading: Reading, record: Record, spans: np.ndarray) -> None:
    """Refuse leads whose size no ECG has. Of a channel whose name says nothing, no size is expected."""
    named = np.array([kind_of(lead) is not Kind.UNKNOWN or is_signal_name(lead) for lead in record.leads])
    live = spans > 0
    if not (named & live).any():
        return
    usual = np.median(spans[live])
    large = (spans > _POSSIBLE_MV[1]) | ((spans > _USUAL_MV[1]) & (spans > _OTHER_UNIT_RATIO * usual))
    small = live & (spans < _POSSIBLE_MV[0]) & (record.seconds >= _BEAT_S)
    if large[live].all() or small[live].all():
        has_detail = len(np.unique(record.signal[spans.argmax(), :JUDGED_SAMPLES])) > 20
        if not _is_trusted(reading) and (large.any() or has_detail):  # a flat line flickers between a few values
            raise InputError(
                f"{reading.path}: its beats span {usual:.3g} mV, which no ECG does, so its unit or gain is wrong; give "
                f"units=V, mV or uV, or for ADC counts gain= (counts per mV); {_AS_THEY_STAND}"
            )
        return
    small &= spans < spans.max() / (2 * _OTHER_UNIT_RATIO)
    if small.any() and not large.any():
        _, limb, cov = _limb(record)
        isoelectric = limb if len(limb) >= 3 and law_error(limb, cov) <= EXACT else []
        others = [activity(record.signal[row], record.fs) for row in np.flatnonzero(live & ~small)]
        for row in np.flatnonzero(small):  # a loose electrode is small too, but does not beat
            own = activity(record.signal[row], record.fs)
            small[row] = record.leads[row] not in isoelectric and any(beat_together(own, one) for one in others)
    if (odd := large if large.any() else small).any():
        names = ", ".join(record.leads[row] for row in np.flatnonzero(odd))
        raise InputError(
            f"{reading.path}: the beats span {np.median(spans[odd]):.3g} mV in {names}, and "
            f"{np.median(spans[live & ~odd]):.3g} mV in the other leads, so the leads are in different units. "
            "State each lead's own unit in the file, or choose the others with leads="
        )


def names_for_rows(reading: Reading, rows: Signals) -> list[str]:
    """Lead names for rows (leads, samples): those of `leads=`, or else those that the lead laws prove."""
    if reading.leads is not None:
        if len(reading.leads) != len(rows):
            raise InputError(f"{reading.path} has {len(rows)} unnamed leads, but leads= names {len(reading.leads)}")
        reading.facts["leads"] = "named by leads="
        return [lead_name(name) for name in reading.leads]
    if len(rows) == 1:
        return ["ECG"]
    limb = _limb_rows(covariance(rows)) if len(rows) in (6, 12) else None
    if limb is None:
        raise InputError(
            f"{reading.path} has no header, and does not name its {len(rows)} leads; give their names, as "
            f"leads=[{','.join(_example(rows))}]. The lead laws do not prove their order"
        )
    chest = iter(LEADS[6:])
    names = [LIMB[limb.index(row)] if row in limb else next(chest) for row in range(len(rows))]
    reading.facts["leads"] = f"the file names none; by the lead laws its order is {', '.join(names)}"
    return names


def _limb_rows(cov: np.ndarray) -> list[int] | None:
    """The rows of I, II, III, aVR, aVL and aVF; None if the laws do not show them."""
    if not cov.any() or (cov[:6, :6].any() and law_error(LIMB, cov[:6, :6]) <= EXACT / 2):
        return list(range(6))
    rows, error = best_order(LIMB, cov)
    if tuple(rows) not in _USUAL_ORDERS and max(rows) < 6 and error_at_best_scales(LIMB, cov[:6, :6]) <= EXACT:
        return None  # the standard order with an inverted lead fits as well
    return rows if error <= _USUAL_ORDERS.get(tuple(rows), EXACT) else None


def _example(rows: Signals) -> tuple[str, ...]:
    """Names that the user can start from."""
    if len(rows) > 6 and (limb := _limb_rows(covariance(rows[:6]))):
        return (*(LIMB[limb.index(row)] for row in range(6)), *LEADS[6 : len(rows)])
    return tuple(LEADS[i] for i in INDEPENDENT) if len(rows) == 8 else LEADS[: len(rows)]


def covariance(rows: Signals) -> np.ndarray:
    """The covariance of the rows, where none has a gap. It is zero if there are too few such samples."""
    signal = np.array([row[:JUDGED_SAMPLES] for row in rows], np.float64)
    if not (finite := np.isfinite(signal)).all():
        signal = signal[:, finite.all(axis=0)]
    if signal.shape[1] < 20:
        return np.zeros((len(signal), len(signal)))
    signal -= signal[:, :1].copy()  # so that a flat row has a variance of exactly 0
    signal -= signal.mean(axis=1, keepdims=True)
    cov = signal @ signal.T / signal.shape[1]
    return cov if np.isfinite(cov).all() else np.zeros_like(cov)


def law_error(leads: Sequence[str], cov: np.ndarray) -> float:
    """The RMS distance of some limb leads from the nearest that obey the laws, as a share of their own RMS."""
    return float(np.sqrt(abs((_unlawful_part(tuple(leads)) * cov).sum()) / cov.trace())) if cov.any() else 0


def best_order(leads: Sequence[str], cov: np.ndarray) -> tuple[list[int], float]:
    """The row of each limb lead in the order that obeys the laws best, and the law error of that order.

    cov: of as many rows as there are leads; or of twelve rows, of which six neighbours are taken for the chest leads.
    """
    orders = _orders(len(cov))
    covs = cov[orders[:, :, None], orders[:, None, :]]
    unlawful, total = np.abs((covs * _unlawful_part(tuple(leads))).sum(axis=(1, 2))), np.einsum("nii->n", covs)
    errors = np.sqrt(np.divide(unlawful, total, out=np.ones(len(orders)), where=total > 0))
    return orders[errors.argmin()].tolist(), float(errors.min())


def best_factor(leads: Sequence[str], cov: np.ndarray, row: int) -> tuple[float, float]:
    """The factor for one row with which the leads obey the laws best, and the law error that is left."""
    terms = _unlawful_part(tuple(leads))[row] * cov[row]
    factors = np.ones(len(leads))
    factors[row] = -np.delete(terms, row).sum() / terms[row]
    return float(factors[row]), law_error(leads, cov * np.outer(factors, factors))


def error_at_best_scales(leads: Sequence[str], cov: np.ndarray) -> float:
    """The law error that is left if each lead may have a scale of its own."""
    if not cov.diagonal().all():
        return 1
    scales = np.linalg.eigh(_unlawful_part(tuple(leads)) * correlation(cov))[1][:, 0]
    if np.abs(scales).min() < 0.02:  # a lead that fits only once it has vanished is noise
        return 1
    return law_error(leads, correlation(cov) * np.outer(scales, scales))


def correlation(cov: np.ndarray) -> np.ndarray:
    """The correlation matrix of rows that are not flat."""
    return cov / np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))


@cache
def _unlawful_part(leads: tuple[str, ...]) -> np.ndarray:
    """The projection onto what no I and II can explain."""
    mixing = LIMB_FROM_I_II[[LIMB.index(lead) for lead in leads]]
    return np.eye(len(leads)) - mixing @ np.linalg.pinv(mixing)


@cache
def _orders(count: int) -> np.ndarray:
    """(orders, limb leads) row numbers. The first order is the standard one."""
    if count <= len(LIMB):
        return np.array(list(permutations(range(count))))
    places = ([*range(chest), *range(chest + 6, 12)] for chest in range(6, -1, -1))
    return np.array([order for rows in places for order in permutations(rows)])
