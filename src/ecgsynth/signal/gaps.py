"""Signals with gaps: carrying the baseline and the rhythm across them."""

import numpy as np

_EDGE_S = 1.0  # beside a gap, whose mean is the baseline there


def bridged(signal: np.ndarray, fs: float, edge_s: float = _EDGE_S) -> np.ndarray:
    """(leads, samples) with each run of NaN made a line between the means on its two sides; an empty lead is zero."""
    out, reach = np.nan_to_num(signal), max(1, round(edge_s * fs))
    for lead, known in zip(out, ~np.isnan(signal), strict=True):
        for start, stop in runs(~known) if known.any() else ():
            sides = (slice(max(0, start - reach), start), slice(stop, stop + reach))
            means = [lead[side][known[side]].mean() for side in sides if known[side].any()]
            lead[start:stop] = np.linspace(means[0], means[-1], stop - start + 2)[1:-1]
    return out


def runs(flags: np.ndarray) -> list[tuple[int, int]]:
    """The start and stop of each run of true values."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def hidden_beats(peaks: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The beats that an even rhythm would put in `gaps` (samples,) bool, between and beyond `peaks` (two or more)."""
    hidden = np.diff(np.cumsum(gaps)[peaks]) > 0
    interval = np.median(np.diff(peaks)[~hidden] if (~hidden).any() else np.diff(peaks))
    beats = [np.arange(peaks[0], -1, -interval)[1:], np.arange(peaks[-1], len(gaps) - 1, interval)[1:]]
    for first, last in zip(peaks[:-1][hidden], peaks[1:][hidden], strict=True):
        beats.append(np.linspace(first, last, max(1, round((last - first) / interval)) + 1)[1:-1])
    samples = np.unique(np.concatenate(beats).round().astype(np.int64))
    return samples[gaps[samples]]
