"""Fluent's mesh and case files, as text or binary. They list faces with the cells on either side, and no cells' nodes.

meshio reads the faces and makes no cells of them, and VTK's reader drops the names of zones.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from femsets.errors import InputError
from femsets.mesh.formats import _fluent_sections as fluent
from femsets.mesh.formats._fluent_sections import Section
from femsets.mesh.formats._numbering import by_value, from_one, with_sets
from femsets.mesh.formats._text import Rows, cut_short, decoded, unpacked
from femsets.mesh.limits import check_cell_count
from femsets.mesh.raw import Block, RawMesh
from femsets.mesh.shapes import FACE_SHAPES, SHAPES
from femsets.mesh.simplex import determinants

_DIMENSION, _ZONE_NAMES, _INTERIOR = 2, (39, 45), 2
_BY_FACES = {
    (3, 0, 0): ("triangle", 2),
    (4, 0, 0): ("quad", 2),
    (0, 4, 0): ("tetra", 3),
    (0, 4, 1): ("pyramid", 4),
    (0, 2, 3): ("wedge", 3),
    (0, 0, 6): ("hexahedron", 4),
}
"""The shape and the corners of its base, by how many faces of 2, 3 and 4 corners a cell has."""
_BY_TYPE = {1: "triangle", 2: "tetra", 3: "quad", 4: "hexahedron", 5: "pyramid", 6: "wedge"}
_UNSUPPORTED = (
    "it has polyhedral cells, or cells with hanging nodes. Export the Fluent mesh with tetrahedra, hexahedra, wedges "
    "and pyramids only, before any adaption."
)


def read_fluent(path: Path) -> RawMesh:
    """Cell zones and face zones, by their numbers and with their names."""
    data = unpacked(path)
    if not fluent.is_fluent(data[:256]):
        raise InputError("it is not a Fluent mesh, for it does not start with a section. Export the mesh again.")
    found: dict[int, list[Section]] = {}
    for section in fluent.sections(data):
        if section.kind == fluent.CELLS:
            check_cell_count(section.size)
        found.setdefault(section.kind, []).append(section)
    if fluent.CELL_TREE in found or fluent.FACE_TREE in found:
        raise InputError(_UNSUPPORTED)
    nodes, faces = (_zones(found.get(kind, [])) for kind in (fluent.NODES, fluent.FACES))
    if not nodes:
        raise cut_short("before its nodes")
    space = int(found[_DIMENSION][0].body) if _DIMENSION in found else nodes[0].header[4]
    points = np.concatenate([zone.reals().reshape(zone.size, -1)[:, :space] for zone in nodes])
    if not faces:
        return RawMesh(points, [_listed_cells(zone) for zone in found.get(fluent.CELLS, ()) if zone.header[0]])
    cells, tables = _zones(found.get(fluent.CELLS, [])), [_faces(zone) for zone in faces]
    table = np.concatenate(tables)
    # Fluent adds these faces where the two sides of an interface overlap. The cells have their own as well.
    own = np.ones(len(table), dtype=bool)
    for section in found.get(fluent.INTERFACE_FACES, ()):
        own[section.header[0] - 1 : section.header[1]] = False
    if table[:, :4].max() >= len(points):
        raise ValueError("A face has a node that the file does not define.")
    if not cells and not any(section.size for section in found.get(fluent.CELLS, ())):
        raise InputError("it is a Fluent surface mesh, with no cells. Mesh the volume before saving it.")
    blocks = list(_cells(points, table[own], sum(zone.size for zone in cells)))
    order = np.argsort(np.concatenate([block.positions for block in blocks if block.positions is not None]))
    blocks = with_sets(blocks, {zone.header[0]: order[zone.header[1] - 1 : zone.header[2]] for zone in cells})
    for zone, rows in zip(faces, tables, strict=True):
        # An interior zone that is a surface has two cells for each face. One that fills a region has far fewer.
        if zone.header[3] != _INTERIOR or len(np.unique(rows[:, 4:])) > 1.5 * len(rows):
            for width, chosen in by_value((rows[:, :4] >= 0).sum(axis=1)).items():
                blocks.append(Block(FACE_SHAPES[width], rows[chosen, :width], {zone.header[0]: np.arange(len(chosen))}))
    return RawMesh(points, blocks, _names(found, blocks[0].dim, {zone.header[0] for zone in cells}))


def _zones(sections: list[Section]) -> list[Section]:
    """The zones in the order of their members. Zone 0 only declares how many members there are."""
    zones = sorted((s for s in sections if s.header[0] and s.size > 0), key=lambda zone: zone.header[1])
    ends = np.cumsum([0, *(zone.size for zone in zones)])
    if [zone.header[1] - 1 for zone in zones] != ends[:-1].tolist():
        raise cut_short("or damaged, for a zone is missing")
    if zones and any(not section.header[0] and section.header[2] > ends[-1] for section in sections):
        raise cut_short("before its last zone")
    return zones


def _names(found: dict[int, list[Section]], dim: int, regions: set[int]) -> dict[tuple[int, int], str]:
    """Here alone a zone's number is decimal."""
    texts = (decoded(section.body[:1000]) for kind in _ZONE_NAMES for section in found.get(kind, ()))
    matches = (re.match(r"\s*\(\s*(\d+)\s+\S+\s+([^\s()]+)", text) for text in texts)
    return {(dim - (int(match[1]) not in regions), int(match[1])): match[2] for match in matches if match}


def _faces(zone: Section) -> np.ndarray:
    """(n, 6) the rows of up to four nodes and of two cells, with -1 for none."""
    values, width = zone.integers(), zone.header[4]
    if width in (2, 3, 4):
        starts, widths = np.arange(zone.size) * (width + 2), np.full(zone.size, width)
    else:  # Each face starts with its count of nodes.
        listed, places = values.tolist(), [0]
        for _ in range(min(zone.size, len(values))):
            places.append(places[-1] + listed[places[-1]] + 3)
        starts, widths = np.array(places[:-1]) + 1, np.diff(places) - 3
    if len(starts) != zone.size or starts[-1] + widths[-1] + 2 != len(values) or widths.min() < 2:
        raise ValueError("A zone's faces are not as many as its header says.")
    if widths.max() > 4:
        raise InputError(_UNSUPPORTED)
    cells = values[(starts + widths)[:, None] + np.arange(2)]
    return from_one(np.hstack([Rows(values, starts, widths).columns(0, 4, fill=0), cells]))


def _cells(points: np.ndarray, faces: np.ndarray, declared: int) -> Iterator[Block]:
    rows, sides = np.nonzero(faces[:, 4:] >= 0)
    owners, widths = faces[rows, 4 + sides], (faces[rows, :4] >= 0).sum(axis=1)
    count = int(owners.max()) + 1
    if count > len(owners) or declared not in (0, count):
        raise cut_short("or damaged, for its faces and its cells do not match")
    census = np.bincount(3 * owners + widths - 2, minlength=3 * count).reshape(count, 3)
    kinds = {key: np.flatnonzero((census == key).all(axis=1)) for key in _BY_FACES}
    if sum(map(len, kinds.values())) < count:
        raise InputError(_UNSUPPORTED)
    rows, starts = rows[np.lexsort((widths, owners))], np.append(0, census.sum(axis=1).cumsum())
    for key, ids in kinds.items():
        if len(ids):
            shape, corners = _BY_FACES[key]
            around = faces[rows[starts[ids, None] + np.arange(sum(key))], :4]
            base = around[:, -1 if shape == "pyramid" else 0, :corners]
            yield Block(shape, _corners(points, shape, base, around), positions=ids, labels=ids + 1)


def _corners(points: np.ndarray, shape: str, base: np.ndarray, around: np.ndarray) -> np.ndarray:
    """The nodes of cells, positively oriented, from one face (n, k) of each and all its faces (n, m, 4)."""
    following = np.roll(around, -1, axis=2)
    following = np.where(following < 0, around[:, :, :1], following)
    tails, heads = (
        np.concatenate(pair, axis=1).reshape(len(base), -1) for pair in ((around, following), (following, around))
    )
    leaves, rows = (heads >= 0) & (heads[..., None] != base[:, None]).all(axis=2), np.arange(len(base))
    # Each corner of the base has one edge that leaves the base.
    top = np.column_stack([heads[rows, (leaves & (tails == node[:, None])).argmax(axis=1)] for node in base.T])
    kind = SHAPES[shape]
    nodes = np.hstack([base, top[:, ::-1] if shape == "quad" else top])[:, : kind.corners]
    frame = [base[:, 1], base[:, -1], top[:, 0]] if kind.dim == 3 else [base[:, 1], top[:, 0]]
    spans = points[np.column_stack(frame)] - points[base[:, :1]]
    inverted = determinants(spans[:, :, : kind.dim]) < 0
    return np.where(inverted[:, None], nodes[:, list(map(int, kind.mirror))], nodes)


def _listed_cells(zone: Section) -> Block:
    """meshio writes no faces, and lists the nodes of each cell instead."""
    shape, values = _BY_TYPE.get(zone.header[-1]), zone.integers(zone.precision)
    if shape is None or len(values) != zone.size * SHAPES[shape].corners:
        raise cut_short("before its faces")
    return Block(shape, from_one(values.reshape(zone.size, -1)))
