"""Just enough of Slurm on one machine for submitit: sbatch, srun, scontrol and sacct."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

JOB = "7"


def install(folder):
    folder.mkdir()
    for name in ("sbatch", "srun", "scontrol", "sacct"):
        (folder / name).write_text(f'#!/bin/sh\nexec "{sys.executable}" "{__file__}" "{folder}" {name} "$@"\n')
        (folder / name).chmod(0o755)
    return {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}


def signal_tasks(folder, *numbers):
    for number in numbers:
        for pid in (folder / "tasks").read_text().split():
            os.kill(int(pid), number)


def sbatch(folder, script):
    (folder / "script").write_text(Path(script).read_text())
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "start_new_session": True}
    subprocess.Popen([sys.executable, __file__, folder, "schedule"], **quiet)
    print(f"Submitted batch job {JOB}")


def schedule(folder):
    script = (folder / "script").read_text()
    tasks = re.search(r"--ntasks-per-node=(\d+)", script)[1]
    place = {"JOB_ID": JOB, "NTASKS": tasks, "JOB_NUM_NODES": "1", "NODEID": "0", "JOB_NODELIST": "localhost"}
    for restarts in range(3):
        environment = {f"SLURM_{key}": value for key, value in (place | {"RESTART_COUNT": str(restarts)}).items()}
        with subprocess.Popen(["bash", folder / "script"], env=os.environ | environment, start_new_session=True) as job:
            while job.poll() is None and not (folder / "requeue").exists():
                time.sleep(0.02)
            if job.poll() is None:
                os.killpg(job.pid, signal.SIGKILL)
        if not (folder / "requeue").exists():
            break
        (folder / "requeue").rename(folder / f"requeued-{restarts}")
    (folder / "ended").touch()


def srun(folder, *arguments):
    command, count = arguments[arguments.index("--error") + 2 :], os.environ["SLURM_NTASKS"]
    started = []
    for task in map(str, range(int(count))):
        own = {"PROCID": task, "LOCALID": task, "STEP_NUM_TASKS": count, "STEP_NUM_NODES": "1"}
        with Path(arguments[arguments.index("--error") + 1].replace("%j", JOB).replace("%t", task)).open("a") as log:
            environment = os.environ | {f"SLURM_{key}": value for key, value in own.items()}
            started.append(subprocess.Popen(command, env=environment, stdout=log, stderr=log))
    (folder / "tasks").write_text(" ".join(str(task.pid) for task in started))
    for task in started:
        task.wait()


def scontrol(folder, *arguments):
    assert arguments == ("requeue", JOB)
    (folder / "requeue").touch()


def sacct(folder, *_):
    print(f"JobID|State|NodeList\n{JOB}|{'COMPLETED' if (folder / 'ended').exists() else 'RUNNING'}|localhost")


if __name__ == "__main__":
    globals()[sys.argv[2]](Path(sys.argv[1]), *sys.argv[3:])
