"""The test functions of the weak residual: the mesh's P1 hats, or a fixed number of broader combinations of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from femsets.mesh import Mesh, Sites
from femsets.mesh.simplex import barycentric_gradients, to_barycentric
from femsets.physics import Problem
from femsets.physics.periodic import vertex_masters
from femsets.sampling.patches import spread_out

_MOST_HATS = {1: 100_000, 2: 20_000, 3: 8_000}
"""By dimension, the most hat functions whose matrix factorises in a second or so."""
_BROAD_FUNCTIONS = 3_000
"""About how many functions replace the hats on a larger mesh, over all the unknowns. Empirical."""
_REACH_MARGIN = 1e-9
"""Widens each reach a little, so that a vertex at the same distance from all its seeds has a bump that is not zero."""


@dataclass(frozen=True, eq=False)
class Space:
    """Per unknown, a matrix `(vertices, functions)` of nodal values, zero on Dirichlet, periodic or open facets.

    The functions are continuous across a contact, so what crosses it drops out of the weak residual.
    """

    bases: tuple[sparse.csr_array, ...]

    @cached_property
    def starts(self) -> np.ndarray:
        """Where each unknown's functions begin among all the functions, and last their number."""
        return np.cumsum([0, *(basis.shape[1] for basis in self.bases)])

    def span(self, unknown: int) -> slice:
        """Where the functions of unknown number `unknown` lie among all the functions."""
        return slice(self.starts[unknown], self.starts[unknown + 1])


def hat_jets(mesh: Mesh, sites: Sites) -> dict[int | None, np.ndarray]:
    """The hats of each site's cell, `(sites, d + 1)`: values under the key None, and derivatives under each axis."""
    slopes = mesh.inverse_jacobians(sites).transpose(1, 2, 0) @ barycentric_gradients(mesh.dim).T
    return {None: to_barycentric(sites.reference), **dict(enumerate(slopes))}


def spread(entries: np.ndarray, vertices: np.ndarray, count: int) -> sparse.csr_array:
    """A sparse matrix `(n, count)` with each row's `entries (n, d + 1)` in the columns `vertices (n, d + 1)`."""
    starts = np.arange(0, entries.size + 1, entries.shape[1])
    return sparse.csr_array((entries.ravel(), vertices.ravel(), starts), shape=(len(entries), count))


def hats(mesh: Mesh, sites: Sites, axis: int | None = None) -> sparse.csr_array:
    """`(sites, vertices)`: every hat function at the sites, or its derivative along `axis`."""
    entries = to_barycentric(sites.reference) if axis is None else hat_jets(mesh, sites)[axis]
    return spread(entries, mesh.cells[sites.cells], len(mesh.points))


def build_space(problem: Problem) -> Space:
    """The problem's test functions: the hats, or on a mesh with too many to factorise quickly, broader ones."""
    mesh = problem.mesh
    masters = vertex_masters(mesh, problem.contacts)
    held = [np.isin(masters, masters[_fixed_vertices(problem, unknown)]) for unknown in problem.unknowns]
    if sum((~fixed).sum() for fixed in held) <= _MOST_HATS[mesh.dim]:
        every = sparse.eye_array(len(mesh.points), format="csr")[masters].tocsc()
        first = masters == np.arange(len(masters))
        return Space(tuple(sparse.csr_array(every[:, first & ~fixed]) for fixed in held))

    count = max(_BROAD_FUNCTIONS // len(held) // (mesh.dim + 1), 2**mesh.dim + 1)
    functions, reach = _partition_of_unity(mesh.points, count)

    def vanishing(fixed: np.ndarray) -> sparse.csr_array:
        tree = KDTree(mesh.points[fixed], compact_nodes=False)
        distance = tree.query(mesh.points, distance_upper_bound=reach.max() / 2)[0]
        return sparse.csr_array(sparse.diags_array(np.minimum(2 * distance / reach, 1)) @ functions)

    # The components of a vector are often held alike, and then share one matrix.
    bases = {key: vanishing(fixed) for key, fixed in {fixed.tobytes(): fixed for fixed in held}.items()}
    return Space(tuple(bases[fixed.tobytes()] for fixed in held))


def _fixed_vertices(problem: Problem, unknown: str) -> np.ndarray:
    """`(vertices,)` whether the test functions of this unknown must vanish at each vertex."""
    held = np.zeros(len(problem.mesh.points), dtype=bool)
    for pair in problem.periodic:
        held[problem.mesh.facets[pair.sides]] = True
    held[problem.mesh.facets[problem.fixed_facets(unknown)]] = True
    held[problem.mesh.facets[problem.open_facets]] |= unknown not in problem.multipliers
    return held


def _partition_of_unity(points: np.ndarray, count: int) -> tuple[sparse.csr_array, np.ndarray]:
    """Shepard bumps around `count` well-spread vertices, each times 1, x, y, z, and the bumps' reach at each vertex.

    The linear factors let the functions turn and bend a slender part, which the bumps alone could only shear.
    """
    total, dim = points.shape
    seeds = points[spread_out(points, count)]
    distances, nearest = KDTree(seeds).query(points, k=min(2**dim + 1, len(seeds)))
    reach = distances[:, -1] * (1 + _REACH_MARGIN)
    bumps = (1 - np.square(distances[:, :-1] / reach[:, None])) ** 2
    bumps /= bumps.sum(1, keepdims=True)
    nearest = nearest[:, :-1]
    factors = np.concatenate([np.ones((*nearest.shape, 1)), points[:, None] - seeds[nearest]], axis=2)
    columns = nearest[..., None] * (dim + 1) + np.arange(dim + 1)
    layout = ((bumps[..., None] * factors).ravel(), columns.ravel(), np.arange(total + 1) * columns[0].size)
    return sparse.csr_array(layout, shape=(total, len(seeds) * (dim + 1))), reach
