"""Which channels become leads, and in what unit; and WFDB headers as they are found in public."""

import numpy as np
import pytest
from sample_files import edf_record, lead, save, table, wfdb_record

import ecgsynth
from ecgsynth import InputError
from ecgsynth.io.common.channel_names import Kind, kind_of

pytestmark = pytest.mark.filterwarnings("error")
II, NOISE = lead(), np.random.default_rng(0).normal(0, 0.3, 400)
LEAD_NAMES = "ECG|ecg2|POL ECG|EEG EKG1-REF|ECGII|MLII|MCL1|CM5|D3|V|V4R|V1-V2|mod.V1|vx|Lead 2|LA-RA|Ableitung II"
OTHER_NAMES = (
    "foot GSR|marker|Chin|Chin1-Chin2|EEG (C4-A1)|C3-A2|Fp1|O2-M1|Cz|E1-M2|ROC|EDA|SaO2|AIRFLOW|Leg EMG|RESP|PLETH|ABP"
    "|HR|ECG HR|ECG_Rate|ECGQuality|ECG RR|ST-II|ECG lead off|ECG I filtered|Accel X|Temp|Status|ABD"
)


def header(*signals):
    return f"a {len(signals)} 100 400\n" + "".join(f"a.dat 16 {gain} 16 0 0 0 0 {name}\n" for gain, name in signals)


@pytest.mark.parametrize("name", LEAD_NAMES.split("|"))
def test_names_of_leads(name):
    assert kind_of(name) is Kind.LEAD


@pytest.mark.parametrize("name", OTHER_NAMES.split("|"))
def test_other_channels_are_left_out_even_if_they_beat(tmp_path, name):
    path = wfdb_record(tmp_path, header((1000, name), (1000, "ECG")), 500 * II, 1000 * II)
    record = ecgsynth.read(path)
    assert (record.leads, record.signal.max()) == (("ECG",), 1)


def test_a_channel_of_unknown_name_is_a_lead_if_it_beats_with_the_leads(tmp_path):
    path = wfdb_record(
        tmp_path, header((1000, "II"), (1000, "Lewis"), (1000, "Probe")), *1000 * np.array([II, -II, NOISE])
    )
    with pytest.warns(UserWarning, match="left out Probe"):
        assert ecgsynth.read(path).leads == ("II", "Lewis")
    assert ecgsynth.read(path, leads=["Probe"]).leads == ("Probe",)
    with pytest.raises(InputError, match="did you mean 'Lewis'"):
        ecgsynth.read(path, leads=["Lewys"])


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
@pytest.mark.parametrize(("name", "other"), [("POL ECG", ("EEG Fp1", "uV")), ("ECG", ("ECG HR", "bpm"))])
def test_the_one_lead_of_a_polygraph(tmp_path, suffix, name, other):
    path = edf_record(tmp_path / f"a{suffix}", [(*other, np.arange(4.0), 1), (name, "uV", 1000 * lead(128))])
    record = ecgsynth.read(path)
    assert (record.leads, record.fs, record.condition) == ((name,), 128, None)
    np.testing.assert_allclose(record.signal[0], lead(128), atol=2e-5 if suffix == ".edf" else 2e-7)


def test_an_eeg_alone_is_refused_and_unknown_voltages_are_read_with_a_warning(tmp_path):
    with pytest.raises(InputError, match=r"no channel that is named like an ECG lead; it has C3-A2 \(uV\)"):
        ecgsynth.read(edf_record(tmp_path / "a.edf", [("C3-A2", "uV", lead(128))]))
    with pytest.warns(UserWarning, match="no channel is named as a lead"):
        assert ecgsynth.read(edf_record(tmp_path / "b.bdf", [("EXG1", "mV", lead(128))])).leads == ("EXG1",)


WRITERS = {
    "edf": lambda folder, x: edf_record(folder / "a.edf", [("ECG", "mV", x)], 100),
    "wfdb": lambda folder, x: wfdb_record(folder, header((f"{1000 / x.max():g}/mV", "ECG")), 1000 * II),
    "csv": lambda folder, x: save(folder / "a.csv", table("time,ECG (mV)\n", np.arange(400) / 100, x)),
}


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_units_outrank_a_wrong_unit_but_not_a_right_one(tmp_path, write):
    with pytest.warns(UserWarning, match="it states mV, but was read in uV"):
        assert ecgsynth.read(write(tmp_path, 1000 * II), units="uV").signal.max() == pytest.approx(1, abs=1e-3)
    with pytest.warns(UserWarning, match="units=uV was not used"):
        assert ecgsynth.read(write(tmp_path, II), units="uV").signal.max() == pytest.approx(1, abs=1e-3)


def test_gain_replaces_a_headers_own(tmp_path):
    path = wfdb_record(tmp_path, header(("200(24)/mV", "II")), 24 + 1000 * II)
    assert ecgsynth.read(path, gain=1000).signal[0, [0, 40]] == pytest.approx([0, 1])
    assert ecgsynth.read(path, gain=1000, baseline=524).signal[0, [0, 40]] == pytest.approx([-0.5, 0.5])


@pytest.mark.parametrize("suffix", [".hea", ".csv", ".edf", ".npz", ".dcm"])
def test_leads_of_one_name_are_told_apart_and_read_back(tmp_path, suffix):
    sources = [
        wfdb_record(tmp_path, header((1000, "ECG"), (2000, "ECG")), 1000 * II, 1000 * II),
        save(tmp_path / "a.csv", table("'Elapsed time','ECG','ECG'\n", np.arange(400) / 100, II, II / 2)),
    ]
    for source in sources:
        with pytest.warns(UserWarning, match="share a name"):
            ecgsynth.write(ecgsynth.read(source), tmp_path / f"b{suffix}", overwrite=True)
        back = ecgsynth.read(tmp_path / f"b{suffix}")
        assert (back.leads, back.signal.max(axis=1).tolist()) == (("ECG", "ECG_2"), pytest.approx([1, 0.5]))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("a 1 100 400 2006", None),
        ("a 1 100 400 2014-05-08 05:05:15", None),
        ("a 1 100 400 25:61:00 00/00/0000", None),
        ("a 1 100/1000(-5) 400 10:00:00.1234567 05-May-2020", None),
        ("old_folder/a 1 100 400", "old_folder/a.dat 16 1000/mV 16 0 0 0 0 II"),
        ("C:\\ecg\\a 1 100 400", "C:\\ecg\\A.DAT 16 1000/mV 16 0 0 0 0 II"),
        ("2019/7 1 100.0 400.0", "../../a.dat 16 1000/mV 16 0 0 0 0 II"),
        ("my.ä(1) 1 1e2", None),
        ("a\t1\t100\t0", "a.dat\t16\t1.0E3(0.0)/mV\t16\t0\t0\t0\t0\tII"),
        (None, "a.dat 16x1:0+0 1/µV 16 0 0 NaN 0 II"),
        (None, "a.dat 16 1000 II"),
        (None, "a.dat 16 1000/mV 12 0 Lead II"),
    ],
)
def test_a_field_that_is_not_needed_never_stops_a_read(tmp_path, first, second):
    text = f"\n# a comment\n{first or 'a 1 100 400'}\n\n{second or 'a.dat 16 1000/mV 16 0 0 0 0 II'}\n"
    record = ecgsynth.read(wfdb_record(tmp_path, text, 1000 * II))
    assert (record.leads, record.fs) == (("II",), 100)
    np.testing.assert_allclose(record.signal[0], II, atol=5.1e-4)


def test_the_defaults_of_a_bare_header(tmp_path):
    path = wfdb_record(tmp_path, "a 1\na.dat 16\n", 200 * II)
    with pytest.warns(UserWarning, match="default of 250 Hz"):
        record = ecgsynth.read(path)
    assert (record.leads, record.fs, record.signal.max(), ecgsynth.read(path, fs=100).seconds) == (("ECG1",), 250, 1, 4)


def test_a_header_reaches_no_file_outside_its_folder(tmp_path):
    wfdb_record(tmp_path, "", II)
    (tmp_path / "inner").mkdir()
    for name in ("../a.dat", tmp_path / "a.dat"):
        with pytest.raises(InputError, match="signal file that is missing"):
            ecgsynth.read(save(tmp_path / "inner/b.hea", f"b 1 100 400\n{name} 16 1000/mV\n"))
