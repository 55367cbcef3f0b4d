"""Signs of life on standard error, so that no stage of a run is silent for long.

Code at any depth names what it is doing with `stage` and `note`. Both do nothing unless a caller is `reporting`.
A terminal gets one line that is rewritten in place. A log file gets a line whenever it has had none for a while.
"""

import shutil
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from time import perf_counter

TICK = 0.25
"""Seconds between the heartbeat's looks at the present stage."""
TERMINAL_INTERVAL, LOG_INTERVAL = 0.5, 3.0
"""Seconds between updates. A log file keeps every one, so it gets few."""

_WATCHDOG = """
import os, queue, signal, sys, threading
signal.signal(signal.SIGINT, signal.SIG_IGN)
lines, text, wait = queue.Queue(), b"", None
def listen():
    for line in sys.stdin.buffer:
        lines.put(line.rstrip(b"\\n"))
    os._exit(0)
threading.Thread(target=listen).start()
while True:
    try:
        text, wait = lines.get(timeout=wait), float(sys.argv[1]) / 2
    except queue.Empty:
        os.write(1, b"." if os.isatty(1) else text + b"\\n") if text else None
        wait = float(sys.argv[1])
"""
"""A native call that holds Python's lock stops the heartbeat too. This process speaks when it hears from it no more."""


@dataclass
class _Stage:
    name: str
    detail: str = ""
    began: float = field(default_factory=perf_counter)

    def __str__(self) -> str:
        return f"{self.name}: {self.detail}" if self.detail else self.name


class _Reporter:
    """The open stages, outermost first, and the thread that shows the last of them."""

    def __init__(self) -> None:
        self.stages: list[_Stage] = []
        self._stream, self._terminal = sys.stderr, sys.stderr.isatty()
        self._spoke, self._drawn = perf_counter(), False
        self._lock, self._ended = threading.RLock(), threading.Event()
        self._watchdog = _start_watchdog()
        self._thread = threading.Thread(target=self._beat, daemon=True)
        self._thread.start()

    def say(self, text: str) -> None:
        with self._lock:
            self.erase()
            self._write(text + "\n")

    def erase(self) -> None:
        with self._lock:
            if self._drawn:
                self._write("\r" + " " * _columns() + "\r")
            self._drawn = False

    def close(self) -> None:
        self._ended.set()
        self._thread.join()
        if self._watchdog:
            self._watchdog.kill()
            self._watchdog.communicate()

    def tell_watchdog(self) -> None:
        with self._lock, suppress(OSError):
            if self._watchdog and (pipe := self._watchdog.stdin):
                text = f"{self.stages[-1].name}: still working" if self.stages else ""
                pipe.write(text.encode("ascii", "backslashreplace") + b"\n")

    def _beat(self) -> None:
        while not self._ended.wait(TICK):
            with self._lock:
                self.tell_watchdog()
                due = perf_counter() - self._spoke >= (TERMINAL_INTERVAL if self._terminal else LOG_INTERVAL)
                for present in self.stages[-1:] if due else ():
                    text = f"{present} ({perf_counter() - present.began:.0f} s)"
                    self._write("\r" + text[: _columns()].ljust(_columns()) if self._terminal else text + "\n")
                    self._drawn = self._terminal

    def _write(self, text: str) -> None:
        self._spoke = perf_counter()
        with suppress(OSError, ValueError):  # A closed stream, or one that lacks a character, must not cost the run.
            self._stream.write(text)
            self._stream.flush()


_reporter: _Reporter | None = None


@contextmanager
def reporting(shown: bool = True) -> Iterator[None]:
    """Show the stages within the block, if `shown`. Within another such block, nothing changes."""
    global _reporter
    if not shown or _reporter or sys.stderr is None:
        yield
        return
    _reporter = reporter = _Reporter()
    try:
        yield
    finally:
        _reporter = None
        reporter.close()


@contextmanager
def stage(name: str, announce: bool = False) -> Iterator[None]:
    """Name the work within the block. It is shown if it lasts, or with `announce` at once and for good."""
    if (reporter := _reporter) is None:
        yield
        return
    if announce:
        reporter.say(name)
    reporter.stages.append(_Stage(name))
    reporter.tell_watchdog()
    try:
        yield
    finally:
        reporter.stages.pop()
        reporter.erase()


def note(text: str) -> None:
    """Set the detail beside the present stage's name, such as "refinement 2, 48,000 unknowns"."""
    for present in _reporter.stages[-1:] if _reporter else ():
        present.detail = text


def say(text: str) -> None:
    """Print a lasting line on standard error, clear of any stage that is shown."""
    if _reporter:
        _reporter.say(text)
    else:
        print(text, file=sys.stderr)


def _columns() -> int:
    """The width of a line that does not wrap, with room for the watchdog's dots."""
    return max(shutil.get_terminal_size().columns - 8, 20)


def _start_watchdog() -> "subprocess.Popen[bytes] | None":
    """None where standard error is not the process's own, as in a notebook."""
    if sys.stderr is not sys.__stderr__:
        return None
    command = [sys.executable, "-I", "-S", "-c", _WATCHDOG, str(LOG_INTERVAL)]
    try:
        return subprocess.Popen(command, 0, stdin=subprocess.PIPE, stdout=sys.stderr, stderr=subprocess.DEVNULL)
    except (OSError, ValueError):
        return None
