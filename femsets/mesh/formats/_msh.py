"""Gmsh's .msh files, versions 2 and 4.1, as text or binary.

meshio reads the elements of version 2. The names of groups are read here, because meshio keeps a name in one
dimension only, and so is version 4.1, where it loses groups and refuses elements that are in none.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from struct import error as StructError

import numpy as np

from femsets.errors import InputError
from femsets.mesh.formats._msh41 import Elements, read_version_4
from femsets.mesh.raw import DIMENSIONS, Block, RawMesh

_SAVE_AGAIN = "Save it again from Gmsh, in version 4.1 or 2.2."
_GMSH_EDGES = {"line": [0], "triangle": [0, 1, 2], "tetra": [0, 1, 2, 3, 5, 4]}
"""Where Gmsh lists each of our edges."""
_GMSH_ENDS = [(0, 1), (1, 2), (2, 0), (3, 0), (3, 2), (3, 1)]
_ORDERS = {
    "line": {order + 1: order for order in range(1, 11)},
    "triangle": {(order + 1) * (order + 2) // 2: order for order in range(1, 11)},
    "tetra": {(order + 1) * (order + 2) * (order + 3) // 6: order for order in range(1, 11)},
}


def read_msh(path: Path) -> RawMesh:
    """The nodes, elements and physical groups of a .msh file. Cells of a higher order are reduced to the second."""
    import meshio

    sections = _sections(path.read_bytes())
    try:
        version, binary, word = sections["MeshFormat"].decode("latin-1").split()[:3]
        if version.split(".")[0] == "2":
            points, elements = _read_version_2(path)
        elif version == "4.1":
            points, elements = read_version_4(sections, binary == "1", int(word))
        else:
            raise InputError(f"version {version} of the MSH format is not supported. {_SAVE_AGAIN}")
        return _assembled(points, elements, _names(sections.get("PhysicalNames", b"")))
    except InputError:
        raise
    except (meshio.ReadError, ValueError, TypeError, LookupError, OverflowError, MemoryError, StructError) as error:
        raise InputError(f"its nodes or elements are damaged, or of an unknown type. {_SAVE_AGAIN}") from error


def _sections(data: bytes) -> dict[str, bytes]:
    """The bytes between each $Name and $EndName."""
    sections: dict[str, bytes] = {}
    opening, position = re.compile(rb"\$(\w+)[ \t\r]*\n"), 0
    while match := opening.search(data, position):
        name, end = match[1].decode(), data.find(b"$End" + match[1], match.end())
        if end < 0:
            raise InputError(f"it is cut short inside its ${name} section. Copy or export it again.")
        if name in sections and name in ("Nodes", "Elements"):
            raise InputError(f"it has more than one ${name} section. {_SAVE_AGAIN}")
        sections[name], position = data[match.end() : end], end + 1
    if "MeshFormat" not in sections:
        raise InputError(f"it is not a Gmsh mesh, for it has no $MeshFormat section. {_SAVE_AGAIN}")
    if missing := [name for name in ("Nodes", "Elements") if name not in sections]:
        raise InputError(f"it has no ${missing[0]} section. Mesh the geometry before saving, and copy the whole file.")
    return sections


def _names(section: bytes) -> dict[tuple[int, int], str]:
    """Group names by dimension and number."""
    try:
        text = section.decode()
    except UnicodeDecodeError:
        text = section.decode("cp1252", errors="replace")
    rows = re.findall(r'^[ \t]*(\d)[ \t]+-?(\d+)[ \t]+"?(.*?)"?[ \t\r]*$', text, re.MULTILINE)
    return {(int(dim), int(number)): name for dim, number, name in rows if name}


def _read_version_2(path: Path) -> tuple[np.ndarray, Iterator[Elements]]:
    import meshio

    mesh = meshio.gmsh.read(path)
    tags = mesh.cell_data.get("gmsh:physical", [np.zeros(0, dtype=int)] * len(mesh.cells))
    return mesh.points, (
        Elements(
            block.type,
            # meshio has put these in VTK's order; the same swap restores Gmsh's.
            block.data[:, [*range(8), 9, 8]] if block.type == "tetra10" else block.data,
            {int(number): np.flatnonzero(numbers == number) for number in np.unique(numbers) if number},
        )
        for block, numbers in zip(mesh.cells, tags, strict=True)
    )


def _assembled(points: np.ndarray, elements: Iterator[Elements], names: dict[tuple[int, int], str]) -> RawMesh:
    coordinates, count, blocks = [points], len(points), []
    for kind, nodes, members in elements:
        shape = kind.rstrip("0123456789")
        dim = DIMENSIONS[shape]
        order = _ORDERS[shape][nodes.shape[1]] if shape in _ORDERS else 1
        if order == 2:
            nodes = nodes[:, [*range(dim + 1), *(dim + 1 + edge for edge in _GMSH_EDGES[shape])]]
        elif order > 2 and (nodes >= 0).all():
            middles = np.stack([_middle(points, nodes, dim, edge, order) for edge in _GMSH_EDGES[shape]], axis=1)
            added = count + np.arange(middles.size // 3).reshape(middles.shape[:2])
            nodes, count = np.hstack([nodes[:, : dim + 1], added]), count + added.size
            coordinates.append(middles.reshape(-1, 3))
        groups: dict[str, np.ndarray] = {}
        for number, rows in members.items():
            # Gmsh marks a reversed member by a negative number, and two numbers may share a name.
            name = names.get((dim, abs(number)), str(abs(number)))
            groups[name] = np.concatenate([groups[name], rows]) if name in groups else rows
        blocks.append(Block(shape, nodes.astype(np.int64, copy=False), groups))
    return RawMesh(np.concatenate(coordinates), blocks)


def _middle(points: np.ndarray, nodes: np.ndarray, dim: int, edge: int, order: int) -> np.ndarray:
    """(n, 3) the halfway point of the polynomial through an edge's evenly spaced nodes."""
    start, end = _GMSH_ENDS[edge]
    inner = dim + 1 + edge * (order - 1) + np.arange(order - 1)
    weights = np.linalg.inv(np.vander(np.linspace(-1, 1, order + 1), increasing=True))[0]
    return weights @ points[nodes[:, [start, *inner, end]]]
