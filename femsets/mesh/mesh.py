"""The domain: simplices, straight or curved, with named groups."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import factorial
from typing import Any

import numpy as np

from femsets.mesh import simplex
from femsets.mesh.location import Locator
from femsets.mesh.original import OriginalCells
from femsets.mesh.quadrature import cell_quadrature, facet_quadrature
from femsets.mesh.refinement import refine
from femsets.mesh.simplex import EDGES, ENTITIES, SIDES, chunks
from femsets.mesh.sites import Sites
from femsets.notebook import as_html

CELL_NAMES = {1: "segments", 2: "triangles", 3: "tetrahedra"}


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """A conforming mesh of segments, triangles or tetrahedra.

    points: (nv, d) vertices, all of them used.
    cells: (nc, d + 1) vertex ids, positively oriented.
    midpoints: (nc, n_edges, d) mid-edge nodes in the order of `EDGES[d]`, or None when every cell is straight.
    regions, boundaries: cell ids and facet ids by name. Groups may overlap, and a boundary may lie inside.
    region_aliases, boundary_aliases: the name of each named group, by the number (as text) that its file gave it.
    parents: (nc,) the cell of `original` that each simplex is part of.
    original: the file's own cells. It and `parents` are None when the file's cells are the simplices themselves.
    notes: sentences that say what reading the file changed or left out.
    """

    points: np.ndarray
    cells: np.ndarray
    midpoints: np.ndarray | None = None
    regions: Mapping[str, np.ndarray] = field(default_factory=dict)
    boundaries: Mapping[str, np.ndarray] = field(default_factory=dict)
    region_aliases: Mapping[str, str] = field(default_factory=dict)
    boundary_aliases: Mapping[str, str] = field(default_factory=dict)
    parents: np.ndarray | None = None
    original: OriginalCells | None = None
    notes: tuple[str, ...] = ()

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
    def measures(self) -> np.ndarray:
        """(nc,) length, area or volume of each cell."""
        measures = np.abs(simplex.determinants(self._spans)) / factorial(self.dim)
        curved = np.flatnonzero(self.curved)
        for rows in chunks(len(curved), ENTITIES) if len(curved) else ():
            rule = cell_quadrature(self, self.dim, curved[rows])
            measures[curved[rows]] = rule.weights.reshape(-1, rule.per_entity).sum(axis=1)
        return measures

    @cached_property
    def facet_measures(self) -> np.ndarray:
        """(nf,) length or area of each facet; 1 in one dimension."""
        return self._measure_facets(np.arange(len(self.facets)))

    @cached_property
    def centroids(self) -> np.ndarray:
        """(nc, d) the image of the reference centroid, which lies inside a curved cell too."""
        count = len(self.cells)
        return self.map(np.arange(count), np.full((count, self.dim), 1 / (self.dim + 1)))

    @cached_property
    def sizes(self) -> np.ndarray:
        """(nc,) edge length of the regular simplex of equal measure."""
        return (self.measures / simplex.regular_measure(self.dim)) ** (1 / self.dim)

    @cached_property
    def measure(self) -> float:
        return float(self.measures.sum())

    @cached_property
    def extent(self) -> float:
        """The longest side of the bounding box."""
        return float(np.ptp(self.points, axis=0).max())

    def by_place(self, cells: np.ndarray) -> np.ndarray:
        """The order (n,) that brings neighbours among cells (n,) together, however the file numbered them."""
        return np.argsort(self._ranks[cells], kind="stable")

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

    def locate(self, points: np.ndarray) -> Sites:
        """The sites of points (n, d). The cell is -1 for a point more than 1% of a cell outside the mesh."""
        return self._locator.locate(self, points)

    def refined(self) -> "Mesh":
        """Every cell split in 2^d, with curvature and groups kept. Child k of cell c is cell c * 2^d + k."""
        return refine(self)

    def describe(self) -> dict[str, Any]:
        """Dimension, cell count, and the measures of the whole and of each group, as plain values for JSON."""
        return {
            "dim": self.dim,
            "cells": len(self.cells),
            "measure": self.measure,
            "boundaries": {name: float(self._measure_facets(ids).sum()) for name, ids in self.boundaries.items()},
            "regions": {name: float(self.measures[ids].sum()) for name, ids in self.regions.items()},
        }

    def __repr__(self) -> str:
        curved = f" ({self.curved.sum()} curved)" if self.curved.any() else ""
        extent = " x ".join(f"[{axis.min():.6g}, {axis.max():.6g}]" for axis in self.points.T)
        return (
            f"<Mesh of {len(self.cells)} {CELL_NAMES[self.dim]}{curved} in {extent}; "
            f"boundaries: {', '.join(self.boundaries) or 'none'}; regions: {', '.join(self.regions) or 'none'}>"
        )

    def _repr_html_(self) -> str:
        facts = self.describe()
        extent = " × ".join(f"[{axis.min():.6g}, {axis.max():.6g}]" for axis in self.points.T)
        tables = [
            [(kind, ("count", "length", "area", "volume")[dim]), *((n, f"{m:.6g}") for n, m in facts[kind].items())]
            for kind, dim in (("boundaries", self.dim - 1), ("regions", self.dim))
        ]
        return as_html(f"Mesh of {len(self.cells):,} {CELL_NAMES[self.dim]} in {extent}", *tables, *self.notes)

    def _measure_facets(self, facets: np.ndarray) -> np.ndarray:
        measures = np.empty(len(facets))
        for part in chunks(len(facets)):
            corners = self.points[self.facets[facets[part]]].astype(float, copy=False)
            spans = corners[:, 1:] - corners[:, :1]
            area = np.cross(spans[:, 0], spans[:, 1]) / 2 if self.dim == 3 else spans.sum(axis=1)
            measures[part] = np.linalg.norm(area, axis=1) if self.dim > 1 else 1
        rows = np.flatnonzero(self.curved[self.facet_cells[facets, 0]])
        for part in chunks(len(rows), ENTITIES) if len(rows) else ():
            rule = facet_quadrature(self, facets[rows[part]], 6)
            measures[rows[part]] = rule.weights.reshape(-1, rule.per_entity).sum(axis=1)
        return measures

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

    @cached_property
    def _ranks(self) -> np.ndarray:
        """(nc,) each cell's place among the leaves of a k-d tree."""
        from scipy.spatial import KDTree

        ranks = np.empty(len(self.cells), dtype=np.int64)
        ranks[KDTree(self.centroids, balanced_tree=False, compact_nodes=False).indices] = np.arange(len(ranks))
        return ranks

    @cached_property
    def _locator(self) -> Locator:
        return Locator.around(self)
