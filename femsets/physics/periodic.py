"""Pairs of boundaries that are one and the same, up to a translation."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from femsets.errors import InputError
from femsets.mesh import Mesh, facet_points, format_point

_SLACK = 1e-3  # of the smallest cell on the boundary; covers coordinates written with few digits
_FIX = (
    "Periodic boundaries must be translated copies of each other, facet for facet. "
    "In Gmsh, write Periodic Curve{2} = {4} Translate{dx, dy, 0}; or likewise Periodic Surface."
)


@dataclass(frozen=True, eq=False)
class Periodic:
    """Facet `partners[i]` is facet `facets[i]` moved by `shift` (d,). Every unknown and its flux carry across."""

    name: str
    facets: np.ndarray
    partners: np.ndarray
    shift: np.ndarray

    @property
    def rotation(self) -> np.ndarray:
        """(d, d) what carrying does to a vector."""
        return np.eye(len(self.shift))

    def carry(self, points: np.ndarray) -> np.ndarray:
        """Points (..., d) of `facets` as points of `partners`."""
        return np.asarray(points + self.shift)

    def matching(self, mesh: Mesh) -> np.ndarray:
        """(k, d) for each vertex of each partner, the place among its facet's vertices of the one that it copies."""
        here, there = self.carry(mesh.points[mesh.facets[self.facets]]), mesh.points[mesh.facets[self.partners]]
        return np.asarray(np.linalg.norm(there[:, :, None] - here[:, None], axis=3).argmin(axis=2))


def facet_centres(mesh: Mesh, facets: np.ndarray) -> np.ndarray:
    """The middle (n, d) of each facet, on the curved boundary where the mesh has one."""
    return facet_points(mesh, facets, np.full((len(facets), mesh.dim), 1 / mesh.dim)).sites.points


def pair_facets(mesh: Mesh, facets: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`others` in the order that matches `facets` (k,), and the shift (d,) that carries `facets` onto them."""
    if np.isin(facets, others).any() or (mesh.facet_cells[np.r_[facets, others], 1] >= 0).any():
        raise InputError("the two boundaries must be separate parts of the mesh's outside. Name the opposite side.")
    if len(facets) != len(others):
        raise InputError(f"one boundary has {len(facets)} facets and the other {len(others)}. {_FIX}")
    here, there = facet_centres(mesh, facets), facet_centres(mesh, others)
    shift = there.mean(axis=0) - here.mean(axis=0)
    gaps, order = KDTree(there).query(here + shift)
    partners = others[order]
    corners = mesh.points[mesh.facets[facets]][:, :, None] + shift - mesh.points[mesh.facets[partners]][:, None]
    gaps = np.maximum(gaps, np.linalg.norm(corners, axis=3).min(axis=2).max(axis=1))
    if gaps.max() > _SLACK * mesh.sizes[mesh.facet_cells[facets, 0]].min():
        raise InputError(f"the facet at {format_point(here[gaps.argmax()])} has no match on the other side. {_FIX}")
    return partners, shift
