"""What is taken from a hospital file about its patient: a hash of the ID, the age and the sex."""

from dataclasses import replace

import pydicom
import pytest
import sample_files as samples
from fixtures import ecg
from sample_files import PERSON, save

import ecgsynth
from ecgsynth.core.record import Origin
from ecgsynth.io.files import read_with_notes
from ecgsynth.io.patient import patient_key

SIGNAL = samples.twelve(500, 2)


def dicom_with(folder, **fields):
    dataset = pydicom.dcmread(path := samples.dicom_record(folder / "a.dcm", SIGNAL))
    dataset.update(fields)
    dataset.save_as(path)
    return path


def edf_with(folder, patient, recording="Startdate X X X X"):
    data = samples.edf_record(folder / "a.edf", [("ECG", "mV", samples.lead(128))]).read_bytes()
    return save(folder / "a.edf", data[:8] + f"{patient:80}{recording:80}".encode() + data[168:])


WITH_ID = {
    "muse": lambda folder, code: save(folder / "a.xml", samples.muse_xml(SIGNAL).replace(PERSON[1], code)),
    "philips": lambda folder, code: save(folder / "a.xml", samples.philips_xml(SIGNAL).replace(PERSON[1], code)),
    "dicom": lambda folder, code: dicom_with(folder, PatientID=code),
    "edf+": lambda folder, code: edf_with(folder, f"{code or 'X'} F 02-MAY-1951 {PERSON[0]}"),
    "edf": edf_with,
}


@pytest.mark.parametrize("make", WITH_ID.values(), ids=WITH_ID)
def test_a_patient_has_one_key_in_every_format_and_a_placeholder_has_none(tmp_path, make):
    record, reading = read_with_notes(make(tmp_path, PERSON[1]))
    assert reading.patient == patient_key(PERSON[1]) != read_with_notes(make(tmp_path, "X17"))[1].patient
    assert PERSON[1].lstrip("0") not in repr(reading) + repr(record)
    for placeholder in ("", "X", "Anonymous", "UNKNOWN", "ANONYMIZED", "N/A", "000000000", "-", "No_ID"):
        assert read_with_notes(make(tmp_path, placeholder))[1].patient is None


@pytest.mark.parametrize("suffix", [".dcm", ".edf", ".bdf"])
def test_our_own_files_name_no_patient(tmp_path, suffix):
    ecgsynth.write(replace(ecg(), origin=Origin("gaussian", "0.1.0")), tmp_path / f"a{suffix}")
    assert read_with_notes(tmp_path / f"a{suffix}")[1].patient is None
