"""The simplices that the page draws: a small mesh subdivided to show its curved fields, and a large one thinned."""

from dataclasses import dataclass

import numpy as np

from femsets.mesh import CHILDREN, Mesh, Sites
from femsets.mesh.simplex import SIDES, to_barycentric
from femsets.physics import Problem

_SMOOTH = {1: 400, 2: 12_000, 3: 32_000}  # simplices, up to which cells are subdivided
_MOST = {1: 4_000, 2: 60_000, 3: 100_000}  # simplices, beyond which vertices are merged
_DEEPEST = {1: 8, 2: 4, 3: 3}  # subdivisions
_IN_TIME = 4  # Every node is stored at many times, so a 2D or 3D transient gets this many times fewer simplices.
_OVER_RANGES = 2  # Likewise for the modes of a case with ranges.


@dataclass(frozen=True, eq=False)
class Sketch:
    """Straight simplices that stand for a mesh. Materials share no nodes, so that a field can jump between them.

    points: (n, d) where the nodes are drawn, and `sites` (n,) where their values are taken.
    cells: (k, d + 1) nodes, and `owners` (k,) the mesh's cell that each stands for.
    sides: (f, d) nodes on the outside or in a boundary group, and `facets` (f,) the mesh's facet that each stands for.
    merged: (nv,) the vertex that each of the mesh's was merged into, or None where every cell is drawn.
    """

    points: np.ndarray
    sites: Sites
    cells: np.ndarray
    owners: np.ndarray
    sides: np.ndarray
    facets: np.ndarray
    merged: np.ndarray | None = None

    def peaks(self, mesh: Mesh, errors: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The errors (nc,) to show on `cells`. Where cells were merged it is the largest nearby, so none is hidden."""
        if self.merged is None:
            return errors[cells]
        largest = np.zeros(len(mesh.points))
        np.maximum.at(largest, self.merged[mesh.cells[:, 0]], errors)
        return largest[self.merged[mesh.cells[cells]]].max(axis=1)


def sketch(problem: Problem) -> Sketch:
    """The finest sketch that keeps the page small."""
    mesh = problem.mesh
    share = 1 if mesh.dim == 1 else _IN_TIME if problem.transient else _OVER_RANGES if problem.ranges else 1
    facets = np.unique(np.concatenate([mesh.exterior, *mesh.boundaries.values()]))
    if len(mesh.cells) > _MOST[mesh.dim] // share:
        return _thinned(problem, facets, _MOST[mesh.dim] // share)
    levels = int(np.log2(_SMOOTH[mesh.dim] / share / len(mesh.cells)) // mesh.dim)
    return _subdivided(problem, facets, int(np.clip(levels, 0, _DEEPEST[mesh.dim])))


def _subdivided(problem: Problem, facets: np.ndarray, levels: int) -> Sketch:
    mesh, dim = problem.mesh, problem.mesh.dim
    children = np.array([to_barycentric(corners) for corners in CHILDREN[dim]])
    weights = np.eye(dim + 1)[None]  # (piece, its corner, the cell's vertex)
    for _ in range(levels):
        weights = (children @ weights[:, None]).reshape(-1, dim + 1, dim + 1)
    counts = np.rint(weights * 2**levels).astype(int).reshape(-1, dim + 1)
    lattice, pieces = np.unique(counts, return_inverse=True, axis=0)
    pieces = pieces.reshape(-1, dim + 1)

    # A node is known by its weight on each vertex. Its place would join the two faces of a crack.
    shares = np.where(lattice > 0, mesh.cells[:, None].astype(np.int64) * (2**levels + 1) + lattice, -1)
    keys = np.column_stack([np.sort(shares).reshape(-1, dim + 1), np.repeat(problem.material_of, len(lattice))])
    _, first, nodes = np.unique(keys, return_index=True, return_inverse=True, axis=0)
    nodes = nodes.reshape(len(mesh.cells), len(lattice))
    sites = mesh.sites(first // len(lattice), lattice[first % len(lattice), 1:] / 2**levels)

    faces = pieces[:, SIDES[dim]].reshape(-1, dim)
    on_side = np.array([faces[(lattice[faces, side] == 0).all(axis=1)] for side in range(dim + 1)])
    sides = nodes[mesh.facet_cells[facets, 0][:, None, None], on_side[mesh.facet_sides[facets, 0]]]
    return Sketch(
        sites.points,
        sites,
        nodes[:, pieces].reshape(-1, dim + 1),
        np.repeat(np.arange(len(mesh.cells)), len(pieces)),
        sides.reshape(-1, dim),
        np.repeat(facets, on_side.shape[1]),
    )


def _thinned(problem: Problem, facets: np.ndarray, most: int) -> Sketch:
    """Vertex clustering. The outside is thinned apart from the cells, so that a wall thinner than the grid stays."""
    mesh, dim = problem.mesh, problem.mesh.dim
    pitch = (mesh.measure / most) ** (1 / dim) * (1 + dim / 3)
    while True:
        merged = _merged(mesh, facets, pitch)
        owners, kept = _survivors(merged[mesh.cells]), facets[_survivors(merged[mesh.facets[facets]])]
        if (excess := max(len(owners), len(kept)) / most) <= 1:
            break
        pitch *= 1.1 * excess ** (1 / dim)

    # Each node takes its value at its own vertex, or failing that at a nearby one of the same material.
    side_owners, materials = mesh.facet_cells[kept, 0], len(problem.materials)
    keys = merged[mesh.cells] * materials + problem.material_of[:, None]
    drawn = np.concatenate([owners, side_owners])
    exact = np.flatnonzero(merged[mesh.cells] == mesh.cells)
    corners = np.concatenate([exact, (drawn[:, None] * (dim + 1) + np.arange(dim + 1)).ravel()])
    corners = corners[np.isin(keys.ravel()[corners], keys[drawn])]
    nodes, first = np.unique(keys.ravel()[corners], return_index=True)
    cells, local = np.divmod(corners[first], dim + 1)
    sides = keys[side_owners[:, None], SIDES[dim][mesh.facet_sides[kept, 0]]]
    return Sketch(
        mesh.points[nodes // materials],
        mesh.sites(cells, np.eye(dim + 1, dim, k=-1)[local]),
        np.searchsorted(nodes, keys[owners]),
        owners,
        np.searchsorted(nodes, sides),
        kept,
        merged,
    )


def _merged(mesh: Mesh, facets: np.ndarray, pitch: float) -> np.ndarray:
    """The vertex (nv,) that stands for each one's box in a grid: that on most sides of the part, then the central."""
    place = (mesh.points - mesh.points.min(axis=0)) / pitch
    boxes = np.floor(place).astype(np.int64)
    keys = np.ravel_multi_index(tuple(boxes.T), boxes.max(axis=0) + 1)
    corners = mesh.points[mesh.facets[facets]]
    # The Gram matrix of a facet's edges tells a flat surface, where it has rank d − 1, from a ridge or a corner.
    spans = corners[:, 1:] - corners[:, :1]
    spans /= np.linalg.norm(spans, axis=2, keepdims=True)
    tangents = np.zeros((len(mesh.points), mesh.dim, mesh.dim))
    np.add.at(tangents, mesh.facets[facets], (spans.swapaxes(1, 2) @ spans)[:, None])
    outer, rank = np.unique(mesh.facets[facets]), np.zeros(len(mesh.points), dtype=int)
    rank[outer] = 1 + np.linalg.matrix_rank(tangents[outer], rtol=0.02, hermitian=True)
    order = np.lexsort((np.linalg.norm(place - boxes - 0.5, axis=1), -rank))
    used, first = np.unique(keys[order], return_index=True)
    return np.asarray(order[first][np.searchsorted(used, keys)])


def _survivors(simplices: np.ndarray) -> np.ndarray:
    """The rows of simplices (n, m) whose vertices all differ, one of each that are alike."""
    ordered = np.sort(simplices, axis=1)
    whole = np.flatnonzero((np.diff(ordered, axis=1) > 0).all(axis=1))
    return whole[np.unique(ordered[whole], return_index=True, axis=0)[1]]
