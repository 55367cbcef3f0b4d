"""Local refinement by longest-edge bisection, which remembers where each piece lies in the mesh that it came from."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from femsets.mesh.mesh import Mesh
from femsets.mesh.simplex import EDGES, SIDES, reference_nodes, to_barycentric
from femsets.mesh.sites import Sites

_SHIFT = 32
"""An edge's key holds its lower vertex in the bits above this one, and its higher vertex below."""
_PERIOD_STEPS = 7.31
"""Shifts between copies are rounded to the shortest over this, which no simple ratio puts between two steps."""
_COINCIDENT = 1e-9
"""Of the mesh's size. Copies that are nearer than this are in one place, as on the two sides of a contact."""
_SCRAMBLE = np.array([0x2545F4914F6CDD1D, 0x5851F42D4C957F2D, 0x14057B7EF767814F])
"""Odd multipliers that spread a shift's steps along each axis over all the bits of a key."""


@dataclass(frozen=True, eq=False)
class Subdivision:
    """A conforming mesh of pieces of the cells of `coarse`. The pieces of a curved cell are curved with it.

    The pieces are the leaves of a binary tree over each cell, whose node number is the cell's own.
    edges: (nodes,) the local edge that each node is cut at, or -1 for a leaf.
    links: (nodes,) a node's first child, which the second follows, or a leaf's piece.
    cells: (pieces, d + 1) vertex ids, those of `coarse` first.
    masters: (vertices,) one id for all the vertices that are copies of each other, as across a periodic pair.
    cuts: (vertices,) where copies are turned, a bit for each face of a turned pair that the vertex is on.
    axial: (d, d) projects a vector on what those turns leave alone.
    """

    coarse: Mesh
    edges: np.ndarray
    links: np.ndarray
    cells: np.ndarray
    masters: np.ndarray
    cuts: np.ndarray | None = None
    axial: np.ndarray | None = None

    @classmethod
    def whole(cls, mesh: Mesh, masters: np.ndarray | None = None) -> Self:
        """Every cell in one piece. Edges that `masters` shows to be copies of each other will be cut alike."""
        count = len(mesh.cells)
        masters = np.arange(len(mesh.points)) if masters is None else masters
        return cls(mesh, np.full(count, -1, dtype=np.int8), np.arange(count), mesh.cells.astype(np.int64), masters)

    @property
    def roots(self) -> np.ndarray:
        """(pieces,) the cell of `coarse` that each piece is part of."""
        return self._leaves[0]

    @property
    def corners(self) -> np.ndarray:
        """(pieces, d + 1, d) each piece's vertices, in the reference coordinates of its root."""
        return self._leaves[1]

    @cached_property
    def mesh(self) -> Mesh:
        """The pieces as a mesh, with no groups."""
        coarse, dim = self.coarse, self.coarse.dim
        if len(self.cells) == len(coarse.cells):
            return coarse
        curved = coarse.midpoints is not None
        places = to_barycentric(reference_nodes(dim)[: None if curved else dim + 1]) @ self.corners
        nodes = coarse.map(self.roots.repeat(places.shape[1]), places.reshape(-1, dim)).reshape(places.shape)
        points = np.empty((len(self.masters), dim))
        points[self.cells] = nodes[:, : dim + 1]
        if not curved:
            return Mesh(points, self.cells)
        a, b = np.array(EDGES[dim]).T
        straight = (points[self.cells[:, a]] + points[self.cells[:, b]]) / 2
        return Mesh(points, self.cells, np.where(coarse.curved[self.roots, None, None], nodes[:, dim + 1 :], straight))

    @cached_property
    def root_facets(self) -> np.ndarray:
        """(facets of `mesh`,) the facet of `coarse` that each lies in, or -1 for one inside a cell."""
        dim, pieces, sides = self.coarse.dim, self.mesh.facet_cells[:, 0], self.mesh.facet_sides[:, 0]
        corners = self.corners[pieces[:, None], SIDES[dim][sides]]
        # Halving is exact in floating point, so a vertex on a side has a coordinate of exactly zero.
        on_side = (to_barycentric(corners.reshape(-1, dim)).reshape(len(pieces), dim, dim + 1) == 0).all(axis=1)
        return np.where(on_side.any(axis=1), self.coarse.cell_facets[self.roots[pieces], on_side.argmax(axis=1)], -1)

    def pieces_of(self, cells: np.ndarray) -> np.ndarray:
        """The pieces, ascending, of some cells of `coarse`."""
        return np.flatnonzero(np.isin(self.roots, cells))

    def facets_of(self, facets: np.ndarray) -> np.ndarray:
        """The facets of `mesh`, ascending, that lie in some facets of `coarse`."""
        return np.flatnonzero(np.isin(self.root_facets, facets))

    def descend(self, sites: Sites) -> Sites:
        """Sites of `coarse` as sites of `mesh`. One on the side between two pieces always goes to the same one."""
        nodes, weights = sites.cells.astype(np.int64), to_barycentric(sites.reference)
        ends, rows = np.array(EDGES[self.coarse.dim]), np.arange(len(sites))
        while len(rows := rows[self.edges[nodes[rows]] >= 0]):
            a, b = ends[self.edges[nodes[rows]]].T
            second = weights[rows, b] > weights[rows, a]
            kept, moved = np.where(second, b, a), np.where(second, a, b)
            weights[rows, kept] -= weights[rows, moved]
            weights[rows, moved] *= 2
            nodes[rows] = self.links[nodes[rows]] + second
        return Sites(self.links[nodes], weights[:, 1:], sites.points)

    def ascend(self, sites: Sites) -> Sites:
        """Sites of `mesh` as sites of `coarse`."""
        reference = np.einsum("nk,nkd->nd", to_barycentric(sites.reference), self.corners[sites.cells])
        return Sites(self.roots[sites.cells], reference, sites.points)

    def bisected(self, times: np.ndarray) -> tuple["Subdivision", np.ndarray]:
        """Each piece cut `times` (pieces,) in a row, and its neighbours as often as keeps the mesh conforming.

        Also returns the piece of this subdivision that each of the new one's is part of.
        """
        cutter = _Cutter(self, times)
        while cutter.cut():
            pass
        edges, links = np.concatenate(cutter.edges), np.concatenate(cutter.links)
        for nodes, local, children in cutter.cuts:
            edges[nodes], links[nodes] = local, children
        links[cutter.nodes] = np.arange(len(cutter.nodes))
        pieces = Subdivision(self.coarse, edges, links, cutter.cells, cutter.masters, cutter.faces, self.axial)
        return pieces, cutter.parents

    def arrays(self) -> dict[str, np.ndarray]:
        """Plain arrays that, with `coarse`, restore the subdivision."""
        wide = {name: getattr(self, name).astype(np.int32) for name in ("links", "cells", "masters")}
        turned = {} if self.cuts is None or self.axial is None else {"cuts": self.cuts, "axial": self.axial}
        return {"edges": self.edges} | wide | turned

    @classmethod
    def from_arrays(cls, coarse: Mesh, arrays: Mapping[str, np.ndarray]) -> Self:
        links, cells, masters = (arrays[name].astype(np.int64) for name in ("links", "cells", "masters"))
        return cls(coarse, arrays["edges"], links, cells, masters, arrays.get("cuts"), arrays.get("axial"))

    @cached_property
    def _leaves(self) -> tuple[np.ndarray, np.ndarray]:
        dim, count = self.coarse.dim, len(self.coarse.cells)
        roots, corners = np.empty(len(self.cells), dtype=np.int64), np.empty((len(self.cells), dim + 1, dim))
        nodes = owners = np.arange(count)
        places = np.broadcast_to(np.eye(dim + 1)[:, 1:], (count, dim + 1, dim))
        while len(nodes):
            leaf = self.edges[nodes] < 0
            roots[self.links[nodes[leaf]]], corners[self.links[nodes[leaf]]] = owners[leaf], places[leaf]
            nodes, owners, places = nodes[~leaf], owners[~leaf], places[~leaf]
            (a, b), rows = np.array(EDGES[dim])[self.edges[nodes]].T, np.arange(len(nodes))
            places = np.concatenate(_halves(places, a, b, (places[rows, a] + places[rows, b]) / 2))
            nodes, owners = np.r_[self.links[nodes], self.links[nodes] + 1], np.tile(owners, 2)
        return roots, corners


def _halves(vertices: np.ndarray, a: np.ndarray, b: np.ndarray, middles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The half of each simplex that keeps its vertex `a`, and the half that keeps `b`. Both keep its orientation."""
    first, second, rows = vertices.copy(), vertices.copy(), np.arange(len(vertices))
    first[rows, b] = second[rows, a] = middles
    return first, second


def _keys(ends: np.ndarray) -> np.ndarray:
    return np.asarray(np.minimum(ends[..., 0], ends[..., 1]) << _SHIFT | np.maximum(ends[..., 0], ends[..., 1]))


class _Cutter:
    """Rivara's algorithm, a generation at a time: a piece with any doomed edge is cut at its own longest.

    All pieces rank the edges alike, so the two pieces at a facet cut it alike.
    """

    def __init__(self, start: Subdivision, times: np.ndarray) -> None:
        self.ends = np.array(EDGES[start.coarse.dim])
        self.points, self.cells, self.masters = start.mesh.points, start.cells, start.masters
        self.owed, self.parents = np.asarray(times, dtype=np.int64), np.arange(len(start.cells))
        self.nodes = np.empty(len(start.cells), dtype=np.int64)
        self.nodes[start.links[start.edges < 0]] = np.flatnonzero(start.edges < 0)
        self.edges, self.links = [start.edges], [start.links]
        self.cuts: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self.halved = self.middles = np.empty(0, dtype=np.int64)
        """The keys of the edges that have a vertex in their middle, and those vertices."""
        self.doomed = np.empty(0, dtype=np.int64)
        """Their keys by `_shared_keys`, so that the copies of a cut edge are cut too."""
        self.touched = np.zeros(len(self.points), dtype=bool)
        """Marks the masters of their ends."""
        shifts = np.linalg.norm(self.points - self.points[self.masters], axis=1)
        self.step = shifts[shifts > _COINCIDENT * start.coarse.extent].min(initial=np.inf) / _PERIOD_STEPS
        self.faces, self.axial = start.cuts, start.axial

    def cut(self) -> bool:
        """Cut one generation. False once the mesh is conforming and no piece is owed a cut."""
        near = np.flatnonzero((self.owed > 0) | (self.touched[self.masters[self.cells]].sum(axis=1) > 1))
        ends = self.cells[near][:, self.ends]
        shared = self._shared_keys(ends)
        due = (self.owed[near] > 0) | np.isin(shared, self.doomed).any(axis=1)
        if not due.any():
            return False
        rows, ends, shared = near[due], ends[due], shared[due]
        # Lengths that differ by rounding alone count as equal, so that copies of an edge get the same rank.
        squares = np.square(self.points[ends[..., 0]] - self.points[ends[..., 1]]).sum(axis=2)
        local = np.lexsort((_keys(ends), shared, np.floor(np.log(squares) * 97.3 + 0.37)), axis=1)[:, -1]
        middles = self._middles(ends[np.arange(len(rows)), local])
        first, second = _halves(self.cells[rows], self.ends[local, 0], self.ends[local, 1], middles)
        children = sum(map(len, self.edges)) + 2 * np.arange(len(rows))
        self.cuts.append((self.nodes[rows], local, children))
        self.edges.append(np.full(2 * len(rows), -1, dtype=np.int8))
        self.links.append(np.zeros(2 * len(rows), dtype=np.int64))
        self.cells, self.nodes = np.vstack([self.cells, second]), np.r_[self.nodes, children + 1]
        self.owed, self.parents = np.r_[self.owed, self.owed[rows] - 1], np.r_[self.parents, self.parents[rows]]
        self.cells[rows], self.nodes[rows] = first, children
        self.owed[rows] -= 1
        return True

    def _shared_keys(self, ends: np.ndarray) -> np.ndarray:
        """Keys of edges (..., 2) that are equal for copies, and for no others.

        The masters alone do not tell: where a period is one or two cells long, edges between the same masters differ
        in how they wind around it.
        """
        masters = self.masters[ends]
        if self.step == np.inf:
            return _keys(masters)
        shifts = self.points[ends] - self.points[masters]
        offsets, turned = shifts[..., 1, :] - shifts[..., 0, :], np.zeros(masters.shape[:-1], dtype=np.int64)
        if self.faces is not None and self.axial is not None:
            # On a turned face, only the winding along the axis is the same for every copy.
            turned -= (self.faces[ends[..., 0]] & self.faces[ends[..., 1]]) != 0
            offsets = np.where(turned[..., None], offsets @ self.axial, offsets)
        steps = np.rint(offsets / self.step).astype(np.int64)
        winding, direction = steps @ _SCRAMBLE[: steps.shape[-1]], np.sign(masters[..., 1] - masters[..., 0])
        return np.asarray(_keys(masters) ^ np.where(direction, direction * winding, np.abs(winding)) ^ turned)

    def _middles(self, ends: np.ndarray) -> np.ndarray:
        """The vertex in the middle of each edge (n, 2), which is added if it is new."""
        keys, first = np.unique(_keys(ends), return_index=True)
        new = ~np.isin(keys, self.halved)
        added = ends[first[new]]
        self.middles = np.r_[self.middles, len(self.points) + np.arange(len(added))]
        self.halved, self.doomed = np.r_[self.halved, keys[new]], np.r_[self.doomed, self._shared_keys(added)]
        _, earliest, copies = np.unique(self.doomed, return_index=True, return_inverse=True)
        self.masters = np.r_[self.masters, self.middles[earliest[copies[len(copies) - len(added) :]]]]
        self.points = np.vstack([self.points, self.points[added].mean(axis=1)])
        if self.faces is not None:
            self.faces = np.r_[self.faces, self.faces[added[:, 0]] & self.faces[added[:, 1]]]
        self.touched = np.r_[self.touched, np.zeros(len(added), dtype=bool)]
        self.touched[self.masters[added]] = True
        order = np.argsort(self.halved)
        return np.asarray(self.middles[order[np.searchsorted(self.halved, _keys(ends), sorter=order)]])
