import csv
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from fixtures import ecg

import ecgsynth
from ecgsynth import InputError, Record
from ecgsynth.storage.text import read_text

CLEAN = "time,I,II\n0.000,0.10,-0.25\n0.002,1.50,0.75\n0.004,,0.50\n0.006,0.20,0.00\n"
SIGNAL = [[0.1, 1.5, np.nan, 0.2], [-0.25, 0.75, 0.5, 0]]


@pytest.fixture(params=[1, 1000], ids=["a block for each row", "one block"])
def blocks(request, monkeypatch):
    """After the first block, pandas parses the numbers itself."""
    monkeypatch.setattr("ecgsynth.io.text.body._BLOCK_CHARACTERS", request.param)


def read(tmp_path, data, **given):
    (tmp_path / "a.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return ecgsynth.read(tmp_path / "a.csv", **given)


def test_an_export_has_a_header_a_time_column_and_lawful_leads(tmp_path):
    ecgsynth.write(ecgsynth.load("gaussian", leads=12).generate(seconds=4)[0], tmp_path / "a.csv")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    time, one, two, three, avr = (
        np.array([float(row[name]) for row in rows]) for name in ("time", "I", "II", "III", "aVR")
    )
    np.testing.assert_allclose(time, np.arange(2000) / 500)
    np.testing.assert_allclose([three, avr], [two - one, -(one + two) / 2], atol=1.6e-4)


def test_a_leads_name_is_never_a_formula(tmp_path):
    ecgsynth.write(Record(ecg().signal[:1], 500, ("=cmd()",)), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().startswith("time,'=cmd(),")


@pytest.mark.parametrize(
    ("data", "given"),
    [
        (CLEAN, {}),
        (CLEAN.encode("utf-8-sig"), {}),
        (CLEAN.encode("utf-32"), {}),
        (b"Patient M\x81ller\n" + CLEAN.encode(), {}),
        (CLEAN.replace("\n", "\r"), {}),
        (CLEAN.replace("\n", ',,""\n').replace("0.004", "\n# a remark, with a comma\n0.004"), {}),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"), {}),
        ("Patient 7; lead test\n\n" + CLEAN.replace(",", ";").replace(".", ",") + ";;\n", {}),
        ("Time [ms];lead ii (µV);Lead I (V)\n0;-250;1e-4\n2;750;0,0015\n4;500;NaN\n6;0;2E-4\n".encode("cp1252"), {}),
        ("'Elapsed time','I','II'\n'seconds','mV','mV'\n0,.1,-.25\n.002,1.5,.75\n.004,-,.5\n.006,.2,0\n", {}),
        (',I,II\n0,100,"-250"\n1,1500,750\n2,,500\n3,200,0\n', {"fs": 500, "units": "uV"}),
        ('time,I,II\n0,"0,1",-0.25\n2,"1,5",0.75\n4,,0.5\n6,"0,2",0\n', {"fs": 500}),
    ],
)
@pytest.mark.usefixtures("blocks")
def test_a_signal_as_people_save_it(tmp_path, data, given):
    record = read(tmp_path, data, **given)
    assert (record.fs, record.leads) == (500, ("I", "II"))
    np.testing.assert_allclose(record.signal, SIGNAL, atol=1e-6)


@pytest.mark.parametrize("fs", [128, 129.92, 257, 360])
def test_the_rate_survives_times_rounded_to_milliseconds(tmp_path, fs):
    assert read(tmp_path, "t,ECG\n" + "".join(f"{k / fs:.3f},{k % 2}\n" for k in range(20_000))).fs == fs


def test_a_column_that_is_left_out_is_named(tmp_path):
    with pytest.warns(UserWarning, match="left out label"):
        assert read(tmp_path, "time,II,label\n0,0.1,1\n0.002,0.5,1\n").leads == ("II",)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("I,II\n0.1,0.2\n0.5,0.3\n", "rate is unknown; give it, as fs=500"),
        ("time,II\n0,100\n0.002,900\n", "cannot be mV; give units"),
        ("time,II\n0,0.0001\n0.002,0.0009\n", "cannot be mV"),
        ("time,II\n0,0.1\n2,0.5\n4,0.2\n", "no stated unit"),
        ("time,II (counts)\n0,1\n0.002,2\n", "is in 'counts'"),
        ("0.1,0.2\n0.3,0.4\n", "no header"),
        ("time,II\n0,0,1\n0,002,0,5\n", "more cells than the header"),
        (CLEAN + "0.008,0.1", "row 6 has fewer cells"),
        (CLEAN.replace("0.75", "0.7S"), "row 3, column II: '0.7S' is not a number"),
        (CLEAN.replace("0.75", "inf"), "'inf' is not a number"),
        (CLEAN.replace("0.75", "True"), "'True' is not a number"),
        (CLEAN.replace("0.75", "0.\075").replace("time", "#" * 70_000 + "\ntime"), "row 4, column II"),
        (CLEAN.replace("0.75", '"0.75'), "row 3 has a quote that is never closed"),
        (CLEAN + '0.008,"0,1"', "row 6 has fewer cells"),
        (CLEAN + "0.008,0.1,0.2,0.3", "row 6 has more cells"),
        (CLEAN + "0.020,0,0\n", "must rise evenly"),
        ("I,II\n0.1,0.2\n,\n0.5,0.3\n", "row 3 is empty"),
        ("time,II\n", "no samples"),
    ],
)
@pytest.mark.usefixtures("blocks")
def test_an_unclear_signal_gets_a_message(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, data)


def test_a_given_rate_may_not_contradict_the_times(tmp_path):
    with pytest.raises(InputError, match="fs=250 was given, but its times give 500 Hz"):
        read(tmp_path, CLEAN, fs=250)


@pytest.mark.usefixtures("blocks")
def test_a_remark_may_hold_quotes_and_line_breaks_or_be_left_off(tmp_path):
    text = 'time,II,remark\n0,0.1,"sat up,\n""dizzy"""\n0.002,0.5,5" cable\n0.004,0.2\n'
    np.testing.assert_allclose(read(tmp_path, text, leads=["II"]).signal, [[0.1, 0.5, 0.2]])
    with pytest.raises(InputError, match="row 6, column II"):
        read(tmp_path, text + "0.006,x\n", leads=["II"])


@pytest.mark.parametrize("shift", range(4))
def test_utf_8_is_known_wherever_its_characters_fall(tmp_path, shift):
    text = "-" * shift + "−" * 30_000 + "\ntime,II (µV)\n0,−100\n0.002,900\n"
    np.testing.assert_allclose(read(tmp_path, text).signal, [[-0.1, 0.9]])


@pytest.mark.parametrize("text", ["€°", "²−²", "Ⅱ°"])
def test_symbols_in_utf_8_are_not_taken_for_a_code_page(tmp_path, text):
    (tmp_path / "a.txt").write_bytes(text.encode())
    assert read_text(tmp_path / "a.txt") == text


def test_a_long_file_is_held_in_memory_little_more_than_once(tmp_path, monkeypatch):
    sizes = {"text.body._BLOCK_CHARACTERS": 20_000, "common.numbers._IN_MEMORY_BYTES": 1, "text.times._BLOCK": 1000}
    for name, size in (sizes | {"common.channels._BLOCK": 1000}).items():
        monkeypatch.setattr(f"ecgsynth.io.{name}", size)
    record = Record(np.tile(ecg().signal[6:9], 40), 500, ("V1", "V2", "V3"))
    ecgsynth.write(record, tmp_path / "long.csv")
    read(tmp_path, CLEAN)  # imports pandas
    tracemalloc.start()
    try:
        signal = ecgsynth.read(tmp_path / "long.csv").signal
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    np.testing.assert_allclose(signal, record.signal, atol=6e-5)
    assert peak < 2 * signal.nbytes


def test_generating_from_a_table_into_csv_does_not_import_pandas(tmp_path):
    (tmp_path / "steps.csv").write_text("seconds,rhythm\n4,afib\n")
    code = (
        "import sys, ecgsynth;"
        "ecgsynth.write(ecgsynth.load('gaussian').generate(timeline='steps.csv')[0], 'a.csv');"
        "assert 'pandas' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
