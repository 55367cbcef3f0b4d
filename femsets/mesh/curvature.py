"""The curvature of a file's cells, as the bulge of every edge that their simplices may have.

One table serves the whole mesh, so cells that share an edge or a face agree on its shape.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femsets.mesh.cleaning import Cells
from femsets.mesh.shapes import SHAPES
from femsets.mesh.simplex import EDGES, distinct, find

STRAIGHT = 1e-7
"""A node this close to where a straight cell has it, relative to the size there, is off by rounding alone."""
_CENTRE_WEIGHTS = {"quad": 0.5, "hexahedron": 0.25, "wedge": 0.25, "pyramid": 0.2}
"""How far an edge's bulge moves the centre of its cell. For the first two these are the serendipity functions."""
_ELSEWHERE = 0.1
"""A node is in another's place if its distance from there is this fraction of that from its own."""
_SAMPLE = 200
"""A writer orders all cells alike, so this many tell."""
_DIAGONALS = {4: [[0, 2], [1, 3]], 8: [[0, 6], [1, 7], [2, 4], [3, 5]]}


@dataclass(frozen=True)
class Bulges:
    """Edges (m, 2), and the offset (m, d) of the point halfway along each from the middle of its chord."""

    ends: np.ndarray
    offsets: np.ndarray

    def at(self, ends: np.ndarray) -> np.ndarray:
        """Offsets (..., d) of edges (..., 2); zero for those that are not listed."""
        rows = find(ends.reshape(-1, 2), self.ends).reshape(ends.shape[:-1])
        return np.where(rows[..., None] >= 0, self.offsets[rows], 0)

    def plus(self, ends: np.ndarray, offsets: np.ndarray) -> "Bulges":
        """With more edges. One that is listed already keeps its offset."""
        ends = np.concatenate([self.ends, ends.reshape(-1, 2)])
        first = distinct(ends)[0]
        return Bulges(ends[first], np.concatenate([self.offsets, offsets.reshape(-1, offsets.shape[-1])])[first])

    def midpoints(self, points: np.ndarray, simplices: np.ndarray) -> np.ndarray:
        """(n, n_edges, d) as `Mesh.midpoints`."""
        ends = simplices[:, np.array(EDGES[points.shape[1]])]
        return (points[ends[..., 0]] + points[ends[..., 1]]) / 2 + self.at(ends)


def bulges_of(points: np.ndarray, blocks: Sequence[Cells], warped: bool) -> Bulges | None:
    """None if every cell is straight. With `warped`, diagonals follow the bilinear faces of straight cells too."""
    bent = [_bent_edges(points, block) for block in blocks if block.nodes.shape[1] > SHAPES[block.shape].corners]
    if not warped and not any(len(ends) for ends, _ in bent):
        return None
    table = Bulges(np.empty((0, 2), dtype=np.int64), np.empty((0, points.shape[1])))
    for ends, offsets in bent:
        table = table.plus(ends, offsets)
    if all(SHAPES[block.shape].is_simplex for block in blocks):
        return table
    # Straight edges are listed too, because the diagonal of a collapsed face is one of its edges.
    for block in blocks:
        ends = block.nodes[:, SHAPES[block.shape].edges]
        table = table.plus(ends, np.zeros((*ends.shape[:2], points.shape[1])))
    for block in blocks:
        kind = SHAPES[block.shape]
        for corners in [face for face in kind.faces if len(face) == 4] + [list(range(kind.corners))]:
            if frozenset(corners) in kind.nodes[kind.widths[1] :]:
                table = table.plus(*_diagonals(points, block, corners, table, warped))
    return table


def centres_of(points: np.ndarray, block: Cells, table: Bulges | None) -> tuple[np.ndarray, Bulges | None]:
    """A point (n, d) inside each cell, and the table with its spokes, for points numbered on from `points`."""
    kind = SHAPES[block.shape]
    corners = block.nodes[:, : kind.corners]
    centres = points[corners].mean(axis=1)
    if table is None:
        return centres, None
    offsets = table.at(corners[:, kind.edges])
    spokes = np.stack(np.broadcast_arrays(corners, len(points) + np.arange(len(corners))[:, None]), axis=-1)
    # A spoke runs half the length of each edge at its corner, and half a parabola has a quarter of the bulge.
    meets = (kind.edges == np.arange(kind.corners)[:, None, None]).any(axis=2)
    return centres + _CENTRE_WEIGHTS[block.shape] * offsets.sum(axis=1), table.plus(spokes, meets @ offsets / 4)


def is_misordered(points: np.ndarray, block: Cells) -> bool:
    """Whether most cells have a node in the place of another, as from a writer that breaks its format's order."""
    kind, nodes = SHAPES[block.shape], block.nodes[:: 1 + len(block.nodes) // _SAMPLE]
    middles = nodes[:, kind.corners :]
    if not middles.size:
        return False
    places = np.stack([points[nodes[:, list(node)]].mean(axis=1) for node in kind.nodes], axis=1)
    gaps = np.linalg.norm(points[middles][:, :, None] - places[:, None], axis=3)
    own = np.diagonal(gaps, kind.corners, 1, 2)
    return bool(((middles >= 0) & (gaps.min(axis=2) < _ELSEWHERE * own)).any(axis=1).mean() > 0.5)


def _bent_edges(points: np.ndarray, block: Cells) -> tuple[np.ndarray, np.ndarray]:
    kind = SHAPES[block.shape]
    found = []
    for edge, middle in zip(kind.edges, block.nodes.T[kind.corners :], strict=False):
        ends = block.nodes[:, edge]
        start, end = points[ends[:, 0]], points[ends[:, 1]]
        offsets = points[middle] - (start + end) / 2
        bent = (middle >= 0) & (np.linalg.norm(offsets, axis=1) > STRAIGHT * np.linalg.norm(end - start, axis=1))
        found.append((ends[bent], offsets[bent]))
    return np.concatenate([ends for ends, _ in found]), np.concatenate([offsets for _, offsets in found])


def _diagonals(
    points: np.ndarray, block: Cells, corners: list[int], table: Bulges, warped: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The diagonals of a quadrilateral or a hexahedron, bent to pass through its centre."""
    kind, nodes = SHAPES[block.shape], block.nodes[:, corners]
    shape = "quad" if len(corners) == 4 else "hexahedron"
    offsets, plain = table.at(nodes[:, SHAPES[shape].edges]), points[nodes].mean(axis=1)
    centres = plain + _CENTRE_WEIGHTS[shape] * offsets.sum(axis=1)
    if (column := kind.nodes.index(frozenset(corners))) < block.nodes.shape[1]:
        centres = np.where(block.nodes[:, column, None] >= 0, points[block.nodes[:, column]], centres)
    slack = STRAIGHT * np.ptp(points[nodes], axis=1).max(axis=1)
    bent = warped | offsets.any(axis=(1, 2)) | (np.linalg.norm(centres - plain, axis=1) > slack)
    ends = nodes[bent][:, _DIAGONALS[len(corners)]]
    return ends, centres[bent, None] - points[ends].mean(axis=2)
