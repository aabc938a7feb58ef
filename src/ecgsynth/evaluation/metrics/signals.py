"""Metrics on the raw signal: band power, the leads' cross-spectrum, correlations between leads, and Einthoven's law."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor

from ecgsynth.core.leads import INDEPENDENT, LEADS
from ecgsynth.evaluation.metrics.base import PerRecord, Statistic, require_shape
from ecgsynth.evaluation.metrics.bootstrap import MIN_TO_COMPARE, POSITIVE, UNBOUNDED, Score, Scores, estimate

BANDS_HZ = ((1, 15), (15, 40), (40, 100), (100, 150))
NARROW_BANDS_HZ = tuple(pairwise((1, *range(10, 151, 10))))
# Each metric's row in `band_spectra`, and the bands that it covers.
SPECTRAL_CHECKS = {"power_error_db": (0, 1, 150), "eigenvalue_error_db": (1, 20, 100)}
_FLOOR_MV2 = 1e-12


def correlations(signal: Tensor) -> Tensor:
    """(B, leads, T) → Pearson's (B, leads, leads); NaN for a flat lead."""
    centred = signal - signal.mean(dim=2, keepdim=True)
    unit = centred / centred.norm(dim=2, keepdim=True)
    return unit @ unit.mT


def einthoven_error(signal: Tensor) -> Tensor:
    """(B, 12, T) in mV → the mean of (II − I − III)², (B,) in mV²."""
    return (signal[:, 1] - signal[:, 0] - signal[:, 2]).square().mean(dim=1)


def band_power(signal: Tensor, fs: float, stored_fs: float) -> Tensor:
    """(B, leads, T) in mV → the power in BANDS_HZ, (B, 4) in dB re 1 mV². A band that it cannot hold is NaN."""
    # Welch's method: Hann windows of 2 s, overlapping by half.
    size = min(signal.shape[2], round(2 * fs))
    window = torch.hann_window(size, device=signal.device)
    segments = signal.unfold(2, size, size - size // 2)
    spectra = torch.fft.rfft((segments - segments.mean(dim=3, keepdim=True)) * window)
    power = (spectra.real**2 + spectra.imag**2).mean(dim=(1, 2)) * 2 / (size * window.square().sum())
    hertz = torch.arange(power.shape[1], device=signal.device) * fs / size
    bands = [
        power[:, (hertz >= low) & (hertz < high)].sum(dim=1) + (1e-12 if high <= min(fs, stored_fs) / 2 else math.nan)
        for low, high in BANDS_HZ
    ]
    return 10 * torch.stack(bands, dim=1).log10()


class MSEBio(PerRecord):
    """The mean of (II − I − III)², in mV²: how far Einthoven's law is broken."""

    higher_is_better = False

    def update(self, signal: Tensor) -> None:
        """Add a batch of signals, (B, 12, T) in mV."""
        require_shape(signal, len(LEADS))
        self.keep(einthoven_error(signal))


class LeadCorrelation(PerRecord):
    """Pearson's correlation between each pair of leads, averaged over the records, as a tensor (12, 12)."""

    def update(self, signal: Tensor) -> None:
        """Add a batch of signals, (B, 12, T)."""
        require_shape(signal, len(LEADS))
        self.keep(correlations(signal))


class CorrelationI_II(PerRecord):
    """The mean over the records of Pearson's correlation between leads I and II."""

    def update(self, signal: Tensor) -> None:
        """Add a batch of signals, (B, 12, T)."""
        require_shape(signal, len(LEADS))
        self.keep(correlations(signal[:, :2])[:, 0, 1])


class BandPower(PerRecord):
    """The power at 1–15, 15–40, 40–100 and 100–150 Hz, as a tensor (4,) in dB relative to 1 mV².

    It is the mean over the leads and the median over the records. A record is left out of the bands that reach above
    its Nyquist frequency.
    """

    def update(self, signal: Tensor, fs: float, stored_fs: float = math.inf) -> None:
        """Add signals (B, leads, T) in mV at `fs` Hz. If they were upsampled, `stored_fs` is their original rate."""
        require_shape(signal)
        self.keep(band_power(signal, fs, stored_fs))

    def summary(self, values: Tensor) -> Tensor:
        return values.nanquantile(0.5, dim=0)


def band_spectra(signal: Tensor, fs: float, stored_fs: float = math.inf) -> Tensor:
    """(12, T) in mV → (2, bands) in dB re 1 mV²: the mean and the smallest eigenvalue of the cross-spectrum in each of
    NARROW_BANDS_HZ. By Welch's method, with Hann windows of 1 s. A band that the record cannot hold is NaN.

    The eigenvalue is the power of the quietest mixture of the eight independent leads. Each real electrode adds noise
    of its own, so it never gets very small; it does when a generator makes the leads from too few signals.
    """
    size = min(signal.shape[1], round(fs))
    window = torch.hann_window(size, dtype=torch.float64)
    segments = signal[list(INDEPENDENT)].double().unfold(1, size, size - size // 2)
    spectra = torch.fft.rfft((segments - segments.mean(dim=2, keepdim=True)) * window)
    spectra = spectra * (2 / (size * window.square().sum() * segments.shape[1])).sqrt()
    hertz = torch.arange(spectra.shape[2]) * fs / size
    rows = torch.full((2, len(NARROW_BANDS_HZ)), torch.nan)
    for k, (low, high) in enumerate(NARROW_BANDS_HZ):
        band = spectra[..., (hertz >= low) & (hertz < high)].flatten(1)
        if high <= min(fs, stored_fs) / 2 and band.isfinite().all():
            eigenvalues = torch.linalg.eigvalsh(band @ band.mH).clamp(min=_FLOOR_MV2)
            rows[:, k] = 10 * torch.stack([eigenvalues.mean(), eigenvalues[0]]).log10()
    return rows


def spectral_scores(scored: Tensor, reference: Tensor) -> Scores:
    """Each check's largest error over its bands, from the `band_spectra` (records, 2, bands) of the two sets."""
    scores = {}
    for key, (row, low, high) in SPECTRAL_CHECKS.items():
        columns = [k for k, band in enumerate(NARROW_BANDS_HZ) if low <= band[0] and band[1] <= high]
        sets = [side.reshape(-1, 2, len(NARROW_BANDS_HZ))[:, row, columns] for side in (scored, reference)]
        scores[key] = _band_score(_largest_error, sets, high, POSITIVE)
    return scores


def spectral_curves(scored: Tensor, reference: Tensor) -> dict[str, Any]:
    """For metrics.json: band by band, by how many dB the scored records' median lies above the reference's."""
    if not len(scored) or not len(reference):
        return {}
    rows = _excess(scored, reference).tolist()
    power, eigenvalue = ([value if math.isfinite(value) else None for value in row] for row in rows)
    return {"bands_hz": NARROW_BANDS_HZ, "power_db": power, "eigenvalue_db": eigenvalue}


def _excess(scored: Tensor, reference: Tensor) -> Tensor:
    return scored.nanquantile(0.5, dim=0) - reference.nanquantile(0.5, dim=0)


def _largest_error(scored: Tensor, reference: Tensor) -> Tensor:
    return _excess(scored, reference).abs().max()


def _band_score(
    statistic: Callable[[Tensor, Tensor], Tensor], sets: list[Tensor], high_hz: int, bounds: tuple[float, float]
) -> Score:
    """`statistic` of two sets (records, bands), over the records that hold all bands up to `high_hz`."""
    whole = [values[values.isfinite().all(dim=1)] for values in sets]
    if min(map(len, whole)) < MIN_TO_COMPARE <= min(map(len, sets)):
        return Score(message=f"needs records that were stored at {2 * high_hz} Hz or more")
    return estimate(statistic, *whole, least=MIN_TO_COMPARE, bounds=bounds)


def _power_scores(scored: Tensor, reference: Tensor) -> Scores:
    scores = {}
    for k, (low, high) in enumerate(BANDS_HZ):
        sets = [side.reshape(-1, len(BANDS_HZ))[:, [k]] for side in (scored, reference)]
        scores[f"power_{low}_{high}_db"] = _band_score(lambda *sides: _excess(*sides)[0], sets, high, UNBOUNDED)
    return scores


def _lead_correlation_scores(scored: Tensor, reference: Tensor) -> Scores:
    def error(matrices: Tensor, real_matrices: Tensor) -> Tensor:
        rows, columns = torch.triu_indices(len(LEADS), len(LEADS), offset=1)
        return (matrices.nanmean(dim=0) - real_matrices.nanmean(dim=0))[rows, columns].square().mean().sqrt()

    return {"lead_correlation_error": estimate(error, scored, reference, least=MIN_TO_COMPARE, bounds=POSITIVE)}


POWER = Statistic(lambda one: band_power(one.signal[None], one.record.fs, one.stored_fs)[0], _power_scores)
SPECTRA = Statistic(lambda one: band_spectra(one.signal, one.record.fs, one.stored_fs), spectral_scores)
LEAD_CORRELATION = Statistic(lambda one: correlations(one.signal[None])[0], _lead_correlation_scores)
MSE_BIO = Statistic(
    row=lambda one: einthoven_error(one.signal[None])[0],
    score=lambda errors, _: {"mse_bio": estimate(torch.nanmean, errors, bounds=POSITIVE)},
)
CORRELATION_I_II = Statistic(
    row=lambda one: correlations(one.signal[None, :2])[0, 0, 1],
    score=lambda values, _: {"corr_i_ii": estimate(torch.nanmean, values, bounds=(-1, 1))},
)
