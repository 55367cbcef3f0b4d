"""Weighted points in cells and on facets, through the isoparametric map."""

from dataclasses import dataclass, replace
from math import factorial

import numpy as np

from femsets.mesh.rules import simplex_rule
from femsets.mesh.simplex import barycentric_gradients, chunks, cofactors, determinants, to_barycentric
from femsets.mesh.sites import Sites
from femsets.mesh.triangulation import Triangulation


@dataclass(frozen=True)
class Quadrature:
    """Sites with physical weights (n,) and, on facets, unit normals (n, d) that point out of `sites.cells`.

    Entity (cell or facet) e owns rows e * per_entity to (e + 1) * per_entity - 1.
    """

    sites: Sites
    weights: np.ndarray
    normals: np.ndarray | None
    per_entity: int


def cell_points(mesh: Triangulation, cells: np.ndarray, reference: np.ndarray) -> Quadrature:
    """One point per entry, weighted by |det J| / d!: the cell's measure as seen from that point."""
    sites = mesh.sites(cells, reference)
    stretch = [determinants(mesh.jacobian(sites.cells[rows], sites.reference[rows])) for rows in chunks(len(sites))]
    return Quadrature(sites, np.abs(np.concatenate(stretch)) / factorial(mesh.dim), None, 1)


def facet_points(mesh: Triangulation, facets: np.ndarray, barycentric: np.ndarray, side: int = 0) -> Quadrature:
    """One point per entry, given by weights (n, d) on `mesh.facets[f]`, in the cell `mesh.facet_cells[f, side]`.

    The weight is the facet's measure as seen from that point. By Nanson's formula, n dS = -cof(J) ∇λ / (d - 1)!,
    with λ the barycentric coordinate of the vertex opposite the facet.
    """
    facets = np.asarray(facets, dtype=np.int64)
    cells = mesh.facet_cells[facets, side]
    if (cells < 0).any():
        raise ValueError("An exterior facet has a cell on side 0 only.")
    is_vertex = mesh.cells[cells][:, 1:, None] == mesh.facets[facets][:, None, :]
    reference = np.einsum("nvk,nk->nv", is_vertex, np.asarray(barycentric, dtype=float))
    inward = barycentric_gradients(mesh.dim)[mesh.facet_sides[facets, side]]
    area = -np.einsum("nij,nj->ni", cofactors(mesh.jacobian(cells, reference)), inward)
    length = np.linalg.norm(area, axis=1)
    return Quadrature(mesh.sites(cells, reference), length / factorial(mesh.dim - 1), area / length[:, None], 1)


def cell_quadrature(mesh: Triangulation, degree: int, cells: np.ndarray | None = None) -> Quadrature:
    """A rule with positive weights on `cells` (all by default), exact to `degree` on straight ones."""
    cells = np.arange(len(mesh.cells)) if cells is None else cells
    points, shares = simplex_rule(mesh.dim, degree)
    return _shared(cell_points(mesh, np.repeat(cells, len(shares)), np.tile(points, (len(cells), 1))), shares)


def facet_quadrature(mesh: Triangulation, facets: np.ndarray, degree: int, side: int = 0) -> Quadrature:
    """A rule on `facets`, seen from a column of `mesh.facet_cells`. Both sides give the same points in order."""
    points, shares = simplex_rule(mesh.dim - 1, degree)
    barycentric = np.tile(to_barycentric(points), (len(facets), 1))
    return _shared(facet_points(mesh, np.repeat(facets, len(shares)), barycentric, side), shares)


def _shared(points: Quadrature, shares: np.ndarray) -> Quadrature:
    return replace(points, weights=(points.weights.reshape(-1, len(shares)) * shares).ravel(), per_entity=len(shares))
