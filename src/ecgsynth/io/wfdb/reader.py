"""A record from WFDB files: a header, its signal files or segments, and its annotations."""

import re
from collections.abc import Sequence

import numpy as np

from ecgsynth.core.errors import InputError
from ecgsynth.core.record import Record
from ecgsynth.io.channel_names import choose_channels
from ecgsynth.io.channels import Channel, join_channels
from ecgsynth.io.diagnosis_codes import header_diagnoses
from ecgsynth.io.labels import Labels
from ecgsynth.io.limits import READ_A_PART, check_memory, check_size
from ecgsynth.io.patient import patient_condition
from ecgsynth.io.provenance import parse_provenance
from ecgsynth.io.reading import Reading
from ecgsynth.io.units import millivolts_per
from ecgsynth.io.wfdb.gains import with_true_gains
from ecgsynth.io.wfdb.header import DEFAULT_FS, DEFAULT_GAIN, Header, SignalSpec, find_beside, read_header
from ecgsynth.io.wfdb.labels import labels_from_marks, read_marks, read_waves
from ecgsynth.io.wfdb.signals import frame_count, read_signals
from ecgsynth.io.wfdb.writer import TAG

_MAX_EMPTY_VALUES = 50_000_000  # of a record that is nearly all gaps


def read_wfdb(reading: Reading) -> Record:
    """Read a WFDB record. `reading.path` is the header. Only the frames that are asked for are read."""
    path, header = reading.path, read_header(reading.path)
    note = next((line.removeprefix(TAG) for line in header.comments if line.startswith(TAG)), None)
    stored = parse_provenance(path, note)
    frames = sum(length for _, length in header.segments) if header.segments else frame_count(header)
    if note is None and reading.gain is None and not header.segments:
        header = with_true_gains(reading, header, frames)
    specs = _layout(header).signals
    choices = choose_channels(reading, [one.name for one in specs], [one.unit for one in specs], ours=note is not None)
    chosen = {choice.row: specs[choice.row] for choice in choices}
    fastest = max(spec.per_frame for spec in chosen.values())
    frame_fs = header.fs or (reading.fs / fastest if reading.fs else DEFAULT_FS)
    check_size(path, len(chosen), frames * fastest, frame_fs * fastest)
    start, stop = reading.span(frames, frame_fs)
    check_memory(path, len(chosen) * (stop - start) * fastest)
    segments = _segments_within(reading, header, start, stop, len(chosen) * fastest)

    values = {row: np.full((stop - start) * spec.per_frame, np.nan, np.float32) for row, spec in chosen.items()}
    if header.segments:
        _read_segments(header, segments, chosen, start, stop, values)
    else:
        read_signals(header, frames, start, stop, values)
    channels = [
        Channel(
            choice,
            frame_fs * spec.per_frame,
            values[row],
            spec.unit or "mV",
            (spec.gain or DEFAULT_GAIN, spec.baseline),
        )
        for choice, (row, spec) in zip(choices, chosen.items(), strict=True)
    ]
    _note_defaults(reading, header, list(chosen.values()))
    signal, fs, leads = join_channels(reading, channels)
    if header.fs or reading.fs:
        reading.rate(fs if header.fs else None, "the header")

    per_frame = round(fs / frame_fs)
    start, stop = start * per_frame, stop * per_frame
    labels, rhythm_statements = Labels(), None
    if path.with_suffix(".atr").is_file():
        marks = read_marks(path, frame_fs, fs)
        labels, rhythm_statements = labels_from_marks(marks, stored, frames * per_frame), marks.statements(start, stop)
    labels = labels._replace(waves=read_waves(path, frame_fs, fs, stored)).within(start, stop)
    condition = stored.condition
    if note is None:
        diagnoses = header_diagnoses(reading, header.comments)
        if rhythm_statements:
            diagnoses = (*(diagnoses or ()), *rhythm_statements)
        condition = patient_condition(*_age_and_sex(header.comments), diagnoses)
    return Record(signal, fs, leads, condition=condition, origin=stored.origin, **labels._asdict())


def _layout(header: Header) -> Header:
    """The header that lists the record's signals: its own, or that of its first segment."""
    if not header.segments:
        return header
    name = next((name for name, _ in header.segments if name != "~"), None)
    if name is None:
        raise InputError(f"{header.path} has only empty segments")
    return _segment(header, name)


def _segment(header: Header, name: str) -> Header:
    segment = read_header(find_beside(header.path, f"{name}.hea"))
    if segment.segments:
        raise InputError(f"{header.path}: its segment {name} has segments of its own")
    return segment


def _segments_within(
    reading: Reading, header: Header, start: int, stop: int, values_per_frame: int
) -> list[tuple[int, Header]]:
    """The first frame and the checked header of each segment that has frames from `start` up to `stop`.

    A large record that is nearly all gap is refused, with segments or without.
    """
    if reading.gain is not None and header.segments:
        raise InputError(f"{header.path} has segments, each with a gain of its own, so gain= cannot be used")
    segments, end, held = [], 0, _stored_frames(header)
    for name, length in header.segments:
        begin, end = end, end + length
        if name != "~" and max(start, begin) < min(stop, end):
            segments.append((begin, _segment(header, name)._replace(frames=length)))
            held += _stored_frames(segments[-1][1])
    if (stop - start) * values_per_frame > _MAX_EMPTY_VALUES and stop - start > 1000 * held:
        raise InputError(f"{header.path} is almost wholly a gap of {stop - start:,} samples; {READ_A_PART}")
    return segments


def _stored_frames(header: Header) -> int:
    """0 if it has only null signals, which are in no file and so can claim any length."""
    return frame_count(header) if any(one.file != "~" and one.format != "0" for one in header.signals) else 0


def _read_segments(
    header: Header,
    segments: Sequence[tuple[int, Header]],
    chosen: dict[int, SignalSpec],
    start: int,
    stop: int,
    out: dict[int, np.ndarray],
) -> None:
    """A first segment of length 0 lists the signals, and the others then hold any of them, by name."""
    by_name = header.segments[0][1] == 0
    for begin, segment in segments:
        frames = segment.frames or 0
        first, last = max(start, begin), min(stop, begin + frames)
        names = [spec.name for spec in segment.signals]
        targets, scales = {}, {}
        for row, spec in chosen.items():
            segment_row = (names.index(spec.name) if spec.name in names else len(names)) if by_name else row
            if segment_row >= len(names):
                continue
            if segment.signals[segment_row].per_frame != spec.per_frame:
                raise InputError(f"{header.path}: {spec.name} changes its rate in the segment {segment.path.stem}")
            targets[segment_row] = out[row][(first - start) * spec.per_frame : (last - start) * spec.per_frame]
            here, there = (millivolts_per(one.unit or "mV") for one in (segment.signals[segment_row], spec))
            scales[segment_row] = here / there if here and there else 1
        read_signals(segment, frames, first - begin, last - begin, targets)
        for segment_row, target in targets.items():
            target *= scales[segment_row]


def _note_defaults(reading: Reading, header: Header, specs: Sequence[SignalSpec]) -> None:
    formats = ", ".join(dict.fromkeys(spec.format for spec in specs))
    reading.facts["format"] = f"WFDB, {len(header.segments)} segments" if header.segments else f"WFDB, format {formats}"
    if header.fs is None and reading.fs is None:
        reading.facts["rate"] = "WFDB's default, assumed: the header states none"
        reading.warn("rate", f"it states no rate, so WFDB's default of {DEFAULT_FS} Hz was assumed; or give fs=")
    if reading.gain is None and reading.units is None:
        if any(spec.gain is None for spec in specs):
            reading.facts["units"] = f"mV at WFDB's default gain of {DEFAULT_GAIN}, assumed: the header states none"
        elif not all(spec.unit for spec in specs):
            reading.facts["units"] = "mV, WFDB's default, assumed: the header states a gain but no unit"


def _age_and_sex(comments: Sequence[str]) -> tuple[str | None, str | None]:
    """As the Challenges, LUDB and MIT-BIH write them."""
    text = "\n".join(comments)
    first = re.match(r"(\d+|-1|\?) ([MF])\b", text)
    age = re.search(r"\bage>?:\s*(\d+)", text, re.I) or first
    sex = re.search(r"\bsex>?:\s*(female|male|f|m)\b", text, re.I)
    return age[1] if age else None, sex[1] if sex else first[2] if first else None
