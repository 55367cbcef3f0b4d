"""Patches: connected sets of cells of one material, or of pieces of cells, and how they are halved."""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from femsets.mesh import Mesh, Subdivision
from femsets.physics import Problem

_FIRST_CELLS = {1: 4, 2: 24, 3: 32}
"""The cells in a patch at the start. Larger patches only add rounds, whose cost is then all quadrature. Empirical."""
_FIRST_COUNT = 4, 256
"""Bounds on the number of patches at the start, so that the first round is cheap on any mesh."""
_FRAGMENT = 0.25
"""A part that a cut leaves loose joins its neighbour if it has under this share of its half's largest part."""
_SMOOTHING = 3
"""Sweeps that move cells across a cut to shorten it. A ragged cut needs a stiffer penalty, which costs accuracy."""
_FEWEST_TO_SMOOTH = 5


@dataclass(frozen=True, eq=False)
class Patches:
    """A patch number `labels (pieces,)` for each piece of a subdivision of the mesh."""

    subdivision: Subdivision
    labels: np.ndarray

    @cached_property
    def counts(self) -> np.ndarray:
        """`(patches,)` how many pieces each has."""
        return np.bincount(self.labels)

    def __len__(self) -> int:
        return len(self.counts)

    @classmethod
    def first(cls, problem: Problem, subdivision: Subdivision) -> "Patches":
        """Patches of about equally many pieces."""
        mesh = subdivision.mesh
        size = len(mesh.cells) / np.clip(len(mesh.cells) / _FIRST_CELLS[mesh.dim], *_FIRST_COUNT)
        links = _Links.of(problem, subdivision)
        labels = links.components(problem.material_of[subdivision.roots])
        while (large := np.bincount(labels)[labels] > max(size * 2**0.5, 1)).any():
            labels = _halved(mesh, links, labels, large)
        return cls(subdivision, _in_spatial_order(mesh, labels))

    def split(self, problem: Problem, times: np.ndarray) -> "Patches":
        """Each patch halved `times (patches,)` in a row. A patch of one piece is halved by bisecting that piece."""
        subdivision, labels, owed = self.subdivision, self.labels, times[self.labels]
        links = _Links.of(problem, subdivision)
        while owed.max() > 0:
            if (lone := (owed > 0) & (np.bincount(labels)[labels] == 1)).any():
                subdivision, parents = subdivision.bisected(lone)
                labels, owed, links = labels[parents], owed[parents], _Links.of(problem, subdivision)
            labels, owed = _halved(subdivision.mesh, links, labels, owed > 0), owed - 1
        return Patches(subdivision, _in_spatial_order(subdivision.mesh, labels))


@dataclass(frozen=True, eq=False)
class _Links:
    """The pairs of pieces `first, second (n,)` across whose facet of this `area (n,)` the solution is smooth."""

    first: np.ndarray
    second: np.ndarray
    areas: np.ndarray

    @classmethod
    def of(cls, problem: Problem, subdivision: Subdivision) -> "_Links":
        mesh = subdivision.mesh
        smooth = mesh.facet_cells[:, 1] >= 0
        conditions = np.concatenate([np.empty(0, dtype=int), *(c.facets for c in problem.conditions)])
        if len(inside := conditions[problem.mesh.facet_cells[conditions, 1] >= 0]):
            smooth[subdivision.facets_of(inside)] = False
        corners = mesh.points[mesh.facets[smooth]]
        spans = corners[:, 1:] - corners[:, :1]
        first, second = mesh.facet_cells[smooth].T
        return cls(first, second, np.sqrt(np.abs(np.linalg.det(spans @ spans.swapaxes(1, 2)))))

    def where(self, kept: np.ndarray) -> "_Links":
        return _Links(self.first[kept], self.second[kept], self.areas[kept])

    def components(self, labels: np.ndarray) -> np.ndarray:
        """New labels that part the pieces of each label into connected sets."""
        inner = self.where(labels[self.first] == labels[self.second])
        graph = coo_array((np.ones(len(inner.first)), (inner.first, inner.second)), shape=(len(labels),) * 2)
        return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)


def _halved(mesh: Mesh, links: _Links, labels: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Labels with each patch of the `chosen (pieces,)` cut in two, or in more if a half is not connected."""
    inner = links.where(chosen[links.first] & (labels[links.first] == labels[links.second]))
    halves = 2 * labels + _best_sides(mesh, inner, labels, np.flatnonzero(chosen))
    here, there = np.r_[inner.first, inner.second], np.r_[inner.second, inner.first]
    areas = np.tile(inner.areas, 2)
    for side in (0, 1) * _SMOOTHING:
        gains = np.bincount(here, np.where(halves[here] == halves[there], -areas, areas), len(labels))
        moving = (gains > 0) & (halves % 2 == side)
        staying = np.bincount(halves, ~moving)[halves]
        halves[moving & (staying >= _FEWEST_TO_SMOOTH)] ^= 1

    parts = links.components(halves)
    sizes, largest = np.bincount(parts)[parts], np.zeros(halves.max() + 1)
    np.maximum.at(largest, halves, sizes)
    loose = sizes < _FRAGMENT * largest[halves]
    while (adopted := loose[here] & ~loose[there]).any():
        parts[here[adopted]], loose[here[adopted]] = parts[there[adopted]], False
    return np.asarray(np.unique(parts, return_inverse=True)[1])


def _best_sides(mesh: Mesh, inner: _Links, labels: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """`(all pieces,)` the side of the smallest cut that halves each patch of `pieces`, among planes of many slopes.

    The smallest cut parts a rib from its plate, and leaves compact halves.
    """
    own = np.unique(labels[pieces], return_inverse=True)[1]
    counts, points = np.bincount(own), mesh.centroids[pieces]
    points = points - (np.column_stack([np.bincount(own, axis) for axis in points.T]) / counts[:, None])[own]
    moments = np.column_stack([np.bincount(own, a * b) for a in points.T for b in points.T])
    axes = np.linalg.eigh(moments.reshape(-1, mesh.dim, mesh.dim))[1]
    heights = np.hstack([np.einsum("ni,nij->nj", points, axes[own])[:, ::-1], points @ _slopes(mesh.dim).T])
    starts = np.cumsum(counts) - counts
    upper = np.arange(len(own)) - starts.repeat(counts) >= (counts // 2).repeat(counts)
    sides, owners = np.zeros((heights.shape[1], len(labels)), dtype=bool), np.zeros(len(labels), dtype=np.int64)
    owners[pieces], areas = own, []
    for side, height in zip(sides, heights.T, strict=True):
        side[pieces[np.lexsort((height, own))]] = upper
        crossed = side[inner.first] != side[inner.second]
        areas.append(np.bincount(owners[inner.first], inner.areas * crossed, len(counts)))
    return np.asarray(sides[np.argmin(areas, axis=0)[owners], np.arange(len(labels))])


@cache
def _slopes(dim: int) -> np.ndarray:
    """The normals of a cube's faces and of the planes through its opposite edges."""
    every = [v for v in product((1, 0, -1), repeat=dim) if v > (0,) * dim and np.count_nonzero(v) <= 2]
    return np.array(every, dtype=float)


def _in_spatial_order(mesh: Mesh, labels: np.ndarray) -> np.ndarray:
    """The patches renumbered along the mesh's longest axis, so that assembly soon meets each one's neighbours."""
    along = mesh.centroids[:, np.ptp(mesh.points, axis=0).argmax()]
    return np.asarray(np.argsort(np.argsort(np.bincount(labels, along) / np.bincount(labels), kind="stable"))[labels])
