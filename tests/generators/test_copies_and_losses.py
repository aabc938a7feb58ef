"""A real patient is never passed off as synthetic, and a failed job loses nothing."""

import errno
import subprocess
import sys

import pytest
from fixtures import ecg

import ecgsynth
from ecgsynth.cli.main import main
from ecgsynth.generators import job


@pytest.mark.parametrize(
    "make",
    [
        lambda real: ecgsynth.load("hybrid").fill(real),
        lambda real: ecgsynth.load("hybrid").reconstruct(real),
        lambda real: ecgsynth.load("lead_matrix").reconstruct(real),
        lambda real: ecgsynth.load("template", record=real).generate(leads=["II"])[0],
        lambda real: next(ecgsynth.load("fourier", record=real).stream()),
    ],
)
def test_what_is_made_from_a_real_record_says_so_in_its_file(make, tmp_path):
    ecgsynth.write(make(ecg(seconds=6)), tmp_path / "a.hea")
    assert ecgsynth.read(tmp_path / "a.hea").origin.copied
    assert "Not anonymous" in (tmp_path / "a.hea").read_text()


def test_the_index_says_what_was_copied(tmp_path):
    ecgsynth.write(ecg(), tmp_path / "real.hea")
    assert main(["generate", "generator=gaussian", f"like={tmp_path / 'real.hea'}", f"out={tmp_path / 'out'}"]) == 0
    assert (tmp_path / "out/index.csv").read_text().strip().endswith(",beat shapes")


@pytest.mark.parametrize("name", ["template", "fourier"])
def test_a_textbook_beat_copies_nobody(name):
    assert ecgsynth.load(name).generate()[0].origin.copied is None


def files(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and ".unfinished" not in path.parts)
    return {path.relative_to(folder): path.read_bytes() for path in paths}


def test_old_records_stay_until_all_the_new_ones_are_whole(tmp_path, monkeypatch, capsys):
    keys, out = ["generate", "generator=gaussian", "seconds=2", "artifacts=[white]"], tmp_path / "out"
    assert main([*keys, "n=5", f"out={out}"]) == 0
    old, again = files(out), [*keys, "n=3", "seed=1", "overwrite=true"]

    def write_until_the_disk_is_full(record, path, overwrite):
        with monkeypatch.context() as patch:
            if record.origin.index == 2:
                patch.setattr("os.fsync", lambda _: (_ for _ in ()).throw(OSError(errno.ENOSPC, "No space left")))
            ecgsynth.write(record, path, overwrite=overwrite)

    with monkeypatch.context() as patch:
        patch.setattr(job, "write", write_until_the_disk_is_full)
        assert main([*again, f"out={out}"]) == 1
    assert "00002.hea" in capsys.readouterr().err
    assert files(out) == old
    assert main([*again, f"out={out}"]) == main([*again, f"out={tmp_path / 'fresh'}"]) == 0
    assert "1 records to make" in capsys.readouterr().err
    assert files(out) == files(tmp_path / "fresh")
    assert not (out / ".unfinished").exists()


def test_a_stream_that_fails_leaves_the_old_file(tmp_path, monkeypatch, capsys):
    (out := tmp_path / "a.csv").write_text("old")
    monkeypatch.setattr("os.fsync", lambda _: (_ for _ in ()).throw(OSError(errno.ENOSPC, "No space left")))
    assert main(["stream", "generator=gaussian", "seconds=2", f"out={out}", "overwrite=true"]) == 1
    assert (out.read_text(), str(out) in capsys.readouterr().err) == ("old", True)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_records_that_exceed_the_memory_limit_are_refused():
    code = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (3_000_000_000,) * 2); import ecgsynth; "
        "ecgsynth.load('gaussian', leads=12).generate(seconds=200_000)"
    )
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "InputError: these records need 7.2 GB of memory" in error
