"""VTK's legacy and XML files, read by VTK in a process of its own, because a damaged file can crash it.

meshio skips the cell types that it does not know, and lacks some of the compressions.
"""

import re
import subprocess
import sys
from collections.abc import Iterator
from html import unescape
from math import prod
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from femsets.errors import InputError
from femsets.mesh.formats._cell_arrays import array_groups
from femsets.mesh.formats._numbering import by_value, with_sets
from femsets.mesh.formats._pieces import joined
from femsets.mesh.formats._text import Rows, beside, cut_short, decoded
from femsets.mesh.limits import check_bytes, check_cell_count
from femsets.mesh.raw import Block, RawMesh
from femsets.mesh.shapes import SHAPES, VTK_TYPES

_WORKER = Path(__file__).with_name("_vtk_worker.py")
_TYPES = {code: (shape, list(range(width))) for code, (shape, width) in VTK_TYPES.items()}
"""The shape and the columns of its nodes, by cell type."""
_TYPES |= {8: ("quad", [0, 1, 3, 2]), 11: ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]), 2: _TYPES[1]}
_TYPES |= {34: _TYPES[22], 33: _TYPES[25], 37: _TYPES[27], 31: ("wedge", list(range(12)))}
_LAGRANGE = {68: "line", 69: "triangle", 70: "quad", 71: "tetra", 72: "hexahedron", 73: "wedge", 74: "pyramid"}
_POLYGON, _POLYLINE, _EMPTY = 7, 4, 0
_DUPLICATE, _HIDDEN = 1, 32
"""Bits of vtkGhostType."""


def read_vtk(path: Path) -> RawMesh:
    """The cells, with the groups that their integer arrays give."""
    counts = _declared_points(path)
    with TemporaryDirectory(prefix="femsets-") as folder:
        output = Path(folder, "grid.npz")
        command = [sys.executable, "-P", "-W", "ignore", str(_WORKER), str(path.absolute()), str(output)]
        finished = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
        if finished.returncode:
            lines = [line for line in finished.stderr.decode(errors="replace").splitlines() if line.strip()]
            causes = [re.sub(r".*\(0x\w+\): ", "", line) for line in lines if not re.search(r"line \d+$", line)]
            cause = causes[-1 if "Traceback" in "".join(lines) else 0][:200] if causes else "it stopped"
            raise InputError(f"it is cut short or damaged, for VTK cannot read it ({cause}). Export it again.")
        with np.load(output) as stored:
            arrays = dict(stored)
    if not arrays:
        return RawMesh(np.empty((0, 3)), [])
    types, offsets, notes = arrays["types"], arrays["offsets"].astype(np.int64), list[str]()
    check_cell_count(len(types))
    stored = {str(name): arrays[f"array_{k}"] for k, name in enumerate(arrays["names"])}
    # A ghost is a copy of a cell that another piece owns.
    ghosts = stored.get("vtkGhostType", np.minimum(stored.get("vtkGhostLevels", 0 * types), _DUPLICATE))
    types = np.where(ghosts.astype(int) & (_HIDDEN | _DUPLICATE * (len(counts) > 1)), _EMPTY, types)
    blocks = list(_blocks(types, Rows(arrays["connectivity"].astype(np.int64), offsets[:-1], np.diff(offsets)), notes))
    order = np.concatenate([offsets[:0], *(block.positions for block in blocks if block.positions is not None)])
    groups = array_groups({name: values[order] for name, values in stored.items()})
    raw = RawMesh(arrays["points"], with_sets(blocks, groups), notes=list(dict.fromkeys(notes)))
    return joined(raw, counts, arrays.get("global_ids"))


def _declared_points(path: Path) -> list[int]:
    """The count of points in each piece of an XML file, once the files are known to be whole and not too large."""
    files = [path]
    if path.suffix.lower() in (".pvtu", ".pvtp"):
        _check_whole(path, data := path.read_bytes())
        sources = re.findall(r"<Piece\b[^>]*?\bSource\s*=\s*[\"']([^\"']+)", decoded(data))
        files = [beside(unescape(name), path.parent) for name in sources]
        check_bytes(sum(file.stat().st_size for file in files))
    points, cells = list[int](), 0
    for file in files:
        _check_whole(file, data := file.read_bytes())
        if file.suffix.lower() == ".vtk":
            cells += sum(map(int, re.findall(rb"\n(?:CELL_TYPES|POLYGONS) +(\d+)", data)))
            if grid := re.search(rb"\nDIMENSIONS +(\d+) +(\d+) +(\d+)", data[:2000]):
                cells += prod(max(int(count) - 1, 1) for count in grid.groups())
            points += map(int, re.findall(rb"\nPOINTS +(\d+)", data)[:1])
        for tag in re.findall(rb"<Piece\b[^>]*>", data.partition(b"<AppendedData")[0]):
            sizes = {key: int(count) for key, count in re.findall(rb"NumberOf(\w+)\s*=\s*[\"']\s*(\d+)", tag)}
            points.append(sizes.pop(b"Points", 0))
            cells += sum(sizes.values())
        check_cell_count(cells)
        check_bytes(3 * 8 * sum(points))
    return points


def _check_whole(path: Path, data: bytes) -> None:
    """VTK takes the part of some truncated files that is there without complaint."""
    if path.suffix.lower() != ".vtk":
        if b"<VTKFile" not in data:
            raise InputError("it is not a VTK XML file, for it has no VTKFile element. Export the mesh again.")
        if b"</VTKFile>" not in data:
            raise cut_short("before </VTKFile>")
    elif not data.lower().startswith(b"# vtk"):
        raise InputError("it is not a VTK file, for it does not start with '# vtk'. Export the mesh again.")
    elif b"UNSTRUCTURED_GRID" in data[:1000].upper() and not re.search(rb"(?i)CELL_TYPES\s+\d+\s", data):
        raise cut_short("before its CELL_TYPES")


def _blocks(types: np.ndarray, cells: Rows, notes: list[str]) -> Iterator[Block]:
    for code, of_type in by_value(types).items():
        for count, chosen in by_value(cells.lengths[of_type]).items() if code != _EMPTY else ():
            if code in _LAGRANGE:
                shape, kind = _LAGRANGE[code], SHAPES[_LAGRANGE[code]]
                known = count in (kind.corners, len(kind.nodes))
                columns = list(range(count if known else kind.corners))
                notes += [] if known else ["Reduced the Lagrange cells of a higher order to the first."]
            elif code in _TYPES or (code, count) in ((_POLYGON, 3), (_POLYGON, 4), (_POLYLINE, 2)):
                shape, columns = _TYPES.get(code) or _TYPES[{2: 3, 3: 5, 4: 9}[count]]
            else:
                raise InputError(
                    f"it has cells of VTK type {code}, such as polygons, strips or polyhedra. "
                    "Convert them first, with ParaView's Tetrahedralize."
                )
            yield Block(shape, cells[of_type[chosen]].columns(0, len(columns))[:, columns], {}, of_type[chosen])
