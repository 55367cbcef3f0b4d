"""Which cell holds a point: a tree of bounding boxes, then Newton's method on the cells' maps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from femsets.errors import InputError
from femsets.mesh.simplex import EDGES, ENTITIES, chunks, cofactors, to_barycentric
from femsets.mesh.sites import Sites
from femsets.mesh.triangulation import Triangulation

SLIVER = 0.01
"""How far outside a cell, in barycentric coordinates, a point still counts as inside."""
NEWTON_STEPS = 30


@dataclass(frozen=True)
class Locator:
    """A complete binary tree that halves the cells by count, so that grading does not deepen it.

    levels: from the root down, (2 d, 2^level) boxes stored as the low corner and the negated high corner.
    leaves: the cell of each box of the last level. Spare leaves have NaN boxes, which hold no point.
    """

    levels: list[np.ndarray]
    leaves: np.ndarray

    @staticmethod
    def around(mesh: Triangulation) -> Locator:
        count, dim = len(mesh.cells), mesh.dim
        depth = (count - 1).bit_length()
        boxes = np.full((2 * dim, 2**depth), np.nan)
        boxes[:, :count] = np.concatenate([_boxes(mesh, rows) for rows in chunks(count)]).T
        leaves, centres = np.arange(2**depth), boxes[:dim] - boxes[dim:]
        for level in range(depth):
            nodes = centres.reshape(dim, 2**level, -1)
            widest = (np.fmax.reduce(nodes, axis=2) - np.fmin.reduce(nodes, axis=2)).argmax(axis=0)
            width = nodes.shape[2]
            halves = np.argpartition(nodes[widest, np.arange(2**level)], width // 2, axis=1)
            order = (halves + width * np.arange(2**level)[:, None]).ravel()
            leaves, centres = leaves[order], centres.take(order, axis=1)
        levels = [boxes.take(leaves, axis=1)]
        for _ in range(depth):
            levels.insert(0, np.fmin(levels[0][:, ::2], levels[0][:, 1::2]))
        return Locator(levels, leaves)

    def locate(self, mesh: Triangulation, points: np.ndarray) -> Sites:
        """Each point goes to the cell that it is deepest in, and to the lowest-numbered of equals."""
        points = np.asarray(points, dtype=float)
        if points.ndim != 2 or points.shape[1] != mesh.dim:
            raise InputError(
                f"The points have shape {points.shape}, but the mesh is {mesh.dim}-dimensional. "
                f"Give one row per point, with shape (n, {mesh.dim})."
            )
        cells, reference = np.full(len(points), -1), np.zeros(points.shape)
        for rows in chunks(len(points), ENTITIES):
            asked, candidates = self._candidates(points[rows])
            local = _invert(mesh, candidates, points[rows][asked])
            depth = to_barycentric(local).min(axis=1)
            near = np.flatnonzero(depth >= -SLIVER)
            ranked = near[np.lexsort((candidates[near], -depth[near], asked[near]))]
            best = ranked[np.diff(asked[ranked], prepend=-1) > 0]
            cells[rows][asked[best]], reference[rows][asked[best]] = candidates[best], local[best]
        return Sites(cells, reference, points)

    def _candidates(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every pair of a point's row and a cell whose box holds it."""
        signed = np.vstack([points.T, -points.T])
        asked, nodes = np.arange(len(points)), np.zeros(len(points), dtype=np.int64)
        for level, boxes in enumerate(self.levels):
            if level:
                asked, nodes = np.tile(asked, 2), np.concatenate([2 * nodes, 2 * nodes + 1])
            inside = (boxes.take(nodes, axis=1) <= signed.take(asked, axis=1)).all(axis=0)
            asked, nodes = asked[inside], nodes[inside]
        return asked, self.leaves[nodes]


def _boxes(mesh: Triangulation, rows: slice) -> np.ndarray:
    """(n, 2 d) boxes around cells and their slivers. A curved cell lies in the hull of its Bézier control points."""
    hull = mesh.points[mesh.cells[rows]]
    if mesh.bulges is not None:
        middles = hull[:, np.array(EDGES[mesh.dim])].mean(axis=2)
        hull = np.concatenate([hull, middles + 2 * mesh.bulges[rows]], axis=1)
    low, high = hull.min(axis=1), hull.max(axis=1)
    margin = mesh.dim * SLIVER * (high - low)
    return np.hstack([low - margin, -high - margin])


def _invert(mesh: Triangulation, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Reference coordinates (n, d) of each point in its cell; NaN where Newton's method finds none near the cell."""
    reference = np.full(points.shape, 1 / (mesh.dim + 1))
    active = np.arange(len(cells))
    for _ in range(NEWTON_STEPS):
        ids, local = cells[active], reference[active]
        jacobians = mesh.jacobian(ids, local)
        adjugates = cofactors(jacobians)
        with np.errstate(divide="ignore", invalid="ignore"):
            step = np.einsum("nij,ni->nj", adjugates, points[active] - mesh.map(ids, local))
            step /= (jacobians[:, 0] * adjugates[:, 0]).sum(axis=1, keepdims=True)
            length = np.abs(step).max(axis=1)
            curved = mesh.curved[ids]
            # A curved map folds over outside its cell, so long steps could end at a second, false preimage.
            local = local + step / np.where(curved, np.maximum(1, length / 0.3), 1)[:, None]
        lost = ~(to_barycentric(local).min(axis=1) > -0.75)
        reference[active] = np.where(lost[:, None], np.nan, local)
        active = active[curved & ~lost & (length > 1e-7)]
        if not len(active):
            break
    reference[active] = np.nan
    return reference
