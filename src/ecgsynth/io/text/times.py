"""When each row of a text file was sampled: the rate, and the places where samples were lost.

A column of times may be in seconds or another unit, or be a clock, a date or an epoch.
"""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecgsynth.core.errors import InputError
from ecgsynth.io.common.numbers import SpooledColumn, is_missing
from ecgsynth.io.common.reading import Reading

_CLOCK_ERROR = 0.02  # by which a column of times may differ from the nominal rate
_ROWS_PER_LOSS = 50  # more frequent losses are believed only at a stated rate
_MOST_LOST = 10  # times the samples that are there; a longer jump is a clock that was set
_CATCH_UP_S = 30  # samples that are only late have arrived by then
_MOST_JITTER_BACK_S = 0.1
_BLOCK = 1_000_000  # times that are checked at once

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


class Timing(NamedTuple):
    """The rate in Hz, and the sample that each row holds, (rows,). A sample that no row holds was lost."""

    fs: float
    samples: np.ndarray | range


class TimeColumn(NamedTuple):
    """A file's column of times.

    times: (samples,) in `unit`, a key of SECONDS_PER, or "" if none is stated.
    """

    name: str
    times: np.ndarray
    unit: str


def find_timing(
    reading: Reading,
    columns: Sequence[TimeColumn],
    counted: np.ndarray | range,
    title: float | None,
    stored: float | None,
) -> Timing:
    """The timing that `fs=`, the file's title, its note and its times agree on. A contradiction is refused.

    counted: the sample of each row by a column that numbers them, or else 0, 1, 2, ...
    title, stored: the rates that the title and ecgsynth's note state.
    """
    expected = [rate for rate in (stored, reading.fs, title) if rate]
    found, source, problem = None, "", None
    for column in columns:
        try:
            found, source = _from_exact_times(column, expected), f"from the column {column.name}"
            if found.samples[-1] < len(counted):  # a logger may work out its times from the row, and hide the losses
                found = found._replace(samples=counted)
            break
        except InputError as error:
            problem = problem or error
    if stored and (not columns or len(counted) < 2 or (found and math.isclose(found.fs, stored, rel_tol=0.01))):
        return Timing(reading.rate(stored, "the ecgsynth note"), found.samples if found else counted)
    if (fs := reading.fs or title) is None:
        if found is None:
            problem = problem or InputError("it has no time column, so its rate is unknown; give it, as fs=500")
            raise InputError(f"{reading.path}: {problem}")
        reading.facts["rate"] = source
        return found

    reading.facts["rate"] = "given as fs" if reading.fs else "from the title"
    claim = f"fs={fs:g} was given" if reading.fs else f"its title states {fs:g} Hz"
    if found and math.isclose(found.fs, fs, rel_tol=_CLOCK_ERROR):
        return Timing(fs, found.samples)
    if title and not math.isclose(title, fs, rel_tol=1e-3):
        raise InputError(f"{reading.path} states {title:g} Hz, but {claim}; leave fs= out, or correct the file")
    complaint = None
    for column in columns:
        try:
            return Timing(fs, _from_rough_times(column, fs, np.asarray(counted)))
        except InputError as error:
            complaint = complaint or error
    if complaint is None or (found and reading.fs and title):  # fs= has chosen the title over the times
        return Timing(fs, found.samples if found else counted)
    if found:
        way_out = "leave fs= out, or remove that column" if reading.fs else "give the true one, as fs="
        raise InputError(f"{reading.path}: {claim}, but its times give {found.fs:g} Hz; {way_out}")
    raise InputError(f"{reading.path}: {claim}, but {complaint}; correct the rate, or remove that column")


def counted_samples(column: SpooledColumn) -> np.ndarray | None:
    """The sample of each row by a counter, which may wrap around at a power of two. None if it shows no loss."""
    if all((np.diff(column[first : first + _BLOCK + 1]) == 1).all() for first in range(0, len(column), _BLOCK)):
        return None
    counter = column[:]
    steps = np.diff(counter)
    if len(steps) < _ROWS_PER_LOSS or not np.isfinite(steps).all() or (steps % 1).any() or (steps == 1).mean() < 0.9:
        return None
    period = counter.max() + 1
    if counter.min() == 0 and math.log2(period).is_integer():
        steps %= period
    steps = np.maximum(steps, 1)  # a counter that starts again tells nothing
    return np.r_[0, np.cumsum(steps)].astype(np.int64) if steps.sum() <= _MOST_LOST * len(steps) else None


def _from_exact_times(column: TimeColumn, expected: Sequence[float]) -> Timing:
    """From times that lie on an even grid, of which some points may be missing."""
    times = column.times
    try:
        return Timing(rate_from_times(column, expected), range(len(times)))
    except InputError as error:
        uneven = error
    if (samples := _grid_points(times)) is None:
        raise uneven
    fs = rate_from_times(column._replace(times=np.interp(np.arange(samples[-1] + 1), samples, times)), expected)
    steps, without_losses = np.diff(samples), fs * (len(times) - 1) / samples[-1]
    # At 990 Hz, times in whole ms look like 1000 Hz with single losses.
    only_rounded = steps.max() <= 2 and any(abs(rate - without_losses) < abs(rate - fs) for rate in expected)
    if only_rounded or (fs not in expected and np.count_nonzero(steps > 1) * _ROWS_PER_LOSS > len(times)):
        raise uneven
    return Timing(fs, samples)


def _grid_points(times: np.ndarray) -> np.ndarray | None:
    """The number of each time on a grid of the usual step; None if there is no such grid."""
    steps = np.diff(times)
    if not len(steps) or not (steps > 0).all():
        return None
    usual = steps[steps < 1.6 * np.median(steps)].mean()
    counts = np.round(steps / usual)
    if not counts.min() >= 1 or not counts.sum() <= _MOST_LOST * len(steps):
        return None
    points = np.r_[0, np.cumsum(counts)].astype(np.int64)
    step = (times[-1] - times[0]) / points[-1]
    return points if np.abs(times - times[0] - step * points).max() <= step else None


def _from_rough_times(column: TimeColumn, fs: float, samples: np.ndarray) -> np.ndarray:
    """The sample of each row, from times that jitter, that repeat within a packet, or that count in another unit.

    Late samples catch up with the clock. If the rows stay behind it from some point on, samples were lost there.
    """
    from scipy.ndimage import minimum_filter1d

    known = np.flatnonzero(np.isfinite(column.times))
    last = np.r_[np.diff(column.times[known]) != 0, True][: len(known)]
    packets = not last.all() and last.mean() < 0.9
    rows = known[last][: -1 if packets else None]  # the last row of each time; the final packet may be cut short
    if len(rows) < 2:
        return samples
    ticks, numbers = column.times[rows] - column.times[rows[0]], samples[rows] - samples[rows[0]]
    seconds = ticks * _seconds_per_tick(column, ticks, numbers, fs)
    if (steps := np.diff(seconds)).min() < -_MOST_JITTER_BACK_S:
        raise InputError(
            f"its column {column.name} goes back by {-steps.min():.3g} s at sample {rows[steps.argmin()] + 1}"
        )

    delay = seconds - numbers / fs
    window = max(2, min(len(rows), round(_CATCH_UP_S * fs * len(rows) / len(samples))))
    least_ahead = minimum_filter1d(delay, window, mode="nearest", origin=-(window // 2))
    jitter = np.quantile(delay - least_ahead, 0.95)
    rises = np.diff(least_ahead)
    at = np.flatnonzero(rises > 1.5 * jitter + (1.5 if packets else 0.75) / fs)
    lost = np.round(rises[at] * fs)
    if len(at) > max(1, len(rows) / 10) or len(rows) < 5:  # then the rate is wrong
        at, lost = at[:0], lost[:0]
    if not lost.sum() <= _MOST_LOST * len(samples):
        raise InputError(f"its column {column.name} jumps by {rises.max():.3g} s at sample {rows[rises.argmax()] + 1}")
    expected = (numbers[-1] + lost.sum()) / fs
    if not abs(seconds[-1] - expected) <= _CLOCK_ERROR * expected + np.delete(steps, at).max():
        raise InputError(f"its column {column.name} spans {seconds[-1]:.4g} s, where the samples take {expected:.4g} s")
    shifts = np.zeros(len(samples), np.int64)
    shifts[rows[at + 1] if _stamps_first_rows(known, len(samples)) else rows[at] + 1] = lost
    return samples + np.cumsum(shifts)


def _stamps_first_rows(known: np.ndarray, length: int) -> bool:
    """Whether only the first row of each packet has a time."""
    return known[0] == 0 and len(known) < length / 2


def _seconds_per_tick(column: TimeColumn, ticks: np.ndarray, samples: np.ndarray, fs: float) -> float:
    """The unit of a column's times. Without a stated one, it may count samples, or the ticks of a device's clock."""
    per_sample = ticks[-1] / samples[-1]
    if not per_sample > 0:
        return 1
    usual = np.median(np.diff(ticks) / np.diff(samples))
    if usual == 1 and not column.unit:
        return 1 / fs
    scales = possible_scales(column, per_sample)
    scale = min(scales, key=lambda one: abs(math.log(per_sample * one * fs)))
    is_unit = len(scales) == 1 or 1 / 8 < per_sample * scale * fs < 8 or not usual > 0
    return scale if is_unit else 1 / (usual * fs)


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
    step, drift, is_even = duration / (len(times) - 1), 0.0, True
    for first in range(0, len(times), _BLOCK):
        block = times[first : first + _BLOCK + 1]
        drift = max(drift, np.abs(block - times[0] - step * np.arange(first, first + len(block))).max())
        is_even &= bool((np.abs(np.diff(block) - step) < 0.75 * step).all())
    if not 0 < step < np.inf or not is_even or drift > step:
        steps = np.diff(times)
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
