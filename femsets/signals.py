"""Ctrl-C and SIGTERM as a request to stop after the present step."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from time import perf_counter

_ECHO = 0.1
"""Seconds within which a repeat is the same signal: launchers send it to a process, and again to its group."""


@contextmanager
def handling(handler: Callable[..., object], *numbers: signal.Signals) -> Iterator[None]:
    """Handle these signals within the block. Only the main thread can, so in any other nothing changes."""
    main = threading.current_thread() is threading.main_thread()
    # A handler that was set outside Python reads as None, and could not be put back.
    earlier = {
        number: signal.signal(number, handler) for number in numbers if main and signal.getsignal(number) is not None
    }
    try:
        yield
    finally:
        for number, previous in earlier.items():
            signal.signal(number, previous)


@contextmanager
def stop_requests(announce: bool) -> Iterator[list[float]]:
    """A list that is empty until a signal comes. A further Ctrl-C raises KeyboardInterrupt."""
    times: list[float] = []

    def note(number: int, _: object) -> None:
        times.append(perf_counter())
        if number == signal.SIGINT and times[-1] - times[0] > _ECHO:
            raise KeyboardInterrupt
        if announce and len(times) == 1:
            with suppress(OSError):  # `print` fails if the signal came in the middle of another.
                os.write(2, b"\nStopping after this step, to keep the best network so far. Ctrl-C aborts.\n")

    with handling(note, signal.SIGINT, signal.SIGTERM):
        yield times
