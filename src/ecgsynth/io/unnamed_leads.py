"""Names for the leads of a file that has none."""

import numpy as np

from ecgsynth.core.errors import InputError
from ecgsynth.core.leads import INDEPENDENT, LEADS
from ecgsynth.io.channel_names import lead_name
from ecgsynth.io.lead_laws import EXACT, LIMB, best_order, covariance, error_at_best_scales, law_error
from ecgsynth.io.reading import Reading

# The law error that is allowed in a usual order, if no other order fits better. The second is MIMIC's.
_USUAL_ORDERS: dict[tuple[int, ...], float] = {(0, 1, 2, 3, 4, 5): 0.3, (0, 1, 2, 3, 5, 4): 0.15}


def names_for_rows(reading: Reading, rows: np.ndarray) -> list[str]:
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


def _example(rows: np.ndarray) -> tuple[str, ...]:
    """Names that the user can start from."""
    if len(rows) > 6 and (limb := _limb_rows(covariance(rows[:6]))):
        return (*(LIMB[limb.index(row)] for row in range(6)), *LEADS[6 : len(rows)])
    return tuple(LEADS[i] for i in INDEPENDENT) if len(rows) == 8 else LEADS[: len(rows)]
