"""What the laws of Einthoven and Goldberger prove about some rows of samples: their order, and their scales."""

from collections.abc import Sequence
from functools import cache
from itertools import permutations

import numpy as np

from ecgsynth.core.leads import LEADS, LIMB_FROM_I_II

LIMB = LEADS[:6]
EXACT = 0.02  # the law error that rounding leaves; real records in a wrong order have at least 0.05
JUDGED_SAMPLES = 30_000


def covariance(rows: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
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
