"""The cells of a mesh: how they connect, and the map from the reference simplex to each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femsets.mesh import simplex
from femsets.mesh.simplex import EDGES, SIDES, chunks
from femsets.mesh.sites import Sites


@dataclass(frozen=True, eq=False, repr=False)
class Triangulation:
    """Conforming simplices, straight or curved. Quadrature, point location and refinement need no more of a `Mesh`.

    points: (nv, d) vertices, all of them used.
    cells: (nc, d + 1) vertex ids, positively oriented.
    midpoints: (nc, n_edges, d) mid-edge nodes in the order of `EDGES[d]`, or None when every cell is straight.
    """

    points: np.ndarray
    cells: np.ndarray
    midpoints: np.ndarray | None = None

    @cached_property
    def dim(self) -> int:
        return int(self.points.shape[1])

    @cached_property
    def cell_facets(self) -> np.ndarray:
        """(nc, d + 1) the facet on each side of each cell. Side k is opposite vertex k."""
        return simplex.distinct(self.cells[:, SIDES[self.dim]].reshape(-1, self.dim))[1].reshape(self.cells.shape)

    @cached_property
    def facets(self) -> np.ndarray:
        """(nf, d) vertex ids, ascending in each row, with the rows in lexicographic order."""
        return np.sort(self.cells[self.facet_cells[:, :1], SIDES[self.dim][self.facet_sides[:, 0]]], axis=1)

    @cached_property
    def facet_cells(self) -> np.ndarray:
        """(nf, 2) the cells that meet at each facet; column 1 is -1 on the exterior."""
        return self._facet_slots // (self.dim + 1)

    @cached_property
    def facet_sides(self) -> np.ndarray:
        """(nf, 2) which side of those cells the facet is; -1 where there is no cell."""
        return np.where(self._facet_slots < 0, -1, self._facet_slots % (self.dim + 1))

    @cached_property
    def exterior(self) -> np.ndarray:
        """Ids of the facets that have one cell."""
        return np.flatnonzero(self.facet_cells[:, 1] < 0)

    @cached_property
    def curved(self) -> np.ndarray:
        """(nc,) whether each cell has a mid-edge node away from the middle of its edge."""
        if self.bulges is None:
            return np.zeros(len(self.cells), dtype=bool)
        return np.asarray(self.bulges.any(axis=(1, 2)))

    @cached_property
    def bulges(self) -> np.ndarray | None:
        """(nc, n_edges, d) each mid-edge node less the middle of its edge, or None with no mid-edge nodes."""
        if self.midpoints is None:
            return None
        a, b = np.array(EDGES[self.dim]).T
        return self.midpoints - (self.points[self.cells[:, a]] + self.points[self.cells[:, b]]) / 2

    @cached_property
    def centroids(self) -> np.ndarray:
        """(nc, d) the image of the reference centroid, which lies inside a curved cell too."""
        count = len(self.cells)
        return self.map(np.arange(count), np.full((count, self.dim), 1 / (self.dim + 1)))

    def map(self, cells: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """Physical points (n, d) of reference points (n, d) in cells (n,): x = Σ λ_v x_v + Σ 4 λ_a λ_b bulge_ab."""
        points = np.empty((len(cells), self.dim))
        for rows in chunks(len(cells)):
            ids, local = cells[rows], reference[rows]
            points[rows] = np.einsum("nv,nvi->ni", simplex.to_barycentric(local), self.points[self.cells[ids]])
            if self.bulges is not None:
                bent = self.curved[ids]
                points[rows][bent] += np.einsum("ne,nei->ni", simplex.bubbles(local[bent]), self.bulges[ids[bent]])
        return points

    def jacobian(self, cells: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """(n, d, d) derivatives of the map: [i, j] = ∂x_i / ∂reference_j."""
        jacobians = self._spans[cells]
        if self.bulges is not None:
            bent = np.flatnonzero(self.curved[cells])
            for part in chunks(len(bent)):
                rows = bent[part]
                jacobians[rows] += self.bulges[cells[rows]].swapaxes(1, 2) @ simplex.bubble_gradients(reference[rows])
        return jacobians

    def inverse_jacobians(self, sites: Sites) -> np.ndarray:
        """[j, i, n] = ∂reference_j / ∂x_i at n sites."""
        jacobians = self.jacobian(sites.cells, sites.reference)
        adjugates = np.ascontiguousarray(simplex.cofactors(jacobians).T)
        return adjugates / np.einsum("in,ni->n", adjugates[0], jacobians[:, :, 0])

    def sites(self, cells: np.ndarray, reference: np.ndarray) -> Sites:
        """The sites at reference points (n, d) of cells (n,)."""
        cells, reference = np.asarray(cells, dtype=np.int64), np.asarray(reference, dtype=float)
        return Sites(cells, reference, self.map(cells, reference))

    @cached_property
    def _spans(self) -> np.ndarray:
        """(nc, d, d) the Jacobians of the straight cells."""
        corners = self.points[self.cells].astype(float, copy=False)
        return np.ascontiguousarray((corners[:, 1:] - corners[:, :1]).swapaxes(1, 2))

    @cached_property
    def _facet_slots(self) -> np.ndarray:
        """(nf, 2) cell * (d + 1) + side for both cells of each facet, or -1."""
        facets = self.cell_facets.ravel()
        slots = np.arange(len(facets))
        first, last = np.full(facets.max() + 1, len(facets)), np.full(facets.max() + 1, -1)
        np.minimum.at(first, facets, slots)
        np.maximum.at(last, facets, slots)
        return np.column_stack([first, np.where(last > first, last, -1)])
