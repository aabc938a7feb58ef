import logging
import os
import re
import subprocess
import sys
from types import SimpleNamespace

import pytest
from fixtures import ecg

import ecgsynth
from ecgsynth.storage import progress as module
from ecgsynth.storage.progress import ProgressMeter, progress


@pytest.fixture
def clock(monkeypatch, caplog):
    clock = SimpleNamespace(now=0.0, tick=0)

    def monotonic():
        clock.now += clock.tick
        return clock.now

    monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=monotonic))
    caplog.set_level(logging.INFO, "ecgsynth")
    return clock


def test_a_log_gets_the_time_left_and_few_lines_even_in_a_day(clock, caplog):
    for _ in progress(range(8640), 8640, "Work"):
        clock.now += 10
    assert caplog.messages[0] == "Work: 1 of 8,640, 23 h 59 min left"
    assert re.fullmatch(r"Work: 8,6\d\d of 8,640, (\d min )?\d+ s left", caplog.messages[-1])
    assert len(caplog.messages) < 350


def test_work_that_was_done_before_does_not_count_towards_the_rate(clock, caplog):
    with ProgressMeter(100, "Work", done=80, percent=True) as meter:
        clock.now += 15
        meter.advance(4)
    assert caplog.messages == ["Work: 84%, 1 min 0 s left"]


def test_it_is_silent_in_a_program_that_does_not_ask(clock, caplog):
    caplog.set_level(logging.WARNING, "ecgsynth")
    caplog.handler.setLevel(logging.INFO)
    clock.tick = 60
    assert list(progress("abc", 3, "Work")) == ["a", "b", "c"]
    assert not caplog.messages


def test_one_long_record_shows_progress_when_it_is_generated_and_measured(clock, caplog):
    clock.tick = 20
    ecgsynth.load("gaussian").generate(seconds=200, fs=100)
    ecgsynth.measure(ecg(60, 50, 200))
    assert re.search(r"Generating 200 s: \d+%, .* left", caplog.text)
    assert re.search(r"Measuring.*: 1 of 2, .* left", caplog.text)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_nested_bars_and_piped_output_stays_clean():
    code = """
import logging, time
from ecgsynth.cli.dispatch import exit_status
from ecgsynth.storage.progress import progress
def work():
    for _ in progress(range(1), 1, "[outer]"):
        for i in progress(range(2), 2, "inner"):
            time.sleep(0.25)
            print(i)
            logging.getLogger("ecgsynth").info("a line")
exit_status(work)
"""
    terminal, its_end = os.openpty()
    done = subprocess.run([sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=its_end, env={"TERM": "xterm"})
    shown = os.read(terminal, 1 << 16).decode()
    os.close(terminal)
    os.close(its_end)
    assert (done.returncode, done.stdout) == (0, b"0\n1\n")
    assert re.search(r"\[outer\].*\n.*inner.*1 of 2, \d+ s left", shown)
    assert "\x1b[2Ka line\r\n" in shown  # the bars are erased before it
