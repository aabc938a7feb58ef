"""Several processes over gloo on the CPU. Starting them is slow, so one pair of them runs many jobs."""

import json
import os
import signal
import subprocess
import sys
import time
from importlib.resources import files
from pathlib import Path

import mock_slurm
import numpy as np
import pytest
import torch
from fixtures import LOOPBACK, VARIANTS, WITH_PLUGINS, logged, make_ptbxl, same, tiny_training, weights

import ecgsynth
from ecgsynth.cli import processes
from ecgsynth.cli.main import main
from ecgsynth.data.corpora.ptbxl import PTBXL
from ecgsynth.data.corpus import Preparation
from ecgsynth.data.datamodule import ECGDataModule
from ecgsynth.models.hybrid.batches import Batches, BatchNoise, Sampling
from ecgsynth.storage.tensors import load_header

EXACT = ["trainer.precision=32-true", "trainer.accelerator=cpu", "log_every=1"]
PHASES = ("phase1", "shapes", "phase2")
EXPERIMENTS = sorted(path.stem for path in (files("ecgsynth.configs") / "experiment").iterdir())
LIGHTNING = "pytorch_lightning.callbacks"
CALLBACKS = [
    f"+callbacks.lr._target_={LIGHTNING}.LearningRateMonitor",
    f"+callbacks.best={{_target_:{LIGHTNING}.ModelCheckpoint,monitor:val/loss}}",
    f"+callbacks.stop={{_target_:{LIGHTNING}.EarlyStopping,monitor:val/loss}}",
    f"+callbacks.devices._target_={LIGHTNING}.DeviceStatsMonitor",
    "early_stopping.every=2",
    "early_stopping.records=50",
]

# It runs the jobs in a JSON file, and prints the shards that it builds and how often each job waits for the others.
WORKER = """
import json, sys, torch, torch.distributed as dist
from ecgsynth.cli.main import main
from ecgsynth.data import cache

def build(*given, build=cache._build_shard):
    print("built", given[0].name, given[3][0], flush=True)
    build(*given)

waits = []
for name in ("all_reduce", "broadcast"):
    setattr(dist, name, lambda *a, collective=getattr(dist, name), **k: waits.append(1) or collective(*a, **k))
cache._build_shard = build
statuses = []
for job in json.load(open(sys.argv[1])):
    waits.clear()
    statuses.append(main(job))
    print("waits", len(waits), *(one for one in job if one.startswith("out=")))
print(json.dumps(statuses))
"""


def batch(size):
    return [f"{phase}.batch_size={size}" for phase in PHASES]


def lead_matrix(root, out, size):
    return [
        "train",
        "model=lead_matrix",
        f"data.root={root}",
        f"out={out}",
        "model.epochs=3",
        f"model.batch_size={size}",
    ]


def experiment(name, root, out):
    """With its own precision, phases and callbacks, but small."""
    small = [f"{phase}.{one}" for phase in PHASES for one in ("epochs=null", "steps=2", "batch_size=1")]
    small += ["phase1.crop_seconds=[1]", "phase2.crop_seconds=[1]", "validation_records=1", "model.sampler.steps=1"]
    small += ["distil.steps=2", "check.steps=2", "refine.steps=2"]
    if not name.startswith("finetune"):  # whose sizes are those of the shipped weights
        small += ["model.denoiser.width=32", "model.denoiser.blocks=1", "model.autoencoder.graph.width=4"]
    if name == "paper":
        small += ["early_stopping.every=2", "model.sampler.physiology=0"]
    if name == "ablation":
        small += ["evaluate.split=val", "evaluate.denoised=0", "model.sampler.physiology=0"]
    if name in ("gpu", "paper"):  # 16 bits take minutes on a processor that lacks them
        small.append("trainer.precision=32-true")
    return [
        "train",
        f"experiment={name}",
        "data=ptbxl",
        f"data.root={root}",
        f"out={out}",
        *small,
        "trainer.accelerator=cpu",
    ]


@pytest.fixture(scope="module")
def runs(tmp_path_factory, tiny_run):
    """The same jobs in one process with batches of 4, in one with two passes of 2, and on two nodes with 2 each."""
    folder = tmp_path_factory.mktemp("distributed")
    root = make_ptbxl(folder / "ptbxl", folds=[*range(1, 8), *[9] * 50], low_rate={2})  # FID needs 50

    # From trained weights, so that no gradient is zero; and with the autoencoder held, so that each phase starts alike.
    alike = [*EXACT, f"init={tiny_run}", "phase1.lr=0", "phase1.final_lr=0"]

    def jobs(name, size, *more):
        hybrid = [*tiny_training(root, folder / name), *batch(size), *alike]
        matrix = lead_matrix(root, folder / f"{name}-matrix", size)
        keep = "+callbacks.keep={_target_:plugins.KeepFirstGradient,folder:'${out}'}"
        return [[*job, "data.workers=1", "validation_records=19", keep, *more] for job in (hybrid, matrix)]

    nodes, brief = "trainer.num_nodes=2", [f"{phase}.steps=2" for phase in PHASES]
    pair = jobs("two", 2, nodes)
    pair.append(
        [
            *tiny_training(root, folder / "sweep"),
            "-m",
            f"model/variant={','.join(VARIANTS)}",
            *brief,
            "data.limit=4",
            nodes,
        ]
    )
    pair.append([*tiny_training(root, folder / "joint"), "model.shapes=null", "phase2.joint=true", *brief, nodes])
    pair.append(jobs("both", 1, nodes, "trainer.accumulate_grad_batches=2")[0])
    pair.append([*tiny_training(root, folder / "diverged"), "loss.bio=1e300", nodes])
    pair.append([*lead_matrix(root, folder / "matrices", 2), "-m", "model/ablation=bases_only,no_laws", nodes])
    pair += [[*experiment(name, root, folder / "experiments" / name), nodes] for name in EXPERIMENTS]
    pair.append([*tiny_training(root, folder / "callbacks"), "model.shapes=null", *brief, *CALLBACKS, nodes])
    for name, more in {"vae": CALLBACKS, "gan": ["trainer.max_steps=60"], "ddpm": []}.items():
        small = [
            "model.width=16",
            "data.batch_size=1",
            "data.seconds=0.64",
            "trainer.max_steps=2",
            "trainer.accelerator=cpu",
        ]
        pair.append(["train", f"model={name}", f"data.root={root}", f"out={folder / name}", *small, *more, nodes])
    (folder / "pair.json").write_text(json.dumps(pair))
    (folder / "one.json").write_text(
        json.dumps(jobs("one", 4) + jobs("passes", 2, "trainer.accumulate_grad_batches=2"))
    )

    def start(name, cache, **environment):
        command = [sys.executable, "-c", WORKER, folder / name]
        environment = os.environ | LOOPBACK | WITH_PLUGINS | environment | {"ECGSYNTH_CACHE": str(folder / cache)}
        return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)

    meeting = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(processes._free_port()), "LOCAL_RANK": "0"}
    started = [start("pair.json", "shared", NODE_RANK=str(node), **meeting) for node in (0, 1)]
    started.append(start("one.json", "own"))
    try:
        printed = [process.communicate(timeout=3000) for process in started]
    finally:
        for process in started:
            process.kill()
    statuses = [json.loads(out.splitlines()[-1]) if out.endswith("]\n") else errors for out, errors in printed]
    rest = [0] * (len(pair) - 6)
    assert statuses == [[0, 0, 0, 0, 0, 2, *rest], [0, 0, 0, 0, 0, 130, *rest], [0] * 4], [
        e[-3000:] for _, e in printed
    ]
    return folder, printed


@pytest.mark.slow
def test_no_library_warns_of_our_use_of_it(runs):
    assert [line for _, errors in runs[1] for line in errors.splitlines() if "deprecated" in line] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["two", "passes", "both"])
def test_a_split_batch_gives_the_gradients_and_metrics_of_the_whole_one(runs, name):
    whole, split = runs[0] / "one", runs[0] / name
    for phase in PHASES:
        expected = np.load(whole / f"{phase}-0.npy")
        for gradient in map(np.load, split.glob(f"{phase}-*.npy")):
            assert np.linalg.norm(gradient - expected) < 1e-5 * np.linalg.norm(expected)
        assert len(list(split.glob(f"{phase}-*.npy"))) == (1 if name == "passes" else 2)
        for column, count in (("train/loss", 4), ("val/loss", 2)):
            assert len(logged(split, phase, column)) == count
            assert logged(split, phase, column) == pytest.approx(logged(whole, phase, column), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["two", "passes"])
def test_so_does_the_lead_matrix(runs, name):
    whole, split = runs[0] / "one-matrix", runs[0] / f"{name}-matrix"
    gradient, expected = (np.load(run / "lead_matrix-0.npy") for run in (split, whole))
    assert np.linalg.norm(gradient - expected) < 1e-4 * np.linalg.norm(expected)
    assert logged(split, "lead_matrix", "val/loss") == pytest.approx(logged(whole, "lead_matrix", "val/loss"), rel=1e-5)


@pytest.mark.slow
def test_every_ablation_experiment_and_baseline_trains_on_two_processes(runs):
    folders = [*(runs[0] / "sweep").glob("model*"), *(runs[0] / "matrices").glob("model*"), runs[0] / "joint"]
    folders += [*(runs[0] / "experiments").iterdir(), *(runs[0] / name for name in ("vae", "gan", "ddpm"))]
    assert len(folders) == len(VARIANTS) + len(EXPERIMENTS) + 6
    for folder in folders:
        record = json.loads((folder / "run.json").read_text())
        assert (record["processes"], record["finished"]) == (2, True)
        assert np.isfinite(ecgsynth.load(folder).generate(seconds=2)[0].signal).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["experiments/paper", "callbacks", "vae"])
def test_early_stopping_scores_on_one_process_while_the_other_waits(runs, name):
    ((step, fid),) = ecgsynth.load(runs[0] / name).training["validation_fid"]
    assert step == 2
    assert 0 < fid < float("inf")


@pytest.mark.slow
def test_ranks_do_not_wait_for_each_other_at_every_step(runs):
    """But for DDP's own exchange of gradients, which is not counted here."""
    lines = [line.split() for line in runs[1][0][0].splitlines() if line.startswith("waits")]
    waits = {Path(out).name: int(count) for _, count, out in lines}
    assert waits["gan"] - waits["ddpm"] < 20  # in 58 more steps


@pytest.mark.slow
def test_the_cache_is_built_once_and_one_process_speaks(runs):
    (first, said), (second, silent), _ = runs[1]
    built = [line for line in (first + second).splitlines() if line.startswith("built")]
    assert len(built) == len(set(built)) >= 2
    assert "the last checkpoint is kept" in said
    assert silent == ""


@pytest.mark.slow
def test_a_sweep_of_two_process_jobs_runs_each_once_and_survives_sigterm(ptbxl, tmp_path):
    def command(out, *more):
        long = ["model.shapes=null", "phase2.steps=45", "checkpoint_every=1000", "trainer=ddp", "trainer.devices=2"]
        return [sys.executable, "-m", "ecgsynth", *tiny_training(ptbxl, tmp_path / out), *long, *EXACT, *more]

    # The two jobs differ only in a key that changes no weight. The second is stopped, and the first is not.
    sweep, environment = command("sweep", "-m", "validation_records=2,3"), os.environ | LOOPBACK
    first, second = (tmp_path / "sweep" / f"validation_records={n}" for n in (2, 3))
    with subprocess.Popen(sweep, env=environment, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not list(second.glob("logs/phase2/*/metrics.csv")):
            time.sleep(0.01)
        process.send_signal(signal.SIGTERM)
        said = process.communicate(timeout=100)[1]
    assert process.returncode == 130, said
    assert said.count("phase1 steps: 1 of 4,") == 2
    assert "Traceback" not in said
    assert 0 < load_header(second / "checkpoint.safetensors", "checkpoint")["steps"]["phase2"] < 45

    again = subprocess.run(sweep, env=environment, capture_output=True, text=True, timeout=200)
    assert again.returncode == 0, again.stderr
    assert "1 of 2 jobs have already finished" in again.stderr
    assert same(weights(first), weights(second))


@pytest.mark.slow
def test_a_preempted_job_on_slurm_is_requeued_and_goes_on(ptbxl, tmp_path):
    pytest.importorskip("submitit")
    slurm, run = tmp_path / "slurm", tmp_path / "sweep" / "run"
    job = [*tiny_training(ptbxl, run), "model.shapes=null", "phase2.steps=45", "checkpoint_every=1000", *EXACT]
    job += ["-m", "hydra/launcher=submitit_slurm", "trainer.devices=2", "overwrite=true", "data.loader_workers=1"]
    environment = os.environ | LOOPBACK | mock_slurm.install(slurm)
    with subprocess.Popen([sys.executable, "-m", "ecgsynth", *job], env=environment) as process:
        while not (slurm / "ended").exists() and not list(run.glob("logs/phase2/*/metrics.csv")):
            assert process.poll() is None
            time.sleep(0.01)
        mock_slurm.signal_tasks(slurm, signal.SIGTERM, signal.SIGUSR2)
        assert process.wait(timeout=200) == 0
    assert [path.name for path in slurm.glob("requeued-*")] == ["requeued-0"]
    asked = {f"#SBATCH --{one}" for one in ("ntasks-per-node=2", "cpus-per-task=2", "signal=USR2@120")}
    assert asked < {*(slurm / "script").read_text().splitlines()}
    said = next(tmp_path.rglob("*_0_log.err")).read_text()
    assert [said.count(line) for line in ("Resuming phase2", "phase2 steps: 1 of 45", "phase2 steps: 45 of 45")] == [
        1,
        1,
        1,
    ]
    assert json.loads((run / "run.json").read_text())["processes"] == 2


def test_ranks_draw_other_records_and_other_noise(ptbxl):
    records = ECGDataModule(PTBXL(ptbxl), Preparation()).records("train")
    first, second = (Batches(records, Sampling(2, (2.0,)), (0,)).micro_batch(0, rank, 2) for rank in (0, 1))
    noise = np.vstack([BatchNoise(one.noise_key, torch.device("cpu")).normal([2000]) for one in (first, second)])
    assert np.abs(np.corrcoef(noise) - np.eye(4)).max() < 0.1
    assert not {*first.labels.attributes[:, 1].tolist()} & {*second.labels.attributes[:, 1].tolist()}


@pytest.mark.parametrize(
    ("environment", "setting", "message"),
    [
        ({}, "trainer.num_nodes=2", "needs srun, torchrun, or MASTER_ADDR"),
        ({"LOCAL_RANK": "0", "WORLD_SIZE": "4"}, "trainer.devices=2", "4 processes were started"),
        ({}, "trainer.strategy=fsdp", "valid: auto, ddp"),
        ({}, "hydra/launcher=submitit_slurm", "add -m"),
    ],
)
def test_a_launch_that_would_hang_is_refused(ptbxl, tmp_path, monkeypatch, capsys, environment, setting, message):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    assert main([*tiny_training(ptbxl, tmp_path / "run"), "trainer.accelerator=cpu", setting]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(("tasks", "rank"), [(8, "3"), (2, None)])
def test_srun_says_where_a_process_stands(monkeypatch, tasks, rank):
    slurm = {"STEP_NUM_TASKS": tasks, "STEP_NUM_NODES": 2, "LOCALID": 3, "NODEID": 1, "JOB_ID": 71234}
    environment = {f"SLURM_{name}": str(value) for name, value in (slurm | {"NODELIST": "node[07-08]"}).items()}
    monkeypatch.setattr(os, "environ", environment)
    processes.set_slurm_environment()
    assert (environment["MASTER_ADDR"], environment["NODE_RANK"], environment.get("LOCAL_RANK")) == (
        "node07",
        "1",
        rank,
    )
    assert not processes.is_first_process()
