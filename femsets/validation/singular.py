"""Whether a place is singular: one where the exact stress or flux is infinite, so that no value there is right."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from femsets.mesh import Sites
from femsets.physics import Problem
from femsets.physics.corners import Ridges, singular_ridges

_RIGHT_ANGLE = np.radians(95)
_NOTCH = np.radians(110)
"""A plane of symmetry that meets a free face at more than this halves a notch or a crack."""
_WEAK = 0.8
"""A corner whose first guess of λ is above this is at worst logarithmic, if its angle is right."""
_HALF_EDGE_POINTS = 9


class SingularPlaces:
    """A problem's singular corners and edges, which are found when they are first asked for."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def near(self, sites: Sites, reach: float) -> np.ndarray:
        """(n,) whether each site is within `reach` times its cell's size of one."""
        return np.asarray(self._tree.query(sites.points)[0] <= reach * self._problem.mesh.sizes[sites.cells])

    @cached_property
    def _tree(self) -> KDTree:
        problem, mesh = self._problem, self._problem.mesh
        has_vector = any(group in problem.vectors for group in problem.unknown_groups)
        apart = replace(problem, groups={name: (name,) for name in problem.unknowns})
        points = [np.zeros((0, mesh.dim))]
        for material in range(len(problem.materials) if mesh.dim > 1 else 0):
            ridges = singular_ridges(problem, material)
            if has_vector:
                # With each component on its own, a plane of symmetry is a change of condition like any other.
                halved = singular_ridges(apart, material)
                points += [self._along(ridges, ridges.angles > 0), self._along(halved, halved.angles > _NOTCH)]
            else:
                points.append(self._along(ridges, ~self._reflects(ridges)))
        return KDTree(np.vstack(points))

    def _reflects(self, ridges: Ridges) -> np.ndarray:
        """(k,) where a uniform value meets zero flux at a right angle. A scalar is smooth there, as in a mirror."""
        mesh = self._problem.mesh
        driven = np.zeros(len(mesh.points), dtype=bool)
        for condition in self._problem.conditions:
            varies = any(str(s) in "xyz" for value in condition.values.values() for s in value.free_symbols)
            if varies or any(flux != 0 for flux in condition.fluxes.values()):
                driven[mesh.facets[condition.facets]] = True
        return (ridges.angles < _RIGHT_ANGLE) & (ridges.exponents > _WEAK) & ~driven[ridges.vertices].all(axis=1)

    def _along(self, ridges: Ridges, kept: np.ndarray) -> np.ndarray:
        """Points (n, d) from the middle of each kept ridge to its ends."""
        middles, ends = ridges.points[kept, None], self._problem.mesh.points[ridges.vertices[kept]]
        shares = np.linspace(0, 1, _HALF_EDGE_POINTS)[:, None, None, None]
        return np.asarray((middles + shares * (ends - middles)).reshape(-1, ends.shape[-1]))
