"""Training records are never scored as unseen, a run is never mixed with other signals, and reports show no patient."""

import json
import shutil
from dataclasses import replace

import pytest
from fixtures import ecg, stop_after_saves, tiny_training, write_plain_wfdb
from sample_files import save

import ecgsynth
from ecgsynth import InputError
from ecgsynth.cli.main import main
from ecgsynth.data import FolderDataModule, PTBXLDataModule
from ecgsynth.data.corpora.folder import FolderCorpus
from ecgsynth.data.training_records import TRAINING_RECORDS, training_records
from ecgsynth.storage.tensors import load_header

BRIEF = {"classifier_records": 0, "denoised": 0, "reconstructed": 0}


def write_folder(folder, first=0):
    for k in range(10):
        write_plain_wfdb(folder / f"r{k}", ecg(55 + 3 * k + first, seed=first + k).signal)
    return folder


def training(folder, out, *more):
    return [*(one.replace("data=ptbxl", "data=folder") for one in tiny_training(folder, out)), *more]


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_folder(tmp_path_factory.mktemp("records"))


@pytest.fixture(scope="module")
def run(folder, tmp_path_factory):
    """It has learnt from eight of the ten records."""
    out = tmp_path_factory.mktemp("run")
    assert main(training(folder, out)) == 0
    return out


def counts(generator, reference, **keywords):
    records = ecgsynth.evaluate(generator, reference, **BRIEF, **keywords).to_dict()["records"]
    return records["reference"], records["seen_in_training"]


def test_a_run_scored_with_other_shares_leaves_out_its_training_records(folder, run):
    result = ecgsynth.evaluate(run, FolderDataModule(folder, shares=[0, 0.3, 0.7], fs=250), **BRIEF)
    assert (result.to_dict()["records"]["reference"], "5 records that were trained on" in result.notes[0]) == (2, True)
    with pytest.raises(InputError, match="all 3 records of the val split are training records"):
        counts(run, FolderDataModule(folder, shares=[0, 0.3, 0.7]), split="val")


def test_privacy_is_scored_only_against_the_runs_own_training_split(folder, run):
    for shares, is_scored in (([0.8, 0.1, 0.1], True), ([0.6, 0.3, 0.1], False)):
        result = ecgsynth.evaluate(run, FolderDataModule(folder, shares=shares), **BRIEF)
        for key in ("membership_auroc", "copy_share"):
            assert ("use its data.shares" in result.messages[key]) != is_scored


def test_a_loaded_generator_knows_its_training_records(folder, run):
    assert counts(ecgsynth.load(run), folder) == (2, 8)


def test_copies_under_other_names_and_their_patients_are_left_out(folder, run, tmp_path):
    trained = FolderCorpus(str(folder)).splits["train"][0]
    ecgsynth.write(ecgsynth.read(folder / trained), tmp_path / "x.edf")
    for name, rate in (("y", 101), ("z", 111)):
        ecgsynth.write(ecg(rate), tmp_path / f"{name}.csv")
    assert counts(run, tmp_path) == (2, 1)
    save(tmp_path / "labels.csv", "record,patient\nx,1\ny,1\nz,2\n")
    assert counts(run, FolderDataModule(tmp_path, shares=[0, 0, 1])) == (1, 2)


def test_records_given_as_train_leave_the_reference(folder):
    records = [ecgsynth.read(folder / f"r{k}") for k in range(4)]
    assert counts("gaussian", records, train=records[2:]) == (2, 2)


def test_test_records_in_extra_root_leave_the_test_split(ptbxl, tmp_path):
    ecgsynth.write(ecgsynth.read(ptbxl / "records500/00000/00011_hr"), tmp_path / "more/a.csv")
    (kept,) = PTBXLDataModule(ptbxl, extra_root=tmp_path / "more").records("test")
    assert (kept.signal == PTBXLDataModule(ptbxl).records("test")[1].signal).all()
    assert main([*tiny_training(ptbxl, tmp_path / "run"), f"data.extra_root={tmp_path / 'more'}"]) == 0
    assert counts(tmp_path / "run", PTBXLDataModule(ptbxl)) == (1, 1)


def test_every_generator_gets_ptbxl_without_its_repeats_of_training_records(ptbxl, monkeypatch):
    repeated = PTBXLDataModule(ptbxl).records("test").digests[:1]
    monkeypatch.setattr("ecgsynth.evaluation.reference.shipped_digests", {"ptbxl": repeated}.get)
    assert counts("gaussian", PTBXLDataModule(ptbxl)) == (1, 1)


def test_a_fine_tuned_run_inherits_the_records(folder, run, ptbxl, tmp_path):
    assert main([*tiny_training(ptbxl, tmp_path), f"init={run}"]) == 0
    assert counts(tmp_path, folder) == (2, 8)


def test_the_weights_hold_nothing_that_names_a_record(run, folder, tmp_path):
    fingerprint = json.loads((run / "run.json").read_text())["data"]["fingerprint"]
    stored = (run / "weights.safetensors").read_bytes()
    assert fingerprint.encode() not in stored
    assert load_header(run / TRAINING_RECORDS, "digests")["checksum"].encode() not in stored
    assert training_records(run / "weights.safetensors").digests[0].tobytes() not in stored
    alone = shutil.copy(run / "weights.safetensors", tmp_path)
    assert "Not all of the records" in ecgsynth.evaluate(alone, folder, **BRIEF).notes[0]


def test_a_run_without_digests_finds_its_records_again(folder, run, tmp_path):
    (shutil.copytree(run, tmp_path / "run") / TRAINING_RECORDS).unlink()
    assert counts(tmp_path / "run", folder) == (2, 8)
    config = tmp_path / "run/config.yaml"
    save(config, config.read_text().replace(str(folder), str(tmp_path / "moved")))
    assert counts(tmp_path / "run", FolderDataModule(folder, shares=[0, 0, 1])) == (2, 8)


@pytest.mark.parametrize("has_digests", [True, False])
def test_a_finished_run_is_untouched_by_other_signals_under_the_same_names(run, tmp_path, capsys, has_digests):
    out = shutil.copytree(run, tmp_path / "run")
    if not has_digests:
        (out / TRAINING_RECORDS).unlink()
    before = files(out)
    assert main(training(write_folder(tmp_path / "other", first=1), out)) == 2
    assert "trained on other signals" in capsys.readouterr().err
    assert files(out) == before


@pytest.mark.slow
def test_a_finished_sweep_is_refused_on_other_signals(tmp_path):
    sweep = [*training(write_folder(tmp_path / "in"), tmp_path / "out"), "-m"]
    assert [main(sweep), main(sweep)] == [0, 0]
    write_folder(tmp_path / "in", first=1)
    assert main(sweep) == 2


@pytest.mark.slow
def test_a_run_that_was_split_by_record_resumes_so_and_is_scored_by_patient(tmp_path, monkeypatch):
    """As earlier releases split a folder whose patients no table names."""

    def by_record(corpus, split):
        return corpus.entries_with({name: name for name in corpus.folder.names}, split)

    for k in range(12):
        write_plain_wfdb(tmp_path / f"in/patient{k // 2}/r{k}", ecg(55 + 3 * k, seed=k).signal)
    with monkeypatch.context() as patch:
        patch.setattr(FolderCorpus, "entries", by_record)
        stop_after_saves(patch, 2)
        assert main(training(tmp_path / "in", tmp_path / "run", "data.shares=[0.3,0.2,0.5]")) == 1
    (tmp_path / "run" / TRAINING_RECORDS).unlink()
    assert main(training(tmp_path / "in", tmp_path / "run", "data.shares=[0.3,0.2,0.5]")) == 0
    trained = by_record(FolderCorpus(str(tmp_path / "in"), shares=[0.3, 0.2, 0.5]), "train")
    seen = 2 * len({entry.name.split("/")[0] for entry in trained})
    assert counts(tmp_path / "run", FolderDataModule(tmp_path / "in", shares=[0, 0, 1])) == (12 - seen, seen)


@pytest.mark.slow
def test_a_run_without_digests_goes_on_with_labels_that_are_now_read_differently(tmp_path, monkeypatch, capsys):
    root, out = write_folder(tmp_path / "in"), tmp_path / "run"
    stop_after_saves(monkeypatch, 2)
    assert main(training(root, out)) == 1
    table = "record,age\n" + "".join(f"r{k},AGE\n" for k in range(10))
    save(root / "labels.csv", table.replace("AGE", "50"))
    assert main(training(root, out)) == 2  # its digests show the change
    (out / TRAINING_RECORDS).unlink()
    assert main(training(shutil.copytree(root, tmp_path / "elsewhere"), out)) == 2
    assert [main(training(root, out)), main(training(root, out))] == [0, 0]
    assert capsys.readouterr().err.count("now read differently") == 1
    assert not training_records(out / "weights.safetensors").complete
    save(root / "labels.csv", table.replace("AGE", "60"))
    assert main(training(root, out)) == 2
    (out / TRAINING_RECORDS).unlink()
    assert main(training(root, out)) == 2  # it has finished, on other labels


def test_a_run_resumes_on_a_copy_of_its_folder(folder, tmp_path, monkeypatch):
    stop_after_saves(monkeypatch, 2)
    assert main(training(folder, tmp_path / "run")) == 1
    assert main(training(shutil.copytree(folder, tmp_path / "copy"), tmp_path / "run")) == 0


def test_early_stopping_that_cannot_work_is_refused(folder, tmp_path, capsys):
    assert main(training(folder, tmp_path, "early_stopping.every=2")) == 2
    assert "FID needs 50 validation records" in capsys.readouterr().err


@pytest.fixture
def plotted(monkeypatch, tmp_path):
    """Saves an evaluation, and gives for each record in its report whether it is generated."""
    shown = []
    spy = lambda records, titles: shown.extend(records) or ecgsynth.plot(records[0])  # noqa: E731
    monkeypatch.setattr("ecgsynth.evaluation.report.plot", spy)

    def report(*arguments, **keywords):
        shown.clear()
        ecgsynth.evaluate(*arguments, **BRIEF, **keywords).save(tmp_path, overwrite=True)
        return {record.origin is not None for record in shown}

    return report


@pytest.mark.slow
def test_a_report_shows_private_records_only_on_request(plotted, folder, ptbxl):
    assert plotted("gaussian", FolderDataModule(folder)) == {True}
    assert plotted("gaussian", FolderDataModule(folder), traces=True) == {True, False}
    assert plotted("gaussian", PTBXLDataModule(ptbxl)) == {True, False}
    assert plotted([ecg(99)], [ecg(70)]) == set()
    (record,) = ecgsynth.load("gaussian").generate()
    assert plotted([replace(record, origin=replace(record.origin, copied="beat"))], [ecg(70)]) == set()
