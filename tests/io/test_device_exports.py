"""Exports of laboratory devices, formats that are not read, and lead names that are hard to store."""

import numpy as np
import pytest
from sample_files import edf_record, lead, save, table, twelve

import ecgsynth
from ecgsynth import LEADS, InputError, Record
from ecgsynth.io.tables.points import read_points

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*(left out|no channel is named)")
II, TIMES = 1.2 * lead(500), np.arange(2000) / 500
RNG = np.random.default_rng(0)
TEN_FIVE = ["Fp1", "Fpz", "Cz", "C1", "C2", "C3", "AFp3h", "FFC1h", "CCP1h", "CCP2h", "CCP5", "OI1h", "I1", "Iz", "CMS"]
BIOSEMI = [f"{bank}{k}" for bank in "ABCD" for k in range(1, 33)]
DEPTH = [f"{shaft}{k}" for shaft in ("C", "D", "V", "CM", "CS", "ML") for k in range(1, 9)]


@pytest.mark.parametrize("delimiter", "\t,")
@pytest.mark.parametrize("lengths", ["{d}2000{d}2000{d}\n", "{d}2000 samples{d}2000 samples{d}\n", ""])
@pytest.mark.parametrize(
    ("unit", "times"), [("sec", TIMES), ("milliSec", 1000 * TIMES), ("min", TIMES / 60), ("", None)]
)
def test_a_biopac_export(tmp_path, delimiter, lengths, unit, times):
    head = "a.acq\n2 msec/sample\n2 channels\nRespiration\nVolts\nECG (.5 - 35 Hz)\nmV\n"
    below = f"{unit}{{d}}CH1{{d}}CH40{{d}}\n{lengths}" if unit else f"CH1{{d}}CH40{{d}}\n{lengths[3:]}"
    columns = [[f"{time:.6g}" for time in times]] if unit else []
    text = table(head + below.format(d=delimiter), *columns, np.sin(TIMES), II, [""] * 2000, delimiter=delimiter)
    record = ecgsynth.read(save(tmp_path / "a.txt", text))
    assert (record.fs, record.leads) == (500, ("ECG (.5 - 35 Hz)",))
    np.testing.assert_allclose(record.signal[0], II, atol=1e-6)


@pytest.mark.parametrize("row", ["-,-", "---,---", "[-],[-]", "s,-", "s,mV\n---,---", "n/a,n/a", ",2000", "–,–"])
@pytest.mark.parametrize("fs", [None, 500])
def test_rows_between_the_header_and_the_samples(tmp_path, row, fs):
    record = ecgsynth.read(save(tmp_path / "a.csv", table(f"time,II\n{row}\n", TIMES, II)), fs=fs)
    assert record.fs == 500
    np.testing.assert_allclose(record.signal[0], II, atol=1e-6)


def test_columns_that_could_be_leads_are_named(tmp_path):
    head = "%Sample Rate = 500 Hz\nSample Index, EXG Channel 0, EXG Channel 1, Accel Channel 0, Timestamp\n"
    path = save(tmp_path / "a.txt", table(head, np.arange(2000), 1000 * II, 0 * II, 0 * II, 1.6e9 + TIMES))
    with pytest.raises(InputError, match=r"EXG Channel 0, EXG Channel 1, .*leads=\[NAME\]"):
        ecgsynth.read(path)
    assert ecgsynth.read(path, leads=["EXG Channel 0"], units="uV").signal.max() == pytest.approx(1.2)


def eeg(names):
    """With the heart's artifact in every electrode."""
    return [(name, "uV", RNG.normal(0, 3, 2000) + 60 * II) for name in names]


@pytest.mark.parametrize("names", [TEN_FIVE, BIOSEMI, DEPTH], ids=["10-5", "BioSemi", "depth electrodes"])
def test_only_the_ecg_beside_a_dense_montage(tmp_path, names):
    channels = [*eeg(names), ("ECG", "uV", 1000 * II)]
    assert ecgsynth.read(edf_record(tmp_path / "a.edf", channels, 500)).leads == ("ECG",)
    text = table(",".join(f"{name} (uV)" for name, *_ in channels) + "\n", *(x for *_, x in channels))
    assert ecgsynth.read(save(tmp_path / "a.csv", text), fs=500).leads == ("ECG",)
    with pytest.raises(InputError, match=r"no channel that is named like an ECG lead; it has .*EXG1"):
        ecgsynth.read(edf_record(tmp_path / "b.edf", [*eeg(names), ("EXG1", "uV", 1000 * II)], 500))


def test_twelve_leads_beside_a_montage(tmp_path):
    channels = eeg(TEN_FIVE) + [(name, "mV", x) for name, x in zip(LEADS, twelve(500, 4), strict=True)]
    assert ecgsynth.read(edf_record(tmp_path / "a.edf", channels, 500)).leads == LEADS


def test_of_unnamed_voltages_only_those_that_beat_are_leads(tmp_path):
    channels = [("X1", "mV", II), ("X2", "mV", RNG.normal(0, 0.1, 2000)), ("X3", "mV", -II / 2)]
    assert ecgsynth.read(edf_record(tmp_path / "a.edf", channels, 500)).leads == ("X1", "X3")


@pytest.mark.parametrize("suffix", [".ecg", ".scp", ".dat", ".edf", ""])
@pytest.mark.parametrize(("head", "name"), [(b"ISHNE1.0", "ISHNE"), (bytes(16) + b"SCPECG", "SCP-ECG")])
def test_a_format_that_is_not_read_is_named(tmp_path, suffix, head, name):
    with pytest.raises(InputError, match=f"in the format {name}.* does not read"):
        ecgsynth.read(save(tmp_path / f"a{suffix}", head + bytes(600)))


@pytest.mark.parametrize("suffix", [".scp", ".ecg", ".acq", ".xls", ".pdf", ".mp3", ".eeg", ".cdf", ".html"])
def test_another_format_is_no_slip_of_the_pen(tmp_path, suffix):
    with pytest.raises(InputError, match="valid: ") as caught:
        ecgsynth.read(save(tmp_path / f"a{suffix}", "1"))
    assert "did you mean" not in str(caught.value)
    with pytest.raises(InputError, match=r"did you mean '\.csv'"):
        ecgsynth.read(save(tmp_path / "a.cvs", "1"))


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".hea"])
@pytest.mark.parametrize(
    "name",
    ["@SUM(A1)", "#x", "a\\b", "=1+1", "-aVR", "%x", "'x'", 'a"b', "a,b", "a;b;c;d", "V", "t", "n", "12", "ECG (1 Hz)"],
)
def test_a_leads_name_reads_back(tmp_path, suffix, name):
    for k, leads in enumerate([(name,), (name, "other"), ("II", name)]):
        ecgsynth.write(Record([II] * len(leads), 500, leads), tmp_path / f"a{k}{suffix}")
        record = ecgsynth.read(tmp_path / f"a{k}{suffix}")
        assert (record.leads, record.fs) == (leads, 500)
        np.testing.assert_allclose(record.signal[-1], II, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "suffix"),
    [
        ("ECG uV", ".csv"),
        ("'=x", ".csv"),
        *((name, x) for name in ("", " x", "a\nb") for x in (".csv", ".npz", ".hea")),
    ],
)
def test_a_name_that_would_not_read_back_is_refused(tmp_path, name, suffix):
    with pytest.raises(InputError, match="name"):
        ecgsynth.write(Record([II], 500, (name,)), tmp_path / f"a{suffix}")
    assert not list(tmp_path.iterdir())


def test_points_in_microvolts_need_their_unit(tmp_path):
    with pytest.raises(InputError, match="cannot be mV"):
        read_points(save(tmp_path / "a.csv", "0,0\n0.1,1200\n0.2,0\n"))
    assert read_points(save(tmp_path / "a.csv", "time,ECG (uV)\n0,0\n0.1,1200\n0.2,0\n"))[1].max() == 1.2
