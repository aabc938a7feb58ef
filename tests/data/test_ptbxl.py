import logging
import shutil

import numpy as np
import pytest
import torch
from fixtures import ecg, make_ptbxl, read_table, write_plain_wfdb, write_table

from ecgsynth import STATEMENTS, Condition, InputError
from ecgsynth.data.corpora.ptbxl import PTBXL
from ecgsynth.data.corpus import Preparation
from ecgsynth.data.datamodule import ECGDataModule
from ecgsynth.models.hybrid.batches import Batches, BatchNoise, Sampling


@pytest.fixture
def copy(ptbxl, tmp_path):
    return shutil.copytree(ptbxl, tmp_path / "ptbxl")


@pytest.fixture(scope="module")
def records(ptbxl):
    return ECGDataModule(PTBXL(ptbxl), Preparation()).records("train")


def test_folds_rates_and_labels(ptbxl, records):
    numbers = [[int(entry.name[-8:-3]) for entry in PTBXL(ptbxl).entries(split)] for split in ("train", "val", "test")]
    assert numbers == [[1, 2, 3, 4, 5, 6, 7, 8], [9, 10], [11, 12]]
    assert records.upsampled.tolist() == [False, True] + [False] * 6
    assert [c.heart_rate for c in records.conditions[:3]] == pytest.approx([56, 57, 108], abs=0.2)
    assert [(c.age, c.sex, c.beat_class, c.diagnoses) for c in records.conditions[1:3]] == [
        (32, "male", "N", ("NORM", "SR")),
        (33, "female", "N", ("STACH",)),
    ]


def test_records_are_in_millivolts_without_the_dead_tail(records):
    source = ecg(56, seed=1).signal[:, :4946]
    assert records[0].signal.shape == source.shape
    assert np.abs(records[0].signal - (source - source.mean(axis=1, keepdims=True))).max() < 0.06


def test_a_row_with_only_a_rhythm_code_is_kept(tmp_path):
    entries = PTBXL(make_ptbxl(tmp_path, folds=[1] * 4)).entries("train")
    assert [entry.condition.diagnoses for entry in entries] == [("NORM", "SR")] * 2 + [("STACH",), ("NORM", "SR")]
    assert (STATEMENTS[0], STATEMENTS[4], STATEMENTS[-1]) == ("NDT", "NORM", "TRIGU")


def test_a_partial_download_is_counted(copy, caplog):
    (copy / "records500/00000/00003_hr.dat").unlink()
    with caplog.at_level(logging.INFO, "ecgsynth"):
        assert len(PTBXL(copy).entries("train")) == 7
    assert "1 of 8 records are missing" in caplog.text
    with pytest.raises(InputError, match="no val record"):
        PTBXL(copy, [100]).entries("val")


def test_every_releases_way_to_hide_an_age(copy):
    rows = read_table(copy)
    rows[1][1], rows[2][1] = "", "300.0"
    write_table(copy, rows)
    assert [entry.condition.age for entry in PTBXL(copy).entries("train")[:3]] == [None, None, 33]


def test_a_missing_column_and_a_bad_cell_are_named(copy):
    rows = read_table(copy)
    write_table(copy, [row[:3] + row[4:] for row in rows])
    with pytest.raises(InputError, match=r"ptbxl_database\.csv lacks the column scp_codes"):
        PTBXL(copy).entries("train")
    rows[2][3] = "__import__('os')"
    write_table(copy, rows)
    with pytest.raises(InputError, match="line 3: scp_codes"):
        PTBXL(copy).entries("train")


def test_the_cache_is_reused_and_rebuilt_when_anything_changes(copy, tmp_path):
    def load(**settings):
        return ECGDataModule(PTBXL(copy), Preparation(**settings), cache_dir=tmp_path / "cache").records("val")

    first = load()
    stamps = {path: path.stat().st_mtime_ns for path in first.folder.iterdir()}
    assert {path: path.stat().st_mtime_ns for path in load().folder.iterdir()} == stamps
    assert load(fs=100)[0].signal.shape == (12, 989)
    assert np.abs(load(clip_sigma=2)[0].signal).max() < 0.7 * np.abs(first[0].signal).max()
    expected = first[0].signal
    (first.folder / "00000.npy").unlink()
    np.testing.assert_array_equal(load()[0].signal, expected)
    write_plain_wfdb(copy / "records500/00000/00009_hr", ecg(90).signal)
    assert load().conditions[0].heart_rate == pytest.approx(90, abs=0.2)


@pytest.mark.parametrize("stretch", [0.0, 0.1])
def test_a_crops_schedule_sits_on_its_r_peaks(records, stretch):
    batches = Batches(records, Sampling(4, (4.1,), stretch=stretch), (0,), multiple=16)
    for batch in map(batches.micro_batch, range(3)):
        assert batch.x.shape == (4, 12, 2048)
        for signal, times in zip(batch.x, batch.beats.times, strict=True):
            peaks = (times[(times > 0) & (times < 4.09)] * 500).round().long()
            assert signal[10, peaks].min() > 0.7 * signal[10].max()


def test_ranks_split_one_global_batch(records):
    whole = Batches(records, Sampling(4, (2.0,)), (5,)).micro_batch(3)
    halves = [Batches(records, Sampling(2, (2.0,)), (5,)).micro_batch(3, rank, 2) for rank in (0, 1)]
    assert torch.equal(torch.cat([half.x for half in halves]), whole.x)
    *parts, noise = (BatchNoise(one.noise_key, one.x.device).uniform(1)[:, 0].tolist() for one in (*halves, whole))
    assert parts[0] + parts[1] == noise
    assert len(set(noise)) == 4


def test_the_real_table(corpus):
    first = PTBXL(corpus("ptbxl"), [500, 100])._rows(range(1, 11))
    assert next(first)[0] == Condition(age=56, sex="female", diagnoses=["NORM", "LVOLT", "SR"])
    assert sum(1 for _ in first) + 1 in (21_837, 21_801, 21_799)
