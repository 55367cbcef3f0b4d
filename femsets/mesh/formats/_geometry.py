"""Geometry files, meshed by Gmsh in a process of its own.

Gmsh keeps global state after a failure, takes over Ctrl-C, and can abort the process that loaded it.
"""

import json
import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from femsets.errors import InputError
from femsets.mesh.formats._geo_script import checked_copy
from femsets.mesh.formats._msh import read_msh
from femsets.mesh.formats._step import inspect_step, plain_name
from femsets.mesh.limits import MAX_CELLS
from femsets.mesh.raw import Block, RawMesh

MAX_SECONDS = 600
_WORKER = Path(__file__).with_name("_gmsh_worker.py")


def mesh_geometry(path: Path, size: float | None, trust_geo: bool) -> RawMesh:
    """Second-order simplices no larger than about `size`, from a .geo, STEP or BREP file."""
    with TemporaryDirectory(prefix="femsets-") as temporary:
        folder = Path(temporary)
        if path.suffix.lower() != ".geo":
            return _mesh_cad(path, size, folder)
        originals, notes = ({}, []) if trust_geo else checked_copy(path, folder)
        source = folder / next(iter(originals)) if originals else path.absolute()
        try:
            raw = _run(folder, Path.cwd() if trust_geo else folder, source=str(source), size=size)[0]
        except InputError as error:
            message = str(error).replace(f"{folder}{os.sep}", "")
            copies = r"copy-\d+\.\w+(\.opt)*"
            raise InputError(re.sub(copies, lambda copy: str(originals.get(copy[0], copy[0])), message)) from None
        return replace(raw, notes=(*notes, *raw.notes))


def _mesh_cad(path: Path, size: float | None, folder: Path) -> RawMesh:
    """The mesh in the file's own unit, with a group for each face and solid by its number, and one for each name."""
    # Under a plain name, because OpenCASCADE chooses its reader by the suffix, letter case included.
    source = folder / ("part.brep" if path.suffix.lower() == ".brep" else "part.step")
    source.write_bytes(content := path.read_bytes().removeprefix(b"\xef\xbb\xbf"))
    notes, millimetres, marked = ["The file declares no unit, so its coordinates are kept as they are."], 1.0, {}
    unit = None
    if source.suffix == ".step":
        step = inspect_step(content.decode(errors="surrogateescape"))
        millimetres = step.millimetres
        if step.unit:
            unit = (step.unit, millimetres / 1000)
            notes = ["The parts that declare another unit are converted to it."] * step.mixed_units
        for dim, (names, text) in step.marked.items():
            (folder / f"marked-{dim}.step").write_bytes(text.encode(errors="surrogateescape"))
            marked[dim] = names
    elif b"CASCADE Topology" not in content[:200]:
        raise InputError("it is not an OpenCASCADE BREP file. Export it again, as BREP or as STEP.")
    raw, answer = _run(folder, folder, source=str(source), size=size, millimetres=millimetres, marked=marked)
    blocks = [_with_names(block, answer["names"].get(str(block.dim), {})) for block in raw.blocks]
    return replace(raw, blocks=blocks, notes=(*notes, *answer["notes"]), unit=unit)


def _with_names(block: Block, names: dict[str, list[str]]) -> Block:
    """The block with its numbered groups also under their `names`."""
    groups = dict(block.groups)
    for number, rows in block.groups.items():
        for name in filter(None, map(plain_name, names.get(str(number), []))):
            groups[name] = np.union1d(groups.get(name, rows), rows)
    return replace(block, groups=groups)


def _run(folder: Path, directory: Path, **request: Any) -> tuple[RawMesh, dict[str, Any]]:
    """The mesh and the answer that the worker leaves in `folder`, when it is run in `directory`."""
    (folder / "request.json").write_text(json.dumps({"folder": str(folder), "max_cells": MAX_CELLS, **request}))
    # The worker ends when this pipe closes, which the system does even if this process is killed.
    watched, held = os.pipe()
    try:
        finished = subprocess.run(
            [sys.executable, "-P", str(_WORKER), str(folder / "request.json")],
            stdin=watched,
            capture_output=True,
            cwd=directory,
            timeout=MAX_SECONDS,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise InputError(
            f"Gmsh did not finish within the limit of {MAX_SECONDS:g} s. "
            "Use a larger size, or mesh it in Gmsh and give the .msh file."
        ) from None
    finally:
        os.close(watched)
        os.close(held)
    if not (folder / "answer.json").exists():
        last_words = finished.stderr.decode(errors="replace").strip().splitlines()[-1:]
        raise InputError(
            f"Gmsh stopped without a mesh ({', '.join([f'exit status {finished.returncode}', *last_words])}). "
            "Remove any Exit command from a script, or try another size."
        )
    answer = json.loads((folder / "answer.json").read_bytes())
    if "error" in answer:
        raise InputError(answer["error"])
    return read_msh(folder / "mesh.msh"), answer
