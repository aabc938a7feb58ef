from dataclasses import replace

import numpy as np
import pytest
import wfdb
from fixtures import ecg, write_plain_wfdb

import ecgsynth
from ecgsynth import LEADS, Beats, Condition, InputError, Record
from ecgsynth.core.record import Origin


def test_a_record_comes_back_whole(tmp_path):
    signal = ecg().signal
    signal[3] = -np.abs(signal[3]) - 0.1
    signal[5, 100:200] = np.nan
    beats, condition = Beats([100, 400, 900], list("NVQ")), Condition(age=50, diagnoses=["LAO/LAE", "PRC(S)"])
    record = Record(signal, 500, LEADS, beats, condition, Origin("hybrid", "0.1.0", 3, 7))
    ecgsynth.write(record, tmp_path / "a.hea")
    back = ecgsynth.read(tmp_path / "a")
    np.testing.assert_allclose(back.signal, signal, atol=5.01e-4)
    assert (back.fs, back.leads, back.beats, back.condition, back.origin) == (
        500,
        LEADS,
        beats,
        condition,
        record.origin,
    )
    theirs, marks = wfdb.rdrecord(str(tmp_path / "a")), wfdb.rdann(str(tmp_path / "a"), "atr")
    np.testing.assert_allclose(theirs.p_signal.T, signal, atol=5.01e-4)
    assert (set(theirs.units), marks.fs, marks.symbol, list(marks.sample)) == (
        {"mV"},
        500,
        list("NVQ"),
        [100, 400, 900],
    )
    assert "Synthetic" in theirs.comments[0]


@pytest.mark.parametrize("samples", [[], [100, 400, 70_000]])
def test_no_beats_and_far_beats(tmp_path, samples):
    beats = Beats(samples, ["N"] * len(samples))
    ecgsynth.write(Record(np.zeros((1, 70_001)), 129.92, ("II",), beats), tmp_path / "a.hea")
    back = ecgsynth.read(tmp_path / "a.hea")
    assert (back.beats, back.fs) == (beats, 129.92)


def test_a_large_signal_is_not_clipped(tmp_path):
    ecgsynth.write(Record([[0, 90.0, -90.0]], 500, ("I",)), tmp_path / "a.hea")
    assert ecgsynth.read(tmp_path / "a.hea").signal.tolist() == [[0, 90, -90]]


def test_marks_that_are_no_beats_are_passed_over(tmp_path):
    write_plain_wfdb(tmp_path / "a", ecg().signal)
    notes, subtypes = ["(AFIB\0", "", "", ""], np.array([0, 0, -1, 0])
    wfdb.wrann("a", "atr", np.array([5, 9, 20, 30]), list("+N~V"), subtypes, aux_note=notes, write_dir=str(tmp_path))
    record = ecgsynth.read(tmp_path / "a.hea")
    ecgsynth.write(record, tmp_path / "b.hea")
    assert record.beats == ecgsynth.read(tmp_path / "b.hea").beats == Beats([9, 30], ["N", "V"])


def test_leads_get_standard_order_spelling_and_units(tmp_path):
    write_plain_wfdb(
        tmp_path / "a", np.arange(1, 5)[:, None] * np.full((4, 9), 1000), 500, ["MLII", "AVF", "RESP", "i"], "uV", 1
    )
    record = ecgsynth.read(tmp_path / "a.hea")
    assert (record.leads, record.signal[:, 0].tolist()) == (("I", "aVF", "MLII"), [4, 2, 1])


def test_eight_leads_are_completed(tmp_path):
    signal, rows = ecg().signal, [0, 1, *range(6, 12)]
    write_plain_wfdb(tmp_path / "a", signal[rows], names=[LEADS[i] for i in rows])
    np.testing.assert_allclose(ecgsynth.read(tmp_path / "a.hea").signal, signal, atol=1.1e-3)


def test_nothing_is_overwritten_unasked_or_by_a_failed_write(tmp_path):
    record = ecg()
    ecgsynth.write(record, tmp_path / "a.hea")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match="overwrite"):
        ecgsynth.write(ecg(80), tmp_path / "a.hea")
    with pytest.raises(InputError, match="lead names"):
        ecgsynth.write(replace(record, leads=("I\nII", *LEADS[1:])), tmp_path / "a.hea", overwrite=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda stem: stem.with_suffix(".hea").unlink(), "no record at"),
        (lambda stem: stem.with_suffix(".dat").unlink(), "signal file that is missing"),
        (lambda stem: stem.with_suffix(".dat").write_bytes(b"1234"), "not a readable"),
        (lambda stem: stem.with_suffix(".hea").write_text("hello"), "not a readable"),
    ],
)
def test_a_broken_record_is_named(tmp_path, damage, message):
    ecgsynth.write(ecg(), tmp_path / "a.hea")
    damage(tmp_path / "a")
    with pytest.raises(InputError, match=message):
        ecgsynth.read(tmp_path / "a.hea")
