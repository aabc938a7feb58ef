"""Text files from devices and spreadsheets: rates, times, numbers, units and missing headers."""

import numpy as np
import pytest
from sample_files import PERSON, lead, save, table, twelve, watch_export

import ecgsynth
from ecgsynth import LEADS, InputError

pytestmark = pytest.mark.filterwarnings("error")
II, K = lead(), np.arange(400)


@pytest.fixture
def read(tmp_path):
    return lambda text, name="a.csv", **options: ecgsynth.read(save(tmp_path / name, text), **options)


def grouped(values, separator, decimal=".", digits=0):
    return [f"{x:,.{digits}f}".translate({44: separator, 46: decimal}) for x in values]


@pytest.mark.parametrize("digits", [0, 1, 3])
@pytest.mark.parametrize(("separator", "decimal"), [",.", ".,", " ,", "\u202f,", "'."])
@pytest.mark.parametrize("timed", [True, False])
def test_thousands_separators(read, separator, decimal, digits, timed):
    columns = [grouped(K / 100, separator, decimal, 2)] * timed + [grouped(1500 * II, separator, decimal, digits)]
    text = table("time;" * timed + "II (uV)\n", *columns, delimiter=";")
    np.testing.assert_allclose(read(text, fs=100).signal[0], 1.5 * II, atol=6e-4)


def test_quoted_thousands_and_thousands_in_the_time(read):
    columns = ([f'"{x:,.0f}"' for x in values] for values in (10 * K, 1500 * II))
    record = read(table("time (ms),II (uV)\n", *columns))
    assert (record.fs, record.signal[0, 40]) == (100, 1.5)


@pytest.mark.parametrize("mark", ".,")
def test_three_decimals_of_millivolts_are_no_thousands(read, mark):
    record = read(table("II\n", grouped(5 + II, "", mark, 3)), fs=100)
    np.testing.assert_allclose(record.signal[0], 5 + II, atol=6e-4)


def test_a_comma_that_could_be_either_is_refused(read):
    with pytest.raises(InputError, match=r"row 3, column II: '1,500' could hold a decimal comma or a thousands"):
        read('II (uV)\n0\n"1,500"\n2\n', fs=100)


def test_a_decision_about_commas_holds_for_every_block(read, monkeypatch):
    monkeypatch.setattr("ecgsynth.io.text.body._BLOCK_CHARACTERS", 1)
    for last, first in (("0,5", 0.0015), ("300", 1.5)):
        assert read(f"II (uV)\n1,500\n1,200\n1,100\n{last}\n", fs=100).signal[0, 0] == pytest.approx(first)


def test_adc_counts(read):
    text = table("'sample #','MLII','V5'\n", K, np.round(1024 + 200 * II), np.round(1024 + 100 * II))
    record = read(text, fs=360, gain=200, baseline=1024)
    assert (record.lead("MLII").max(), record.lead("V5").max(), record.signal.min()) == (1, 0.5, 0)
    with pytest.raises(InputError, match="ADC counts, gain="):
        read(text, fs=360)
    with pytest.raises(InputError, match="needs gain"):
        read(text, fs=360, baseline=1024)


@pytest.mark.parametrize(
    "title",
    [
        "Sampling rate: 100 Hz",
        "# fs=100",
        "Sample Rate (Hz),100,,",
        "Notch: 50 Hz, sampling frequency: 0.1 kHz",
        "Heart rate: 60 bpm\nLow-pass filter: 150 Hz\nAbtastrate;100,0",
        "Sample interval: 10 ms",
        "ECG recorded at 100 Hz",
    ],
)
@pytest.mark.parametrize("header", ["II\n", ""])
def test_a_rate_in_the_title(read, title, header):
    text = table(f"{title}\n{header}", II)
    record = read(text)
    assert (record.fs, record.signal.shape) == (100, (1, 400))
    with pytest.raises(InputError, match="states 100 Hz, but fs=500 was given"):
        read(text, fs=500)


@pytest.mark.parametrize("title", ["Lead,Lead II\nSample rate,100\nUnits,uV", "Lead: II\nUnit: µV\nfs = 100"])
def test_a_title_that_states_everything(read, title):
    record = read(table(f"{title}\n", 1000 * II))
    assert (record.leads, record.fs, record.signal.max()) == (("II",), 100, 1)


@pytest.mark.parametrize("title", ["Heart rate: 160", "Filter: 0.5-150 Hz", "Mains 50 Hz"])
def test_other_numbers_in_a_title_are_no_rate(read, title):
    with pytest.raises(InputError, match="rate is unknown"):
        read(table(f"{title}\nII\n", II))


@pytest.mark.parametrize(
    ("rate", "names", "form"),
    [
        ("Sample Rate,512 hertz", "Lead,Lead I\nUnit,µV", str),
        ("Sample Rate,512.000 Hz", "Lead,Lead I\nUnit,μV", lambda x: f'"{float(x):,}"'),
        ("Messrate,512\xa0Hertz", "Ableitung,Ableitung I\nEinheit,µV", lambda x: x.replace(".", ",")),
        (
            "Fréquence,512,000 hertz",
            "Dérivation,Dérivation I\nUnité,µV",
            lambda x: grouped([float(x)], "\u202f", ",", 3)[0],
        ),
        ("Frecuencia;512 hercios", "Derivación;Derivación DI\nUnidad;µV", lambda x: f'"{x}"'.replace(".", ",")),
        ("Частота,512 герц", "Отведение,Отведение I\nЕдиница,мкВ", lambda x: x.replace(".", ",").replace("-", "−")),
        ("采样速率,512赫兹", "导联,I导联\n单位,µV", str),
        ("サンプルレート,512ヘルツ", "リード,第Ⅰ誘導\n単位,µV", str),
        ("อัตรา,512 เฮิรตซ์", "ลีด,ลีด 1\nหน่วย,µV", str),
    ],
)
def test_a_watch_export_in_any_language(read, rate, names, form):
    record = read(watch_export(rate, names, form))
    assert (record.leads, record.fs, record.condition) == (("I",), 512, None)
    np.testing.assert_allclose(record.signal[0], 1.5 * lead(512, 2) - 0.057, atol=1e-6)
    assert PERSON[0] not in repr(vars(record))


@pytest.mark.parametrize(
    "times",
    [K / 100 - 0.015 * (K // 73 % 2), np.linspace(0, 4, 400), K // 100, K, 1.6e12 + 500 * (K // 50)],
    ids=["packets", "linspace", "whole seconds", "a counter", "a stamp for each packet"],
)
def test_a_given_rate_outranks_rough_times(read, times):
    record = read(table("time,ecg_uv\n", times, 1000 * II), fs=100)
    assert (record.fs, record.signal.shape, record.signal.max()) == (100, (1, 400), 1)


def clock(form, first):
    times = np.datetime64(first) + K * np.timedelta64(10, "ms")
    return [time.item().strftime(form).replace("000|", "") for time in times]


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("'Elapsed time'", clock("'0:%S.%f|'", "2020-01-01")),
        ("Time", clock("%H:%M:%S.%f", "2020-01-01T23:59:58")),
        ("Time", clock("%M:%S.%f|", "2020-01-01T10:59:58")),
        ("Time", clock("%I:%M:%S.%f| %p", "2020-01-01T12:59:58")),
        ("datetime", clock("%Y-%m-%dT%H:%M:%S.%f+02:00", "2020-12-31T23:59:58")),
        ("Time and date", clock("'[%H:%M:%S.%f| %d/%m/%Y]'", "2020-01-01")),
        ("Datum,Uhrzeit", clock('%d.%m.%Y,"%H:%M:%S,%f|"', "2020-01-01")),
        *(
            ("timestamp", [f"{(160_000_000_000 + k) * 10**power / 100:f}" for k in range(400)])
            for power in (0, 3, 6, 9)
        ),
        ("sensor timestamp [ns]", [str(599_616_000_000_000_000 + 10**7 * k) for k in range(400)]),
        ("Date", 44_000.5 + K / 100 / 86_400),
        ("Time (min)", K / 6000),
    ],
)
def test_time_as_a_clock_a_date_or_an_epoch(read, name, times):
    record = read(table(f"{name},MLII,V5\n", times, II, II / 2))
    assert (record.fs, record.signal.shape, set(record.leads)) == (100, (2, 400), {"MLII", "V5"})


@pytest.mark.parametrize("delimiter", ";\t|")
def test_a_clock_under_another_delimiter(read, delimiter):
    assert read(table(f"Time{delimiter}II (mV)\n", clock("%F %T.%f", "2020-01-01"), II, delimiter=delimiter)).fs == 100


def test_a_bad_cell_does_not_turn_the_rows_above_it_into_a_title(read):
    with pytest.raises(InputError, match="row 51, column 1: '#REF!' is not a number"):
        read(table("", [*II[:50], "#REF!", *II[51:]]), fs=100)


def test_a_monitors_lead_v_is_no_unit_and_ecg_time_is_no_lead(read):
    record = read(table("ecg_time,II,V\n", K / 100, II, II / 2))
    assert (record.fs, record.leads, record.signal.max(axis=1).tolist()) == (100, ("II", "V"), [1, 0.5])


def test_a_shimmer_export(read):
    names = ("Timestamp_Unix", "ECG_LA-RA_24BIT", "ECG_LL-RA_24BIT", "Battery", "ECG_EMG_Status1", "ECG_RESP_24BIT")
    head = '"sep=\t"\n' + "".join(f"Shimmer_A1B2_{name}_CAL\t" for name in names) + "\nms\tmV\tmV\tmV\tno_units\tmV\t\n"
    with pytest.warns(UserWarning, match="left out .*Battery"):
        record = read(table(head, 1.6e12 + 10 * K, II / 2, II, K * 0 + 3800, K * 0, II, [""] * 400, delimiter="\t"))
    assert (record.leads, record.fs, record.signal.max(axis=1).tolist()) == (("LA-RA", "LL-RA"), 100, [0.5, 1])


def test_derived_columns_are_no_leads(read):
    text = table("ECG_Raw,ECG_Clean,ECG_Rate,ECG_R_Peaks,ECG_Quality,Fp1 (uV)\n", II, II, K * 0 + 60, K * 0, K * 0, K)
    with pytest.warns(UserWarning, match="left out ECG_Clean, ECG_Rate, ECG_R_Peaks, ECG_Quality, Fp1"):
        assert read(text, fs=100).leads == ("ECG_Raw",)
    assert read(text, fs=100, leads=["ecg_clean"]).leads == ("ECG_Clean",)


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("a.csv", lambda x: table("", *x)),
        ("a.asc", lambda x: table("", *x, delimiter=" ")),
        ("a.txt", lambda x: table("ECG export\n\n", *x, delimiter=" \t ")),
        ("a.tsv", lambda x: table("", np.arange(250) / 100, *x, delimiter="\t")),
        ("a.csv", lambda x: table("," + ",".join(map(str, range(12))) + "\n", np.arange(250), *x)),
        ("a.csv", lambda x: table("", *x.T)),
        ("a.csv", lambda x: table("", *x[[0, 1, 2, 3, 5, 4, *range(6, 12)]])),
    ],
    ids=["twelve", "spaces", "a title", "times", "pandas", "a row for each lead", "MIMIC's order"],
)
def test_leads_without_a_header(read, name, make):
    record = read(make(np.round(1000 * twelve())), name, fs=100, units="uV")
    assert record.leads == LEADS
    np.testing.assert_allclose(record.signal, twelve(), atol=1.1e-3)


def test_other_numbers_of_unnamed_leads_need_names(read):
    text = table("", II, II / 2, -II)
    with pytest.raises(InputError, match=r"does not name its 3 leads; give their names, as leads="):
        read(text, fs=100)
    assert read(text, fs=100, leads=["v5", "II", "ES"]).lead("II").max() == 0.5


def test_rows_that_start_with_their_leads_name(read):
    assert read(table("", ["V1", "II"], *np.transpose([II / 2, II])), fs=100).signal.max(axis=1).tolist() == [1, 0.5]


def test_only_the_start_of_a_long_file_is_read(read, monkeypatch):
    monkeypatch.setattr("ecgsynth.io.text.body._BLOCK_CHARACTERS", 300)
    monkeypatch.setattr("ecgsynth.io.text.reader._MIN_ROWS", 60)
    text = table("time,II\n", K / 100, II) + "4.00,broken\n"
    np.testing.assert_allclose(read(text, start=1, seconds=1).signal[0], II[100:200], atol=1e-6)
    with pytest.raises(InputError, match="row 402, column II"):
        read(text)
