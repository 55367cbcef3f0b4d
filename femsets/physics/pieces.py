"""Simplices inside cells or facets, each over a span of time, that are halved with no regard for their neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Self

import numpy as np
from sympy import Expr

from femsets.mesh import EDGES, Mesh
from femsets.mesh.simplex import SIDES
from femsets.physics.evaluation import evaluate
from femsets.physics.intervals import Encloser
from femsets.physics.symbols import AXES

_ROUNDING = 1e-11
"""A switch within this share of its change over a piece counts as zero, as on a facet that follows its jump."""
_BENT = 0.25
"""A switch that leaves a plane by more than this share of its change over a piece is not treated as one."""


def _ends(corners: int) -> np.ndarray:
    """(2, edges) the vertices of each edge of a simplex."""
    return np.array(list(combinations(range(corners), 2)), dtype=int).reshape(-1, 2).T


def _with_middles(vertices: np.ndarray) -> np.ndarray:
    a, b = _ends(vertices.shape[1])
    return np.concatenate([vertices, (vertices[:, a] + vertices[:, b]) / 2], axis=1)


@dataclass(frozen=True, eq=False)
class Pieces:
    """n simplices of k vertices.

    owners: (n,) the cell or facet that each is part of.
    corners: (n, k, k) its vertices, as weights on those of its owner.
    nodes: (n, k + edges, d) where its vertices and the middles of its edges are.
    shares: (n,) its part of its owner.
    spans: (n, 2) its first and last time, which are equal where time plays no part.
    measures: (n,) its length, area or volume, times its duration if it has one.
    """

    owners: np.ndarray
    corners: np.ndarray
    nodes: np.ndarray
    shares: np.ndarray
    spans: np.ndarray
    measures: np.ndarray

    @classmethod
    def whole(cls, mesh: Mesh, owners: np.ndarray, on_facets: bool) -> Self:
        """Some cells or facets, each in one piece."""
        count, dim = len(owners), mesh.dim
        cells = mesh.facet_cells[owners, 0] if on_facets else owners
        local = np.broadcast_to(np.arange(dim + 1), (count, dim + 1))
        if on_facets:
            local = SIDES[dim][mesh.facet_sides[owners, 0]]
            local = np.take_along_axis(local, np.argsort(mesh.cells[cells[:, None], local], axis=1), axis=1)
        k = local.shape[1]
        nodes = _with_middles(mesh.points[mesh.cells[cells[:, None], local]].astype(float))
        if mesh.bulges is not None:
            edge, (a, b), (first, second) = np.zeros((dim + 1,) * 2, dtype=int), _ends(k), np.array(EDGES[dim]).T
            edge[first, second] = edge[second, first] = np.arange(len(first))
            nodes[:, k:] += mesh.bulges[cells[:, None], edge[local[:, a], local[:, b]]]
        measures = _flat_measures(nodes[:, :k]) if on_facets else mesh.measures[owners]
        corners = np.broadcast_to(np.eye(k), (count, k, k))
        return cls(owners, corners, nodes, np.ones(count), np.zeros((count, 2)), measures)

    @classmethod
    def point(cls) -> Self:
        """One piece with no extent, for what depends on time alone."""
        return cls(np.zeros(1, int), np.ones((1, 1, 1)), np.zeros((1, 1, 1)), np.ones(1), np.zeros((1, 2)), np.ones(1))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        return type(self)(*(array[rows] for array in vars(self).values()))

    def during(self, spans: np.ndarray) -> Self:
        """Each piece over each of some spans of time (m, 2)."""
        copies, spans = self[np.arange(len(self)).repeat(len(spans))], np.tile(spans, (len(self), 1))
        return replace(copies, spans=spans, measures=copies.measures * (spans[:, 1] - spans[:, 0]))

    @property
    def lengths(self) -> np.ndarray:
        """(n, edges) the length of each edge."""
        a, b = _ends(self.corners.shape[1])
        return np.asarray(np.linalg.norm(self.nodes[:, a] - self.nodes[:, b], axis=2))

    def places(self, weights: np.ndarray) -> np.ndarray:
        """The points (n, q, d) with weights (n, q, k) or (q, k) on each piece's vertices."""
        a, b = _ends(weights.shape[-1])
        shapes = np.concatenate([weights * (2 * weights - 1), 4 * weights[..., a] * weights[..., b]], axis=-1)
        return np.asarray(self.nodes[:, :1] + shapes @ (self.nodes - self.nodes[:, :1]))

    def values(self, expression: Expr, places: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """(n, m, q) an expression's values at places (n, q, d), at shares (m,) of the way through each span."""
        times = self.spans[:, :1] * (1 - moments) + self.spans[:, 1:] * moments
        state = {axis: places[:, None, :, i] for i, axis in enumerate(AXES[: places.shape[2]])}
        state["x"] = np.broadcast_to(state["x"], (len(self), len(moments), places.shape[1]))
        return np.asarray(evaluate([expression], state | {"t": times[:, :, None]})[0])

    def halved(self) -> Self:
        """Both halves of each piece, cut across its longest edge."""
        rows, halves = np.arange(len(self)), []
        k = self.corners.shape[1]
        a, b = _ends(k)[:, self.lengths.argmax(axis=1)]
        for moved in (a, b):
            weights = np.tile(np.eye(k), (len(self), 1, 1))
            weights[rows, moved] = (weights[rows, a] + weights[rows, b]) / 2
            corners, nodes = weights @ self.corners, self.places(_with_middles(weights))
            halves.append(type(self)(self.owners, corners, nodes, self.shares / 2, self.spans, self.measures / 2))
        return self.joined(halves)

    def halved_in_time(self) -> Self:
        knots = np.column_stack([self.spans[:, 0], self.spans.mean(axis=1), self.spans[:, 1]])
        return self.joined([replace(self, spans=knots[:, i : i + 2], measures=self.measures / 2) for i in (0, 1)])

    def boxes(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The least and greatest of each coordinate, and of t, in each piece."""
        hull = _control_points(np.ascontiguousarray(self.nodes.transpose(1, 2, 0)), self.corners.shape[1])
        boxes = zip(AXES, zip(hull.min(axis=0), hull.max(axis=0), strict=True), strict=False)
        return dict(boxes) | {"t": (self.spans[:, 0], self.spans[:, 1])}

    def encloser(self) -> Encloser:
        """Interval arithmetic on the pieces, which knows that a jump along a piece's side does not cut it."""
        return Encloser(self.boxes(), lambda switch, rows: self[rows]._sides(switch))

    def _sides(self, switch: Expr) -> tuple[np.ndarray, np.ndarray]:
        """Bounds (n,) on the shares of each piece in which a smooth switch is positive, and negative."""
        k, moments = self.corners.shape[1], np.linspace(0, 1, 3 if np.ptp(self.spans, axis=1).any() else 1)
        values = self.values(switch, self.nodes, moments).T
        change = np.ptp(values, axis=(0, 1))
        hull = _control_points(values, k)
        bend = np.abs(hull - values).max(axis=(0, 1))
        if len(moments) > 1:
            bend += np.abs(values[:, 1] - values[:, ::2].mean(axis=1)).max(axis=0)
            hull[:, 1] = 2 * hull[:, 1] - hull[:, ::2].mean(axis=1)
        flat, zero = bend <= _BENT * change, _ROUNDING * change * (k > 1)
        touches = (np.abs(values[:k]) <= zero).any(axis=(0, 1))
        # A small ball about a vertex touches it too, but there the switch leaves zero with no slope.
        touches &= ~((np.abs(hull) <= zero) & (np.abs(values) > zero)).any(axis=(0, 1)) | flat
        shares = []
        for sign in (1, -1):
            lifted = sign * values[:k] + 2 * bend
            over, under = np.maximum(lifted, 0)[:, None], np.minimum(lifted, 0)[None]
            caps = np.where(under < 0, over / (over - under), over > 0).prod(axis=1).sum(axis=0).max(axis=0)
            absent = (sign * hull).max(axis=(0, 1)) <= np.where(touches, zero, -bend)
            shares.append(np.where(absent, 0, np.where(flat, np.minimum(caps, 1), 1)))
        return shares[0], shares[1]


def _control_points(nodal: np.ndarray, corners: int) -> np.ndarray:
    """The Bézier coefficients of quadratics with values (nodes, ...). Each lies between its least and greatest."""
    a, b = _ends(corners)
    return np.concatenate([nodal[:corners], 2 * nodal[corners:] - (nodal[a] + nodal[b]) / 2])


def _flat_measures(vertices: np.ndarray) -> np.ndarray:
    spans = vertices[:, 1:] - vertices[:, :1]
    return np.asarray(np.sqrt(np.abs(np.linalg.det(spans @ spans.swapaxes(1, 2)))) / max(spans.shape[1], 1))
