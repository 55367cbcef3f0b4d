"""Signs of life, and text that the terminal's encoding lacks."""

import os
import subprocess
import sys
import threading

import pytest

from femsets import progress

# Holds Python's lock until a byte comes on standard input.
BLOCKED = """
import ctypes
from femsets import progress
progress.LOG_INTERVAL, progress.TICK = 0.1, 1000
with progress.reporting(), progress.stage("Factorising"):
    ctypes.PyDLL(None).getchar()
"""


def test_a_stage_that_lasts_is_shown_with_its_detail(monkeypatch):
    lines, heard = [], threading.Event()

    class Log:
        isatty = flush = staticmethod(lambda: False)

        def write(self, text):
            lines.append(text)
            if "round 2" in text:
                heard.set()

    monkeypatch.setattr(progress, "LOG_INTERVAL", 0)
    monkeypatch.setattr(sys, "stderr", Log())
    with progress.reporting(), progress.stage("Outer"), progress.stage("Solving"):
        progress.note("round 2")
        assert heard.wait(30)
    assert any(line.startswith("Solving: round 2 (") for line in lines)


def test_nothing_is_shown_unless_asked_for(capsys):
    with progress.reporting(False), progress.stage("Solving", announce=True):
        progress.note("round 2")
    assert capsys.readouterr().err == ""


@pytest.mark.skipif(sys.platform == "win32", reason="calls the C library by its POSIX name")
def test_a_native_call_that_holds_the_lock_is_not_silent():
    with subprocess.Popen([sys.executable, "-c", BLOCKED], stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        guard = threading.Timer(30, process.kill)
        guard.start()
        line = process.stderr.readline()
        process.communicate(b"\n")
        guard.cancel()
    assert (line, process.returncode) == (b"Factorising: still working\n", 0)


def test_a_title_outside_the_encoding_is_escaped(plate_file):
    command = [sys.executable, "-m", "femsets", "check", plate_file, "--set", 'title="ΔT"']
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert (done.returncode, done.stdout.split()[0]) == (0, rb"\u0394T")
