"""How the QT interval follows the heart rate: mostly a slow running mean of RR, and a little the last interval."""

QT_LAG_S = 60.0  # the time constant of that mean (Razak et al., 2011)
REPLAY_QT_LAG_S = 30.0  # a replay's; changing it would change the record that a seed gives
# The weight of the last interval in the QT of a conducted beat, and of a ventricular one.
CONDUCTED_WEIGHT, VENTRICULAR_WEIGHT = 0.2, 0.7


def lagged_rr(mean_rr: float, interval: float, lag_s: float = QT_LAG_S) -> float:
    """The running mean of RR after one more interval. All are in seconds."""
    return mean_rr + (interval - mean_rr) * interval / lag_s


def qt_rr(mean_rr: float, interval: float, weight: float) -> float:
    """The RR that a beat's QT is adapted to: a geometric mean, in which the interval before it has this weight."""
    return mean_rr * (interval / mean_rr) ** weight
