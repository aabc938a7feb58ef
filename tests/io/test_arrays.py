"""NumPy batches and MATLAB files, alone and in folders."""

import numpy as np
import pytest
import sample_files as samples
from fixtures import ecg
from sample_files import save
from scipy.io import savemat

import ecgsynth
from ecgsynth import LEADS, Condition, InputError
from ecgsynth.data.corpora.folder import FolderCorpus
from ecgsynth.io.folder import Folder

SIGNAL = samples.twelve()
BATCH = np.array([SIGNAL, SIGNAL / 2], np.float16)


@pytest.mark.parametrize("batch", [BATCH, BATCH.transpose(0, 2, 1), np.asfortranarray(BATCH), BATCH.astype(">f8")])
def test_a_batch_is_a_folder_of_records(tmp_path, batch):
    np.save(path := tmp_path / "batch.npy", batch)
    np.save(tmp_path / "labels.npy", np.zeros((2, 71)))
    for folder in (Folder(path, fs=100), Folder(tmp_path, fs=100)):
        assert (folder.names, folder[1].leads, folder[1].fs) == (["batch/0", "batch/1"], LEADS, 100)
        np.testing.assert_array_equal([record.signal for record in folder], BATCH)
    with pytest.raises(InputError, match="holds 2 records; choose one, as index=0"):
        ecgsynth.read(path, fs=100)


def test_a_batch_is_a_corpus_with_labels(tmp_path):
    np.save(tmp_path / "batch.npy", BATCH)
    table = save(tmp_path / "t.csv", "record,age,split\nbatch/1,61,test\n")
    corpus = FolderCorpus(str(tmp_path / "batch.npy"), str(table), [1, 0, 0], file_fs=100)
    (record,) = corpus.records(corpus.entries("test"))
    assert (record.condition.age, record.signal.tolist()) == (61, BATCH[1].tolist())


@pytest.mark.parametrize("array", [SIGNAL, SIGNAL.T, SIGNAL.T.copy()])
def test_a_part_of_a_large_array(tmp_path, monkeypatch, array):
    for name, value in (("_WHOLE_VALUES", 100), ("_MIN_SAMPLES", 120), ("_BLOCK_VALUES", 100)):
        monkeypatch.setattr(f"ecgsynth.io.arrays.{name}", value)
    np.save(tmp_path / "a.npy", array)
    np.testing.assert_allclose(
        ecgsynth.read(tmp_path / "a.npy", fs=100, start=2, seconds=0.3).signal, SIGNAL[:, 200:230]
    )


def test_a_pickle_and_broken_text_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}]))
    np.savez(tmp_path / "a.npz", signal=SIGNAL[0], leads=np.array([2**31], np.uint32).view("U1"))
    for name, message in (("a.npy", "pickles are never loaded"), ("a.npz", "not a readable .npz")):
        with pytest.raises(InputError, match=message):
            ecgsynth.read(tmp_path / name, fs=100)


@pytest.mark.parametrize(
    ("contents", "saved", "options"),
    [
        ({"ECG": {"data": SIGNAL, "age": 50, "sex": "Male", "name": "x"}}, {"do_compression": True}, {"fs": 100}),
        ({"val": np.int16(np.round(1000 * SIGNAL)), "age": 50, "sex": "M"}, {"format": "4"}, {"fs": 100, "gain": 1000}),
        ({"mine": SIGNAL.T[:, ::-1], "Fs": 100, "leads": np.array(LEADS[::-1], object), "age": 50, "sex": "m"}, {}, {}),
    ],
)
def test_a_mat_file_without_a_header(tmp_path, contents, saved, options):
    savemat(tmp_path / "a.mat", contents, **saved)
    record = ecgsynth.read(tmp_path / "a.mat", **options)
    assert (record.leads, record.fs, record.condition) == (LEADS, 100, Condition(age=50, sex="male"))
    np.testing.assert_allclose(record.signal, SIGNAL, atol=5.1e-4)


def test_a_folder_passes_over_what_is_no_record(tmp_path, caplog):
    for name in ("a.hea", "b.csv", "c.dcm", "a.dcm"):
        ecgsynth.write(ecg(seconds=2), tmp_path / name)
    save(tmp_path / "d.xml", samples.muse_xml(SIGNAL, 100))
    for name, text in (
        ("LICENSE.txt", "Use it."),
        ("codes.csv", "acronym,code\nCCR,1\nCR,2\n"),
        ("n.txt", "100\n101\n"),
    ):
        save(tmp_path / name, text)
    np.save(tmp_path / "features.npy", np.ones((100, 12)))
    assert Folder(tmp_path).names == ["a", "b", "c", "d"]
    assert "passed over 4 files" in caplog.text
    corpus = FolderCorpus(str(tmp_path), shares=[1, 0, 0])
    assert [entry.name for entry in corpus.entries("train")] == ["a", "b", "c", "d"]


def test_a_folder_shows_a_few_warnings_of_each_kind(tmp_path):
    np.save(tmp_path / "a.npy", np.array([20 * SIGNAL] * 9))
    with pytest.warns(UserWarning, match="unlike an ECG") as caught:
        assert len(list(Folder(tmp_path, fs=100, units="mV"))) == 9
    assert len(caught) == 3
