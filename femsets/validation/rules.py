"""Quadrature on a mesh's cells and facets that follows what is narrower than they are: a load, or a refined field."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from femsets.fem.field import FemField
from femsets.mesh import CHILDREN, Quadrature, Sites, Subdivision, cell_points, facet_points, simplex_rule
from femsets.mesh.simplex import chunks, to_barycentric
from femsets.physics import Field, Problem, resolved

_CHUNK = 40_000
"""Points at a time."""


@dataclass(frozen=True)
class Rules:
    """A rule of some `degree` on each piece of a subdivision, repeated on `levels` uniform refinements of the piece.

    Where that would take more than `most` points, it has fewer levels, and then a degree as low as `least`.
    The sites are those of the undivided mesh.
    """

    subdivision: Subdivision
    levels: int = 0
    degree: int = 4
    most: int = 200_000
    least: int = 2

    @classmethod
    def following(cls, problem: Problem, field: Field, levels: int) -> Self:
        """On the pieces where a reference is polynomial. For any other field, `levels` below those of the loads."""
        if isinstance(field, FemField):
            return cls(field.subdivision or resolved(problem), field.levels)
        return cls(resolved(problem), levels)

    def cells(self, cells: np.ndarray) -> Iterator[Quadrature]:
        pieces, mesh = self.subdivision.pieces_of(cells), self.subdivision.mesh
        reference, shares = self._pattern(mesh.dim, len(pieces))
        for some in _runs(pieces, len(shares)):
            yield self._shared(cell_points(mesh, some.repeat(len(shares)), np.tile(reference, (len(some), 1))), shares)

    def facets(self, facets: np.ndarray, side: int = 0) -> Iterator[Quadrature]:
        """As seen from a column of the mesh's `facet_cells`."""
        if not len(facets):
            return
        subdivision, mesh = self.subdivision, self.subdivision.mesh
        pieces, flipped = facets, np.full(len(facets), side == 1)
        if mesh is not subdivision.coarse:
            pieces = subdivision.facets_of(facets)
            wanted = subdivision.coarse.facet_cells[subdivision.root_facets[pieces], side]
            flipped = subdivision.roots[mesh.facet_cells[pieces, 0]] != wanted
        reference, shares = self._pattern(mesh.dim - 1, len(pieces))
        for column in (0, 1):
            for some in _runs(pieces[flipped == column], len(shares)):
                weights = np.tile(to_barycentric(reference), (len(some), 1))
                yield self._shared(facet_points(mesh, some.repeat(len(shares)), weights, column), shares)

    def _pattern(self, dim: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        choices = [(levels, self.degree) for levels in range(self.levels, -1, -1)]
        choices += [(0, degree) for degree in range(self.degree - 1, self.least - 1, -1)]
        fitting = (each for each in choices if len(_composite(dim, *each)[1]) * count <= self.most)
        return _composite(dim, *next(fitting, choices[-1]))

    def _shared(self, points: Quadrature, shares: np.ndarray) -> Quadrature:
        whole = self.subdivision.mesh is self.subdivision.coarse
        sites = points.sites if whole else self.subdivision.ascend(points.sites)
        return replace(points, sites=sites, weights=(points.weights.reshape(-1, len(shares)) * shares).ravel())


def hat_at(problem: Problem, nodal: np.ndarray, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
    """The value (n,) and gradient (n, d) of the P1 function with values (nv,) at the vertices."""
    corners = nodal[problem.mesh.cells[sites.cells]]
    slope = np.einsum("nj,jin->ni", corners[:, 1:] - corners[:, :1], problem.mesh.inverse_jacobians(sites))
    return (corners * to_barycentric(sites.reference)).sum(axis=1), slope


def _runs(entities: np.ndarray, points_each: int) -> list[np.ndarray]:
    return [entities[rows] for rows in chunks(len(entities), max(_CHUNK // points_each, 1)) if len(entities)]


@cache
def _composite(dim: int, levels: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Points (q, dim) and shares (q,) on the reference simplex after uniform refinements."""
    points, shares = simplex_rule(dim, degree)
    for _ in range(levels if dim else 0):
        points = (to_barycentric(points) @ CHILDREN[dim]).reshape(-1, dim)
        shares = np.tile(shares, 2**dim) / 2**dim
    return points, shares
