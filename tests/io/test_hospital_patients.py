"""What is taken from a hospital file about its patient: a hash of the ID, the age and the sex."""

from dataclasses import replace
from datetime import date

import pydicom
import pytest
import sample_files as samples
from fixtures import ecg
from sample_files import PERSON, save

import ecgsynth
from ecgsynth.core.record import Origin
from ecgsynth.io.common.patient import patient_key
from ecgsynth.io.files import read_with_notes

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


def born_in_xml(folder, text):
    return save(folder / "a.xml", text.replace("Male", "Female").replace("MALE", "FEMALE"))


def philips_born(folder, born, day):
    age = f'<age defaultage="50"><dateofbirth>{born}</dateofbirth></age>'
    text = samples.philips_xml(SIGNAL).replace("<age><years>43</years></age>", age)
    return born_in_xml(folder, text.replace("<dataacquisition>", f'<dataacquisition date="{day}">'))


def muse_born(folder, born, day):
    text = samples.muse_xml(SIGNAL).replace("<PatientAge>43</PatientAge>", "").replace("07-08-1979", f"{born:%m-%d-%Y}")
    test = f"<TestDemographics><AcquisitionDate>{day:%m-%d-%Y}</AcquisitionDate></TestDemographics>"
    return born_in_xml(folder, text.replace("<Diagnosis>", f"{test}<Diagnosis>"))


BORN = {
    "muse": muse_born,
    "philips": philips_born,
    "dicom": lambda folder, born, day: dicom_with(
        folder, PatientAge="", PatientSex="F", PatientBirthDate=f"{born:%Y%m%d}", StudyDate=f"{day:%Y%m%d}"
    ),
    "edf+": lambda folder, born, day: edf_with(
        folder, f"P1 F {born:%d-%b-%Y} X".upper(), "Startdate " + f"{day:%d-%b-%Y} X X X".upper()
    ),
}


@pytest.mark.parametrize(
    ("born", "age"),
    [("1960-01-01", 60), ("1959-06-02", 60), ("2020-03-01", 0.25), ("1900-01-01", None), ("2020-06-01", None)],
)
@pytest.mark.parametrize("make", BORN.values(), ids=BORN)
def test_a_birth_date_gives_the_age_and_is_not_kept(tmp_path, make, born, age):
    record, reading = read_with_notes(make(tmp_path, date.fromisoformat(born), date(2020, 6, 1)))
    assert (record.condition.age, record.condition.sex) == (age, "female")
    assert born[:4] not in repr(record) + repr(reading.facts)


@pytest.mark.parametrize(("start", "age"), [(b"01.06.20", 60), (b"01.06.95", 35), (b"01.01.85", None)])
def test_edfs_own_start_date_counts_unless_it_stands_for_unknown(tmp_path, start, age):
    path = edf_with(tmp_path, "X F 01-JAN-1960 X")
    assert ecgsynth.read(save(path, path.read_bytes().replace(b"01.01.85", start))).condition.age == age


@pytest.mark.parametrize(("stated", "age"), [("000Y", None), ("006M", 0.5)])
def test_an_age_of_no_years_is_unknown(tmp_path, stated, age):
    assert ecgsynth.read(dicom_with(tmp_path, PatientAge=stated)).condition.age == age
