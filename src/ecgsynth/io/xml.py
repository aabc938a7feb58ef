"""ECGs in the XML of GE MUSE and Philips, which the root element tells apart. Entities are refused.

MUSE holds base64 of little-endian integers, usually for I, II and V1 to V6. Of Philips' Sierra ECG, versions 1.03 and
1.04 are read, and the sierraecg library undoes their XLI compression.
"""

import base64
import io
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

import numpy as np

from ecgsynth.core.errors import InputError
from ecgsynth.core.leads import LEADS
from ecgsynth.core.record import Record
from ecgsynth.io.common.channel_names import choose_channels
from ecgsynth.io.common.channels import Channel, join_channels
from ecgsynth.io.common.guards import MAX_XML_BYTES, check_memory, check_size, import_extra, parsing
from ecgsynth.io.common.numbers import parse_number
from ecgsynth.io.common.patient import age_on, file_patient_key, parse_date, patient_condition
from ecgsynth.io.common.reading import Reading
from ecgsynth.io.common.report_text import report_diagnoses
from ecgsynth.signal.gaps import runs
from ecgsynth.storage.text import read_text

_MAX_XLI_VALUES = 20_000_000  # 20 minutes of 16 leads at 1 kHz
_CODE_BITS, _LAST_CODE = 10, 1022  # of XLI's LZW stage
_SIGNAL = "dataacquisition/signalcharacteristics"
_PATIENT = "patient/generalpatientdata"
_PULSE_MV, _SHORTEST_PULSE_S = (0.4, 2.1), 0.05  # it is 1 mV for 0.2 s, at the standard gain


def read_xml(reading: Reading) -> Record:
    """Read a MUSE or Philips XML file. Of the patient, only age, sex and the report's statements are taken."""
    root = _parse(reading.path)
    readers = {"RestingECG": read_muse, "restingecgdata": read_philips}
    if root.tag not in readers:
        kind = "HL7 aECG" if root.tag == "AnnotatedECG" else f"XML of the kind <{root.tag[:40]}>"
        raise InputError(
            f"{reading.path} is {kind}, which is not read; export it as DICOM, EDF, CSV, or GE MUSE or Philips XML"
        )
    with parsing(reading.path, "ECG in XML", quote=False):
        return readers[root.tag](reading, root)


def _parse(path: Path) -> Element:
    """The root element, with the namespace taken off every tag."""
    if (size := path.stat().st_size) > MAX_XML_BYTES:
        raise InputError(f"{path} has {size:,} bytes; the limit for XML is {MAX_XML_BYTES:,}")
    defusedxml, tree = (import_extra(name, "reading XML") for name in ("defusedxml", "defusedxml.ElementTree"))
    with parsing(path, "XML file"):
        try:
            root: Element = tree.fromstring(read_text(path))  # as bytes, Shift_JIS and GB2312 are refused
        except defusedxml.DefusedXmlException:
            raise InputError(f"{path} declares XML entities, which are refused; no ECG needs them") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def read_muse(reading: Reading, root: Element) -> Record:
    """The rhythm strip is read, not the median beat."""
    path = reading.path
    strips = [one for one in root.iter("Waveform") if one.findtext("WaveformType", "").strip().lower() != "median"]
    leads = list(strips[0].iter("LeadData")) if strips else []
    if not leads:
        raise InputError(f"{path} holds no rhythm strip; export it from MUSE with its waveforms")
    stated = _muse_number(reading, strips[0], "SampleBase") * 10 ** _muse_number(
        reading, strips[0], "SampleExponent", 0
    )
    fs = reading.rate(stated, "SampleBase")
    check_size(path, len(leads), 0, fs)
    reading.facts["format"] = "GE MUSE XML, the rhythm strip"
    names = [lead.findtext("LeadID", "").strip() for lead in leads]
    units = [lead.findtext("LeadAmplitudeUnits", "").strip().lower() or "microvolts" for lead in leads]
    channels = []
    for choice in choose_channels(reading, names, units):
        lead = leads[choice.row]
        step = _muse_number(reading, lead, "LeadAmplitudeUnitsPerBit")
        size = round(_muse_number(reading, lead, "LeadSampleSize", 2))
        counts = np.frombuffer(base64.b64decode(lead.findtext("WaveFormData", "")), f"<i{size}")
        if len(counts) != (claimed := _muse_number(reading, lead, "LeadSampleCountTotal", len(counts))):
            raise InputError(f"{path} claims {claimed:,.0f} samples of {choice.name}, but holds {len(counts):,}")
        late = round(_muse_number(reading, lead, "LeadOffsetFirstSample", 0) / size)  # it counts bytes
        check_size(path, len(leads), late + len(counts), fs)
        if late > 20 * len(counts):
            raise InputError(f"{path}: {choice.name} starts {late:,} samples late, and has only {len(counts):,}")
        values = np.concatenate([np.full(late, np.nan), counts * step])
        channels.append(Channel(choice, fs, values, units[choice.row], (1 / step, 0)))
    length = max(len(channel.values) for channel in channels)
    check_memory(path, len(channels) * length)
    signal, fs, names_read = join_channels(reading, channels, slice(*reading.span(length, fs)))
    reading.patient = file_patient_key(root.findtext("PatientDemographics/PatientID"))
    (age, unit), sex = _muse_age(root), root.findtext("PatientDemographics/Gender")
    condition = patient_condition(age, sex, report_diagnoses(reading, _muse_report(root)), unit)
    return Record(signal, fs, names_read, condition=condition)


def _muse_number(reading: Reading, parent: Element, tag: str, default: float | None = None) -> float:
    text = parent.findtext(tag, "").strip()
    value = parse_number(text) if text else default
    if value is None:
        raise InputError(f"{reading.path} needs a number in <{tag}>")
    return value


def _muse_age(root: Element) -> tuple[float | None, str]:
    """The stated age and its unit, or else the age by the birth date."""
    if age := parse_number(root.findtext("PatientDemographics/PatientAge", "")):
        return age, root.findtext("PatientDemographics/AgeUnits", "").strip() or "years"
    dates = ("TestDemographics/AcquisitionDate", "PatientDemographics/DateofBirth")
    return age_on(*(parse_date(root.findtext(tag), "%m-%d-%Y") for tag in dates))


def _muse_report(root: Element) -> list[str]:
    """A line of the report goes on until a statement has the flag ENDSLINE."""
    lines = [""]
    for statement in root.iterfind("Diagnosis/DiagnosisStatement"):
        lines[-1] += f" {statement.findtext('StmtText', '')}"
        if any((flag.text or "").strip() == "ENDSLINE" for flag in statement.iter("StmtFlag")):
            lines.append("")
    return lines


def read_philips(reading: Reading, root: Element) -> Record:
    """Read the stored strip, without its calibration pulse."""
    path, waveforms = reading.path, root.find(".//parsedwaveforms")
    if waveforms is None:
        raise InputError(f"{path} holds no waveforms")
    rate = parse_number(waveforms.get("samplespersecond") or root.findtext(f"{_SIGNAL}/samplingrate", ""))
    steps = (root.findtext(f"{_SIGNAL}/{tag}") for tag in ("resolution", "signalresolution"))
    step_uv = parse_number(waveforms.get("resolution") or next(filter(None, steps), ""))
    duration_ms = parse_number(waveforms.get("durationperchannel", ""))
    if not (rate and step_uv and duration_ms):
        raise InputError(f"{path} does not state the rate, the resolution and the duration of its waveforms")
    fs, samples = reading.rate(rate, "samplingrate"), round(duration_ms * rate / 1000)
    check_size(path, 1, samples, fs)
    compression = waveforms.get("compressmethod") or waveforms.get("compression") or "Uncompressed"
    if compression == "XLI" and waveforms.get("compressflag") != "False":
        _check_xli(path, base64.b64decode(waveforms.text or ""), samples)
        sierraecg = import_extra("sierraecg", "Philips XML")
        try:
            leads = sierraecg.read_file(io.BytesIO(tostring(root))).leads
        except sierraecg.UnsupportedXmlFileError:
            raise InputError(f"{path} is a kind of Philips XML that is not read; 1.03 and 1.04 are") from None
        names, rows = [lead.label for lead in leads], [lead.samples for lead in leads]
    else:
        names, rows = _uncompressed(path, waveforms, samples)
    check_size(path, len(names), samples)
    reading.facts["format"] = f"Philips XML {root.findtext('documentinfo/documentversion', '')[:10]}".strip()
    microvolts = _without_pulse(reading, [row * float(step_uv) for row in rows], fs)
    channels = [
        Channel(choice, fs, microvolts[choice.row], "µV", (1 / step_uv, 0))
        for choice in choose_channels(reading, names, ["µV"] * len(names))
    ]
    part = slice(*reading.span(max(len(channel.values) for channel in channels), fs))
    report = [one.text or "" for tag in ("severity", "leftstatement") for one in root.iter(tag)]
    keys = (file_patient_key(root.findtext(f"{_PATIENT}/{tag}")) for tag in ("patientid", "MRN"))
    reading.patient = next(filter(None, keys), None)
    (age, unit), sex = _philips_age(root), root.findtext(f"{_PATIENT}/sex")
    condition = patient_condition(age, sex, report_diagnoses(reading, report), unit)
    return Record(*join_channels(reading, channels, part), condition=condition)


def _philips_age(root: Element) -> tuple[float | None, str]:
    """The stated age and its unit, or else the age by the birth date. `defaultage` is the machine's guess."""
    for unit in ("years", "months", "weeks", "days", "hours"):
        if age := parse_number(root.findtext(f"{_PATIENT}/age/{unit}", "")):
            return age, unit
    acquisition = root.find("dataacquisition")
    dates = (None if acquisition is None else acquisition.get("date"), root.findtext(f"{_PATIENT}/age/dateofbirth"))
    return age_on(*(parse_date(text, "%Y-%m-%d") for text in dates))


def _without_pulse(reading: Reading, microvolts: list[np.ndarray], fs: float) -> list[np.ndarray]:
    """The leads without the calibration pulse: a step of the same height in all, which the lead laws forbid a heart.

    A strip usually has it in its eleventh second, which the printed report does not show. That last second is
    cut off. A pulse anywhere else becomes a gap.
    """
    if len(microvolts) < 3:
        return microvolts
    length = min(map(len, microvolts))
    leads = np.array([row[:length] for row in microvolts]) / 1000
    pulse = (np.ptp(leads, axis=0) < 0.02) & (_PULSE_MV[0] < leads[0]) & (leads[0] < _PULSE_MV[1])
    for start, stop in runs(pulse):
        if stop - start < _SHORTEST_PULSE_S * fs:
            continue
        reading.facts["calibration"] = f"the pulse at {start / fs:.1f} s was left out"
        if start >= max(length - fs, fs):
            return [row[: round(start // fs * fs)] for row in microvolts]
        for row in microvolts:
            row[start:stop] = np.nan
    return microvolts


def _uncompressed(path: Path, waveforms: Element, samples: int) -> tuple[list[str], list[np.ndarray]]:
    """One lead after another, as base64 of 16-bit integers or as plain numbers."""
    text, names = waveforms.text or "", waveforms.get("leadlabels", "").split() or list(LEADS)
    if waveforms.get("dataencoding") == "Plain":
        counts = np.array(text.split(), np.int64)
    else:
        counts = np.frombuffer(base64.b64decode(text), "<i2")
    if samples < 1 or len(counts) < samples * len(names):
        raise InputError(f"{path} claims {samples:,} samples in {len(names)} leads, but holds {len(counts):,} values")
    return names, list(counts[: samples * len(names)].reshape(len(names), samples))


def _check_xli(path: Path, data: bytes, samples: int) -> None:
    """sierraecg trusts each lead's chunk: one of negative size never ends, and a small one can unpack to gigabytes."""
    at = total = 0
    while at < len(data):
        size = int.from_bytes(data[at : at + 4], "little")
        unpacked = _unpacked_bytes(data[at + 8 : at + 8 + size], 4 * samples + 1000)
        at, total = at + 8 + size, total + unpacked // 2
        if at > len(data) or unpacked > 4 * samples + 1000 or total > _MAX_XLI_VALUES:
            raise InputError(f"{path}: its compressed waveforms are cut short, or hold far more than it claims")


def _unpacked_bytes(chunk: bytes, most: int) -> int:
    """The length that LZW codes decode to, counted until it passes `most`."""
    bits = np.unpackbits(np.frombuffer(chunk, np.uint8, min(len(chunk), 2 * most)))
    codes = bits[: len(bits) // _CODE_BITS * _CODE_BITS].reshape(-1, _CODE_BITS) @ (1 << np.arange(_CODE_BITS)[::-1])
    lengths, previous, total = [1] * 256, 0, 0
    for code in codes.tolist():
        if code > _LAST_CODE or total > most:
            break
        if previous and len(lengths) <= _LAST_CODE:
            lengths.append(previous + 1)
        if code >= len(lengths):
            raise ValueError("a code is used before it is defined")
        previous = lengths[code]
        total += previous
    return total
