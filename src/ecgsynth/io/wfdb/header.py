"""WFDB's .hea files, as header(5) defines them. A field that reading does not need never stops it.

The wfdb library refuses many headers in public use, and misreads some: it drops the µ of µV. So headers are parsed
here, and the library gets a clean copy with which to decode the signal files.
"""

import math
import re
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from ecgsynth.core.errors import InputError
from ecgsynth.io.common.guards import check_size
from ecgsynth.io.common.numbers import parse_number
from ecgsynth.storage.text import read_text

DEFAULT_FS, DEFAULT_GAIN = 250, 200
_MAX_BYTES = 20_000_000
_FORMAT = re.compile(r"(\d{1,3})(?:x(\d{1,6}))?(?::(\d{1,12}))?(?:\+(\d{1,12}))?", re.ASCII)
_GAIN = re.compile(r"([-+]?[\d.,]+(?:[eE][-+]?\d+)?)?(?:\(([-+]?[\d.]+)\))?(?:/(.*))?", re.ASCII)
_WHOLE = re.compile(r"[-+]?\d{1,18}(\.0*)?", re.ASCII)


class SignalSpec(NamedTuple):
    """One signal line. gain: counts per unit, or None if the signal is uncalibrated. unit: "" if none is stated."""

    file: str
    format: str
    per_frame: int
    skew: int
    byte_offset: int
    gain: float | None
    baseline: int
    unit: str
    first_value: int
    name: str


class Header(NamedTuple):
    """A parsed .hea file.

    fs, frames: None if they are not stated. segments: (name, frames) of each, in a multi-segment record.
    """

    path: Path
    fs: float | None
    frames: int | None
    signals: list[SignalSpec]
    segments: list[tuple[str, int]]
    comments: list[str]


def read_header(path: Path) -> Header:
    """Parse a header, and check what it claims against the limits."""
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{path} is too large for a WFDB header: the limit is {_MAX_BYTES:,} bytes")
    lines = [line.strip() for line in re.split(r"[\r\n]+", read_text(path))]
    comments = [line.strip("# \t") for line in lines if line.startswith("#")]
    first, *others = [line for line in lines if line and not line.startswith("#")] or [""]
    name, count, rate, length = [*first.split(), "", "", "", ""][:4]
    if not _WHOLE.fullmatch(count):
        raise _unreadable(path, "its first line should be like 'name 12 500 5000'")
    fs = parse_number(re.split(r"[/(]", rate)[0])
    if rate and fs is None:
        raise _unreadable(path, f"its rate {rate[:20]!r} is not a number")
    frames = max(0, _whole(length)) if _WHOLE.fullmatch(length) else 0  # 0 means that it is not stated
    check_size(path, _whole(count), frames, fs or DEFAULT_FS)
    segmented = re.fullmatch(r".*/(\d{1,9})", name, re.ASCII)
    if segmented and others and all(len(line.split()) == 2 and "." not in line.split()[0] for line in others):
        segments = [line.split() for line in others]
        if not all(_WHOLE.fullmatch(size) and _whole(size) >= 0 for _, size in segments):
            raise _unreadable(path, "a segment's length is not a whole number")
        return Header(path, fs or None, frames or None, [], [(one, _whole(size)) for one, size in segments], comments)
    if not 0 < _whole(count) <= len(others):
        raise _unreadable(path, f"it claims {count} signals and describes {len(others)}")
    extra = [line for line in others[_whole(count) :] if _FORMAT.fullmatch([*line.split(), ""][1])]
    if extra:
        raise _unreadable(path, f"it claims {count} signals and describes {_whole(count) + len(extra)}")
    signals = [_signal(path, line, row) for row, line in enumerate(others[: _whole(count)])]
    return Header(path, fs or None, frames or None, signals, [], comments)


def find_beside(header: Path, name: str) -> Path:
    """The file that a header names. It is looked for only in the header's folder and below; a folder in the name that
    is not there, and the letter case, are ignored."""
    named = PureWindowsPath(name)  # which splits at either slash
    below = not named.anchor and ".." not in named.parts
    for candidate in [header.parent.joinpath(*named.parts)] * below + [header.parent / named.name]:
        if len(name) < 250 and candidate.is_file():
            return candidate
    for file in header.parent.iterdir():
        if file.name.lower() == named.name.lower() and file.is_file():
            return file
    raise InputError(f"{header} names a signal file that is missing: {named.name[:100]}")


def _signal(path: Path, line: str, row: int) -> SignalSpec:
    """file format[xframe][:skew][+offset] [gain[(baseline)][/unit] [bits [zero [first [checksum [block [name]]]]]]]"""
    words = line.split()
    if len(words) < 2 or not (form := _FORMAT.fullmatch(words[1])):
        raise _unreadable(path, f"the line of signal {row + 1} should be like 'name.dat 16 1000/mV'")
    gain, baseline, unit, used = None, None, "", 2
    if len(words) > 2 and (scale := _GAIN.fullmatch(words[2])):
        gain, baseline, unit, used = parse_number(scale[1] or "0"), parse_number(scale[2] or ""), scale[3] or "", 3
    if len(words) > 2 and gain is None and not words[2][0].isalpha():
        raise _unreadable(path, f"the gain of signal {row + 1}, {words[2][:20]!r}, is not a number")
    numbers: list[float] = []
    while used < len(words) and len(numbers) < 5:
        value = parse_number(words[used])
        if value is None and (len(numbers) < 3 or len(words) < 9):  # the name; a checksum may be anything
            break
        numbers.append(value or 0)
        used += 1
    zero = numbers[1] if len(numbers) > 1 else 0
    first_value, baseline = numbers[2] if len(numbers) > 2 else zero, zero if baseline is None else baseline
    if max(abs(baseline), abs(first_value)) >= 2**53 or (gain and abs(math.log10(abs(gain))) > 20):
        raise _unreadable(path, f"the scale of signal {row + 1} is out of range")
    name = line.split(maxsplit=used)[used].split("\t")[0].strip() if used < len(words) else f"ECG{row + 1}"
    layout = (max(1, int(form[2] or 1)), int(form[3] or 0), int(form[4] or 0))
    return SignalSpec(
        words[0], str(int(form[1])), *layout, gain or None, round(baseline), unit, round(first_value), name
    )


def _whole(text: str) -> int:
    return int(text.partition(".")[0])


def _unreadable(path: Path, reason: str) -> InputError:
    return InputError(f"{path} is not a readable WFDB header: {reason}")
