"""The cells or facets that a table of a case applies to, for the keys that depend on their size and shape."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from femsets.mesh import Mesh, Quadrature, facet_quadrature

_DEGREE, _LARGE = 12, 20_000
"""A rule of this degree gets a load with a kink right on a coarse face. More facets than `_LARGE` need only 4."""
_FLAT = 1e-6
"""Normals that differ by less are those of one plane."""
_ROUND, _FACETED = 0.01, np.radians(30)
"""A round face's vertices are within this share of its radius, and its facets' normals within this angle of radial."""


@dataclass(frozen=True)
class Cylinder:
    """A circle in 2D, where the `axis` is zero. In 3D a zero axis makes it a sphere. A `hollow` one is a bore."""

    centre: np.ndarray
    axis: np.ndarray
    radius: float
    hollow: bool

    @property
    def across(self) -> np.ndarray:
        """(d, d) takes an offset from the centre to its part at right angles to the axis."""
        return np.asarray(np.eye(len(self.axis)) - np.outer(self.axis, self.axis))


@dataclass(frozen=True, eq=False)
class Place:
    """Some cells, or facets (k,). If `axisymmetric`, measures are those of the full turn about the y axis."""

    mesh: Mesh
    members: np.ndarray
    on_facets: bool
    axisymmetric: bool = False

    @cached_property
    def measure(self) -> float:
        """Their area or volume."""
        if self.on_facets:
            return float(self.weights.sum())
        measures = self.mesh.measures[self.members]
        return float(measures @ self.turn(self.mesh.centroids[self.members]))

    @property
    def inner(self) -> bool:
        """Whether any of the facets lies inside the mesh."""
        return bool((self.mesh.facet_cells[self.members, 1] >= 0).any())

    @cached_property
    def rule(self) -> Quadrature:
        """On the facets."""
        return facet_quadrature(self.mesh, self.members, _DEGREE if len(self.members) < _LARGE else 4)

    @cached_property
    def weights(self) -> np.ndarray:
        """Of the `rule`."""
        return np.asarray(self.rule.weights * self.turn(self.rule.sites.points))

    def turn(self, points: np.ndarray) -> np.ndarray:
        """(n,) the length that each point (n, d) sweeps: 2π times its radius, or 1 in a plane or a solid case."""
        return 2 * np.pi * points[:, 0] if self.axisymmetric else np.ones(len(points))

    @cached_property
    def plane(self) -> np.ndarray | None:
        """(d,) the outward normal, if all the facets have the same."""
        normals = np.asarray(self.rule.normals)
        mean = self.rule.weights @ normals / self.rule.weights.sum()
        return mean / np.linalg.norm(mean) if np.abs(normals - mean).max() < _FLAT else None

    @cached_property
    def cylinder(self) -> Cylinder | None:
        """The circle or cylinder that the facets lie on, if there is one."""
        dim, normals = self.mesh.dim, np.asarray(self.rule.normals)
        axis = np.linalg.eigh(normals.T * self.rule.weights @ normals)[1][:, 0] if dim == 3 else np.zeros(dim)
        return self._fitted(axis)

    @cached_property
    def sphere(self) -> Cylinder | None:
        return self._fitted(np.zeros(self.mesh.dim))

    def _fitted(self, axis: np.ndarray) -> Cylinder | None:
        mesh, dim, normals = self.mesh, self.mesh.dim, np.asarray(self.rule.normals)
        if self.plane is not None:
            return None
        # A straight facet touches the true surface only at its vertices.
        curved = mesh.curved[mesh.facet_cells[self.members, 0]].all()
        points = mesh.points[np.unique(mesh.facets[self.members])]
        if len(points) <= dim + 1:
            points = self.rule.sites.points if curved else points[:0]
        if not len(points):
            return None
        origin, unit = points.mean(axis=0), np.ptp(points, axis=0).max()
        scaled = (points[:: 1 + len(points) // 2000] - origin) / unit
        flat = scaled - np.outer(scaled @ axis, axis)
        start = np.linalg.lstsq(np.c_[2 * flat, np.ones(len(flat))], np.square(flat).sum(axis=1), rcond=1e-8)[0][:dim]

        def shape(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            direction = numbers[dim:] / np.linalg.norm(numbers[dim:]) if axis.any() else axis
            offsets = scaled - numbers[:dim]
            return direction, np.linalg.norm(offsets - np.outer(offsets @ direction, direction), axis=1)

        numbers = least_squares(lambda each: (radii := shape(each)[1]) - radii.mean(), np.r_[start, axis], gtol=1e-14).x
        direction, radii = shape(numbers)
        found = Cylinder(origin + unit * numbers[:dim], direction, float(unit * radii.mean()), False)
        radial = (self.rule.sites.points - found.centre) @ found.across
        cosines = (radial * normals).sum(axis=1) / np.linalg.norm(radial, axis=1)
        if np.ptp(radii) > 2 * _ROUND * radii.mean() or (cosines * np.sign(cosines[0])).min() < np.cos(_FACETED):
            return None
        return Cylinder(found.centre, direction, found.radius, bool(cosines[0] < 0))
