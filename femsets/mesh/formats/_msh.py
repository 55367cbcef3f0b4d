"""Gmsh's .msh files, versions 2 and 4.1, as text or binary.

meshio keeps a name in one dimension only, keeps one group per entity, and refuses elements that are in no group.
"""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from femsets.errors import InputError
from femsets.mesh.formats._msh2 import read_version_2
from femsets.mesh.formats._msh41 import Elements, read_version_4
from femsets.mesh.formats._text import cut_short, decoded, unpacked
from femsets.mesh.limits import check_cell_count
from femsets.mesh.raw import Block, RawMesh, extended_labels
from femsets.mesh.shapes import SHAPES, arranged, corner_lists

_SAVE_AGAIN = "Save it again from Gmsh, in version 4.1 or 2.2."
_EDGES = {
    "vertex": "",
    "line": "01",
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "01 12 20 30 32 31",
    "pyramid": "01 03 04 12 14 23 24 34",
    "wedge": "01 02 03 12 14 25 34 35 45",
    "hexahedron": "01 03 04 12 15 23 26 37 45 47 56 67",
}
_CENTRES = {
    "quad": "0123",
    "pyramid": "0123",
    "wedge": "0134 0235 1245",
    "hexahedron": "0123 0145 0347 1256 2367 4567 01234567",
}


def read_msh(path: Path) -> RawMesh:
    """The nodes, elements and physical groups of a .msh file. Cells of a higher order are reduced to the second."""
    sections = _sections(unpacked(path))
    version, binary, word = sections["MeshFormat"].decode("latin-1").split()[:3]
    head = sections["Elements"][:100]
    if version.split(".")[0] == "2":
        check_cell_count(int(head.split()[0]))
    elif version == "4.1":  # The count of blocks comes first.
        check_cell_count(int(np.frombuffer(head, f"<u{word}", 2)[1] if binary == "1" else head.split()[1]))
    if version.split(".")[0] == "2":
        tags, points, elements = read_version_2(sections, binary == "1")
    elif version == "4.1":
        tags, points, elements = read_version_4(sections, binary == "1", int(word))
    else:
        raise InputError(f"version {version} of the MSH format is not supported. {_SAVE_AGAIN}")
    names = re.findall(r'(?m)^[ \t]*(\d)[ \t]+-?(\d+)[ \t]+"?(.*)', decoded(sections.get("PhysicalNames", b"")))
    raw = _assembled(points, elements, {(int(d), int(n)): name.rstrip().removesuffix('"') for d, n, name in names})
    return replace(raw, node_labels=extended_labels(tags, len(raw.points)))


def _sections(data: bytes) -> dict[str, bytes]:
    """The bytes between each $Name and $EndName."""
    sections: dict[str, bytes] = {}
    opening, position = re.compile(rb"\$(\w+)[ \t\r]*\n"), 0
    while match := opening.search(data, position):
        name, end = match[1].decode(), data.find(b"$End" + match[1], match.end())
        if end < 0:
            raise cut_short(f"inside its ${name} section")
        if name in sections and name in ("Nodes", "Elements"):
            raise InputError(f"it has more than one ${name} section. {_SAVE_AGAIN}")
        sections[name], position = data[match.end() : end], end + 1
    if "MeshFormat" not in sections:
        raise InputError(f"it is not a Gmsh mesh, for it has no $MeshFormat section. {_SAVE_AGAIN}")
    if missing := [n for n in ("Nodes", "Elements") if n not in sections and f"Parametric{n}" not in sections]:
        raise InputError(f"it has no ${missing[0]} section. Mesh the geometry before saving, and copy the whole file.")
    return sections


def _assembled(points: np.ndarray, elements: Iterable[Elements], names: dict[tuple[int, int], str]) -> RawMesh:
    coordinates, count, blocks = [points], len(points), []
    for (shape, order, _), nodes, members, labels, positions in elements:
        listing = f"{_EDGES[shape]} {_CENTRES.get(shape, '')}"
        if order > 2 and (nodes >= 0).all():
            middles = _middles(points, nodes, shape, order)
            added = count + np.arange(middles.size // 3).reshape(middles.shape[:2])
            nodes, count = np.hstack([nodes[:, : SHAPES[shape].corners], added]), count + added.size
            coordinates.append(middles.reshape(-1, 3))
        # Gmsh marks a reversed member by a negative number.
        groups: dict[str, np.ndarray] = {}
        for number, rows in members.items():
            groups[str(abs(number))] = np.append(groups.get(str(abs(number)), rows[:0]), rows)
        blocks.append(Block(shape, arranged(shape, nodes, listing), groups, positions, labels=labels))
    notes = ["Reduced the cells of a higher order to the second."] if len(coordinates) > 1 else []
    return RawMesh(np.concatenate(coordinates), blocks, names, notes=notes)


def _middles(points: np.ndarray, nodes: np.ndarray, shape: str, order: int) -> np.ndarray:
    """(n, n_edges, 3) the halfway points of the polynomials through the evenly spaced nodes of each edge."""
    ends = np.array(corner_lists(_EDGES[shape]))
    inner = SHAPES[shape].corners + np.arange(len(ends) * (order - 1)).reshape(len(ends), -1)
    weights = np.linalg.inv(np.vander(np.linspace(-1, 1, order + 1), increasing=True))[0]
    return weights @ points[nodes[:, np.column_stack([ends[:, 0], inner, ends[:, 1]])]]
