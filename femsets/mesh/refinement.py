"""Uniform refinement."""

import numpy as np

from femsets.mesh.simplex import EDGES, SIDES, bubbles, quadratic_nodes, reference_nodes, to_barycentric
from femsets.mesh.triangulation import Triangulation

_CHILD_NODES = {
    1: [[0, 2], [2, 1]],
    2: [[0, 3, 5], [3, 1, 4], [5, 4, 2], [4, 5, 3]],
    # Bey's ordering, under which repeated refinement makes only three shapes of tetrahedron.
    3: [[0, 4, 6, 7], [4, 1, 5, 8], [6, 5, 2, 9], [7, 8, 9, 3], [4, 6, 7, 8], [5, 6, 4, 8], [6, 7, 8, 9], [8, 5, 6, 9]],
}
CHILDREN = {dim: reference_nodes(dim)[np.array(nodes)] for dim, nodes in _CHILD_NODES.items()}
"""(2^d, d + 1, d) the vertices of each child in its parent's reference coordinates."""


def split_cells(mesh: Triangulation) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The points, cells and midpoints that splitting every cell at its mid-edge nodes gives.

    The children's maps are restrictions of the parent's.
    """
    dim, edges = mesh.dim, np.array(EDGES[mesh.dim])
    nodes, ends, first = quadratic_nodes(mesh.cells, len(mesh.points))
    middles = mesh.points[ends].mean(axis=1) if mesh.midpoints is None else mesh.midpoints.reshape(-1, dim)[first]
    points = np.concatenate([mesh.points, middles])
    cells = nodes[:, np.array(_CHILD_NODES[dim])].reshape(-1, dim + 1)
    midpoints = None
    if mesh.bulges is not None:
        a, b = (CHILDREN[dim][:, end].reshape(-1, dim) for end in edges.T)
        inherited = bubbles((a + b) / 2) - (bubbles(a) + bubbles(b)) / 2
        midpoints = (points[cells[:, edges[:, 0]]] + points[cells[:, edges[:, 1]]]) / 2
        midpoints += (inherited @ mesh.bulges).reshape(midpoints.shape)
    return points, cells, midpoints


def child_cells(cells: np.ndarray, dim: int) -> np.ndarray:
    """The ids (n · 2^d,) that the children of cells (n,) have after `split_cells`."""
    return (cells[:, None] * 2**dim + np.arange(2**dim)).ravel()


def child_facets(coarse: Triangulation, fine: Triangulation, facets: np.ndarray) -> np.ndarray:
    """The sorted ids of the facets of `fine` that tile these `facets` of `coarse`, which it was split from."""
    children, sides = _child_sides(coarse.dim)[coarse.facet_sides[facets, 0]].transpose(2, 0, 1)
    return np.sort(fine.cell_facets[coarse.facet_cells[facets, :1] * 2**coarse.dim + children, sides], axis=None)


def _child_sides(dim: int) -> np.ndarray:
    """(d + 1, 2^(d - 1), 2) the pairs of a child and its side that tile each side of the parent."""
    weights = to_barycentric(CHILDREN[dim].reshape(-1, dim)).reshape(2**dim, dim + 1, dim + 1)
    on_side = (weights[:, SIDES[dim]] == 0).all(axis=2)
    return np.stack([np.argwhere(on_side[:, :, side]) for side in range(dim + 1)])
