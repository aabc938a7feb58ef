"""The digitised points of one cycle."""

import numpy as np
import pytest
from sample_files import lead, save, table, workbook

import ecgsynth
from ecgsynth import InputError
from ecgsynth.io.tables.points import read_points

TIMES, MV = np.arange(80) / 100, 1.2 * lead(100, 0.8).round(3)


@pytest.mark.parametrize(
    "text",
    [
        table("", TIMES, MV),
        table("mV,time\n", MV, TIMES),
        table("My beat\nRate,76\ny,x\n", MV, TIMES),
        table("Amplitude [µV];Zeit [ms]\n", 1000 * MV, 1000 * TIMES, delimiter=";").replace(".", ","),
        table("t\tvoltage\nms\tV\n", 1000 * TIMES, MV / 1000, delimiter="\t"),
        table("time (s) II (mV)\n", TIMES, MV, delimiter=" ").replace(".", ","),
        table(",time,mV\n", np.arange(80), TIMES, MV),
    ],
)
def test_points_as_people_save_them(tmp_path, text):
    np.testing.assert_allclose(read_points(save(tmp_path / "p.csv", text)), [TIMES, MV], atol=1e-9)


def test_points_in_a_workbook(tmp_path):
    path = workbook(tmp_path / "p.xlsx", [["mV", "time"], *zip(MV, TIMES, strict=True)])
    np.testing.assert_allclose(read_points(path), [TIMES, MV], atol=1e-9)


@pytest.mark.parametrize(("first", "message"), [("NaN,0", "row 2: .* two full"), ("#REF!,0", "row 2, column time")])
def test_a_bad_first_point_is_not_taken_for_a_title(tmp_path, first, message):
    with pytest.raises(InputError, match=message):
        read_points(save(tmp_path / "p.csv", table(f"time,mV\n{first}\n", TIMES, MV)))


def test_fourier_follows_the_header(tmp_path):
    path = save(tmp_path / "p.csv", table("mV,time\n", MV, TIMES))
    (record,) = ecgsynth.load("fourier", points=path, variability=0).generate()
    assert 60 / record.condition.heart_rate == pytest.approx(0.79)
    assert record.signal.max() - np.median(record.signal) == pytest.approx(1.2, abs=0.06)
