"""Gmsh in a process of its own, with its progress shown and its time limited.

Gmsh keeps global state after a failure, takes over Ctrl-C, cannot be stopped within a step, and can abort the process
that loaded it.
"""

import json
import subprocess
import sys
from pathlib import Path
from time import monotonic
from typing import Any

from femsets.errors import InputError
from femsets.mesh.formats._faults import faces_at_fault
from femsets.mesh.formats._gmsh.common import load
from femsets.mesh.limits import MAX_CELLS
from femsets.progress import note, stage

WORKER = Path(__file__).with_name("_gmsh_worker.py")
_PATIENCE, _SEARCH = 1 / 30, 1 / 6
"""Shares of the time limit: for one step that makes no headway, and for a part on which Gmsh has failed."""
_RETRIES = 3
"""A part that was slow to fail gets this many times as long in all."""
_TICK = 0.2
_MORE_TIME = "To allow more time, run 'femsets mesh FILE --seconds S --out part.msh' and use that file."


def run_gmsh(folder: Path, directory: Path, name: str, seconds: float, **request: Any) -> dict[str, Any]:
    """The answer of a worker that runs in `directory`, with the name of its `mesh` in `folder`, and `notes`.

    When a worker gets stuck or crashes, another goes on with the next attempt. The last resort is their spare mesh.
    """
    request |= {"folder": str(folder), "max_cells": MAX_CELLS, "patience": _PATIENCE * seconds, "first": 0}
    began, limit = monotonic(), seconds
    with stage("Meshing"):
        while True:
            (folder / "request.json").write_text(json.dumps(request))
            (folder / "status.json").unlink(missing_ok=True)
            code = _work(folder, directory, began + limit)
            answer, status = load(folder, "answer"), load(folder, "status")
            begun = len(list(folder.glob("attempt-*.json")))
            if (folder / "answer.json").exists() or code is None or begun == request["first"]:
                break
            _record_stop(folder, status, code)
            if not request["first"]:
                needed = 0 if load(folder, "spare") else _RETRIES * (monotonic() - began)
                limit = min(seconds, max(_SEARCH * seconds, needed))
            request["first"] = begun
        if (folder / "answer.json").exists() and not answer.keys() & {"error", "failed"}:
            return {"mesh": "mesh.msh", "notes": []} | dict(answer)
        if spare := load(folder, "spare"):
            hurried = [f"Gmsh ran out of time, and this is its best mesh so far. {_MORE_TIME}"]
            return dict(spare, notes=spare["notes"] + hurried * (code is None or request["first"] > 0))
        if code is None and status.get("face") and not load(folder, "faults").get("faces"):
            _record_stop(folder, status | {"stuck": True}, code)
        raise InputError(_failure(folder, answer, code, limit) + faces_at_fault(folder, name))


def _work(folder: Path, directory: Path, deadline: float) -> int | None:
    """Run one worker. Returns its exit status, or None if it had to be stopped at the deadline."""
    command = [sys.executable, "-P", str(WORKER), str(folder / "request.json")]
    # The worker ends when its input closes, which the system does even if this process is killed.
    with (
        (folder / "errors.log").open("wb") as log,
        subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=log, cwd=directory
        ) as worker,
    ):
        try:
            while monotonic() < deadline:
                try:
                    return worker.wait(_TICK)
                except subprocess.TimeoutExpired:
                    note(_progress(load(folder, "status")))
            return None
        finally:
            worker.kill()
            worker.wait()


def _progress(status: dict[str, Any]) -> str:
    attempt = f"attempt {status['attempt'] + 1}, " if status.get("attempt") else ""
    return attempt + (f"face {status['face']}" if status.get("face") else str(status.get("step", "loading")))


def _record_stop(folder: Path, status: dict[str, Any], code: int | None) -> None:
    """Tell the next worker not to get stuck in the same way, and blame the face on which this one did."""
    stuck = status.get("stuck")
    if stuck and status["step"] == "untangling":
        (folder / "stuck-untangling.json").write_text("true")
    faces: dict[int, list] = {status["face"]: []} if stuck and status["face"] else {}
    if faces or not load(folder, "faults"):
        cause = "it makes no headway" if stuck else f"it crashes (exit status {code})"
        (folder / "faults.json").write_text(json.dumps({"cause": cause, "faces": faces, "slow": stuck}))


def _failure(folder: Path, answer: dict[str, Any], code: int | None, limit: float) -> str:
    faults = load(folder, "faults")
    if "error" in answer:
        return str(answer["error"])
    cause = str(faults.get("cause", "its cells do not follow the geometry")).rstrip(".")
    if answer:
        return (
            f"Gmsh cannot mesh it, in any of the ways that were tried: {cause}. Repair or simplify the geometry, or "
            f"try another size.{f' {_MORE_TIME}' if faults.get('slow') else ''}"
        )
    if code is None:
        failed = f" An attempt failed: {cause}." if faults else ""
        return f"Gmsh did not finish within the limit of {limit:.3g} s.{failed} Try a larger size. {_MORE_TIME}"
    last_words = (folder / "errors.log").read_bytes().decode(errors="replace").strip().splitlines()[-1:]
    return (
        f"Gmsh stopped without a mesh ({', '.join([f'exit status {code}', *last_words])}). "
        "Remove any Exit command from a script, or try another size."
    )
