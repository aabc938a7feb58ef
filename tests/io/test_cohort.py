import csv
import zipfile
from pathlib import Path

import pytest
from sample_files import save, workbook

from ecgsynth import Condition, InputError, Record
from ecgsynth.core.record import Origin
from ecgsynth.io.tables.cohort import INDEX_COLUMNS, index_row, read_conditions, read_labels
from ecgsynth.io.tables.rows import csv_text

CLEAN = "age,sex,heart_rate,diagnoses\n64,female,72.5,AFIB CLBBB\n,male,,\n"
EXPECTED = [Condition(age=64, sex="female", heart_rate=72.5, diagnoses=["AFIB", "CLBBB"]), Condition(sex="male")]


def read(tmp_path, data, **shared):
    (tmp_path / "c.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_conditions(tmp_path / "c.csv", Condition(**shared), lambda _: None)


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        'My cohort\n\nAge;SEX;Heart rate;Diagnoses;\n64;F;72,5;"afib, clbbb";\n;;;;\n;Male;;;\n\n',
    ],
)
def test_a_table_as_people_save_it(tmp_path, data):
    assert read(tmp_path, data) == EXPECTED


def test_shared_values_fill_empty_cells_only(tmp_path):
    assert [one.age for one in read(tmp_path, CLEAN, age=30)] == [64, 30]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("age,sex\n50,f\n60,1\n", "row 3: column sex: .* ambiguous"),
        ("age\nold\n", "row 2: column age"),
        ("age,hart_rate\n50,60\n", "did you mean 'heart_rate'"),
        ("age,diagnoses\n50,AFIB,CLBBB\n", "'CLBBB' is in no column"),
        ("age,age\n1,2\n", "twice"),
        ("age\n", "no rows"),
        ("", "no header"),
    ],
)
def test_a_bad_table_is_named(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, data)


def test_written_text_is_never_a_formula():
    (row,) = csv.reader(csv_text([["=1+1", "@x", -1.5, "a,b", None]]).splitlines())
    assert row == ["'=1+1", "'@x", "-1.5", "a,b", ""]


@pytest.mark.parametrize("empty", ["NA", "NaN", "n/a", "#N/A", "null", "-"])
def test_words_for_an_empty_cell(tmp_path, empty):
    assert read(tmp_path, CLEAN.replace("\n,male,,", f"\n{empty},male,{empty},{empty}")) == EXPECTED


@pytest.mark.parametrize(
    "data",
    [
        "Age (years),sex,heartRate,diagnoses\n64 years,female,72.5 bpm,AFIB CLBBB\n,male,,\n",
        '"","age","sex","heart.rate","diagnoses"\n"1",64,"female",72.5,"AFIB CLBBB"\n"2",NA,"male",NA,NA\n',
        CLEAN.replace("diagnoses\n", "diagnoses\nyears,,bpm,\n"),
    ],
)
def test_units_and_row_numbers_in_a_table(tmp_path, data):
    assert read(tmp_path, data) == EXPECTED


def test_a_column_of_something_else_is_passed_over(tmp_path):
    path = save(tmp_path / "labels.csv", "record,age,sex,site\nrec_a,61,female,north\n")
    with pytest.warns(UserWarning, match="passed over the column site"):
        assert read_labels(path, ["rec_a"])["rec_a"].condition == Condition(age=61, sex="female")


@pytest.mark.parametrize(
    ("column", "meant"),
    [
        ("aeg", "age"),
        ("age_months", "age"),
        ("label", "diagnoses"),
        ("dx,diagnosis", "diagnoses"),
        ("rate", "heart_rate"),
    ],
)
def test_a_near_miss_of_a_column_is_refused(tmp_path, column, meant):
    with pytest.raises(InputError, match=f"did you mean '{meant}'"):
        read_labels(save(tmp_path / "labels.csv", f"record,{column}\na,1\n"), ["a"])


def test_every_doubtful_column_is_named_at_once(tmp_path):
    with pytest.raises(InputError, match=r"'aeg'.*'age'.*'label'.*'diagnoses'.*ignored: 'ward'"):
        read_labels(save(tmp_path / "labels.csv", "record,aeg,label,ward\na,1,SR,3\n"), ["a"])


@pytest.mark.parametrize("header", ["File;Patient ID;Gender;Diagnosis", "FileName;subject_id;Sex;Dx"])
def test_usual_names_of_columns_and_bare_file_names(tmp_path, header):
    files = [Path(name) for name in ("2023/a 1.edf", "2023/b.edf", "2024/b.dcm", "2024/007.hea")]
    names = [file.with_suffix("").as_posix() for file in files]
    path = save(tmp_path / "labels.csv", f"{header}\na 1;p1;M;AFIB, CRBBB\nb.dcm;p2;F;SR\n7;p3;;\n")
    labels = read_labels(path, names, files)
    assert {name: row.patient for name, row in labels.items()} == {"2023/a 1": "p1", "2024/b": "p2", "2024/007": "p3"}
    assert labels["2023/a 1"].condition == Condition(sex="male", diagnoses=["AFIB", "CRBBB"])
    for given, message in (("b", "may be 2023/b or 2024/b"), ("2025/b.dcm", "not in the folder")):
        with pytest.raises(InputError, match=message):
            read_labels(save(path, f"{header}\n{given};p1;M;SR\n"), names, files)


def test_a_synonym_does_not_displace_the_column_itself(tmp_path):
    with pytest.warns(UserWarning, match="passed over the column file"):
        assert list(read_labels(save(tmp_path / "labels.csv", "record,file\na,b\n"), ["a", "b"])) == ["a"]


def test_an_index_gives_back_the_newer_fields(tmp_path):
    condition = Condition(rhythm="mobitz2", pr_ms=240, qrs_ms=96, qt_ms=480, axis_deg=-45)
    record = Record([[0.0]], 500, ("II",), condition=condition, origin=Origin("hybrid", "0.1.0", 0, 0))
    assert read(tmp_path, csv_text([INDEX_COLUMNS, index_row("00000", record)])) == [condition]
    assert INDEX_COLUMNS.index("format_version") == 13


def read_workbook(path):
    return read_conditions(path, Condition(), lambda _: None)


def test_a_workbook_is_read_like_its_csv(tmp_path):
    rows = [
        ["My cohort"],
        [],
        [None, "Age", "sex", "heart rate", "diagnoses"],
        [None, 64, "female", 72.5, "AFIB CLBBB"],
    ]
    assert read_workbook(workbook(tmp_path / "c.xlsx", [["Notes"]], [*rows, [None, "NA", "male"]])) == EXPECTED
    with pytest.raises(InputError, match="row 2: a formula has no value"):
        read_workbook(workbook(tmp_path / "c.xlsx", [["age", "sex"], ["=60+4", "f"]]))


def test_a_workbook_that_unpacks_past_the_limit_or_has_entities_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("ecgsynth.io.tables.rows.MAX_WORKBOOK_BYTES", 1_000_000)
    for data, message in ((bytes(1_000_000), "unpacks to"), (b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities")):
        with zipfile.ZipFile(workbook(tmp_path / "c.xlsx", [["age"], [1]]), "a", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("xl/more.xml", data)
        with pytest.raises(InputError, match=message):
            read_workbook(tmp_path / "c.xlsx")


def test_a_row_of_dashes_for_units_asks_for_no_record(tmp_path):
    (tmp_path / "a.csv").write_text("age,sex,heart_rate\n-,,-\n61,male,72\n")
    assert [one.age for one in read_conditions(tmp_path / "a.csv", Condition(), lambda _: None)] == [61]
