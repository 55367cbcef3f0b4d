"""The shapes of cell that files hold, with their nodes in VTK's order.

A node is named by the corners that it lies between: "01" is on an edge, and "0123" is the centre of a face.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

ABSENT = -2
"""In place of a node that is not a corner: the cell has none there, and is straight."""


@dataclass(frozen=True)
class Shape:
    """faces: the corners of each side, in order about its outward normal. mirror: the corners of the mirror image.

    vtk: VTK's cell type for the corners alone, with mid-edge nodes, and with centres too.
    """

    dim: int
    corners: int
    edge_names: str
    centre_names: str
    face_names: str
    mirror: str
    vtk: tuple[int, ...]

    @cached_property
    def edges(self) -> np.ndarray:
        return np.array(corner_lists(self.edge_names), dtype=np.int64).reshape(-1, 2)

    @cached_property
    def faces(self) -> list[list[int]]:
        return corner_lists(self.face_names)

    @cached_property
    def nodes(self) -> list[frozenset[int]]:
        """The corners about each node: corners, then edges, then centres."""
        between = corner_lists(f"{self.edge_names} {self.centre_names}")
        return [frozenset(corners) for corners in [*([k] for k in range(self.corners)), *between]]

    @cached_property
    def widths(self) -> tuple[int, ...]:
        """The node count of each type in `vtk`."""
        return (self.corners, self.corners + len(self.edges), len(self.nodes))[: len(self.vtk)]

    @property
    def is_simplex(self) -> bool:
        return self.corners == self.dim + 1


def corner_lists(names: str) -> list[list[int]]:
    """'01 12' as [[0, 1], [1, 2]]."""
    return [[int(digit) for digit in name] for name in names.split()]


SHAPES = {
    "vertex": Shape(0, 1, "", "", "", "0", (1,)),
    "line": Shape(1, 2, "01", "", "0 1", "10", (3, 21)),
    "triangle": Shape(2, 3, "01 12 02", "", "01 12 20", "021", (5, 22)),
    "quad": Shape(2, 4, "01 12 23 03", "0123", "01 12 23 30", "0321", (9, 23, 28)),
    "tetra": Shape(3, 4, "01 12 02 03 13 23", "", "021 013 123 032", "0213", (10, 24)),
    "pyramid": Shape(3, 5, "01 12 23 03 04 14 24 34", "0123", "0321 014 124 234 304", "03214", (14, 27)),
    "wedge": Shape(
        3, 6, "01 12 02 34 45 35 03 14 25", "0134 1245 0235", "021 345 0143 1254 2035", "021354", (13, 26, 32)
    ),
    "hexahedron": Shape(
        3,
        8,
        "01 12 23 03 45 56 67 47 04 15 26 37",
        "0347 1256 0145 2367 0123 4567 01234567",
        "0321 4567 0154 1265 2376 3047",
        "03214765",
        (12, 25, 29),
    ),
}
VTK_TYPES = {
    code: (shape, width) for shape, kind in SHAPES.items() for code, width in zip(kind.vtk, kind.widths, strict=True)
}
"""The shape and the node count, by VTK's cell type."""
SIMPLICES = ("vertex", "line", "triangle", "tetra")
"""By dimension."""
FACE_SHAPES = ("", "vertex", "line", "triangle", "quad")
"""The shape of a side, by its number of corners."""


def arranged(shape: str, nodes: np.ndarray, listing: str | None = None) -> np.ndarray:
    """Rows (n, k) of a file in our order. `listing` names the file's nodes after the corners, if not in our order.

    Nodes beyond the listing are dropped.
    """
    kind = SHAPES[shape]
    if nodes.shape[1] < kind.corners:
        raise ValueError(f"A {shape} needs {kind.corners} nodes.")
    if listing is None or nodes.shape[1] == kind.corners:
        return nodes[:, : len(kind.nodes)]
    places = [*range(kind.corners), *(kind.nodes.index(frozenset(corners)) for corners in corner_lists(listing))]
    places = places[: nodes.shape[1]]
    ordered = np.full((len(nodes), max(places) + 1), ABSENT)
    ordered[:, places] = nodes[:, : len(places)]
    return ordered
