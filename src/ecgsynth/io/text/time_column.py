"""The sampling rate from a column of times: seconds or another unit, a clock, a date, or an epoch."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecgsynth.core.errors import InputError
from ecgsynth.io.numbers import is_missing

SECONDS_PER = {
    unit: scale
    for scale, units in (
        (1.0, "s sec secs second seconds"),
        (1e-3, "ms msec msecs millis millisec millisecond milliseconds"),
        (1e-6, "us µs μs usec micros microsec microsecond microseconds"),
        (1e-9, "ns nsec nanos nanosecond nanoseconds"),
        (60.0, "min minutes"),
        (3600.0, "h hours"),
    )
    for unit in units.split()
}
_TIME_WORD = re.compile(
    r"(elapsed|date|unix|epoch|system|device|sample)?time(stamps?|s)?|date|datum|epoch|elapsed|unix|utc|clock"
    r"|(uhr)?zeit(stempel)?|temps|tiempo|tempo|tijd|tid|czas|hora|heure|время|时间|時間"
)
_CLOCK = re.compile(r"(?<![\d.,:])(\d{1,6}):(\d\d?)(?::(\d\d?))?(?:[.,:](\d{1,12}))?(?!\d) ?([ap]m)?", re.I | re.ASCII)
_EPOCH_S = (3e8, 5e9)  # 1979 to 2128
_SPREADSHEET_DAYS = (20_000, 80_000)  # 1954 to 2119


class TimeColumn(NamedTuple):
    """A file's column of times.

    times: (samples,) in `unit`, a key of SECONDS_PER, or "" if none is stated.
    """

    name: str
    times: np.ndarray
    unit: str


def is_time_name(name: str) -> bool:
    """Whether a column of this name holds times."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"([a-z])([A-Z])", r"\1 \2", name).lower())
    return name.lower() in ("t", "ts", *SECONDS_PER) or any(map(_TIME_WORD.fullmatch, words))


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day or a duration such as 0:00.010, with or without a date."""
    return len(cell) < 60 and not re.search(r"[^\W\d_]{5}|[;\t|]", cell) and bool(_CLOCK.search(cell))


def clock_seconds(cells: Sequence[str]) -> np.ndarray:
    """Seconds by the clock in each cell, whatever date stands beside it; NaN for a cell without one."""
    seconds = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if not is_missing(cell) and (match := _CLOCK.search(cell[:60])):
            parts = [int(part) for part in match.groups()[:3] if part]
            hours, minutes, whole = [0, *parts][-3:]
            if match[5]:
                hours = hours % 12 + 12 * (match[5].lower() == "pm")
            seconds[row] = 3600 * hours + 60 * minutes + whole + float(f"0.{match[4] or 0}")
    return seconds


def unwrapped(seconds: np.ndarray) -> np.ndarray:
    """Clock times that go on rising past midnight, or past the hour if they show only minutes."""
    steps = np.diff(seconds, prepend=seconds[:1])
    return seconds + sum(period * np.cumsum(np.abs(steps + period) < period / 30) for period in (3600, 86_400))


def rate_from_times(column: TimeColumn, expected: Sequence[float]) -> float:
    """The rate in Hz of evenly spaced times, which may have been rounded: one of `expected` if it fits, or else the
    roundest number that does. The InputError for uneven times or an unknown unit does not name the file."""
    times = column.times
    if len(times) < 2:
        raise InputError("it has one sample, so its rate is unknown; give it, as fs=500")
    duration = times[-1] - times[0]
    step, steps = duration / (len(times) - 1), np.diff(times)
    drift = np.abs(times - times[0] - step * np.arange(len(times))).max()
    if not 0 < step < np.inf or not (np.abs(steps - step) < 0.75 * step).all() or drift > step:
        usual = np.median(np.nan_to_num(steps))
        at = int(np.nan_to_num(np.abs(steps - usual), nan=np.inf).argmax())
        raise InputError(
            f"its times must rise evenly, but go from {times[at]:.15g} to {times[at + 1]:.15g} at sample {at + 1}; "
            "give the rate, as fs=500"
        )
    scales = possible_scales(column, step)
    slack = 2 * max(drift, 1e-9 * step) / duration  # how far rounding of the first and last time can move the rate
    for rate in expected:
        if any(abs(rate * step * scale - 1) <= slack + 1e-6 for scale in scales):
            return rate
    if len(scales) > 1:
        raise InputError(
            f"its time rises by {step:g} a sample, in no stated unit; name the column time_ms, or give fs="
        )
    rate = float(1 / (step * scales[0]))
    rounded = (round(rate, digits) for digits in range(-1, 13))
    return next((near for near in rounded if abs(near / rate - 1) <= slack + 1e-9), rate)


def possible_scales(column: TimeColumn, step: float) -> list[float]:
    """The seconds per unit that the times may be in. Without a stated unit, an epoch shows its own by its size."""
    if column.unit:
        return [SECONDS_PER[column.unit]]
    first = np.fmin.reduce(column.times)
    if _SPREADSHEET_DAYS[0] < first < _SPREADSHEET_DAYS[1] and step < 1e-6:
        return [86_400]
    if step <= 0.05:
        return [1]
    scales = [1, 1e-3, 1e-6, 1e-9]
    return [scale for scale in scales[1:] if _EPOCH_S[0] < first * scale < _EPOCH_S[1]] or scales
