"""A long record on one page: its heart rate, its episodes and noise, and a strip of each rhythm."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from ecgsynth.core.errors import InputError
from ecgsynth.core.leads import rhythm_lead
from ecgsynth.core.record import Record
from ecgsynth.storage.atomic import staged

OVERVIEW_FROM_S = 300  # a longer record with beats is shown so, unless a part of it is asked for
_STRIP_S, _BEFORE_S, _MAX_STRIPS = 10, 3, 18
_RATE_BINS = 480
_LONGEST_RR_S = 6  # a longer time without beats, as in VF, is no interval
_GREY = "#888888"

Span = tuple[int, int, str]


def draw_overview(record: Record, title: str, file: Path | None) -> Figure:
    """Draw the overview, and save it if `file` is given. The strips are of lead II, or else of the first lead."""
    if record.beats is None:
        raise InputError("an overview shows the heart rate, and this record has no annotated beats")
    episodes: Sequence[Span] = record.episodes or [(0, record.signal.shape[1], "rhythm not marked")]
    rows = _by_name(episodes)
    colours = {name: colormaps["tab10"](k % 10) for k, name in enumerate(rows)}
    strips = list(rows)[:_MAX_STRIPS]
    rows = {name: rows[name] for name in strips} | _by_name(
        [(*bout[:2], bout.kind.split()[0]) for bout in record.noise or ()]
    )
    heights = [2.4, 0.35 + 0.2 * len(rows), *[1.35] * len(strips)]
    figure = Figure((11, sum(heights) + 0.8), 110, layout="constrained")
    rate_axes, span_axes, *strip_axes = figure.subplots(len(heights), height_ratios=heights)
    unit, unit_s = ("hours", 3600) if record.seconds > 7200 else ("minutes", 60) if record.seconds > 180 else ("s", 1)
    per_unit = record.fs * unit_s
    _draw_rate(rate_axes, record, per_unit)
    rate_axes.set_title(title, loc="left", fontsize=10, parse_math=False, wrap=True)
    for row, (name, spans) in enumerate(rows.items()):
        bars = [(start / per_unit, (stop - start) / per_unit) for start, stop, _ in spans]
        span_axes.broken_barh(bars, (row - 0.35, 0.7), color=colours.get(name, _GREY), linewidth=0.8)
    shares = [sum(stop - start for start, stop, _ in spans) / record.signal.shape[1] for spans in rows.values()]
    names = [f"{name} {share:.1%}" for name, share in zip(rows, shares, strict=True)]
    span_axes.set_yticks(range(len(rows)), names, fontsize=8, parse_math=False)
    span_axes.set(xlim=rate_axes.get_xlim(), ylim=(len(rows) - 0.5, -0.5), xlabel=unit)
    for axes, name in zip(strip_axes, strips, strict=True):
        _draw_strip(axes, record, rows[name], colours[name])
    if file is not None:
        with staged(file) as temporary:
            figure.savefig(temporary)
    return figure


def _by_name(spans: Sequence[Span]) -> dict[str, list[Span]]:
    groups: dict[str, list[Span]] = {}
    for span in spans:
        groups.setdefault(span[2], []).append(span)
    return groups


def _draw_rate(axes: Axes, record: Record, per_unit: float) -> None:
    """The mean rate in each short stretch, and the range of nine tenths of its single beats."""
    assert record.beats is not None
    length, samples = record.signal.shape[1], np.unique(record.beats.samples)
    edges = np.linspace(0, length, int(np.clip(record.seconds / 2, 1, _RATE_BINS)) + 1)
    intervals = np.split(np.diff(samples) / record.fs, np.searchsorted(samples[1:], edges[1:-1]))
    intervals = [rr[rr <= _LONGEST_RR_S] for rr in intervals]
    mean, low, high = (
        60 / np.array([[rr.mean(), *np.percentile(rr, (95, 5))] if len(rr) else [np.nan] * 3 for rr in intervals]).T
    )
    middles = (edges[:-1] + edges[1:]) / 2 / per_unit
    axes.fill_between(middles, low, high, color="#cccccc", linewidth=0)
    axes.plot(middles, mean, color="#111111", linewidth=0.8)
    axes.set(xlim=(0, length / per_unit), ylim=(0, None), ylabel="heart rate (bpm)")
    axes.grid(linewidth=0.3)


def _draw_strip(axes: Axes, record: Record, spans: Sequence[Span], colour: ColorType) -> None:
    """The start of the longest episode."""
    assert record.beats is not None
    start, stop, name = max(spans, key=lambda span: span[1] - span[0])
    first = max(0, start - round(_BEFORE_S * record.fs))
    strip = record.part(first, first + round(_STRIP_S * record.fs))
    lead = rhythm_lead(record.leads)
    axes.plot(np.arange(strip.signal.shape[1]) / record.fs, strip.lead(lead), color="#111111", linewidth=0.6)
    axes.axvspan((start - first) / record.fs, (stop - first) / record.fs, color=colour, alpha=0.12)
    beats = record.beats.part(first, first + strip.signal.shape[1])
    for time, letter in zip(beats.samples / record.fs, beats.classes, strict=True):
        if letter != "N":
            axes.text(
                time, 0.89, letter, transform=axes.get_xaxis_transform(), fontsize=7, ha="center", color="#c02020"
            )
    minutes, seconds = divmod(first / record.fs, 60)
    clock = f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{int(seconds):02}"
    axes.set_title(
        f"{name}: {len(spans):,} episode{'s' * (len(spans) > 1)}; the longest, from {clock}",
        loc="left",
        fontsize=9,
        parse_math=False,
    )
    axes.set_ylabel(f"{lead} (mV)", fontsize=8, parse_math=False)
    axes.set(xlim=(0, _STRIP_S), xticks=range(_STRIP_S + 1))
    axes.margins(y=0.2)
    axes.tick_params(labelsize=7)
    axes.grid(color="#f0a8a8", linewidth=0.4)
