"""The nodes of the continuous Lagrange functions of one degree on a Problem's mesh."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from femsets.fem.elements import node_places, node_vertices, shape_functions
from femsets.mesh import Sites, simplex_rule
from femsets.mesh.simplex import distinct
from femsets.physics import Periodic, Problem
from femsets.physics.periodic import first_linked


@dataclass(frozen=True, eq=False)
class Nodes:
    """The mesh's vertices come first, with their own numbers."""

    problem: Problem
    degree: int

    @cached_property
    def of_cells(self) -> np.ndarray:
        """(nc, nodes per cell)"""
        mesh = self.problem.mesh
        if self.degree == 1:
            return mesh.cells.astype(np.int32)
        others = mesh.cells[:, node_vertices(mesh.dim, self.degree)[mesh.dim + 1 :]].reshape(-1, self.degree)
        numbers = len(mesh.points) + distinct(others)[1].reshape(len(mesh.cells), -1)
        return np.hstack([mesh.cells, numbers]).astype(np.int32)

    @cached_property
    def count(self) -> int:
        return int(self.of_cells.max()) + 1

    @cached_property
    def sites(self) -> Sites:
        """Each node, in one of the cells that have it."""
        mesh, position = self.problem.mesh, np.empty(self.count, dtype=np.int64)
        position[self.of_cells.ravel()] = np.arange(self.of_cells.size)
        cells, local = np.divmod(position, self.of_cells.shape[1])
        return mesh.sites(cells, node_places(mesh.dim, self.degree)[local])

    def of_facets(self, facets: np.ndarray) -> np.ndarray:
        """(k, nodes per facet) the nodes on each of some facets."""
        mesh = self.problem.mesh
        vertices = node_vertices(mesh.dim, self.degree)
        on_side = np.array([np.flatnonzero((vertices != side).all(axis=1)) for side in range(mesh.dim + 1)])
        return np.asarray(self.of_cells[mesh.facet_cells[facets, :1], on_side[mesh.facet_sides[facets, 0]]])

    def on(self, facets: np.ndarray) -> np.ndarray:
        """The distinct nodes on some facets."""
        return np.unique(self.of_facets(facets))

    def links(self, pair: Periodic) -> np.ndarray:
        """(2, n) each node on a pair's facets, and its copy."""
        here, there = self.of_facets(pair.facets), self.of_facets(pair.partners)
        here = np.take_along_axis(here, pair.places(self.sites.points[here], self.sites.points[there]), axis=1)
        return np.unique([here.ravel(), there.ravel()], axis=1)

    def joined(self, pairs: Iterable[Periodic]) -> np.ndarray:
        """(nodes,) the first of each one's copies across some pairs."""
        return first_linked(self.count, map(self.links, pairs))

    @cached_property
    def masters(self) -> np.ndarray:
        """(nodes,) the same across the pairs at which nothing jumps."""
        return self.joined(pair for pair in self.problem.pairs if not pair.resistances)

    @cached_property
    def shares(self) -> np.ndarray:
        """(nodes,) the mean of each one's function over the domain, with a tied node's added to its master's."""
        mesh = self.problem.mesh
        places, weights = simplex_rule(mesh.dim, self.degree)
        shares = np.outer(mesh.measures / mesh.measure, shape_functions(self.degree, places)[0] @ weights)
        return np.bincount(self.masters[self.of_cells].ravel(), shares.ravel(), self.count)

    def interpolation(self, sites: Sites) -> sparse.csr_matrix:
        """The matrix (n, nodes) that takes values at the nodes to the values at n sites."""
        shapes = shape_functions(self.degree, sites.reference)[0].T
        shapes[np.abs(shapes) < 1e-13] = 0
        entries = shapes.ravel(), self.of_cells[sites.cells].ravel(), np.arange(0, shapes.size + 1, shapes.shape[1])
        matrix = sparse.csr_matrix(entries, (len(sites), self.count))
        matrix.eliminate_zeros()
        return matrix
