"""Geometry files: what Gmsh is given, and the names, notes and unit that go with its mesh."""

import json
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from femsets.errors import InputError
from femsets.mesh.formats._geo_script import checked_copy
from femsets.mesh.formats._gmsh.common import listed
from femsets.mesh.formats._gmsh_process import run_gmsh
from femsets.mesh.formats._iges import iges_unit
from femsets.mesh.formats._msh import read_msh
from femsets.mesh.formats._step import inspect_step, plain_name
from femsets.mesh.formats._stl import read_stl
from femsets.mesh.raw import Block, RawMesh
from femsets.mesh.simplex import SIDES

MAX_SECONDS = 600
_seconds: ContextVar[float | None] = ContextVar("seconds", default=None)
# OpenCASCADE chooses its reader by the suffix, letter case included.
_PLAIN_NAMES = {".brep": "part.brep", ".iges": "part.iges", ".igs": "part.iges"}
_NO_UNIT = "The file declares no unit, so its coordinates are kept as they are."
_Run = Callable[..., dict[str, Any]]


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """Within the block, meshing may take so long, in place of `MAX_SECONDS`."""
    token = _seconds.set(seconds)
    try:
        yield
    finally:
        _seconds.reset(token)


def mesh_geometry(path: Path, size: float | None, trust_geo: bool) -> RawMesh:
    """Simplices no larger than about `size`, from a .geo, STEP, IGES, BREP or STL file."""
    with TemporaryDirectory(prefix="femsets-") as temporary:
        folder, suffix = Path(temporary), path.suffix.lower()
        directory = Path.cwd() if trust_geo else folder
        run = partial(run_gmsh, folder, directory, path.name, _seconds.get() or MAX_SECONDS, size=size)
        if suffix == ".geo":
            return _mesh_script(path, folder, run, trust_geo)
        content = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
        if suffix == ".stl":
            return _mesh_stl(content, folder, run)
        return _mesh_cad(content, folder / _PLAIN_NAMES.get(suffix, "part.step"), run)


def _mesh_script(path: Path, folder: Path, run: _Run, trust_geo: bool) -> RawMesh:
    originals, notes = ({}, []) if trust_geo else checked_copy(path, folder)
    source = folder / next(iter(originals)) if originals else path.absolute()
    try:
        raw = read_msh(folder / run(source=str(source))["mesh"])
    except InputError as error:
        message = str(error).replace(f"{folder}{os.sep}", "")
        copies = r"copy-\d+\.\w+(\.opt)*"
        raise InputError(re.sub(copies, lambda copy: str(originals.get(copy[0], copy[0])), message)) from None
    return replace(raw, notes=(*notes, *raw.notes))


def _mesh_cad(content: bytes, source: Path, run: _Run) -> RawMesh:
    """The mesh in the file's own unit, with a group for each face and solid by its number, and one for each name."""
    source.write_bytes(content)
    unit, millimetres, notes, marked = "", 1.0, [], {}
    if source.suffix == ".step":
        step = inspect_step(content.decode(errors="surrogateescape"))
        unit, millimetres = step.unit, step.millimetres
        notes = ["The parts that declare another unit are converted to it."] * step.mixed_units
        for dim, (names, text) in step.marked.items():
            source.with_name(f"marked-{dim}.step").write_bytes(text.encode(errors="surrogateescape"))
            marked[dim] = names
    elif source.suffix == ".iges":
        unit, millimetres = iges_unit(content.decode("latin-1"))
    elif b"CASCADE Topology" not in content[:200]:
        raise InputError("it is not an OpenCASCADE BREP file. Export it again, as BREP or as STEP.")
    answer = run(source=str(source), millimetres=millimetres, marked=marked)
    raw = _named(
        read_msh(source.with_name(answer["mesh"])),
        answer["names"],
        [*(notes if unit else [_NO_UNIT]), *answer["notes"]],
    )
    return replace(raw, unit=(unit, millimetres / 1000) if unit else None)


def _mesh_stl(content: bytes, folder: Path, run: _Run) -> RawMesh:
    """Where a file has several named blocks, each names the solids that it closes, or else its faces."""
    from femsets.mesh.formats._surface import closed_surface  # SciPy's graphs are slow to import.

    corners, blocks, titles = read_stl(content)
    surface = closed_surface(corners, blocks)
    np.savez(folder / "surface.npz", **surface._asdict())
    (folder / "outline.json").write_text(json.dumps({"": surface.points[surface.creases].tolist()}))
    answer = run(source=str(folder / "surface.npz"))
    names: dict[str, dict[str, list[str]]] = {"2": {}, "3": {}}
    shells = surface.face_shells[surface.faces]
    for block, title in enumerate(titles) if titles[1:] else ():
        own = surface.blocks == block
        outer = np.unique(shells[own & ~surface.cavities[shells]])
        whole = len(outer) and own[np.isin(shells, outer)].all()
        for number in surface.shell_solids[outer] if whole else np.unique(surface.faces[own]):
            names["3" if whole else "2"][str(number + 1)] = [title]
    return _named(read_msh(folder / answer["mesh"]), names, [_NO_UNIT, *answer["notes"]])


def _named(raw: RawMesh, names: dict[str, dict[str, list[str]]], notes: list[str]) -> RawMesh:
    """`names` has those of the numbered groups, by dimension and number."""
    dim = max(block.dim for block in raw.blocks)
    loose = _loose_bodies([block for block in raw.blocks if block.dim == dim], names.get(str(dim), {}))
    blocks = [_with_names(block, names.get(str(block.dim), {})) for block in raw.blocks]
    return replace(raw, blocks=blocks, notes=(*notes, *loose))


def _loose_bodies(blocks: list[Block], names: dict[str, list[str]]) -> list[str]:
    """A note on the bodies that no chain of shared sides joins to the piece with the most cells."""
    bodies = [(str(number), block.corners[rows]) for block in blocks for number, rows in block.groups.items()]
    if len(bodies) < 2:
        return []
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    owners = np.repeat(np.arange(len(bodies)), [cells.size for _, cells in bodies])
    sides = np.concatenate([cells for _, cells in bodies])[:, SIDES[blocks[0].dim]].reshape(len(owners), -1)
    order = np.lexsort((sides := np.sort(sides, axis=1)).T)
    shared = (sides[order[1:]] == sides[order[:-1]]).all(axis=1)
    links = owners[order[1:]][shared], owners[order[:-1]][shared]
    count, pieces = connected_components(coo_array((np.ones(shared.sum()), links), (len(bodies),) * 2), directed=False)
    largest, loose = np.bincount(pieces[owners]).argmax(), []
    for (number, _), piece in zip(bodies, pieces, strict=True):
        if piece != largest:
            known = [name for name in map(plain_name, names.get(number, [])) if name]
            loose.append(f"{number} ({known[-1]})" if known else number)
    note = (
        f"It is in {count} pieces, and nothing passes between them. Not joined to the largest: region {listed(loose)}. "
        "Close the gaps, or give each piece its own conditions."
    )
    return [note] if loose else []


def _with_names(block: Block, names: dict[str, list[str]]) -> Block:
    """The block with its numbered groups also under their `names`."""
    groups = dict(block.groups)
    for number, rows in block.groups.items():
        for name in filter(None, map(plain_name, names.get(str(number), []))):
            groups[name] = np.union1d(groups.get(name, rows), rows)
    return replace(block, groups=groups)
