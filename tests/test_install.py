"""The package as pip installs it, from a wheel and from a git URL, used outside the checkout. Nothing is downloaded."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from fixtures import LOOPBACK, same, weights

from ecgsynth.storage.tensors import load_header

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
FOLDERS = {"src/ecgsynth": "", "configs": "configs", "checkpoints": "checkpoints"}  # each with its place in the package
OFFLINE = ("--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir", "--disable-pip-version-check")


def run(*command, **keywords):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=900, **keywords)
    assert done.returncode == 0, done.stderr
    return done


def pip(*arguments):
    run(sys.executable, "-m", "pip", *arguments, *OFFLINE)


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.*") if path.suffix != ".pyc"}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy of the working tree, so that building leaves nothing in the checkout."""
    source = tmp_path_factory.mktemp("source")
    for name in FOLDERS:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore", ".gitattributes"):
        shutil.copy(ROOT / name, source)
    return source


@pytest.fixture(scope="module")
def site(source, tmp_path_factory):
    """A folder into which the wheel is installed."""
    wheels, site = (tmp_path_factory.mktemp(name) for name in ("wheels", "site"))
    pip("wheel", source, "--wheel-dir", wheels)
    pip("install", *wheels.glob("*.whl"), "--target", site, "--no-compile")
    return site


def ecgsynth_in(site, folder, command):
    """The installed script, on the CPU, and with no compiler to be found."""
    environment = os.environ | {"PYTHONPATH": str(site), "PATH": "", "CUDA_VISIBLE_DEVICES": ""}
    done = run(site / "bin/ecgsynth", *command.split(), cwd=folder, env=environment)
    assert "warning" not in done.stderr.lower(), done.stderr
    return done.stdout


def test_the_wheel_holds_every_file_and_they_are_the_ones_imported(site, tmp_path):
    expected = {place / path: data for name, place in FOLDERS.items() for path, data in contents(ROOT / name).items()}
    installed = contents(site / "ecgsynth")
    assert installed.keys() == expected.keys()
    assert installed == expected
    code = "import ecgsynth, ecgsynth.checkpoints as a, ecgsynth.configs as b; print(ecgsynth, a, b)"
    printed = run(sys.executable, "-c", code, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}).stdout
    assert printed.count(str(site)) == 3


def test_the_main_verbs_work_from_the_wheel(site, tmp_path):
    steps = " ".join(f"{phase}.steps=2" for phase in ("phase1", "shapes", "phase2"))
    ecgsynth_in(site, tmp_path, "generate n=2")
    ecgsynth_in(site, tmp_path, f"train experiment=smoke data.limit=4 {steps}")
    ecgsynth_in(site, tmp_path, "evaluate generator=runs/smoke data=hybrid data.limit=4 denoised=1")
    table = ecgsynth_in(site, tmp_path, "reproduce generation budget=smoke rows=[hybrid,vae]")
    assert (tmp_path / "out/00001.hea").exists()
    assert (tmp_path / "report/report.html").exists()
    assert all(f"| {row} |" in table for row in ("hybrid", "vae"))


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_a_git_url_installs_the_same_files_and_a_run_records_its_commit(source, site, tmp_path):
    identity = {f"GIT_{role}_{key}": "test" for role in ("AUTHOR", "COMMITTER") for key in ("NAME", "EMAIL")}
    environment = os.environ | identity | {"GIT_CONFIG_GLOBAL": os.devnull}
    for arguments in (["init"], ["add", "--all"], ["commit", "--message=test"]):
        run("git", *arguments, cwd=source, env=environment)
    pip("install", f"git+{source.as_uri()}", "--target", tmp_path / "site", "--no-compile")
    assert contents(tmp_path / "site/ecgsynth") == contents(site / "ecgsynth")
    ecgsynth_in(tmp_path / "site", tmp_path, "train model=lstm")
    recorded = json.loads((tmp_path / "runs/lstm/run.json").read_text())["commit"]
    assert recorded == run("git", "rev-parse", "HEAD", cwd=source).stdout.strip()


def test_the_examples_run_on_the_installed_wheel(site, ptbxl, tmp_path):
    """The custom model trains on two processes, is killed, resumes, generates, and stands beside the hybrid."""
    for name in ("custom_model", "custom_denoiser"):
        shutil.copytree(ROOT / "examples" / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    files = {path.suffix: path for path in (tmp_path / "custom_model").rglob("*.*")}
    assert sorted(files) == [".py", ".yaml"]
    assert len(files[".py"].read_text(encoding="utf-8").splitlines()) <= 80
    place = {"cwd": tmp_path, "env": os.environ | LOOPBACK | {"PYTHONPATH": str(site), "CUDA_VISIBLE_DEVICES": ""}}
    data = f"data.root={ptbxl}"
    train = f"train --config-dir custom_model model=tiny_diffusion {data} data.fs=100 data.seconds=2 data.batch_size=2"
    train += " model.width=16 trainer.devices=2 trainer.max_steps=150 checkpoint_every=10 evaluate.split=val"

    run = tmp_path / "runs/tiny"
    with subprocess.Popen(
        [sys.executable, "-m", "ecgsynth", *train.split(), "out=runs/tiny"], start_new_session=True, **place
    ) as process:
        while not (run / "checkpoint.safetensors").exists():
            assert process.poll() is None
            time.sleep(0.01)
        os.killpg(process.pid, signal.SIGKILL)
    assert load_header(run / "checkpoint.safetensors", "checkpoint")["phase"] == "fit"

    commands = [
        f"{train} out=runs/tiny",
        f"{train} evaluate.split=null out=unbroken",
        "generate --config-dir custom_model generator=runs/tiny trust_code=true n=2 diagnoses=[STACH]",
        f"evaluate generator=hybrid {data} split=val classifier_records=0 denoised=0 out=runs/hybrid",
        "tables runs",
        f"train --config-dir custom_denoiser experiment=smoke data=ptbxl {data} trainer.max_steps=2 "
        "+model.denoiser._target_=unet.UNet out=unet",
        "generate generator=unet trust_code=true out=by_unet",
    ]
    code = f"from ecgsynth.cli.main import main; assert not any(main(one.split()) for one in {commands!r})"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=900, **place)
    assert done.returncode == 0, done.stderr
    assert "Resuming at step" in done.stderr
    assert json.loads((run / "run.json").read_text())["processes"] == 2
    assert same(weights(run), weights(tmp_path / "unbroken"))
    assert (tmp_path / "out/00001.hea").exists()
    rows = (tmp_path / "runs/tables/table.csv").read_text().splitlines()[1:]
    assert {"hybrid", "tiny_diffusion"} == {row.split(",")[0].split()[0] for row in rows} - {"real"}
