"""EDF and EDF+, through the edfio library. Beats and provenance are annotations."""

import json
import math
import re
import warnings
from pathlib import Path

import edfio
import numpy as np

from ecgsynth.core.beats import Beats
from ecgsynth.core.errors import InputError
from ecgsynth.core.leads import standard_name
from ecgsynth.core.record import Record
from ecgsynth.io.atomic import staged
from ecgsynth.io.limits import Span, check_size
from ecgsynth.io.provenance import parse_provenance, provenance_line
from ecgsynth.io.units import MILLIVOLTS, Channel, at_one_rate, check_lead_names, looks_like_lead, to_millivolts

_TAG = "ecgsynth: "
_BEAT = re.compile(r"beat ([NSVFQ])(?: (.*))?")
_STEPS = 32_767
_GAP = -32_768  # EDF has no mark for a gap; in our files this value is one
_LARGEST_MV = 9_999_999  # what the header's eight characters can state


def read_edf(path: Path, units: str | None, span: Span) -> Record:
    """A channel is ECG if it is named like a lead: an EEG is in µV too."""
    _check_claims(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            edf = edfio.read_edf(path, lazy_load_data=True, header_encoding="latin-1")
            notes, signals = edf.annotations, edf.signals
            continuous = edf.is_continuous
    except Exception as error:  # edfio reports a malformed file by whatever breaks first
        raise InputError(f"{path} is not a readable EDF file: {error}") from None
    if not continuous:
        raise InputError(f"{path} is EDF+D with breaks in time; export it as one continuous recording")
    line = next((note.text.removeprefix(_TAG) for note in notes if note.text.startswith(_TAG)), None)
    stored, extras = parse_provenance(path, line), json.loads(line or "{}")
    chosen = [one for one in signals if line or looks_like_lead(one.label)]
    if not chosen:
        raise InputError(f"{path} has no channel that is named like an ECG lead; it has {list(edf.labels)}")
    fastest = max(one.sampling_frequency for one in chosen)
    fs = stored.fs or fastest
    start, stop = span.samples(path, min(round(edf.duration * fastest), extras.get("samples", math.inf)), fs)
    check_size(path, len(chosen), stop - start, fs, held=True)
    channels = []
    for one in chosen:
        unit = one.physical_dimension.strip()
        if unit.lower() not in MILLIVOLTS and units is None:
            raise InputError(f"{path}: channel {one.label} is in {unit!r}; give units=V, mV or uV")
        if one.digital_max == one.digital_min or one.physical_max == one.physical_min:
            raise InputError(f"{path}: channel {one.label} has an empty range, so its scale is unknown")
        steps = one.get_digital_slice(start / fastest, min(stop / fastest, edf.duration))
        gain = (one.physical_max - one.physical_min) / (one.digital_max - one.digital_min)
        values = (steps.astype(np.float64) - one.digital_min) * gain + one.physical_min
        if extras.get("gaps"):
            values[steps == _GAP] = np.nan
        values = to_millivolts(values, unit if unit.lower() in MILLIVOLTS else units or "")
        channels.append(Channel(standard_name(one.label), fs * one.sampling_frequency / fastest, values))
    beats = None
    if extras.get("annotated"):
        marks = [(round(note.onset * fastest), match) for note in notes if (match := _BEAT.fullmatch(note.text))]
        states = np.array([match[2] for _, match in marks]) if marks and marks[0][1][2] else None
        samples, classes = np.array([at for at, _ in marks], int), np.array([match[1] for _, match in marks])
        beats = Beats(samples, classes, states).part(start, stop)
    return Record(*at_one_rate(channels), beats, stored.condition, stored.origin)


def _check_claims(path: Path) -> None:
    with path.open("rb") as file:
        head = file.read(256)
        try:
            records, count = int(head[236:244]), int(head[252:256])
            check_size(path, count, 0)
            file.seek(256 + 216 * count)
            values = sum(int(file.read(8)) for _ in range(count))
        except InputError:
            raise
        except (ValueError, OSError):
            raise InputError(f"{path} is not a readable EDF file: its header is cut short or malformed") from None
    held = (path.stat().st_size - 256 * (count + 1)) // max(1, 2 * values)
    if head[:1] != b"0" or held < max(records, 1):
        raise InputError(
            f"{path} claims {records:,} data records, but holds {max(held, 0):,}"
            if head[:1] == b"0"
            else f"{path} is not EDF"
        )


def write_edf(record: Record, path: Path) -> None:
    """Steps of 1 µV; coarser in a lead that passes ±32 mV. EDF holds whole data records, so the last is filled with
    the last sample; the provenance gives the true length and the exact rate."""
    check_lead_names(record.leads, "EDF", 16)
    samples, per_record = record.signal.shape[1], round(record.fs)
    duration = float(f"{per_record / record.fs:.6f}")
    rate, gaps, signals = per_record / duration, bool(np.isnan(record.signal).any()), []
    for lead, values in zip(record.leads, record.signal, strict=True):
        largest = float(np.abs(np.nan_to_num(values)).max())
        if largest > _LARGEST_MV:
            raise InputError(f"the signal reaches {largest:g} mV, which no ECG does; is it in mV?")
        reach = _STEPS / 1000 if largest <= _STEPS / 1000 else math.ceil(largest)
        steps = np.nan_to_num(np.round(values.astype(np.float64) * _STEPS / reach), nan=_GAP).astype(np.int16)
        signal = edfio.EdfSignal.from_digital(
            np.zeros(samples + -samples % per_record, np.int16),
            rate,
            label=lead,
            physical_dimension="mV",
            physical_range=(-reach, reach),
            digital_range=(-_STEPS, _STEPS),
        )
        signal.digital[:] = np.pad(steps, (0, -samples % per_record), "edge")
        signals.append(signal)
    line = provenance_line(record, samples=samples, gaps=gaps, annotated=record.beats is not None)
    notes = [edfio.EdfAnnotation(0, None, _TAG + line)]
    if (beats := record.beats) is not None:
        states = [""] * len(beats) if beats.states is None else beats.states
        for sample, name, state in zip(beats.samples, beats.classes, states, strict=True):
            notes.append(edfio.EdfAnnotation(round(int(sample) / rate, 7), None, f"beat {name} {state}".strip()))
    recording = edfio.Recording(equipment_code="ecgsynth", additional=["Synthetic"] * bool(record.origin))
    with staged(path) as temporary:
        edfio.Edf(signals, recording=recording, data_record_duration=duration, annotations=notes).write(temporary)
