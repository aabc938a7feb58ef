import pytest

from ecgsynth import STATEMENTS, Condition, InputError


def test_spelling_is_normalised():
    condition = Condition(sex=" F", beat_class="v", pattern="nnv", diagnoses=["afib", "AFIB", "prc(s)"])
    assert condition == Condition(sex="female", beat_class="V", pattern="NNV", diagnoses=("AFIB", "PRC(S)"))
    assert Condition(diagnoses="AFIB").diagnoses == ("AFIB",)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"diagnoses": ["AFBI"]}, "'AFBI'; did you mean 'AFIB'"),
        ({"hart_rate": 70}, "did you mean 'heart_rate'"),
        ({"heart_rate": 900}, "heart_rate must be from"),
        ({"heart_rate": float("nan")}, "must be a number"),
        ({"age": -1}, "age must be from"),
        ({"sex": 0}, "ambiguous"),
        ({"pattern": "NXV"}, "'X'"),
        ({"pattern": "NNV", "beat_class": "N"}, "contradicts"),
    ],
)
def test_bad_fields_are_named(fields, message):
    with pytest.raises(InputError, match=message):
        Condition.from_dict(fields)


def test_statements_are_those_of_ptbxl(corpus):
    lines = (corpus("ptbxl") / "scp_statements.csv").read_text().splitlines()[1:]
    assert tuple(line.split(",")[0] for line in lines) == STATEMENTS
