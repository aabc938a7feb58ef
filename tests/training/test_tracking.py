"""Weights & Biases, against a server of our own on the loopback interface."""

import gzip
import json
import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from fixtures import WITH_PLUGINS, tiny_training

pytest.importorskip("wandb")

# It runs the job twice, and stops the first run after its first checkpoint of phase 2.
TWICE = """
import sys
from ecgsynth.cli.main import main

stop = "+callbacks.stop={_target_:plugins.SendSignal,phase:phase2,step:2}"
print([main([*sys.argv[1:], stop]), main(sys.argv[1:])])
"""


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = gzip.decompress(body) if self.headers.get("Content-Encoding") == "gzip" else body
        asked = json.loads(body) if body.startswith(b"{") and self.command == "POST" else {}
        for line in asked.get("files", {}).get("wandb-history.jsonl", {}).get("content", []):
            self.server.history.append((self.path.split("/")[-2], json.loads(line)))
        answer = json.dumps({"data": self.answer(asked)} if self.path == "/graphql" else {}).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(answer)))
        self.end_headers()
        self.wfile.write(answer)

    do_PUT = do_POST

    def answer(self, asked):
        query, given, runs = asked["query"], asked.get("variables") or {}, self.server.runs
        project = {"id": "p", "name": "ecgsynth", "entity": {"id": "e", "name": "lab"}}
        if "upsertBucket" in query:
            runs.setdefault(given["name"], {}).update({key: value for key, value in given.items() if value})
            return {"upsertBucket": {"bucket": {"id": "b", "name": given["name"], "project": project}}}
        if "RunResumeStatus" in query:
            lines = {"historyLineCount": len(self.server.history), "eventsLineCount": 0, "logLineCount": 0}
            tails = {"historyTail": "[]", "eventsTail": "[]", "summaryMetrics": "{}", "config": "{}"}
            known = {"id": "b", "name": given["name"], "wandbConfig": '{"t": 1}'} | lines | tails
            self.server.resumed.append(given["name"] in runs)
            return {"model": project | {"bucket": known if given["name"] in runs else None}}
        if "createRunFiles" in query:
            url = f"http://127.0.0.1:{self.server.server_port}/upload"
            files = [{"name": name, "uploadUrl": url} for name in given["files"]]
            return {"createRunFiles": {"runID": "b", "uploadHeaders": [], "files": files}}
        return {"viewer": {"id": "u", "entity": "lab", "username": "lab", "flags": "{}"}}

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.runs, server.history, server.resumed = {}, [], []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.slow
def test_a_resumed_run_of_a_sweep_is_one_run_with_losses_pictures_and_config(server, ptbxl, tmp_path):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("WANDB_")}
    environment |= {"WANDB_BASE_URL": f"http://127.0.0.1:{server.server_port}", "WANDB_API_KEY": "k" * 40}
    environment |= {"HOME": str(tmp_path), "WANDB_ERROR_REPORTING": "false", "NO_PROXY": "127.0.0.1"} | WITH_PLUGINS
    job = [*tiny_training(ptbxl, tmp_path / "sweep"), "-m", "seed=range(3,4)", "sweep=first try", "log_every=2"]
    command = [sys.executable, "-c", TWICE, *job, "logger=wandb", "logger.wandb.pictures=1"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=200)
    assert done.stdout.splitlines()[-1:] == ["[130, 0]"], done.stderr
    ((name, run),) = server.runs.items()
    assert name == json.loads((tmp_path / "sweep" / "run.json").read_text())["id"]
    assert (server.resumed, run["groupName"], json.loads(run["config"])["seed"]) == (
        [False, True],
        "first try",
        {"value": 3},
    )
    for key in ("phase1/train/loss", "phase2/train/loss", "phase2/val/loss", "phase2/records"):
        assert [row[key.split("/")[0] + "/step"] for of, row in server.history if key in row and of == name] == [1, 3]


def train_with_files(server, ptbxl, home, files):
    """Train with no wandb variable that holds a key or a host. The settings file names our server."""
    files = {".config/wandb/settings": "[default]\nbase_url = http://HOST\n"} | files
    for name, text in files.items():
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).write_text(text.replace("HOST", f"127.0.0.1:{server.server_port}"))
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("WANDB_", "XDG_", "NETRC"))
    }
    environment |= {"HOME": str(home), "WANDB_ERROR_REPORTING": "false", "NO_PROXY": "127.0.0.1"}
    job = [*tiny_training(ptbxl, home / "run"), "logger=wandb", "logger.wandb.pictures=0"]
    return subprocess.run(
        [sys.executable, "-m", "ecgsynth", *job], env=environment, input="", capture_output=True, text=True, timeout=200
    )


@pytest.mark.slow
@pytest.mark.parametrize("netrc", [".netrc", "_netrc"])
def test_the_login_to_a_server_of_ones_own_is_found_also_in_the_file_of_windows(server, ptbxl, tmp_path, netrc):
    done = train_with_files(server, ptbxl, tmp_path, {netrc: f"machine HOST\n  login user\n  password {'k' * 40}\n"})
    assert (done.returncode, len(server.runs)) == (0, 1), done.stderr


@pytest.mark.slow
def test_wandb_offline_needs_no_key(server, ptbxl, tmp_path):
    settings = {".config/wandb/settings": "[default]\nbase_url = http://HOST\nmode = offline\n"}
    done = train_with_files(server, ptbxl, tmp_path, settings)
    assert (done.returncode, server.runs) == (0, {}), done.stderr


@pytest.mark.slow
def test_without_a_key_it_says_so_at_once(server, ptbxl, tmp_path):
    done = train_with_files(server, ptbxl, tmp_path, {})
    assert (done.returncode, "wandb login" in done.stderr) == (2, True), done.stderr
    assert not (tmp_path / "run").exists()
