"""Carrying a Problem and a solution to a refined mesh, and measuring how far the solution then moves."""

from dataclasses import replace
from math import factorial

import numpy as np
from skfem.quadrature import get_quadrature

from femsets.fem.elements import ELEMENTS, shape_functions
from femsets.fem.space import Space
from femsets.mesh import CHILDREN
from femsets.mesh.simplex import to_barycentric
from femsets.physics import Problem

NEGLIGIBLE = 1e-8  # a spread this far below a field's size is the solvers' rounding

# The factor by which one refinement divides the L2 error of P2 is 8 for a smooth solution, 2.5 at an L-shape's corner
# and 2 at a crack. A weak singularity shows only after several refinements, so a factor above FASTEST is not believed.
ASSUMED, SLOWEST, FASTEST = 2.0, 1.1, 4.0


def refined(problem: Problem) -> Problem:
    """The same problem on the uniformly refined mesh."""
    mesh = replace(
        problem.mesh,
        regions={str(k): material.cells for k, material in enumerate(problem.materials)},
        boundaries={str(k): condition.facets for k, condition in enumerate(problem.conditions)},
    ).refined()
    return replace(
        problem,
        mesh=mesh,
        materials=tuple(replace(m, cells=mesh.regions[str(k)]) for k, m in enumerate(problem.materials)),
        conditions=tuple(replace(c, facets=mesh.boundaries[str(k)]) for k, c in enumerate(problem.conditions)),
    )


def prolong(coarse: Space, vector: np.ndarray, fine: Space) -> np.ndarray:
    """The vector of the fine space that holds the same functions; the spaces are nested, so nothing is lost."""
    children, reference = fine.node_sites
    corners = CHILDREN[reference.shape[1]]
    cells, child = np.divmod(children, len(corners))
    shapes, _ = shape_functions(2, np.einsum("nk,nkd->nd", to_barycentric(reference), corners[child]))
    return fine.vector(np.einsum("bn,nbu->nu", shapes, coarse.nodal(vector)[coarse.cell_nodes[cells]]))


def denominator(spread: float, size: float) -> float:
    """What a difference is divided by: the reference's spread, its size if it is constant, and 1 if it is zero."""
    if spread <= NEGLIGIBLE * size:
        return size or 1.0
    return spread


def distances(space: Space, nodal: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The RMS difference (groups,) between values (nodes, U) at the P2 nodes, over the spread of the first.

    Each cell's Jacobian is taken as constant, which is ample for an estimate.
    """
    mesh = space.problem.mesh
    points, weights = get_quadrature(ELEMENTS[mesh.dim][1].refdom, 4)
    shapes, _ = shape_functions(2, points.T)
    mass = (shapes * weights) @ shapes.T * factorial(mesh.dim)
    shares = mesh.measures / mesh.measure

    def mean_square(columns: np.ndarray) -> np.ndarray:
        local = (column[space.cell_nodes] for column in columns.T)
        return np.array([shares @ np.einsum("cb,cb->c", values @ mass, values) for values in local])

    means = np.array([shares @ (column[space.cell_nodes] @ mass.sum(axis=0)) for column in nodal.T])
    squares = np.stack([mean_square(nodal - other), mean_square(nodal - means), means**2])
    norms = (np.sqrt(squares[:, group].sum(axis=1)) for group in space.groups)
    return np.array([difference / denominator(spread, size) for difference, spread, size in norms])


def remaining_error(changes: list[np.ndarray]) -> float:
    """The error left after refinements that moved each group by `changes`, summed as a geometric series."""
    last = changes[-1]
    factor = np.full_like(last, ASSUMED)
    if len(changes) > 1:
        np.divide(changes[-2], last, out=factor, where=last > 0)
    return float((last / (np.clip(factor, SLOWEST, FASTEST) - 1)).max())
