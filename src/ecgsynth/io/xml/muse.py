"""GE MUSE's XML export: base64 of little-endian integers, usually for I, II and V1 to V6."""

import base64
from xml.etree.ElementTree import Element

import numpy as np

from ecgsynth.core.errors import InputError
from ecgsynth.core.record import Record
from ecgsynth.io.channel_names import choose_channels
from ecgsynth.io.channels import Channel, join_channels
from ecgsynth.io.limits import check_memory, check_size
from ecgsynth.io.numbers import parse_number
from ecgsynth.io.patient import age_on, file_patient_key, parse_date, patient_condition
from ecgsynth.io.reading import Reading
from ecgsynth.io.report_text import report_diagnoses


def read_muse(reading: Reading, root: Element) -> Record:
    """The rhythm strip is read, not the median beat."""
    path = reading.path
    strips = [one for one in root.iter("Waveform") if one.findtext("WaveformType", "").strip().lower() != "median"]
    leads = list(strips[0].iter("LeadData")) if strips else []
    if not leads:
        raise InputError(f"{path} holds no rhythm strip; export it from MUSE with its waveforms")
    stated = _number(reading, strips[0], "SampleBase") * 10 ** _number(reading, strips[0], "SampleExponent", 0)
    fs = reading.rate(stated, "SampleBase")
    check_size(path, len(leads), 0, fs)
    reading.facts["format"] = "GE MUSE XML, the rhythm strip"
    names = [lead.findtext("LeadID", "").strip() for lead in leads]
    units = [lead.findtext("LeadAmplitudeUnits", "").strip().lower() or "microvolts" for lead in leads]
    channels = []
    for choice in choose_channels(reading, names, units):
        lead = leads[choice.row]
        step = _number(reading, lead, "LeadAmplitudeUnitsPerBit")
        size = round(_number(reading, lead, "LeadSampleSize", 2))
        counts = np.frombuffer(base64.b64decode(lead.findtext("WaveFormData", "")), f"<i{size}")
        if len(counts) != (claimed := _number(reading, lead, "LeadSampleCountTotal", len(counts))):
            raise InputError(f"{path} claims {claimed:,.0f} samples of {choice.name}, but holds {len(counts):,}")
        late = round(_number(reading, lead, "LeadOffsetFirstSample", 0) / size)  # it counts bytes
        check_size(path, len(leads), late + len(counts), fs)
        if late > 20 * len(counts):
            raise InputError(f"{path}: {choice.name} starts {late:,} samples late, and has only {len(counts):,}")
        values = np.concatenate([np.full(late, np.nan), counts * step])
        channels.append(Channel(choice, fs, values, units[choice.row], (1 / step, 0)))
    length = max(len(channel.values) for channel in channels)
    check_memory(path, len(channels) * length)
    signal, fs, names_read = join_channels(reading, channels, slice(*reading.span(length, fs)))
    reading.patient = file_patient_key(root.findtext("PatientDemographics/PatientID"))
    (age, unit), sex = _age(root), root.findtext("PatientDemographics/Gender")
    condition = patient_condition(age, sex, report_diagnoses(reading, _report(root)), unit)
    return Record(signal, fs, names_read, condition=condition)


def _number(reading: Reading, parent: Element, tag: str, default: float | None = None) -> float:
    text = parent.findtext(tag, "").strip()
    value = parse_number(text) if text else default
    if value is None:
        raise InputError(f"{reading.path} needs a number in <{tag}>")
    return value


def _age(root: Element) -> tuple[float | None, str]:
    """The stated age and its unit, or else the age by the birth date."""
    if age := parse_number(root.findtext("PatientDemographics/PatientAge", "")):
        return age, root.findtext("PatientDemographics/AgeUnits", "").strip() or "years"
    dates = ("TestDemographics/AcquisitionDate", "PatientDemographics/DateofBirth")
    return age_on(*(parse_date(root.findtext(tag), "%m-%d-%Y") for tag in dates))


def _report(root: Element) -> list[str]:
    """A line of the report goes on until a statement has the flag ENDSLINE."""
    lines = [""]
    for statement in root.iterfind("Diagnosis/DiagnosisStatement"):
        lines[-1] += f" {statement.findtext('StmtText', '')}"
        if any((flag.text or "").strip() == "ENDSLINE" for flag in statement.iter("StmtFlag")):
            lines.append("")
    return lines
