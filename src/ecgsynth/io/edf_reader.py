"""A record from an EDF, EDF+ or BDF file.

edfio parses the header and the first data record. The other data records are read here, in blocks, since edfio maps
or loads the whole file even when only a few seconds are wanted.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import edfio
import numpy as np

from ecgsynth.core.beats import Beats
from ecgsynth.core.errors import InputError, integer
from ecgsynth.core.labels import Bout, Episode
from ecgsynth.core.record import Record
from ecgsynth.io.channel_names import choose_channels
from ecgsynth.io.channels import Channel, join_channels
from ecgsynth.io.edf_writer import GAP, TAG
from ecgsynth.io.labels import Labels, waves_from_rows
from ecgsynth.io.library_errors import parsing
from ecgsynth.io.limits import check_memory, check_size
from ecgsynth.io.patient import file_patient_key
from ecgsynth.io.provenance import Provenance, parse_provenance
from ecgsynth.io.reading import Reading

_BLOCK_BYTES = 8_000_000
_TIME = rb"\d{1,12}(?:\.\d*)?"
_ANNOTATION = re.compile(rb"(?<![^\0])([+-]%b)(?:\x15(%b))?\x14([^\0]*)" % (_TIME, _TIME))
# How EDF+ starts the patient's field. In plain EDF that field is free text.
_PATIENT = re.compile(r"(?P<code>\S+) +(?P<sex>[FMX]) +(?P<born>X|\d\d-\w{3}-\d{4})(?!\S)", re.I)
_BEAT = re.compile(r"beat ([NSVFQ])(?: (.*))?")
_WAVE = re.compile(r"wave (P|QRS|T) peak \+(\d{1,11})", re.ASCII)


class _Layout(NamedTuple):
    """Where the data are. signals, notes: the byte range in a data record of each ordinary or annotation signal."""

    path: Path
    sample_bytes: int
    header_bytes: int
    records: int
    record_bytes: int
    signals: list[slice]
    notes: list[slice]


def read_edf(reading: Reading) -> Record:
    """Read an EDF or BDF file. Beside channels that are named as leads, no other is taken: an EEG is in µV too."""
    path, layout = reading.path, _layout(reading.path)
    form = "EDF" if layout.sample_bytes == 2 else "BDF"
    with parsing(path, f"{form} file"), path.open("rb") as file:
        head = file.read(layout.header_bytes + layout.record_bytes)
        edf = (edfio.read_edf if form == "EDF" else edfio.read_bdf)(head, header_encoding="latin-1")
        signals, duration = edf.signals, edf.data_record_duration
        names, units = [one.label for one in signals], [one.physical_dimension.strip() for one in signals]
    if len(signals) != len(layout.signals) or not 1e-6 <= duration < 1e8:
        raise InputError(f"{path} is not a readable {form} file: it has no signals in data records of some duration")
    reading.facts["format"] = f"{form}+" if layout.notes else form
    _check_continuous(layout, edf.reserved, duration)
    line = next((text.removeprefix(TAG) for *_, text in _annotations(layout, [0]) if text.startswith(TAG)), None)
    stored = parse_provenance(path, line)
    patient = head[8:88].decode("latin-1").strip()
    subfields = _PATIENT.match(patient)
    reading.patient = file_patient_key(subfields["code"] if subfields else patient)

    choices = choose_channels(reading, names, units, ours=line is not None, named_only=True)
    counts = [(layout.signals[one.row].stop - layout.signals[one.row].start) // layout.sample_bytes for one in choices]
    fastest = max(counts)
    fs = reading.rate(stored.fs or fastest / duration, "the header")
    length = layout.records * fastest
    length = min(length, integer(f"{path}: samples", stored.stored.get("samples", length), 0))
    check_size(path, len(choices), length, fs)
    start, stop = reading.span(length, fs)
    check_memory(path, len(choices) * (stop - start))
    first, last = start // fastest, -(-stop // fastest)
    with parsing(path, f"{form} file"):
        calibrations = [_calibration(path, signals[choice.row]) for choice in choices]
    values = _values(layout, [choice.row for choice in choices], calibrations, first, last, stored)
    channels = [
        Channel(choice, fs if count == fastest else fs * count / fastest, row, units[choice.row] or "no unit", scale)
        for choice, count, row, scale in zip(choices, counts, values, calibrations, strict=True)
    ]
    signal, fs, leads = join_channels(reading, channels)
    signal = np.ascontiguousarray(signal[:, start - first * fastest : stop - first * fastest])
    labels = Labels() if line is None else _labels(layout, stored, fastest / duration).within(start, stop)
    return Record(signal, fs, leads, condition=stored.condition, origin=stored.origin, **labels._asdict())


def _layout(path: Path) -> _Layout:
    """A header that claims more than the file holds is refused."""
    with path.open("rb") as file:
        head = file.read(256)
        try:
            claimed, count = int(head[236:244]), int(head[252:256])
            check_size(path, count, 0)
            fields = file.read(256 * max(count, 0))
            counts = [int(fields[216 * count + 8 * k :][:8]) for k in range(count)]
        except InputError:
            raise
        except ValueError:
            counts = []
    if not counts or min(counts) < 0 or not sum(counts):
        raise InputError(f"{path} is not a readable EDF file: its header is cut short or malformed")
    if head[:1] not in (b"0", b"\xff"):
        raise InputError(f"{path} is neither EDF nor BDF")
    sample_bytes, header_bytes = 2 if head[:1] == b"0" else 3, 256 * (count + 1)
    edges = (sample_bytes * np.cumsum([0, *counts])).tolist()
    held = max(0, (path.stat().st_size - header_bytes) // edges[-1])
    if held < max(claimed, 1):
        raise InputError(f"{path} claims {claimed:,} data records, but holds {held:,}")
    check_memory(path, edges[-1], "one of its data records is that large")
    signals: list[slice] = []
    notes: list[slice] = []
    for k in range(count):
        is_note = fields[16 * k : 16 * k + 16].strip() in (b"EDF Annotations", b"BDF Annotations")
        (notes if is_note else signals).append(slice(edges[k], edges[k + 1]))
    return _Layout(path, sample_bytes, header_bytes, held, edges[-1], signals, notes)


def _check_continuous(layout: _Layout, reserved: str, duration: float) -> None:
    """The first annotation of each data record gives its time."""
    if not reserved.startswith(("EDF+D", "BDF+D")):
        return
    first, last = (next(_annotations(layout, [k]), (0,))[0] for k in (0, layout.records - 1))
    if abs(last - first - (layout.records - 1) * duration) > 1e-3:
        raise InputError(f"{layout.path} is {reserved[:5]} with breaks in time; export it as one continuous recording")


def _calibration(path: Path, signal: Any) -> tuple[float, float]:
    """(gain, baseline): value = (count − baseline) / gain."""
    digital, physical = signal.digital_max - signal.digital_min, signal.physical_max - signal.physical_min
    if not digital or not 0 < abs(physical) < np.inf:
        raise InputError(f"{path}: channel {signal.label} has an empty range, so its scale is unknown")
    return digital / physical, signal.digital_min - signal.physical_min * digital / physical


def _values(
    layout: _Layout,
    rows: Sequence[int],
    calibrations: Sequence[tuple[float, float]],
    first: int,
    last: int,
    stored: Provenance,
) -> list[np.ndarray]:
    """The signals `rows` of the data records from `first` up to `last`, each in its own unit."""
    size, step = layout.sample_bytes, max(1, _BLOCK_BYTES // layout.record_bytes)
    spans = [layout.signals[row] for row in rows]
    values = [np.empty((last - first, (span.stop - span.start) // size), np.float32) for span in spans]
    for begin in range(first, last, step):
        count, offset = min(step, last - begin), layout.header_bytes + begin * layout.record_bytes
        block = np.fromfile(layout.path, np.uint8, count * layout.record_bytes, offset=offset).reshape(count, -1)
        for target, span, (gain, baseline) in zip(values, spans, calibrations, strict=True):
            # Little-endian, so the sign lands in the last byte.
            padded = np.zeros((count, target.shape[1], 4), np.uint8)
            padded[..., 4 - size :] = block[:, span].reshape(count, target.shape[1], size)
            steps = padded.view("<i4")[..., 0] >> 8 * (4 - size)
            physical = (steps - baseline) / gain
            if stored.stored.get("gaps"):
                physical[steps == GAP[size]] = np.nan
            target[begin - first : begin - first + count] = physical
    return [target.ravel() for target in values]


def _annotations(layout: _Layout, records: Sequence[int]) -> Iterator[tuple[float, float, str]]:
    """Onset, duration and text of the annotations in these data records. Those that keep time have no text."""
    with layout.path.open("rb", buffering=0) as file:
        for record in records:
            for span in layout.notes:
                file.seek(layout.header_bytes + record * layout.record_bytes + span.start)
                for onset, duration, texts in _ANNOTATION.findall(file.read(span.stop - span.start).rstrip(b"\0")):
                    for text in texts.decode(errors="replace").split("\x14")[:-1]:
                        yield float(onset), float(duration or 0), text


def _labels(layout: _Layout, stored: Provenance, rate: float) -> Labels:
    """The labels of a file that ecgsynth wrote."""
    beats, waves, spikes, episodes, noise = [], [], [], [], []
    for onset, duration, text in _annotations(layout, range(layout.records)):
        start, stop = round(onset * rate), round((onset + duration) * rate)
        if not 0 <= start <= stop < 2**62:
            continue
        if match := _BEAT.fullmatch(text):
            beats.append((start, match[1], match[2] or ""))
        elif match := _WAVE.fullmatch(text):
            waves.append((match[1], start, start + int(match[2]), stop))
        elif text == "spike":
            spikes.append(start)
        elif text.startswith("rhythm "):
            episodes.append(Episode(start, stop, text.removeprefix("rhythm ")))
        elif text.startswith("noise "):
            noise.append(Bout(start, stop, text.removeprefix("noise ")))
    samples, classes, states = (np.array([beat[k] for beat in beats]) for k in range(3))
    return Labels(
        Beats(samples, classes, states if any(states) else None) if stored.stored.get("annotated") else None,
        waves_from_rows(waves) if stored.has("waves") else None,
        np.array(spikes, np.int64) if stored.has("spikes") else None,
        episodes if stored.has("episodes") else None,
        noise if stored.has("noise") else None,
    )
