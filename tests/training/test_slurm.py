"""Real Slurm: one node on loopback, with daemons that this file starts and stops. It skips without Slurm."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from fixtures import LOOPBACK, WITH_PLUGINS, same, tiny_training, weights

from ecgsynth.cli.main import main
from ecgsynth.cli.processes import _free_port

PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
PATIENCE_S = 400
CONFIG = """
ClusterName=test
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
GresTypes=gpu
NodeName={host} NodeAddr={address} CPUs=4 Gres=gpu:2
PartitionName=all Nodes=ALL Default=YES State=UP
"""
GPUS = "Name=gpu File=/dev/null\nName=gpu File=/dev/zero\n"  # for jobs to ask for; they train on the CPU


def output(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def wait_until(condition, what):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.5)


def is_queue_empty():
    """Slurm holds a requeued job back for a while; this also lets it start at once."""
    jobs = [line.split() for line in output("squeue", "--noheader", "--format=%i %r").splitlines()]
    for job, *reason in jobs:
        if reason == ["BeginTime"]:
            output("scontrol", "update", f"JobId={job}", "StartTime=now")
    return not jobs


@pytest.fixture
def slurm(monkeypatch):
    if not all(shutil.which(name, path=PATH) for name in ("munged", "slurmctld", "slurmd", "sbatch")):
        pytest.skip("needs Slurm: apt-get install slurm-wlm munge")
    host = socket.gethostname().partition(".")[0]
    if not (address := socket.gethostbyname(host)).startswith("127."):
        pytest.skip("Slurm listens on the address of the host's name, which here is not loopback")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))  # a socket's path must be short
        for name in [name for name in os.environ if name.startswith(("SLURM_", "SBATCH_"))]:
            monkeypatch.delenv(name)
        for name, value in (LOOPBACK | WITH_PLUGINS | {"PATH": PATH, "SLURM_CONF": f"{folder}/slurm.conf"}).items():
            monkeypatch.setenv(name, value)
        place = {"host": host, "address": address, "ports": [_free_port(), _free_port()]}
        (folder / "slurm.conf").write_text(CONFIG.format(user=getpass.getuser(), folder=folder, **place))
        (folder / "gres.conf").write_text(GPUS)
        (folder / "key").touch(0o600)
        (folder / "key").write_bytes(os.urandom(128))

        def start(*command):
            daemon = stack.enter_context(subprocess.Popen(command))
            stack.callback(daemon.terminate)

        files = {"socket": "munge", "key-file": "key", "pid-file": "munged.pid", "seed-file": "seed"}
        start("munged", "--foreground", "--force", *(f"--{key}={folder / name}" for key, name in files.items()))
        wait_until((folder / "munge").exists, "munged")
        start("slurmctld", "-D")
        start("slurmd", "-D")
        wait_until(lambda: output("sinfo", "--noheader", "--format=%t") == "idle", "the node")
        stack.callback(wait_until, is_queue_empty, "the jobs to end")
        stack.callback(output, "scancel", "--partition=all")
        yield


@pytest.mark.slow
@pytest.mark.usefixtures("slurm")
def test_the_batch_script_and_a_sweep_survive_a_requeue(ptbxl, tmp_path):
    pytest.importorskip("submitit")
    script, log = Path(__file__).parents[2] / "scripts/train.sbatch", tmp_path / "log"
    resources = ["--nodes=1", "--ntasks-per-node=2", "--gpus-per-node=2", "--cpus-per-task=1", f"--output={log}"]
    job = [*tiny_training(ptbxl, tmp_path / "run")[1:], "overwrite=true"]
    job += ["data.loader_workers=1", "+callbacks.requeue={_target_:plugins.RequeueOnce,phase:phase2,step:1}"]
    subprocess.run(["sbatch", *resources, script, *job], cwd=tmp_path, check=True)
    wait_until(is_queue_empty, "the job")
    said = log.read_text()
    assert [said.count(line) for line in ("phase1 steps: 4 of 4", "Resuming phase2 at step 1", "Traceback")] == [
        1,
        1,
        0,
    ], said
    record = json.loads((tmp_path / "run/run.json").read_text())
    assert (record["finished"], record["processes"], record["steps"]["phase2"]) == (True, 2, 4), said

    # SIGUSR2 warns of the time limit. It comes after the step whose number is the seed, so never for seed 0.
    warn = "+callbacks.warn={_target_:plugins.SendSignal,phase:phase2,step:${seed},name:SIGUSR2}"
    sweep = ["ecgsynth", *tiny_training(ptbxl, tmp_path / "sweep"), "-m", "seed=0,1", warn]
    with subprocess.Popen([*sweep, "hydra/launcher=submitit_slurm"], cwd=tmp_path) as process:
        try:
            wait_until(lambda: is_queue_empty() and process.poll() is not None, "the sweep")
        finally:
            process.kill()
    said = "".join(path.read_text() for path in tmp_path.glob("sweep/.launcher/**/*_log.err"))
    assert (process.returncode, said.count("Resuming phase2")) == (0, 1), said
    assert main([*tiny_training(ptbxl, tmp_path / "unbroken"), "seed=1"]) == 0
    assert same(weights(tmp_path / "sweep/seed=1"), weights(tmp_path / "unbroken"))
    assert not same(weights(tmp_path / "sweep/seed=0"), weights(tmp_path / "unbroken"))
