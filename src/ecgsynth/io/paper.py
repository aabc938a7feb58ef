"""Pictures on ECG paper: 25 mm a second, 10 mm a millivolt."""

import math
import textwrap
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgsynth.core.errors import InputError, number, one_of
from ecgsynth.core.leads import LEADS
from ecgsynth.core.record import Record
from ecgsynth.io.atomic import refuse_overwrite, staged

FORMATS = (".png", ".pdf", ".svg", ".jpg")
MAX_SECONDS = 60
MAX_RECORDS = 24
_MM_PER_S, _MM_PER_MV, _MM_PER_INCH = 25, 10, 25.4
_LEFT_MM, _RIGHT_MM, _TOP_MM, _BOTTOM_MM = 14, 4, 12, 11
_DPI = 127  # five dots a millimetre, so that the grid is even

# A row of the page: the leads that share its width, from left to right.
Rows = list[tuple[str, ...]]
_CLINICAL: Rows = [LEADS[0::3], LEADS[1::3], LEADS[2::3], ("II",)]


def plot(
    record: Record | Sequence[Record],
    path: str | PathLike[str] | None = None,
    *,
    start: float = 0,
    seconds: float | None = None,
    titles: Sequence[str] | None = None,
    overwrite: bool = False,
) -> Figure:
    """Draw one record, a row for each lead; or a list of records, each in the clinical 3 × 4 layout.

    It shows `seconds` from `start`: by default up to 60 s of one record, and 10 s of each in a list.
    The figure is saved at `path`, if that is given, and returned.
    """
    records = [record] if isinstance(record, Record) else record
    if not isinstance(records, Sequence) or not records or not all(isinstance(r, Record) for r in records):
        raise InputError("plot takes a Record or a list of them")
    if len(records) > MAX_RECORDS:
        raise InputError(f"a picture holds {MAX_RECORDS} records at most, not {len(records)}")
    if titles is not None and len(titles) != len(records):
        raise InputError(f"there are {len(titles)} titles for {len(records)} records")
    start = number("start", start, 0, min(r.seconds - 1 / r.fs for r in records), "s")
    if seconds is None:
        seconds = min(MAX_SECONDS if len(records) == 1 else 10, max(r.seconds for r in records) - start)
    else:
        seconds = number("seconds", seconds, 0.2, MAX_SECONDS)
    file = None if path is None else Path(path).expanduser()
    if file is not None:
        one_of("picture format", file.suffix, FORMATS)
        refuse_overwrite([] if overwrite else [file])
    figure = _page(records, titles or [describe(r) for r in records], start, seconds)
    if file is not None:
        with staged(file) as temporary:
            figure.savefig(temporary)
    return figure


def describe(record: Record) -> str:
    """A line on whose record this is."""
    words = [f"Synthetic ({record.origin.generator})"] if record.origin else []
    if (c := record.condition) is not None:
        words += [f"{c.age:g} years"] if c.age is not None else []
        words += [c.sex] if c.sex else []
        words += [f"{c.heart_rate:.0f} bpm"] if c.heart_rate else []
        words += [" ".join(c.diagnoses)] if c.diagnoses else []
    return ", ".join(words)


def _page(records: Sequence[Record], titles: Sequence[str], start: float, seconds: float) -> Figure:
    layouts: list[Rows] = [
        _CLINICAL if len(records) > 1 and r.leads == LEADS else [(x,) for x in r.leads] for r in records
    ]
    pitch_mv = 2 if len(records) == 1 else 2.5
    width = seconds * _MM_PER_S
    cell = (
        _LEFT_MM + max(width, 100) + _RIGHT_MM,
        _TOP_MM + (max(map(len, layouts)) * pitch_mv + 1) * _MM_PER_MV + _BOTTOM_MM,
    )
    columns = min(2, len(records))
    page = columns * cell[0], math.ceil(len(records) / columns) * cell[1]
    figure = Figure((page[0] / _MM_PER_INCH, page[1] / _MM_PER_INCH), _DPI)
    for i, (record, rows, title) in enumerate(zip(records, layouts, titles, strict=True)):
        height = (len(rows) * pitch_mv + 1) * _MM_PER_MV
        left, top = i % columns * cell[0] + _LEFT_MM, page[1] - i // columns * cell[1] - _TOP_MM
        axes = figure.add_axes((left / page[0], (top - height) / page[1], width / page[0], height / page[1]))
        _rule(axes, start, seconds, len(rows), pitch_mv)
        _trace(axes, record, rows, start, seconds, pitch_mv)
        if seconds < record.seconds - 0.01:
            title = f"{title} ({seconds:g} s of {record.seconds:g} s)".strip()
        wrapped = textwrap.fill(title, int(max(width, 100) / 2), max_lines=2)
        axes.set_title(wrapped, loc="left", fontsize=10, parse_math=False)
    return figure


def _rule(axes: Axes, start: float, seconds: float, rows: int, pitch_mv: float) -> None:
    """Row k has its zero at −k · pitch_mv."""
    stop, low, high = start + seconds, -(rows - 0.5) * pitch_mv - 0.5, pitch_mv / 2 + 0.5
    for mm, colour, weight in ((1, "#fbe0e0", 0.3), (5, "#f0a8a8", 0.5)):
        step_s, step_mv = mm / _MM_PER_S, mm / _MM_PER_MV
        times = np.arange(math.ceil(start / step_s), stop / step_s) * step_s
        levels = np.arange(math.ceil(low / step_mv), high / step_mv) * step_mv
        axes.vlines(times, low, high, colour, linewidth=weight, zorder=0)
        axes.hlines(levels, start, stop, colour, linewidth=weight, zorder=0)
    axes.set(xlim=(start, stop), ylim=(low, high))
    axes.set_xticks(np.arange(math.ceil(start), stop + 1e-6))
    ticks = [(level - row * pitch_mv, str(level)) for row in range(rows) for level in (0, 1)]
    axes.set_yticks(*zip(*ticks, strict=True))
    axes.set_xlabel("seconds (25 mm/s)", fontsize=8, labelpad=1)
    axes.set_ylabel("mV (10 mm/mV)", fontsize=8)
    axes.tick_params(labelsize=7, length=2)
    axes.spines[:].set_color("#f0a8a8")


def _trace(axes: Axes, record: Record, rows: Rows, start: float, seconds: float, pitch_mv: float) -> None:
    for row, leads in enumerate(rows):
        for column, lead in enumerate(leads):
            begin, end = (start + seconds * k / len(leads) for k in (column, column + 1))
            samples = np.arange(math.ceil(begin * record.fs), min(end * record.fs, record.signal.shape[1]))
            values = record.signal[LEADS.index(lead) if rows is _CLINICAL else row, samples.astype(int)]
            axes.plot(samples / record.fs, values - row * pitch_mv, color="#111111", linewidth=0.6)
            axes.text(begin + 0.04, 0.55 - row * pitch_mv, lead, fontsize=9, weight="bold", parse_math=False)
    if record.beats:
        for time, name in zip(record.beats.samples / record.fs, record.beats.classes, strict=True):
            if start <= time <= start + seconds:
                colour = "#2060a0" if name == "N" else "#c02020"
                axes.text(time, pitch_mv / 2 + 0.15, name, fontsize=8, ha="center", color=colour)
