"""From a file's channels to a record's signal: in mV, at one rate, with the leads in standard order."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecgsynth.core.errors import InputError
from ecgsynth.core.leads import standard_order
from ecgsynth.io.common.channel_names import Choice, distinct_names, no_lead_error
from ecgsynth.io.common.numbers import SpooledColumn, millivolts_per
from ecgsynth.io.common.reading import Reading

_PLAUSIBLE_MV = (0.03, 40)  # of a lead, from its lowest value to its highest
_JUDGED_SAMPLES = 5_000_000  # of a channel, to tell its unit
_BLOCK = 1_000_000
_MIN_ACTIVITY = 40  # steps, which make 2 s
_TOGETHER, _LOOSELY_TOGETHER = 0.4, 0.2  # correlations of activity: to join named leads, and to stay among unnamed ones
_MAX_UNNAMED = 15  # more channels of unknown name are an ECG only if most of them beat
_GIVE_A_SCALE = "give units=V, mV or uV; or, for ADC counts, gain= (counts per mV) and baseline="


class Channel(NamedTuple):
    """One channel of a file, before it is scaled to mV.

    values: (samples,) in `unit`, which is "" if the file states none.
    calibration: (gain, baseline), if the reader made `values` as (counts − baseline) / gain.
    """

    choice: Choice
    fs: float
    values: np.ndarray | SpooledColumn
    unit: str
    calibration: tuple[float, float] | None = None


def join_channels(
    reading: Reading, channels: Sequence[Channel], part: slice = slice(None)
) -> tuple[np.ndarray, float, tuple[str, ...]]:
    """The signal (leads, samples), the rate and the leads of a Record.

    A channel that is slower than the fastest keeps its samples, with straight lines between them. `part` cuts
    channels of one rate after their unit has been judged on the whole.
    """
    channels = _without_non_ecg(reading, channels)
    if not all(len(channel.values) for channel in channels):
        raise InputError(f"{reading.path} has a lead without samples")
    names = distinct_names([channel.choice.name for channel in channels])
    if renamed := [name for name, channel in zip(names, channels, strict=True) if name != channel.choice.name]:
        reading.warn("same name", f"some channels share a name; the later ones are now {', '.join(renamed)}")
    fs = max(channel.fs for channel in channels)
    if any(channel.fs != fs for channel in channels):
        reading.facts["resampling"] = f"slower leads were interpolated to {fs:g} Hz"
    order, scales = standard_order(names), _scales(reading, channels)
    length = max(len(range(len(channel.values))[part]) for channel in channels if channel.fs == fs)
    signal = np.full((len(channels), length), np.nan, np.float32)
    for row, i in zip(signal, order, strict=True):
        values, (scale, offset) = channels[i].values, scales[i]
        first, last, _ = part.indices(len(values))
        if channels[i].fs != fs:
            values = np.interp(np.arange(length) * channels[i].fs / fs, np.arange(last - first), values[part])
            first, last = 0, length
        for start in range(first, last, _BLOCK):
            block = values[start : min(start + _BLOCK, last)].astype(np.float64)
            row[start - first :][: len(block)] = block * scale + offset if offset else block * scale
        if np.isinf(row).any():
            raise InputError(f"{reading.path}: lead {names[i]} holds infinite values; mark a gap with NaN")
    return signal, fs, tuple(names[i] for i in order)


def _scales(reading: Reading, channels: Sequence[Channel]) -> list[tuple[float, float]]:
    """For each channel, mV = value × scale + offset."""
    given = millivolts_per(reading.units or "")
    if reading.gain is not None:
        reading.facts["units"] = f"ADC counts, by the given gain of {reading.gain:g} per {reading.units or 'mV'}"
        return [_from_counts(channel, (given or 1) / reading.gain, reading.baseline) for channel in channels]
    by_unit, facts = {}, []
    for unit in dict.fromkeys(channel.unit for channel in channels):
        group = [channel for channel in channels if channel.unit == unit]
        by_unit[unit], fact = _scale(reading, unit, given, group)
        facts.append(fact)
    reading.facts.setdefault("units", "; ".join(facts))
    return [(by_unit[channel.unit], 0) for channel in channels]


def _from_counts(channel: Channel, mv_per_count: float, baseline: float | None) -> tuple[float, float]:
    own_gain, own_baseline = channel.calibration or (1, 0)
    return own_gain * mv_per_count, 0 if baseline is None else (own_baseline - baseline) * mv_per_count


def _scale(reading: Reading, unit: str, given: float | None, group: Sequence[Channel]) -> tuple[float, str]:
    """The mV per value of the channels that state `unit`, and how that was found."""
    stated = millivolts_per(unit)
    if stated is None:
        if given is not None:
            return given, f"{reading.units}, given as units"
        if unit:
            raise InputError(f"{reading.path}: lead {group[0].choice.name} is in {unit!r}; {_GIVE_A_SCALE}")
        spans = _spans(group)
        if len(spans) and not _is_plausible(spans):
            raise InputError(
                f"{reading.path} states no unit, and a span of {spans.max():.3g} cannot be mV; {_GIVE_A_SCALE}"
            )
        if len(spans) and spans.max() >= 5 and not any((np.nan_to_num(one.values[:_BLOCK]) % 1).any() for one in group):
            raise InputError(f"{reading.path} states no unit, and whole numbers cannot be mV; {_GIVE_A_SCALE}")
        return 1, "mV, assumed: the file states none, and the amplitudes fit"
    if given is None or given == stated:
        return stated, f"{unit}, from the file"
    # One `units` may be given for files that state theirs rightly and files that do not, so the amplitudes decide.
    spans = _spans(group)
    if len(spans) and abs(np.log(np.median(spans) * given)) < abs(np.log(np.median(spans) * stated)):
        reading.warn("units", f"it states {unit}, but was read in {reading.units}, as units= says")
        return given, f"{reading.units}, given as units; the file states {unit}"
    reading.warn("units", f"units={reading.units} was not used: the file states {unit}, which fits an ECG better")
    return stated, f"{unit}, from the file"


def _spans(channels: Sequence[Channel]) -> np.ndarray:
    """Highest minus lowest value, of the channels that are not flat."""
    heads = (channel.values[:_JUDGED_SAMPLES] for channel in channels)
    spans = np.array([float(np.fmax.reduce(head)) - float(np.fmin.reduce(head)) for head in heads])
    return spans[spans > 0]


def _is_plausible(spans_mv: np.ndarray) -> bool:
    """The largest lead is of an ECG's size, or most leads are."""
    fits = (_PLAUSIBLE_MV[0] <= spans_mv) & (spans_mv <= _PLAUSIBLE_MV[1])
    return bool(fits[spans_mv.argmax()] or fits.mean() > 0.5)


def _without_non_ecg(reading: Reading, channels: Sequence[Channel]) -> list[Channel]:
    """Leave out each channel of unknown name whose steep stretches do not coincide with a lead's QRS complexes."""
    if len(channels) == 1 or not any(channel.choice.doubtful for channel in channels):
        return list(channels)
    activities = [activity(channel.values, channel.fs) for channel in channels]
    named = [one for one, channel in zip(activities, channels, strict=True) if not channel.choice.doubtful]
    if named:
        beating = [one for one in named if len(one) >= _MIN_ACTIVITY and one.max() > 4 * np.median(one)]
    else:
        beating = [one for one in activities if len(one) >= 1.5 * _MIN_ACTIVITY and _has_beats(one)]
        if not beating and len(channels) <= _MAX_UNNAMED:
            return list(channels)
    least = _TOGETHER if named or len(channels) > _MAX_UNNAMED else _LOOSELY_TOGETHER
    kept: list[Channel] = []
    dropped: list[Channel] = []
    for channel, own in zip(channels, activities, strict=True):
        is_lead = not channel.choice.doubtful or any(beat_together(own, one, least) for one in beating)
        (kept if is_lead else dropped).append(channel)
    if not named:
        is_montage = len(channels) > _MAX_UNNAMED and len(dropped) > len(kept)
        if is_montage or max(one.fs for one in channels) > max((one.fs for one in kept), default=0):
            raise no_lead_error(reading, *zip(*((one.choice.name, one.unit) for one in kept + dropped), strict=True))
    for name in (channel.choice.name for channel in dropped):
        reading.left_out.append((name, "its name is not a lead's, and it does not beat with the leads"))
        reading.warn("doubtful", f"left out {name}, which does not beat with the leads; choose with leads=[NAME]")
    return kept


def activity(values: np.ndarray | SpooledColumn, fs: float) -> np.ndarray:
    """The distance that a trace travels in each 0.1 s of its first minute, every 0.05 s."""
    head = values[: round(60 * fs)].astype(np.float64)
    travelled = np.cumsum(np.abs(np.nan_to_num(np.diff(head), posinf=0, neginf=0)))
    at_steps = travelled[np.arange(0, len(travelled) - 1, 0.05 * fs).astype(int)]
    return at_steps[2:] - at_steps[:-2]


def beat_together(first: np.ndarray, second: np.ndarray, least: float = _TOGETHER) -> bool:
    """Whether two activities rise at the same times."""
    length = min(len(first), len(second))
    if length < 2 or not first[:length].std() or not second[:length].std():
        return False
    return bool(np.corrcoef(first[:length], second[:length])[0, 1] > least)


def _has_beats(one: np.ndarray) -> bool:
    """Whether an activity has frequent peaks. A few artifacts do not reach this quantile."""
    return bool(np.quantile(one, 0.95) > 2.5 * np.median(one))
