"""Where a case's expressions are checked: at points spread over cells and facets, and close to their vertices."""

from itertools import product

import numpy as np

from femsets.mesh import Mesh, Quadrature, facet_points

_BUDGET = 50_000
# Not at the vertices themselves, where a sound coefficient may be zero or a sound source infinite.
_INSET = 1e-3


def cell_samples(mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    """Points (n, d) inside the cells."""
    rows, barycentric = _spread(mesh.cells[cells])
    return mesh.map(cells[rows], barycentric[:, 1:])


def facet_samples(mesh: Mesh, facets: np.ndarray) -> Quadrature:
    """Points on the facets, with their normals."""
    rows, barycentric = _spread(mesh.facets[facets])
    return facet_points(mesh, facets[rows], barycentric)


def _spread(simplices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows (n,) of simplices (m, k) and barycentric points (n, k): the centres, and more as the budget allows."""
    count, corners = simplices.shape
    pattern = np.full((1, corners), 1 / corners)
    lattice = np.array([steps for steps in product(range(7), repeat=corners) if sum(steps) == 6]) / 6
    if count * len(lattice) <= _BUDGET:
        pattern = np.vstack([pattern, lattice])
    rows, corner = np.divmod(np.unique(simplices, return_index=True)[1], corners)
    barycentric = np.vstack([np.repeat(pattern, count, axis=0), np.eye(corners)[corner]])
    return np.append(np.tile(np.arange(count), len(pattern)), rows), (1 - _INSET) * barycentric + _INSET / corners
