import json
import os
import subprocess
import sys

import numpy as np
import pytest
import torch
from fixtures import LOOPBACK, ecg
from torch.utils.data import DataLoader

import ecgsynth
from ecgsynth import STATEMENTS, InputError
from ecgsynth.data import FolderDataModule, GeneratorDataModule, GeneratorDataset, MITBIHDataModule, PTBXLDataModule
from ecgsynth.data.training_records import follow_run
from ecgsynth.storage.run_record import write_run


def assert_is_a_batch(batch, size, samples):
    shapes = {"signal": (12, samples), "labels": (71,), "age": (), "sex": (), "heart_rate": ()}
    shapes |= {"lead_mask": (12,), "valid": (samples,), "beats": (samples,)}
    assert {key: tuple(value.shape) for key, value in batch.items()} == {k: (size, *v) for k, v in shapes.items()}
    assert batch["signal"].dtype == torch.float32
    assert not batch["signal"][~batch["lead_mask"]].any()
    assert not batch["beats"][~batch["valid"]].any()


def test_a_ptbxl_batch_holds_what_the_files_hold(ptbxl):
    batch = next(iter(PTBXLDataModule(root=ptbxl, fs=100, seconds=10, batch_size=4).val_dataloader()))
    assert_is_a_batch(batch, 2, 1000)
    assert (batch["age"].tolist(), batch["sex"].tolist()) == ([39, 40], [1, 0])
    assert [[STATEMENTS[i] for i in row.nonzero()] for row in batch["labels"]] == [["STACH"], ["NORM", "SR"]]
    assert batch["heart_rate"].tolist() == pytest.approx([114, 65], abs=0.2)
    assert batch["valid"].sum(dim=1).tolist() == pytest.approx([989, 989], abs=1)  # without the dead tail
    assert batch["beats"][1].nonzero()[:, 0].tolist() == pytest.approx(np.arange(40, 980, 6000 / 65), abs=1)
    assert np.corrcoef(batch["signal"][1, 1, :980], ecg(65, 100, seed=10).signal[1, :980])[0, 1] > 0.95


def test_training_crops_vary_and_keep_their_beats(ptbxl):
    dataset = PTBXLDataModule(ptbxl, seconds=2).dataset("train")
    torch.manual_seed(0)
    items = [dataset[0] for _ in range(5)]
    assert len({int(item["beats"].argmax()) for item in items}) > 2
    for item in items:
        assert item["valid"].all()
        assert (item["signal"][1, item["beats"] > 0] > 0.7 * item["signal"][1].max()).all()


def test_missing_leads_and_labels_are_marked(mock_mitdb):
    batch = next(iter(MITBIHDataModule(mock_mitdb, fs=100, batch_size=2, limit=1).val_dataloader()))
    assert_is_a_batch(batch, 2, 1000)
    assert batch["lead_mask"][0].nonzero()[:, 0].tolist() == [1, 6]
    assert batch["age"].isnan().all()
    assert batch["beats"][1][batch["beats"][1] > 0].tolist() == [1, 1, 1, 1, 3, 1, 1, 1, 1, 1]


def test_a_folder_and_a_generator_have_three_loaders(tmp_path):
    for i in range(5):
        ecgsynth.write(ecg(60 + i, seconds=3), tmp_path / f"{i}.csv")
    generated = GeneratorDataModule("gaussian", 4, fs=100, seconds=12, batch_size=1, diagnoses=["AFIB"])
    for data in (FolderDataModule(tmp_path, fs=100, seconds=12, batch_size=1), generated):
        for loader in (data.train_dataloader(), data.val_dataloader(), data.test_dataloader()):
            assert_is_a_batch(batch := next(iter(loader)), 1, 1200)
            assert batch["valid"].sum() == pytest.approx(1200 if data is generated else 300, abs=2)
    assert batch["labels"][0, STATEMENTS.index("AFIB")] == 1


@pytest.mark.parametrize(("name", "workers"), [("hybrid", 2), ("gaussian", 0)])
def test_a_generator_dataset_gives_the_records_of_generate(name, workers):
    keywords = {"seed": 3, "fs": 100, "seconds": 3, "diagnoses": ["AFIB"]}
    records = ecgsynth.load(name, **({} if name == "hybrid" else {"leads": 12})).generate(4, **keywords)
    dataset = GeneratorDataset(name, n=4, **keywords)
    first, second = DataLoader(dataset, batch_size=3, num_workers=workers)
    assert_is_a_batch(first, 3, 300)
    np.testing.assert_allclose(torch.cat([first["signal"], second["signal"]]), [r.signal for r in records], atol=1e-4)
    assert dataset[-1]["beats"].nonzero()[:, 0].tolist() == records[3].beats.samples.tolist()
    with pytest.raises(IndexError):
        dataset[4]


def test_bad_arguments_are_refused_when_they_are_given(ptbxl):
    with pytest.raises(InputError, match="cannot honour age"):
        GeneratorDataset("gaussian", n=2, age=50)
    with pytest.raises(InputError, match="batch_size must be at least 1"):
        PTBXLDataModule(ptbxl, batch_size=0)


def test_a_run_of_the_first_release_goes_on_with_the_files_that_it_knew(tmp_path, tmp_path_factory):
    def follow(data, fingerprint):
        write_run(out := tmp_path_factory.mktemp("run"), {"data": {"fingerprint": fingerprint}})
        follow_run(data, {"corpus": {"root": str(tmp_path)}}, out)

    for i in range(5):
        ecgsynth.write(ecg(60 + i, seconds=3), tmp_path / f"{i}.csv")
    released = FolderDataModule(tmp_path).fingerprint("train")
    for i in range(5, 9):
        ecgsynth.write(ecg(60 + i, seconds=3), tmp_path / f"{i}.bdf")  # which that release passed over
    data = FolderDataModule(tmp_path)
    current = data.fingerprint("train")
    follow(data, "another run's")
    assert data.fingerprint("train") == current != released
    follow(data, released)
    assert data.fingerprint("train") == released


PLAIN_PROJECT = """
import json, sys, pytorch_lightning as pl, torch
from ecgsynth.data import PTBXLDataModule

class Mine(pl.LightningModule):
    def __init__(self):
        super().__init__()
        self.net, self.ages = torch.nn.Conv1d(12, 71, 5), []
    def training_step(self, batch, index):
        self.ages += batch["age"].tolist() * self.training
        return torch.nn.functional.binary_cross_entropy_with_logits(self.net(batch["signal"]).mean(2), batch["labels"])
    validation_step = test_step = training_step
    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.1)

model, data = Mine(), PTBXLDataModule(root=sys.argv[1], fs=100, batch_size=2, num_workers=1)
trainer = pl.Trainer(accelerator="cpu", devices=2, max_epochs=1, logger=False, enable_checkpointing=False)
trainer.fit(model, datamodule=data)
trainer.test(model, datamodule=data)
json.dump(model.ages, open(f"{trainer.global_rank}.json", "w"))
trainer.strategy.barrier()
"""


@pytest.mark.slow
def test_a_plain_lightning_project_trains_on_two_processes_from_a_cold_cache(ptbxl, tmp_path):
    (tmp_path / "project.py").write_text(PLAIN_PROJECT)
    environment = os.environ | LOOPBACK | {"ECGSYNTH_CACHE": str(tmp_path / "cache")}
    command = [sys.executable, "project.py", ptbxl]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    first, second = (json.loads((tmp_path / f"{rank}.json").read_text()) for rank in (0, 1))
    assert (len(first), sorted(first + second)) == (4, list(range(31, 39)))
