"""Follows Gmsh's messages, to report what it is doing and to end the process when it is stuck."""

import os
import re
from contextlib import suppress
from math import inf
from threading import Thread
from time import process_time, sleep
from typing import Any

from .common import Request

_TICK = 0.2
_SECONDS_PER_CELL = 5e-4
"""A large mesh gets this much more patience for each cell, which is more than making it takes."""
_STEPS = {"Meshing 1D": "edges", "Meshing 2D": "faces", "Meshing 3D": "volume", "Meshing order": "curving the cells"}


class Watch:
    """Keeps status.json: the `attempt`, the `step`, the `face` that is being meshed, and whether Gmsh is `stuck`.

    Patience is in processor time, so that a busy machine makes the same mesh as an idle one.
    """

    def __init__(self, request: Request) -> None:
        self._request, self._patience, self._since, self._renewed = request, inf, 0.0, True
        self._status: dict[str, Any] = {"attempt": None, "step": "loading", "face": None, "stuck": False}
        self._numbers: dict[int, int] = {}
        reading, writing = os.pipe()
        os.dup2(writing, 1)
        Thread(target=self._listen, args=(reading,), daemon=True).start()
        Thread(target=self._report, daemon=True).start()

    def attempt(self, index: int, cells: float, numbers: dict[int, int]) -> None:
        """Begin an attempt at about so many `cells`. `numbers` has the user's number for each face's tag."""
        self.step("preparing")
        self.expect(cells)
        self._status["attempt"], self._numbers = index, numbers
        self._request.save(f"attempt-{index}", {})

    def expect(self, cells: float) -> None:
        """Be as patient as a mesh of so many cells deserves."""
        self._patience = self._request.patience + _SECONDS_PER_CELL * cells

    def step(self, name: str, renewed: bool = True) -> None:
        """If `renewed`, each message counts as headway. An optimiser that gets nowhere prints them all the same."""
        self._since, self._renewed = process_time(), renewed
        self._status.update(step=name, face=None)

    def _listen(self, pipe: int) -> None:
        with open(pipe, errors="replace") as lines:
            for line in lines:
                if not self._renewed:
                    continue
                for words, name in _STEPS.items():
                    if words in line:
                        self.step(name)
                if face := re.search(r"Meshing surface (\d+) \(", line):
                    self._status["face"] = self._numbers.get(int(face[1]))
                elif self._status["face"] and "Done meshing" not in line:
                    continue  # A face that will not mesh is tried again and again.
                self._since = process_time()

    def _report(self) -> None:
        told: dict[str, Any] = {}
        while True:
            status = self._status | {"stuck": process_time() - self._since > self._patience}
            if status != told:
                with suppress(OSError):  # The folder goes when nobody waits, and Windows locks a file that is read.
                    self._request.save("status", status)
                    told = status
            if told.get("stuck"):
                os._exit(1)
            sleep(_TICK)
