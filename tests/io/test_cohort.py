import csv

import pytest

from ecgsynth import Condition, InputError
from ecgsynth.io.cohort import read_conditions
from ecgsynth.io.tables import csv_text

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
