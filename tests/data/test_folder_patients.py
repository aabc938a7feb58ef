"""A folder's patients stay in one split, and its tables are all read."""

import shutil

import numpy as np
import pytest
import sample_files
from fixtures import ecg, write_plain_wfdb
from sample_files import save, workbook

import ecgsynth
from ecgsynth import InputError
from ecgsynth.data import FolderDataModule
from ecgsynth.data.corpora.folder import FolderCorpus
from ecgsynth.io.folder import Folder

SHARES = [0.4, 0.3, 0.3]


def signal(number):
    return ecg(55 + 2 * number, 100, 3, seed=number).signal


def write_records(folder, names):
    for number, name in enumerate(names):
        write_plain_wfdb(folder / name, signal(number), 100)


def groups(folder, **options):
    """The records of each patient, after a check that no split parts them."""
    corpus, found = FolderCorpus(str(folder), shares=SHARES, **options), {}
    for name, patient in corpus.patients.items():
        found.setdefault(patient, set()).add(name)
    assert all(any(theirs <= set(names) for names in corpus.splits.values()) for theirs in found.values())
    return sorted(map(sorted, found.values()))


def write_muse(path, number, patient):
    xml = sample_files.muse_xml(signal(number), 100)
    path.parent.mkdir(exist_ok=True)
    start, end = xml.index("<PatientID>"), xml.index("</PatientID>")
    save(path, f"{xml[:start]}<PatientID>{patient}{xml[end:]}")


@pytest.fixture
def six(tmp_path):
    write_records(tmp_path, "abcdef")
    return tmp_path


def test_the_id_in_the_files_keeps_patients_together_and_is_never_stored(tmp_path):
    for number in range(12):
        write_muse(tmp_path / f"in/e{number:02d}.xml", number, f"Secret{number % 4}")
    assert groups(tmp_path / "in") == [[f"e{k:02d}" for k in range(first, 12, 4)] for first in range(4)]
    data = FolderDataModule(tmp_path / "in", shares=SHARES, cache_dir=tmp_path / "cache")
    assert [len(data.records(split)) for split in ("train", "val", "test")] == [6, 3, 3]
    assert not any(b"ecret" in file.read_bytes() for file in (tmp_path / "cache").rglob("*") if file.is_file())


def test_a_table_joins_with_the_ids_in_files_but_outranks_a_placeholder(tmp_path):
    for number, patient in enumerate(["7", "7", "8", "9"]):
        write_muse(tmp_path / f"e{number}.xml", number, patient)
    save(tmp_path / "labels.csv", "record,patient\ne0,x\ne2,009\n")
    assert groups(tmp_path) == [["e0", "e1"], ["e2", "e3"]]
    for number in range(4):
        write_muse(tmp_path / f"e{number}.xml", number, "4711")
    save(tmp_path / "labels.csv", "record,patient\ne0,w\ne1,x\ne2,y\ne3,z\n")
    assert len(groups(tmp_path)) == 4


def test_the_files_are_scanned_once_and_again_when_one_changes(tmp_path, monkeypatch):
    def patients():
        return len(set(FolderDataModule(tmp_path / "in", cache_dir=tmp_path / "cache").corpus.patients.values()))

    for number in range(3):
        write_muse(tmp_path / f"in/e{number}.xml", number, f"P{number}")
    assert patients() == 3
    with monkeypatch.context() as patch:
        patch.setattr("ecgsynth.data.corpora.folder.read_with_notes", None)
        assert patients() == 3
    write_muse(tmp_path / "in/e2.xml", 2, "P1")
    assert patients() == 2


@pytest.mark.parametrize("layout", ["files/p1000/p1000000{}/s{}/r", "patient00{}/s{}", "sub-0{}_ses-{}"])
def test_folders_and_files_that_are_named_after_patients(tmp_path, layout):
    write_records(tmp_path, [layout.format(k // 2, k) for k in range(6)])
    assert groups(tmp_path) == [[layout.format(k // 2, k) for k in (first, first + 1)] for first in (0, 2, 4)]


def test_a_corpus_that_lists_its_patients_in_a_table_of_its_own(six):
    save(six / "database.csv", "ecg_id,patient_id,height,filename_lr\n1,5.0,170,a\n2,5.0,,b\n3,6.0,,c\n4,5.0,,gone\n")
    assert groups(six) == [["a", "b"], ["c"], ["d"], ["e"], ["f"]]


def test_mimics_demo_as_a_folder(corpus):
    splits = FolderCorpus(str(corpus("mimic-iv-ecg-demo"))).splits
    patients = [{name.split("/")[1] for name in names} for names in splits.values()]
    assert all(patients)
    assert sum(map(len, patients)) == len(set.union(*patients))


@pytest.mark.parametrize("column", ["patient", "MRN", "Pat-ID", "Pat.-Nr.", "PatientID", "Medical Record Number"])
def test_names_of_the_column_and_spellings_of_an_id(six, column):
    save(six / "labels.csv", f"record,{column}\na,P1\nb,p1\nc,001\nd,1\ne,1.0\nf,2\n")
    assert groups(six) == [["a", "b"], ["c", "d", "e"], ["f"]]


@pytest.mark.parametrize("header", ["ID,ward", "Name,ward", "case_no,ward", "MRN,subject_id"])
def test_a_column_that_may_name_patients_is_not_passed_over(six, header):
    save(six / "labels.csv", f"record,{header}\na,1,1\nb,1,1\nc,2,2\n")
    with pytest.raises(InputError, match="did you mean 'patient'"):
        Folder(six)


def test_a_column_that_numbers_something_else_is_passed_over(six):
    save(six / "labels.csv", "record,id,site_id\na,1,1\nb,2,1\nc,3,2\n")
    with pytest.warns(UserWarning, match="passed over the column id, site_id"):
        assert len(groups(six)) == 6


def test_an_id_on_a_patients_first_row_alone_is_refused(six):
    save(six / "labels.csv", "record,patient\na,p1\nb,\nc,p2\nd,\n")
    with pytest.raises(InputError, match=r"no patient for the record b.*on every row"):
        groups(six)
    save(six / "labels.csv", "record,patient\na,p1\nb,unknown\nc,p1\nd,unknown\n")
    assert groups(six) == [["a", "c"], ["b"], ["d"], ["e"], ["f"]]


def test_the_records_of_a_batch_are_different_patients(tmp_path):
    np.save(tmp_path / "batch.npy", [signal(number) for number in range(3)])
    assert groups(tmp_path, file_fs=100) == [["batch/0"], ["batch/1"], ["batch/2"]]


def test_copies_of_a_record_are_one_patient(six):
    ecgsynth.write(ecgsynth.read(six / "a"), six / "z.edf")
    assert ["a", "z"] in groups(six)
    save(six / "labels.csv", "record,split\na,train\nz,test\n")
    with pytest.raises(InputError, match=r"in two splits.*a and z"):
        groups(six)


@pytest.mark.parametrize("name", ["Labels.csv", "LABELS.CSV", "labels.tsv", "Index.csv", "ward/labels.csv"])
def test_a_table_in_any_letter_case_or_subfolder_is_read(tmp_path, name):
    write_records(tmp_path, ["ward/a", "ward/b"])
    save(tmp_path / name, "record\tage\na\t61\n")
    assert [record.condition and record.condition.age for record in Folder(tmp_path)] == [61, None]


def test_two_tables_are_joined_unless_they_disagree(six):
    save(six / "index.csv", "record,age,diagnoses\na,61,SR LVH\nb,70,\n")
    save(six / "labels.csv", "record,patient,age,diagnoses\na,p,61.0,LVH SR\nb,p,,AFIB\n")
    assert Folder(six)[1].condition.to_dict() == {"age": 70, "diagnoses": ("AFIB",)}
    assert ["a", "b"] in groups(six)
    save(six / "labels.csv", "record,age\nb,71\n")
    with pytest.raises(InputError, match=r"index\.csv and .*labels\.csv disagree on the record b, in the column age"):
        Folder(six)
    assert FolderCorpus(str(six), "labels.csv").folder[1].condition.age == 71


@pytest.mark.parametrize("second", [[["record", "age", "sex"], ["b", 70, "m"]], [["record", "MRN"], ["a", 1]]])
def test_labels_on_a_further_sheet_are_not_lost(six, second):
    workbook(six / "labels.xlsx", [["record", "age", "sex"], ["a", 61, "f"]], second)
    with pytest.raises(InputError, match="several sheets"):
        Folder(six)


def test_codes_in_a_table_are_read_by_the_records_corpus_and_findings_stay_text(tmp_path):
    write_records(tmp_path, ["JS00001", "JS20000"])
    save(tmp_path / "labels.csv", "record,dx,findings\nJS00001,164890007,see notes\nJS20000,164890007,\n")
    with pytest.warns(UserWarning, match="passed over the column findings"):
        assert [row.condition.diagnoses for row in Folder(tmp_path).labels.values()] == [("AFLT",), None]


def test_validation_is_never_on_training_records(six):
    save(six / "labels.csv", "record,split\n" + "".join(f"{name},train\n" for name in "abcde") + "f,test\n")
    splits = FolderCorpus(str(six)).splits
    assert (len(splits["val"]), sorted(splits["train"] + splits["val"])) == (1, list("abcde"))
    with pytest.raises(InputError, match=r"is in the val split: data\.shares gives it nothing"):
        FolderCorpus(str(six), shares=[1, 0, 0]).entries("val")


def test_a_devices_file_that_does_not_read_is_reported(six):
    save(six / "g.xml", sample_files.muse_xml(signal(9), 100)[:3000])
    with pytest.raises(InputError, match=r"g\.xml"):
        list(Folder(six))


def test_file_gain_replaces_the_headers_unless_other_files_hold_the_counts(six):
    np.testing.assert_allclose(Folder(six, gain=500)[0].signal, 2 * signal(0), atol=2e-3)
    np.save(six / "g.npy", np.round(500 * signal(9)))
    np.testing.assert_allclose(Folder(six, fs=100, gain=500)[0].signal, signal(0), atol=1e-3)


def cached(folder):
    return FolderDataModule(folder, shares=[1, 0, 0], fs=100).records("train").conditions[0].heart_rate


def test_the_cache_tells_apart_folders_with_the_same_names_sizes_and_times(tmp_path):
    for name, number in (("one", 0), ("two", 20)):
        (tmp_path / name).mkdir()
        np.savez(tmp_path / name / "a.npz", signal=signal(number), fs=100)
    shutil.copystat(tmp_path / "one/a.npz", tmp_path / "two/a.npz")
    assert [cached(tmp_path / "one"), cached(tmp_path / "two")] == pytest.approx([55, 95], abs=1)
    shutil.copy2(tmp_path / "two/a.npz", tmp_path / "one/a.npz")
    assert cached(tmp_path / "one") == pytest.approx(95, abs=1)


@pytest.mark.parametrize("name", ["a.dat", "other.bin"])
def test_the_cache_sees_a_signal_file_replaced_under_its_header(tmp_path, name):
    for folder, number in (("in", 0), ("new", 20)):
        write_plain_wfdb(tmp_path / folder / "a", signal(number), 100)
    (tmp_path / "in/a.dat").rename(tmp_path / "in" / name)
    save(tmp_path / "in/a.hea", (tmp_path / "in/a.hea").read_text().replace("a.dat", name))
    assert cached(tmp_path / "in") == pytest.approx(55, abs=1)
    shutil.copystat(tmp_path / "in" / name, tmp_path / "new/a.dat")
    shutil.copy2(tmp_path / "new/a.dat", tmp_path / "in" / name)
    assert cached(tmp_path / "in") == pytest.approx(95, abs=1)
