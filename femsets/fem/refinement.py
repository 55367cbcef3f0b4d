"""Carrying a Problem and a solution to a refined mesh."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from femsets.fem.space import Space
from femsets.fem.statement import first_space
from femsets.mesh import CHILDREN, Sites, Subdivision
from femsets.mesh.simplex import to_barycentric
from femsets.physics import Field, Problem, on_subdivision


def subdivided(problem: Problem, pieces: Subdivision, degree: int, filled_by: Field | None) -> Space:
    """The space of a problem on the pieces of its mesh. `filled_by` is a Field over the mesh itself."""

    def on_pieces(sites: Sites, time: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        assert filled_by
        return filled_by(pieces.ascend(sites), time)

    return first_space(on_subdivision(problem, pieces), filled_by and on_pieces).with_degree(degree)


def refined(space: Space) -> Space:
    """The space of the same problem on the uniformly refined mesh."""
    filled_by = None if space.filled_by is None else _OnChildren(space.filled_by)
    return Space(_refined_problem(space.problem), space.degree, filled_by)


@dataclass(frozen=True)
class _OnChildren:
    """A Field over a mesh, as one over its refinement."""

    field: Field

    def __call__(self, sites: Sites, time: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        return self.field(Sites(*_ascend(sites.cells, sites.reference), sites.points), time)


def _ascend(children: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The parents (n,) of cells of a refined mesh, and reference coordinates (n, d) carried from child to parent."""
    corners = CHILDREN[reference.shape[1]]
    cells, child = np.divmod(children, len(corners))
    return cells, np.einsum("nk,nkd->nd", to_barycentric(reference), corners[child])


def _refined_problem(problem: Problem) -> Problem:
    mesh = replace(
        problem.mesh,
        regions={str(k): material.cells for k, material in enumerate(problem.materials)},
        boundaries={str(k): condition.facets for k, condition in enumerate(problem.conditions)}
        | {f"{k} from": pair.facets for k, pair in enumerate(problem.pairs)}
        | {f"{k} to": pair.partners for k, pair in enumerate(problem.pairs)},
    ).refined()
    sides = mesh.boundaries
    pairs = tuple(pair.between(mesh, sides[f"{k} from"], sides[f"{k} to"]) for k, pair in enumerate(problem.pairs))
    return replace(
        problem,
        mesh=mesh,
        materials=tuple(replace(m, cells=mesh.regions[str(k)]) for k, m in enumerate(problem.materials)),
        conditions=tuple(replace(c, facets=mesh.boundaries[str(k)]) for k, c in enumerate(problem.conditions)),
        periodic=pairs[: len(problem.periodic)],
        contacts=pairs[len(problem.periodic) :],
    )


def refined_dofs(space: Space) -> int:
    """The degrees of freedom after one refinement."""
    mesh, dim = space.problem.mesh, space.problem.mesh.dim
    # Refinement makes every node a vertex and splits each edge in two. It adds three edges in each triangle,
    # and one in each tetrahedron.
    cells, vertices = len(mesh.cells), space.count(2)
    inner = 0 if dim == 1 else 3 * cells if dim == 2 else 3 * len(mesh.facets) + cells
    nodes = vertices + 2 * (vertices - space.count(1)) + inner
    return sum(nodes if degree == 2 else vertices for degree in space.degrees)


def prolong(coarse: Space, vector: np.ndarray, fine: Space) -> np.ndarray:
    """The vector of the fine space that holds the same functions; the spaces are nested, so nothing is lost."""
    return fine.vector(prolongation(coarse, fine) @ coarse.nodal(vector))


def prolongation(coarse: Space, fine: Space) -> sparse.csr_matrix:
    """The matrix that takes values at the coarse P2 nodes to those at the fine ones."""
    sites = fine.stored.sites
    return coarse.stored.interpolation(Sites(*_ascend(sites.cells, sites.reference), sites.points))
