"""Text files that lost samples, or whose rates contradict each other."""

import numpy as np
import pytest
from sample_files import lead, save, table

import ecgsynth
from ecgsynth import Beats, InputError, Record

pytestmark = pytest.mark.filterwarnings("error")
K = np.arange(5000)
LOST = np.isin(K // 20, [60, 61, 150, 200, 201, 202])
LATE = np.random.default_rng(0).exponential(0.003, 5000)


@pytest.fixture
def read(tmp_path):
    def read_rows(header, *columns, lost=LOST, **options):
        text = table(header, *(np.asarray(column)[~lost] for column in (*columns, lead(250, 20))))
        return ecgsynth.read(save(tmp_path / "a.csv", text), **options)

    return read_rows


def assert_gaps(record, lost=LOST, fs=250):
    assert record.fs == fs
    np.testing.assert_allclose(record.signal[0], np.where(lost, np.nan, lead(250, 20)), atol=1e-6)


@pytest.mark.parametrize("lost", [LOST, np.isin(K, [7, 900, 902])], ids=["packets", "single samples"])
@pytest.mark.parametrize(("title", "fs"), [("", None), ("Sampling rate: {} Hz\n", None), ("", "given")])
@pytest.mark.parametrize("rate", [250, 360, 130])
def test_lost_samples_are_gaps(read, lost, title, fs, rate):
    record = read(title.format(rate) + "time,II\n", np.round(K / rate, 3), lost=lost, fs=fs and rate)
    assert_gaps(record, lost, rate)


@pytest.mark.parametrize(
    ("names", "columns"),
    [
        ("timestamp", [1.6e12 + 4 * K]),
        ("timestamp", [1.6e12 + 80 * (K // 20)]),
        ("time", [np.where(K % 20, np.nan, K / 250)]),
        ("time", [K]),
        ("timestamp", [131 * K]),
        ("sample", [K]),
        ("Sample Index", [K % 256]),
        ("Sample Index,time", [K % 256, K / 250 + LATE]),
        ("index,time", [K, (np.cumsum(~LOST) - 1) / 250]),
    ],
    ids=[
        "an epoch",
        "a time for each packet",
        "a time in a packet's first row",
        "times that count",
        "a device's ticks",
        "a counter",
        "a counter that wraps",
        "a counter beside rough times",
        "a counter beside made-up times",
    ],
)
def test_losses_by_other_columns(read, names, columns):
    assert_gaps(read(f"{names},II\n", *columns, fs=250))


def test_losses_among_rough_times_are_found_to_a_few_samples(read):
    signal = read("time,II\n", K / 250 + LATE, fs=250).signal[0]
    assert abs(len(signal) - 5000) <= 3
    assert np.count_nonzero(np.diff(np.isnan(signal))) == 6


@pytest.mark.parametrize(
    ("times", "fs"),
    [
        (K / 250 + LATE, 250),
        (np.where((K > 1000) & (K < 1500), 6 + K * 1e-6, K / 250 + 0.002), 250),
        (K // 30 * 0.12 + K % 30 * 1e-5, 250),
        (K / 251, 250),
        (np.round(K / 990, 3), 990),
        (np.round(K / 700, 3), 700),
    ],
    ids=["jitter", "a stall", "bursts", "a slow clock", "990 Hz in ms", "700 Hz in ms"],
)
def test_late_samples_are_not_lost(read, times, fs):
    assert_gaps(read("time,II\n", times, lost=K < 0, fs=fs), K < 0, fs)


def test_a_part_is_cut_by_the_true_time(read):
    part = read("time,II\n", K / 250, start=17, seconds=2)
    np.testing.assert_allclose(part.signal[0], lead(250, 20)[4250:4750], atol=1e-6)


def test_labels_stay_in_place_when_rows_are_deleted_from_our_file(tmp_path):
    ecgsynth.write(Record([lead(250, 20)], 250, ("II",), Beats([100, 4100], ["N", "V"])), path := tmp_path / "a.csv")
    header, *rows = path.read_text().splitlines(keepends=True)
    record = ecgsynth.read(save(path, header + "".join(np.array(rows)[~LOST])))
    assert (record.beats.samples.tolist(), np.isnan(record.signal[0]).tolist()) == ([100, 4100], LOST.tolist())


@pytest.mark.parametrize(
    ("header", "times", "fs", "message"),
    [
        ("fs=500\ntime,II\n", K / 250, None, "title states 500 Hz, but its times give 250 Hz; give the true one"),
        ("time,II\n", K / 250, 500, "fs=500 was given, but its times give 250 Hz"),
        ("time,II\n", 4 * K, 500, "spans 20 s, where the samples take"),
        ("time,II\n", K / 250 + LATE, 500, "where the samples take"),
        ("time,II\n", K // 20 * 0.08, 1000, "where the samples take"),
        ("time,II\n", K / 250 - 0.3 * (K > 3000), 250, "goes back by"),
        ("time,II\n", K / 250 + 1.6e9 * (K > 3000), 250, r"jumps by 1.6e\+09 s"),
    ],
)
def test_a_contradiction_is_refused(read, header, times, fs, message):
    with pytest.raises(InputError, match=message):
        read(header, times, lost=K < 0, fs=fs)


@pytest.mark.parametrize("fs", [250, 500])
def test_a_given_rate_chooses_between_the_title_and_the_times(read, fs):
    assert_gaps(read("fs=500\ntime,II\n", K / 250, lost=K < 0, fs=fs), K < 0, fs)
