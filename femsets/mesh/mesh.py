"""The domain: simplices, straight or curved, with named groups."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import factorial
from typing import Any

import numpy as np

from femsets.mesh import simplex
from femsets.mesh.location import Locator
from femsets.mesh.original import OriginalCells
from femsets.mesh.quadrature import cell_quadrature, facet_quadrature
from femsets.mesh.raw import extended_labels
from femsets.mesh.refinement import child_cells, child_facets, split_cells
from femsets.mesh.simplex import ENTITIES, chunks
from femsets.mesh.sites import Sites
from femsets.mesh.triangulation import Triangulation
from femsets.notebook import as_html

CELL_NAMES = {1: "segments", 2: "triangles", 3: "tetrahedra"}


@dataclass(frozen=True, eq=False, repr=False)
class Mesh(Triangulation):
    """A conforming mesh of segments, triangles or tetrahedra.

    points: (nv, d) vertices, all of them used.
    cells: (nc, d + 1) vertex ids, positively oriented.
    midpoints: (nc, n_edges, d) mid-edge nodes in the order of `EDGES[d]`, or None when every cell is straight.
    regions, boundaries: cell ids and facet ids by name. Groups may overlap, and a boundary may lie inside.
    region_aliases, boundary_aliases: the name of each named group, by the number (as text) that its file gave it.
    parents: (nc,) the cell of `original` that each simplex is part of.
    original: the file's own cells. It and `parents` are None when the file's cells are the simplices themselves.
    notes: sentences that say what reading the file changed or left out.
    file_unit: the unit of length that the file declares, such as "mm", if it has a common name.
    cell_labels: (nc,) the file's number for the element that each simplex is part of, or None if it has no numbers.
    node_labels: (nv,) the same for the vertices. One that the file lacks has -1.
    """

    regions: Mapping[str, np.ndarray] = field(default_factory=dict)
    boundaries: Mapping[str, np.ndarray] = field(default_factory=dict)
    region_aliases: Mapping[str, str] = field(default_factory=dict)
    boundary_aliases: Mapping[str, str] = field(default_factory=dict)
    parents: np.ndarray | None = None
    original: OriginalCells | None = None
    notes: tuple[str, ...] = ()
    file_unit: str | None = None
    cell_labels: np.ndarray | None = None
    node_labels: np.ndarray | None = None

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

    def locate(self, points: np.ndarray) -> Sites:
        """The sites of points (n, d). The cell is -1 for a point more than 1% of a cell outside the mesh."""
        return self._locator.locate(self, points)

    def refined(self) -> "Mesh":
        """Every cell split in 2^d, with curvature and groups kept. Child k of cell c is cell c * 2^d + k."""
        points, cells, midpoints = split_cells(self)
        regions = {name: child_cells(ids, self.dim) for name, ids in self.regions.items()}
        boundaries: dict[str, np.ndarray] = {}
        parents = None if self.parents is None else np.repeat(self.parents, 2**self.dim)
        fine = replace(
            self,
            points=points,
            cells=cells,
            midpoints=midpoints,
            regions=regions,
            boundaries=boundaries,
            parents=parents,
            cell_labels=None if self.cell_labels is None else np.repeat(self.cell_labels, 2**self.dim),
            node_labels=extended_labels(self.node_labels, len(points)),
        )
        # Filled in place, so that the facet numbering that this takes stays cached on the mesh returned.
        boundaries.update({name: child_facets(self, fine, facets) for name, facets in self.boundaries.items()})
        return fine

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
    def _ranks(self) -> np.ndarray:
        """(nc,) each cell's place among the leaves of a k-d tree."""
        from scipy.spatial import KDTree

        ranks = np.empty(len(self.cells), dtype=np.int64)
        ranks[KDTree(self.centroids, balanced_tree=False, compact_nodes=False).indices] = np.arange(len(ranks))
        return ranks

    @cached_property
    def _locator(self) -> Locator:
        return Locator.around(self)
