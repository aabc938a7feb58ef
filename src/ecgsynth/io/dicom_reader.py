"""A record from a DICOM waveform, through pydicom."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from ecgsynth.core.beats import Beats
from ecgsynth.core.errors import InputError
from ecgsynth.core.labels import checked_episodes, checked_noise, checked_spikes, checked_waves
from ecgsynth.core.record import Record
from ecgsynth.io.channel_names import choose_channels
from ecgsynth.io.channels import Channel, join_channels
from ecgsynth.io.dicom_writer import CREATOR, LABELS_ELEMENT, LEAD_CODES, NOTE_ELEMENT, PRIVATE_GROUP
from ecgsynth.io.labels import Labels
from ecgsynth.io.library_errors import import_extra, parsing
from ecgsynth.io.limits import check_memory, check_size
from ecgsynth.io.patient import file_patient_key, patient_condition
from ecgsynth.io.provenance import parse_provenance
from ecgsynth.io.reading import Reading
from ecgsynth.io.report_text import FROM_REPORT, report_statements

_LEAD_OF_CODE = {code: lead for lead, code in LEAD_CODES.items()}
_TYPES = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4", "SV": "i8", "UV": "u8"}
_DEFLATED = b"1.2.840.10008.1.2.1.99"  # a transfer syntax that pydicom unpacks whole, however large
_MAX_INFLATION = 1100


def read_dicom(reading: Reading) -> Record:
    """Read a DICOM ECG.

    Of several multiplex groups the longest is read, which is the rhythm strip and not the median beat.
    Of the patient, only age, sex and the report's statements are taken.
    """
    path, pydicom = reading.path, import_extra("pydicom", "DICOM")
    with path.open("rb") as file:
        inflation = _MAX_INFLATION if _DEFLATED in file.read(4096) else 1
    check_memory(path, inflation * path.stat().st_size // 2, "a DICOM file is read whole")
    with parsing(path, "DICOM file", quote=False):
        dataset = pydicom.dcmread(path, force=True)
        if not dataset.get("WaveformSequence"):
            raise InputError(f"{path} holds no DICOM waveform; a picture of an ECG cannot be read")
        group = max(dataset.WaveformSequence, key=lambda one: one.NumberOfWaveformSamples / one.SamplingFrequency)
        reading.facts["format"] = f"DICOM waveform, the longest of {len(dataset.WaveformSequence)} multiplex groups"
        stored = parse_provenance(path, _private_text(dataset, NOTE_ELEMENT))
        fs = reading.rate(stored.fs or float(group.SamplingFrequency), "SamplingFrequency")
        counts = _counts(path, group, fs, "<" if dataset.original_encoding[1] is not False else ">")
        start, stop = reading.span(len(counts), fs)
        signal, fs, leads = join_channels(
            reading, _channels(reading, group, counts[start:stop], fs, stored.fs is not None)
        )
        labels = _labels(_private_text(dataset, LABELS_ELEMENT), len(counts)).within(start, stop)
        reading.patient = file_patient_key(dataset.get("PatientID"))
        condition = stored.condition
        if stored.fs is None:
            age = re.fullmatch(r"(\d+)([DWMY]?)", str(dataset.get("PatientAge", "")).strip())
            count, unit = (age[1], age[2] or "Y") if age else (None, "Y")
            condition = patient_condition(count, dataset.get("PatientSex"), _diagnoses(reading, dataset), unit)
    return Record(signal, fs, leads, condition=condition, origin=stored.origin, **labels._asdict())


def _counts(path: Path, group: Any, fs: float, order: str) -> np.ndarray:
    """(samples, channels), as they are stored."""
    shape = (group.NumberOfWaveformSamples, group.NumberOfWaveformChannels)
    check_size(path, shape[1], shape[0], fs)
    if group.WaveformSampleInterpretation not in _TYPES:
        raise InputError(f"{path} has samples that are not plain integers")
    dtype = np.dtype(order + _TYPES[group.WaveformSampleInterpretation])
    held = len(group.WaveformData) // (dtype.itemsize * shape[1])
    if held < shape[0] or len(group.ChannelDefinitionSequence) != shape[1]:
        raise InputError(f"{path} claims {shape[0]:,} samples in {shape[1]} channels, but does not hold them")
    return np.frombuffer(group.WaveformData, dtype, shape[0] * shape[1]).reshape(shape)


def _channels(reading: Reading, group: Any, counts: np.ndarray, fs: float, ours: bool) -> list[Channel]:
    definitions = list(group.ChannelDefinitionSequence)
    names = [_name(definition, row) for row, definition in enumerate(definitions)]
    units = [
        str(one.ChannelSensitivityUnitsSequence[0].CodeValue)
        if one.get("ChannelSensitivityUnitsSequence")
        else "counts"
        for one in definitions
    ]
    padding = group.get("WaveformPaddingValue")
    channels = []
    for choice in choose_channels(reading, names, units, ours=ours):
        definition, steps = definitions[choice.row], counts[:, choice.row]
        step = float(definition.get("ChannelSensitivity") or 1)
        step *= float(definition.get("ChannelSensitivityCorrectionFactor") or 1)
        offset = float(definition.get("ChannelBaseline") or 0)
        values = steps * step + offset
        if isinstance(padding, bytes) and len(padding) >= counts.itemsize:
            values[steps == np.frombuffer(padding, counts.dtype, 1)[0]] = np.nan
        channels.append(Channel(choice, fs, values, units[choice.row], (1 / step, -offset / step)))
    return channels


def _name(definition: Any, row: int) -> str:
    """By the SCP-ECG or MDC code of the channel's source, or else by its label or its code's meaning."""
    source = definition.ChannelSourceSequence[0] if definition.get("ChannelSourceSequence") else {}
    code = re.fullmatch(r"(?:5\.6\.3-9-|2:)(\d+)", str(source.get("CodeValue", "")))
    if code and int(code[1]) in _LEAD_OF_CODE:
        return _LEAD_OF_CODE[int(code[1])]
    meaning = re.sub(r"^Lead | \(Einthoven\)|, augmented.*", "", str(source.get("CodeMeaning", "")))
    return str(definition.get("ChannelLabel") or meaning or f"ECG{row + 1}")


def _private_text(dataset: Any, element: int) -> str | None:
    try:
        value = dataset.private_block(PRIVATE_GROUP, CREATOR)[element].value
    except KeyError:
        return None
    return value.decode() if isinstance(value, bytes) else str(value)  # bytes, once an archive has dropped the types


def _labels(text: str | None, length: int) -> Labels:
    stored = json.loads(text or "{}")
    return Labels(
        Beats(*stored["beats"]) if "beats" in stored else None,
        checked_waves(stored["waves"], length) if "waves" in stored else None,
        checked_spikes(stored["spikes"], length) if "spikes" in stored else None,
        checked_episodes(stored["episodes"], length) if "episodes" in stored else None,
        checked_noise(stored["noise"], length) if "noise" in stored else None,
    )


def _diagnoses(reading: Reading, dataset: Any) -> tuple[str, ...] | None:
    """None unless a phrase is understood, since the report may be in any language."""
    annotations = dataset.get("WaveformAnnotationSequence") or ()
    statements = report_statements(tuple(str(one.get("UnformattedTextValue", "")) for one in annotations))
    if statements:
        reading.facts["diagnoses"] = FROM_REPORT
    return statements or None
