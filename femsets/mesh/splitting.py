"""Quadrilaterals, hexahedra, wedges and pyramids as conforming simplices.

A quadrilateral face is cut along the diagonal through its lowest node number, so both of its cells cut it alike.
A cell is then the cone from one apex over its sides: from its lowest node or, if that gives poor simplices, its centre.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from femsets.mesh.cleaning import Cells
from femsets.mesh.curvature import Bulges, bulges_of, centres_of, is_misordered
from femsets.mesh.limits import check_cell_count
from femsets.mesh.mesh import Mesh
from femsets.mesh.shapes import SHAPES
from femsets.mesh.simplex import determinants, lattice
from femsets.mesh.validity import refuse

POOR = 0.05
"""The least Jacobian in a cell's simplices, over their mean, below which another apex is tried."""
_PIECES = {"quad": 2, "pyramid": 2, "wedge": 3, "hexahedron": 6}


class Split(NamedTuple):
    """Simplices (n, d + 1) in the order of their `parents` (n,). `points` has the added centres at its end."""

    points: np.ndarray
    simplices: np.ndarray
    midpoints: np.ndarray | None
    parents: np.ndarray
    warped: bool


def split(points: np.ndarray, blocks: Sequence[Cells], warped: bool = False) -> Split:
    """The simplices of all the cells, each oriented as its cell is. Raises InputError for a tangled cell."""
    check_cell_count(sum(len(block.nodes) * _PIECES.get(block.shape, 1) for block in blocks))
    dim, extended, table, parts = points.shape[1], points, bulges_of(points, blocks, warped), []
    for block in blocks:
        if SHAPES[block.shape].is_simplex:
            parts.append((block.nodes[:, : dim + 1], block.numbers))
            continue
        extended, table, simplices, owners, quality = _split_block(extended, block, table)
        tangled = quality < -1e-6
        if tangled.any() and dim == 3 and not warped:
            # In a thin cell with warped faces, straight diagonals of opposite faces can cross.
            return split(points, blocks, warped=True)
        if tangled.any() and not is_misordered(points, block):
            # A cell that only its mid-edge nodes fold can be straightened once it is split.
            corners = Cells(block.shape, block.nodes[tangled, : SHAPES[block.shape].corners], block.numbers[tangled])
            tangled[tangled] = _split_block(points, corners, None)[-1] < -1e-6
        places = points[block.nodes[:, : SHAPES[block.shape].corners]].mean(axis=1)
        refuse(places[tangled], "tangled (folded over, or with nodes out of order)", "Remesh the part there.")
        refuse(places[np.isinf(quality)], "flat (of zero size)", "Remesh the part there.")
        parts.append((simplices, block.numbers[owners]))
    simplices, parents = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    order = np.argsort(parents, kind="stable")
    midpoints = None if table is None else table.midpoints(extended, simplices[order])
    return Split(extended, simplices[order], midpoints, parents[order], warped)


def facets_of(corners: np.ndarray, other_diagonal: bool = False) -> np.ndarray:
    """(n, 1 or 2, d) the facets that make up sides (n, k), oriented as they are."""
    if corners.shape[1] < 4:
        return corners[:, None]
    turned = (corners.argmin(axis=1)[:, None] + other_diagonal + np.arange(4)) % 4
    return np.take_along_axis(corners, turned, axis=1)[:, [[0, 1, 2], [0, 2, 3]]]


def is_proper(simplices: np.ndarray) -> np.ndarray:
    """Whether each simplex (..., k) has k different nodes."""
    return np.asarray(np.diff(np.sort(simplices, axis=-1), axis=-1).all(axis=-1))


def _split_block(
    points: np.ndarray, block: Cells, table: Bulges | None
) -> tuple[np.ndarray, Bulges | None, np.ndarray, np.ndarray, np.ndarray]:
    """The points and the table with centres added, the simplices, the row of each one's cell, and cells' quality."""
    kind = SHAPES[block.shape]
    corners = block.nodes[:, : kind.corners]
    sides = np.concatenate([facets_of(corners[:, face]) for face in kind.faces], axis=1)
    apexes = [corners.min(axis=1)]
    if kind.dim == 2:  # No neighbour shares the diagonal, so the shorter one comes first.
        first, second = np.linalg.norm(points[corners[:, :2]] - points[corners[:, 2:]], axis=2).T
        longer = first > second * (1 + 1e-6)
        apexes = [np.where(choice, corners[:, 1], corners[:, 0]) for choice in (longer, ~longer)]
    apex = apexes[0]
    quality = _quality(points, table, apex, sides)
    for other in [*apexes[1:], None]:
        poor = np.flatnonzero(quality < POOR)
        if not len(poor):
            break
        if other is None:
            centres, table = centres_of(points, Cells(block.shape, corners[poor], poor), table)
            tried, points = len(points) + np.arange(len(poor)), np.concatenate([points, centres])
        else:
            tried = other[poor]
        score = _quality(points, table, tried, sides[poor])
        better = score > quality[poor] + 1e-9
        apex[poor[better]], quality[poor[better]] = tried[better], score[better]
    return points, table, *_cones(apex, sides), quality


def _cones(apex: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The simplices from each apex (n,) to those of its sides (n, s, d) that do not hold it, and their rows."""
    owners, columns = np.nonzero((sides != apex[:, None, None]).all(axis=2) & is_proper(sides))
    return np.column_stack([apex[owners], sides[owners, columns]]), owners


def _quality(points: np.ndarray, table: Bulges | None, apex: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """(n,) the least Jacobian in each cone over the mean: negative if it folds, and infinite if it is empty."""
    simplices, owners = _cones(apex, sides)
    quality = np.full(len(apex), np.inf)
    if not len(simplices):
        return quality
    mesh = Mesh(points, simplices, None if table is None else table.midpoints(points, simplices))
    ids, samples = np.arange(len(simplices)), np.zeros((1, mesh.dim)) if table is None else lattice(mesh.dim, 4)
    values = np.array([determinants(mesh.jacobian(ids, np.tile(point, (len(ids), 1)))) for point in samples])
    sign = np.where(np.bincount(owners, values.mean(axis=0))[owners] < 0, -1, 1)
    mean = np.bincount(owners, np.abs(values).mean(axis=0))[owners] / np.bincount(owners)[owners]
    np.minimum.at(quality, owners, (sign * values).min(axis=0) / np.maximum(mean, np.finfo(float).tiny))
    return quality
