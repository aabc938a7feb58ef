"""How early or late each beat is, from the times of its record's beats alone."""

import numpy as np
from scipy.ndimage import median_filter, percentile_filter, uniform_filter1d

FEATURES = 12
_NEAR = 21  # intervals
_SHORTEST_S, _LONGEST_S = 0.2, 3.0


def timing_features(times: np.ndarray) -> np.ndarray:
    """Rising times in seconds → (beats, 12), logarithms of ratios, so that the heart rate itself says nothing.

    The five intervals around the beat, over the mean of those near it; the one before it over the record's mean and
    over the long ones near it, for beats in a run; the one after it likewise; its change from the one before; and two
    measures of how irregular the rhythm is there, as in fibrillation no beat is premature.
    """
    if len(times) < 2:
        return np.zeros((len(times), FEATURES), np.float32)
    rr = np.diff(times).clip(_SHORTEST_S, _LONGEST_S)
    log, beats = np.log(rr), np.arange(len(times))

    def at(values: np.ndarray, offset: int = 0) -> np.ndarray:
        """Of the interval that ends `offset` beats after each."""
        return values[(beats + offset - 1).clip(0, len(values) - 1)]

    near, whole = at(np.log(uniform_filter1d(rr, _NEAR))), np.log(rr.mean())
    long = at(percentile_filter(log, 80, _NEAR))
    steps = np.abs(np.diff(log, prepend=log[0]))
    columns = [at(log, offset) - near for offset in range(-2, 3)]
    columns += [at(log, offset) - scale for offset in (0, 1) for scale in (whole, long)]
    columns += [at(log) - at(log, -1), 2 * at(median_filter(steps, _NEAR)), 4 * at(percentile_filter(steps, 25, _NEAR))]
    return np.stack(columns, axis=1).clip(-1, 1).astype(np.float32)
