"""The weak residual of any Field against a Space's test functions, by a quadrature that seeks out singularities.

A trained network's residual is the small difference of large integrals, so an ordinary rule's error would swamp it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from femsets.fem.assembly import Integral, integrals
from femsets.fem.contacts import Contacts
from femsets.fem.elements import shape_functions
from femsets.fem.space import Space
from femsets.mesh import CHILDREN, Quadrature, cell_points, facet_quadrature, simplex_rule
from femsets.mesh.simplex import chunks, to_barycentric
from femsets.physics import Field, evaluate

_DEGREES = {1: (15, 11), 2: (12, 8), 3: (7, 5)}
"""A rule, and the lower one whose difference from it shows where to subdivide."""
_POINTS = 600_000
"""A mesh on which the two rules would take more gets one rule of about so many points, and no subdivision."""
_ROUNDS, _SPLIT = 10, 32
_CHUNK = 20_000


@dataclass(frozen=True, eq=False)
class _Parts:
    """Simplices within cells: their cells (n,), reference vertices (n, d + 1, d) and shares (n,) of the cell."""

    cells: np.ndarray
    corners: np.ndarray
    shares: np.ndarray

    def __getitem__(self, rows: slice | np.ndarray) -> "_Parts":
        return _Parts(self.cells[rows], self.corners[rows], self.shares[rows])

    def __add__(self, other: "_Parts") -> "_Parts":
        return _Parts(*(np.concatenate(pair) for pair in zip(vars(self).values(), vars(other).values(), strict=True)))

    def split(self) -> "_Parts":
        dim = self.corners.shape[2]
        children = np.array([to_barycentric(corners) for corners in CHILDREN[dim]])
        corners = (children @ self.corners[:, None]).reshape(-1, dim + 1, dim)
        return _Parts(self.cells.repeat(2**dim), corners, self.shares.repeat(2**dim) / 2**dim)


def weak_residual(space: Space, field: Field, lowest: int) -> np.ndarray:
    """The residual (dofs,) that `WeakForm.residual` would give if the space held the field, less integral terms.

    However large the mesh, no rule has a degree below `lowest`.
    """
    total = np.zeros(space.dofs)
    for integral in integrals(space.problem):
        parts = (_on_facets if integral.on_facets else _in_cells)(space, integral, field, lowest)
        for cells, local in parts:
            for block, degree, own in zip(space.blocks, space.degrees, local.transpose(1, 0, 2), strict=True):
                nodes = space.nodes(degree).of_cells[cells]
                np.add.at(total[block], nodes, own[:, : nodes.shape[1]])
    total += Contacts(space).of_field(lambda sites: field(sites)[0][:, None], np.zeros(1))[:, 0]
    return space.gathered(total)


def _on_facets(space: Space, integral: Integral, field: Field, lowest: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    mesh = space.problem.mesh
    degree = _affordable(mesh.dim - 1, len(integral.entities), 23 if mesh.dim == 2 else 10, lowest)
    for rows in chunks(len(integral.entities), _CHUNK // len(simplex_rule(mesh.dim - 1, degree)[1])):
        points = facet_quadrature(mesh, integral.entities[rows], degree)
        yield points.sites.cells[:: points.per_entity], _local(space, integral, field, points)


def _in_cells(space: Space, integral: Integral, field: Field, lowest: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    mesh, cells = space.problem.mesh, integral.entities
    dim, (high, low) = mesh.dim, _DEGREES[mesh.dim]
    corners = np.broadcast_to(np.eye(dim + 1)[:, 1:], (len(cells), dim + 1, dim))
    parts = _Parts(cells, corners, np.ones(len(cells)))

    def integrate(some: _Parts, degree: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        reference, shares = simplex_rule(dim, degree)
        for rows in chunks(len(some.cells), _CHUNK // len(shares)):
            run = some[rows]
            places = (to_barycentric(reference) @ run.corners).reshape(-1, dim)
            points = cell_points(mesh, run.cells.repeat(len(shares)), places)
            weights = points.weights * np.outer(run.shares, shares).ravel()
            yield run.cells, _local(space, integral, field, replace(points, weights=weights, per_entity=len(shares)))

    def both(some: _Parts) -> tuple[np.ndarray, np.ndarray]:
        better, worse = (np.concatenate([local for _, local in integrate(some, degree)]) for degree in (high, low))
        return better, np.abs(better - worse).sum(2)

    if (affordable := _affordable(dim, 3 * len(mesh.cells) // 2, high, lowest)) < high:
        yield from integrate(parts, affordable)
        return
    local, doubt = both(parts)
    # Equations differ in their units, so each group's doubt counts against its own total.
    units = np.ones(len(space.degrees))
    for group in space.groups:
        units[group] = doubt[:, group].sum() or 1
    for _ in range(_ROUNDS):
        order = np.argsort(-(doubt / units).sum(1))
        if not (doubt[order[0]] / units).sum() > 30 * np.median((doubt / units).sum(1)):
            break
        children, kept = parts[order[:_SPLIT]].split(), order[_SPLIT:]
        parts = parts[kept] + children
        local, doubt = (
            np.concatenate([old[kept], new]) for old, new in zip((local, doubt), both(children), strict=True)
        )
    yield parts.cells, local


def _affordable(dim: int, entities: int, highest: int, lowest: int) -> int:
    fitting = (
        degree for degree in range(highest, lowest, -1) if len(simplex_rule(dim, degree)[1]) * entities <= _POINTS
    )
    return next(fitting, lowest)


def _local(space: Space, integral: Integral, field: Field, points: Quadrature) -> np.ndarray:
    """(entities, unknowns, nodes of a cell): each entity's share of the residual."""
    problem, sites = space.problem, points.sites
    state = problem.state(sites.points, *field(sites), normals=points.normals)
    terms = [(k, entry, term) for (k,), block in integral.residual.items() for (entry,), term in block.items()]
    inverse, tests = problem.mesh.inverse_jacobians(sites), {}
    for degree in set(space.degrees):
        values, slopes = shape_functions(degree, sites.reference)
        tests[degree] = [values, *np.einsum("bjn,jin->ibn", slopes, inverse)]
    local = np.zeros((len(sites) // points.per_entity, len(space.degrees), space.cell_nodes.shape[1]))
    for (k, entry, _), factor in zip(terms, evaluate([term for _, _, term in terms], state), strict=True):
        weighted = tests[space.degrees[k]][entry] * (factor * points.weights)
        local[:, k, : len(weighted)] += weighted.reshape(len(weighted), len(local), -1).sum(2).T
    return local
