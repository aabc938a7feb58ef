"""Reading WFDB records, through the wfdb library."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import wfdb

from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import InputError
from ecgsynth.core.leads import standard_name
from ecgsynth.core.record import Record
from ecgsynth.io.limits import Span, check_size
from ecgsynth.io.provenance import parse_provenance
from ecgsynth.io.text import read_text
from ecgsynth.io.units import MILLIVOLTS, Channel, at_one_rate, is_ecg, to_millivolts
from ecgsynth.io.wfdb_marks import read_marks
from ecgsynth.io.wfdb_writer import TAG

_BITS = {"8": 8, "80": 8, "16": 16, "61": 16, "160": 16, "212": 12, "310": 32 / 3, "311": 32 / 3, "24": 24, "32": 32}
_FLAC = ("508", "516", "524")
_MOST_HEADER_BYTES = 20_000_000
_BLOCK_VALUES = 8_000_000  # read at once: the library holds several float64 copies


def read_wfdb(path: Path, units: str | None, span: Span) -> Record:
    """`path` is the header. `units` stands in for any that the header gives in no known spelling."""
    with _readable(path) as stem, _named_errors(path):
        header = wfdb.rdheader(stem, rd_segments=True)
        segments = [one for one in getattr(header, "segments", [header]) if one is not None]
        layout = segments[0]
        length = _checked_length(path, header, segments)
        names = [standard_name(name or f"ECG{i + 1}") for i, name in enumerate(layout.sig_name or [])]
        stated = [unit if units is None or unit.lower() in MILLIVOLTS else units for unit in layout.units or []]
        rows = [i for i in range(len(names)) if is_ecg(names[i], stated[i])]
        if not rows:
            raise InputError(f"{path} has no ECG lead in V, mV or µV; its channels are {names}, in {stated}")
        per_frame = [layout.samps_per_frame[i] or 1 for i in rows]
        start, stop = span.samples(path, length, header.fs)
        check_size(path, len(rows), (stop - start) * max(per_frame), header.fs * max(per_frame), held=True)
        signals = [np.empty((stop - start) * count, np.float32) for count in per_frame]
        # Format 8 stores differences, so it can be read only from its start.
        whole = header.sig_len is None or any("8" in one.fmt for one in segments)
        step = stop - start if whole else max(1, _BLOCK_VALUES // (header.n_sig * max(per_frame)))
        for first in range(start, stop, step):
            last = min(first + step, stop)
            block = wfdb.rdrecord(stem, 0 if whole else first, None if whole else last, rows, smooth_frames=False)
            for k, (signal, count) in enumerate(zip(signals, per_frame, strict=True)):
                values = block.e_p_signal[k][first * count : last * count] if whole else block.e_p_signal[k]
                unit = block.units[k] if block.units and str(block.units[k]).lower() in MILLIVOLTS else stated[rows[k]]
                signal[(first - start) * count : (last - start) * count] = to_millivolts(values, unit)
    channels = [Channel(names[i], header.fs * n, x) for i, n, x in zip(rows, per_frame, signals, strict=True)]
    signal, fs, leads = at_one_rate(channels)
    note = next((line.removeprefix(TAG) for line in header.comments if line.startswith(TAG)), None)
    condition, origin, _ = parse_provenance(path, note)
    beats, rhythms = None, None
    if path.with_suffix(".atr").exists():
        beats, rhythms = read_marks(path, header.fs, fs).within(start * max(per_frame), len(signal[0]))
    return Record(signal, fs, leads, beats, _patient(header.comments, rhythms) if note is None else condition, origin)


@contextmanager
def _named_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(f"{path} names a signal file that is missing: {Path(error.filename).name}") from None
    except Exception as error:  # wfdb reports a malformed file by whatever breaks first
        raise InputError(f"{path} is not a readable WFDB record: {error}") from None


@contextmanager
def _readable(path: Path) -> Iterator[str]:
    """The record's name for the library: its own, or that of a mended copy of its header.

    The library drops what is not ASCII, so µV would become V; and it refuses the record name `E00001.mat` of the
    2020 Challenge.
    """
    if path.stat().st_size > _MOST_HEADER_BYTES:
        raise InputError(f"{path} is too large for a WFDB header: the limit is {_MOST_HEADER_BYTES:,} bytes")
    text = re.sub(r"/[µμ]V", "/uV", read_text(path))
    text = re.sub(r"\A((?:\s*#.*\n)*\s*[\w-]+)\.\w+(?=\s)", r"\1", text)
    if text.encode() == path.read_bytes() and path.suffix == ".hea":
        yield str(path.resolve().with_suffix(""))
        return
    with tempfile.TemporaryDirectory() as folder:
        stem = Path(folder, "mended")
        stem.with_suffix(".hea").write_text(text, encoding="utf-8", newline="")
        named = {line.split()[0] for line in text.splitlines() if line.strip() and line.split()[0][0] != "#"}
        for file in (
            path.resolve().parent.iterdir() if re.search(r"\A\s*\S+/\d", text) else map(path.resolve().with_name, named)
        ):
            if file.is_file():
                try:
                    Path(folder, file.name).symlink_to(file)
                except OSError:  # Windows lets few users make links
                    shutil.copy(file, folder)
        yield str(stem)


def _checked_length(path: Path, header: Any, segments: list[Any]) -> int:
    """In frames. A header that claims more than its files hold is refused before any of them is read."""
    check_size(path, header.n_sig, header.sig_len or 0, header.fs)
    lengths = []
    for segment in segments:
        for name in set(segment.file_name or ()) - {"~"}:
            own = [i for i, file in enumerate(segment.file_name) if file == name]
            size, form = os.stat(path.parent / name).st_size - (segment.byte_offset[own[0]] or 0), segment.fmt[own[0]]  # noqa: PTH116
            if form in _FLAC:
                import soundfile

                held = soundfile.info(str(path.parent / name)).frames // (segment.samps_per_frame[own[0]] or 1)
            elif form in _BITS:
                held = int(8 * size / _BITS[form] / sum(segment.samps_per_frame[i] or 1 for i in own) + 1e-6)
            else:
                raise InputError(f"{path} names the signal format {form}, which WFDB does not have")
            if held < (segment.sig_len or 0):
                raise InputError(f"{path} claims {segment.sig_len:,} samples, but {name} holds {max(held, 0):,}")
            lengths.append(held)
    return min(lengths, default=0) if header.sig_len is None else header.sig_len


def _patient(comments: list[str], diagnoses: tuple[str, ...] | None) -> Condition | None:
    """Age and sex as the Challenges, LUDB and MIT-BIH write them."""
    text, fields = "\n".join(comments), {}
    first = re.match(r"(\d+|-1|\?) ([MF])\b", text)
    if age := re.search(r"\bage>?:\s*(\d+)", text, re.I) or first:
        with suppress(ValueError):
            fields = Condition(age=int(age[1])).to_dict()
    if sex := re.search(r"\bsex>?:\s*(female|male|f|m)\b", text, re.I):
        fields["sex"] = sex[1]
    elif first:
        fields["sex"] = first[2]
    return Condition(**fields, diagnoses=diagnoses) if fields or diagnoses else None
