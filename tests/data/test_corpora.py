"""MIT-BIH, MIMIC-IV-ECG and a user's folder; and training under the lead mask."""

import gzip
import json
import logging
import math
import shutil
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import torch
from fixtures import ecg, tiny_training, write_plain_wfdb

import ecgsynth
from ecgsynth import LEADS, InputError, Record
from ecgsynth.cli.main import main
from ecgsynth.data.corpora import mitdb
from ecgsynth.data.corpora.folder import FolderCorpus
from ecgsynth.data.corpora.mimic import MIMIC
from ecgsynth.data.corpus import SPLITS, Preparation
from ecgsynth.data.datamodule import ECGDataModule
from ecgsynth.models.hybrid.batches import Batches, BatchNoise, Sampling
from ecgsynth.models.hybrid.losses import HybridLoss


def train(out, *settings):
    return main([*(one for one in tiny_training("", out) if not one.startswith("data")), *settings])


def test_mitdb_windows_have_their_leads_beats_and_rhythms(mock_mitdb):
    records = ECGDataModule(mitdb.MITDB(mock_mitdb), Preparation(fs=200), cache_workers=1).records("train")
    assert len(records) == 2 * 17
    assert Counter(record.leads for record in records) == {("II", "V1"): 32, ("II", "V5"): 2}
    assert records[0].beats.samples.tolist() == list(range(80, 2000, 200))
    assert all(record.signal[0, record.beats.samples[0]] > 0.8 for record in records)
    assert [(c.beat_class, c.diagnoses) for c in records.conditions[:2]] == [("N", ("SR",)), ("V", ("SR", "BIGU"))]
    assert records.common_leads() == ("II", "V1")


def test_mitdb_beats_for_a_classifier(mock_mitdb):
    beats = mitdb.MITDB(mock_mitdb, held_out=[101]).beats("train")
    assert beats.signals.shape == beats.medians.shape == (21 * 20, 96)
    assert set(beats.signals[beats.classes == 0].argmax(axis=1)) == {40}
    np.testing.assert_array_equal(beats.signals[beats.records == 114], beats.signals[:20])  # its MLII comes second
    differences = np.abs(beats.signals - beats.medians).max(axis=1)
    assert differences[beats.classes == 0].max() < 0.3 < 1 < differences[beats.classes == 2].min()


def test_the_classes_of_ds1_and_ds2(corpus):
    real = mitdb.MITDB(corpus("mitdb"))
    ds1, ds2 = (
        sum(np.bincount(real.beats(s).classes, minlength=5) for s in splits) for splits in (SPLITS[:2], SPLITS[2:])
    )
    assert ds1.tolist() == [45_866, 944, 3788, 415, 8]
    assert ds2.tolist() == [44_259, 1837, 3221, 388, 7]


def test_a_masked_lead_reaches_neither_the_latent_nor_the_loss(mock_mitdb, hybrid):
    records = ECGDataModule(mitdb.MITDB(mock_mitdb), Preparation(), limit=2).records("val")
    batch, autoencoder = (
        Batches(records, Sampling(2, (2.0,)), (0,), multiple=16).micro_batch(0),
        hybrid.model.autoencoder,
    )
    loss = HybridLoss(**hybrid.training["loss"])
    junk = batch._replace(x=torch.where(batch.lead_mask[..., None], batch.x, 9.0))
    (terms, z), (same, z_of_junk) = (
        loss.autoencoder(autoencoder, one, 0, BatchNoise(one.noise_key, one.x.device)) for one in (batch, junk)
    )
    torch.testing.assert_close((terms, z), (same, z_of_junk))
    assert terms["prd"] < 0.1
    assert terms["bio"] < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("joint", [False, True])
def test_the_hybrid_trains_on_mitdb_and_gives_its_leads(mock_mitdb, tmp_path, joint):
    root = shutil.copytree(mock_mitdb, tmp_path / "mitdb")
    for name in mitdb.DS2:  # the mock has one signal, and training records are not scored
        write_plain_wfdb(root / name, ecg(60, 360, 20, seed=1).signal[[1, 6]], 360, ["MLII", "V1"])
    data = ["data=mitdb", f"data.root={root}", "data.limit=3", "data.workers=1"]
    assert train(tmp_path, *data, *["phase2.joint=true", "model.shapes=null"] * joint) == 0
    (record,) = ecgsynth.load(tmp_path).generate(pattern="NV")
    assert (record.leads, np.isfinite(record.signal).all()) == (("II", "V1"), True)
    assert main(["evaluate", f"generator={tmp_path}", *data, f"out={tmp_path}", "denoised=1"]) == 0
    results = json.loads((tmp_path / "metrics.json").read_text())
    assert (results["messages"]["fid"], results["metrics"]["prd"] > 0) == ("needs all 12 leads", True)


@pytest.mark.slow
def test_fine_tuning_starts_from_the_shipped_weights(mock_mitdb, tmp_path, hybrid, capsys):
    arguments = [
        "train",
        "experiment=finetune",
        "data=mitdb",
        f"data.root={mock_mitdb}",
        "data.limit=3",
        "data.workers=1",
    ]
    brief = [f"{phase}.{one}" for phase in ("shapes", "phase2") for one in ("steps=2", "batch_size=2")]
    assert main([*arguments, *brief, f"out={tmp_path / 'a'}"]) == 0
    tuned = ecgsynth.load(tmp_path / "a", steps=6)
    moved = (tuned.model.denoiser.out.weight - hybrid.model.denoiser.out.weight).abs().max()
    assert 0 < moved < 1e-3
    assert tuned.training["before"][-1]["steps"] == hybrid.training["steps"]
    assert ecgsynth.measure(tuned.generate(heart_rate=80, beat_class="N")[0]).heart_rate == pytest.approx(80, abs=1)
    source = ecgsynth.read(mock_mitdb / "101")
    assert np.corrcoef(tuned.reconstruct(source).signal[0], source.signal[1])[0, 1] > 0.99
    assert main([*arguments, "model.denoiser.width=64", f"out={tmp_path / 'b'}"]) == 2
    assert "do not fit: model.denoiser.width was 128" in capsys.readouterr().err


@pytest.fixture(scope="module")
def mock_mimic(tmp_path_factory):
    """The full set's layout: 20 patients with two studies each."""
    root, rows = tmp_path_factory.mktemp("mimic"), ["subject_id,study_id,file_name,ecg_time,path"]
    order = [0, 1, 2, 3, 5, 4, *range(6, 12)]
    for study in range(40):
        signal, subject = ecg(60 + study, seed=study).signal, 10_000_000 + study // 2
        signal[{0: slice(7, 8), 1: slice(12)}.get(study, slice(0)), 100:200] = np.nan
        path = f"files/p1000/p{subject}/s{study}/{study}"
        write_plain_wfdb(root / path, np.nan_to_num(signal[order], nan=-32.768), names=[LEADS[i] for i in order])
        rows.append(f"{subject},{study},{study},2183-07-23 08:44:00,{path}")
    (root / "record_list.csv").write_text("\n".join(rows))
    (root / "machine_measurements.csv").write_text(
        "subject_id,study_id,report_0,report_1,rr_interval,p_onset,qrs_onset,qrs_end,t_end,qrs_axis\n"
        '10000001,2,"Atrial fibrillation, rapid",Possible left bundle branch block,500,29999,200,290,560,-32767\n'
    )
    (root / "patients.csv.gz").write_bytes(
        gzip.compress(b"subject_id,gender,anchor_age,anchor_year\n10000001,F,52,2180\n")
    )
    return root


def test_mimic_is_split_by_patient_without_opening_a_record(mock_mimic, monkeypatch):
    monkeypatch.setattr("ecgsynth.data.corpora.mimic.read", None)
    corpus = MIMIC(mock_mimic, [0.5, 0.25, 0.25])
    patients = [{entry.name.split("/")[2] for entry in corpus.entries(split)} for split in SPLITS]
    assert sum(map(len, patients)) == len(set.union(*patients)) == 20
    assert sum(len(corpus.entries(split)) for split in SPLITS) == 40


def test_mimics_labels_come_from_its_reports(mock_mimic, tmp_path):
    for name in ("files", "record_list.csv"):
        (tmp_path / name).symlink_to(mock_mimic / name)
    table = (mock_mimic / "machine_measurements.csv").read_text()
    (tmp_path / "machine_measurements.csv").write_text(
        table.replace("Possible left bundle branch block", "Inferior infarct")
    )
    corpus = MIMIC(tmp_path, [1, 0, 0])
    assert corpus.entries("train")[2].condition.diagnoses == ("AFIB", "IMI")


def test_mimics_tables_and_gaps(mock_mimic, caplog):
    corpus = MIMIC(mock_mimic, [1, 0, 0])
    assert corpus.entries("train")[2].condition.to_dict() == {"age": 55, "sex": "female", "diagnoses": ("AFIB",)}
    expected = {"heart_rate": 120, "pr_ms": math.nan, "qrs_ms": 90, "qt_ms": 360, "axis_deg": math.nan}
    assert dict(corpus.measurements()) == {"2": pytest.approx(expected, nan_ok=True)}
    with caplog.at_level(logging.INFO, "ecgsynth"):
        records = ECGDataModule(corpus, Preparation()).records("train")
    assert "left out 1 of 40" in caplog.text
    assert "1 of 39 records have gaps" in caplog.text
    assert set(LEADS) - set(records[0].leads) == {"V2"}
    one, two, *_, avl, _ = records[1].signal[:6]
    np.testing.assert_allclose(avl, one - two / 2, atol=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("fs", "samples"), [(100, 1000), (500, 5000)])
def test_mimic_loads_and_trains_at_either_rate(mock_mimic, tmp_path, fs, samples):
    assert ECGDataModule(MIMIC(mock_mimic, [1, 0, 0]), Preparation(fs), limit=4).records("train")[1].signal.shape == (
        12,
        samples,
    )
    assert (
        train(
            tmp_path,
            "data=mimic",
            f"data.root={mock_mimic}",
            f"data.fs={fs}",
            "data.limit=4",
            "data.shares=[0.5,0.5,0]",
        )
        == 0
    )
    assert np.isfinite(ecgsynth.load(tmp_path).generate()[0].signal).all()


def test_a_stopped_parallel_build_goes_on(mock_mimic, tmp_path, monkeypatch):
    monkeypatch.setattr(MIMIC, "shard_size", 8)
    first = ECGDataModule(MIMIC(mock_mimic, [1, 0, 0]), Preparation(), cache_dir=tmp_path, cache_workers=2).records(
        "train"
    )
    expected, kept = [record.signal for record in first], (first.folder / "00000.npy").stat().st_mtime_ns
    (first.folder / "00003.index").unlink()
    again = ECGDataModule(MIMIC(mock_mimic, [1, 0, 0]), Preparation(), cache_dir=tmp_path, cache_workers=1).records(
        "train"
    )
    assert all(np.array_equal(record.signal, signal) for record, signal in zip(again, expected, strict=True))
    assert (first.folder / "00000.npy").stat().st_mtime_ns == kept


def test_a_folder_of_eight_records_trains(tmp_path):
    for i in range(8):
        ecgsynth.write(ecg(60 + 3 * i, seed=i), tmp_path / f"mine/r{i}{('.hea', '.csv', '.npz', '.edf')[i % 4]}")
    assert train(tmp_path / "run", "data=folder", f"data.root={tmp_path / 'mine'}") == 0
    assert ecgsynth.load(tmp_path / "run").generate()[0].signal.shape == (12, 5000)


def test_a_folders_table_gives_labels_patients_and_splits(tmp_path):
    for i in range(6):
        ecgsynth.write(replace(ecg(seed=i), condition=ecgsynth.Condition(age=40)), tmp_path / f"r{i}.npz")
    table = "record,patient,split,diagnoses\nr0,a,test,AFIB\nr1,a,,SR\nr2,b,Val,\nr3,c,,\nr4,c,,\n"
    (tmp_path / "labels.csv").write_text(table)
    corpus = FolderCorpus(str(tmp_path), shares=[1, 0, 0])
    assert corpus.splits == {"train": ["r3", "r4", "r5"], "val": ["r2"], "test": ["r0", "r1"]}
    assert next(corpus.records(corpus.entries("test"))).condition.to_dict() == {"age": 40, "diagnoses": ("AFIB",)}
    for change, message in (
        (("r1,a,,", "r1,a,train,"), "patient a is in two splits"),
        (("r4", "r9"), "row 6: .* not in the folder"),
    ):
        (tmp_path / "labels.csv").write_text(table.replace(*change))
        with pytest.raises(InputError, match=message):
            FolderCorpus(str(tmp_path))
    (tmp_path / "labels.csv").unlink()
    (tmp_path / "findings.csv").write_text(table)
    assert FolderCorpus(str(tmp_path), "findings.csv", shares=[1, 0, 0]).splits == corpus.splits


def test_a_minute_of_one_lead_is_six_windows_of_that_lead(tmp_path):
    ecgsynth.write(Record(ecg(fs=1024, seconds=60).signal[1:2], 1024, ("ECG",)), tmp_path / "a.edf")
    with pytest.raises(InputError, match=r"none of its leads \(ECG\) is one of the twelve; .*data.rename"):
        ECGDataModule(FolderCorpus(str(tmp_path)), Preparation()).records("train")
    records = ECGDataModule(FolderCorpus(str(tmp_path), rename={"ECG": "ii"}), Preparation(250)).records("train")
    assert [(record.leads, record.signal.shape) for record in records] == [(("II",), (1, 2500))] * 6
