"""The singular functions of a patch that touches a re-entrant corner or edge, or a change of condition."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from femsets.mesh import Subdivision
from femsets.mesh.simplex import to_barycentric
from femsets.physics import Problem
from femsets.training.features.quadrics import lifted, values
from femsets.training.features.wedges import Arc, singular_arcs
from femsets.training.local.patches import Patches

SLOTS = 3
"""The most corners or edges whose functions one patch gets: as many as meet at the corner of a box."""
_LEAST_EXPONENT = 0.24
"""Under this is a jump in a given value, whose function has no finite energy. Small patches resolve that instead."""
_VECTOR_EXPONENTS = (0.5, 2 / 3, 0.85), (0.5, 0.55, 0.72)
"""Laplace's exponents, and a solid's at the same corner: a crack, a re-entrant right angle and a clamped one."""
_INSET = 0.03
"""A piece is tested for the branch cut at its vertices, moved this far toward its centre and so off the edge."""
_WIDEST_ANGLE = 0.97 * np.pi
_ON_EDGE, _INSIDE = 1e-9, 1e-2
"""A point on the edge, where the gradient is infinite, takes the gradient from this far inside, in patch sizes."""


@dataclass(frozen=True, eq=False)
class SingularFunctions:
    """For each patch and slot, ζ^λ with ζ = ξ + iη across the edge: its two parts, and in 3D those times s along it.

    With `biharmonic`, as in a solid, they also come with the angle (λ − 2)θ in place of λθ.
    """

    exponents: np.ndarray
    """`(patches, SLOTS)` λ, or zero in the empty slots, which come last."""
    axes: np.ndarray
    """`(patches, SLOTS, 2, d + 1, d + 1)` the quadrics of ξ and η in the offset from the patch's centre."""
    along: np.ndarray
    """`(patches, SLOTS, d)` the gradient of s."""
    biharmonic: bool

    @cached_property
    def counts(self) -> np.ndarray:
        """`(patches,)` the slots in use."""
        return np.asarray(np.count_nonzero(self.exponents, axis=1))

    @property
    def width(self) -> int:
        """The functions in one slot."""
        return 2 * (1 + self.biharmonic) * (2 if self.along.shape[2] == 3 else 1)

    def jets(self, offsets: np.ndarray, patches: np.ndarray | int, slot: int) -> np.ndarray:
        """`(n, 1 + d, width)` at `offsets (n, d)` from the centres of `patches (n,)`, or of one patch."""
        dim, lift, power = offsets.shape[1], lifted(offsets), self.exponents[patches, slot]
        axes = self.axes[patches, slot, 0] + 1j * self.axes[patches, slot, 1]
        halves = lift @ axes if axes.ndim == 2 else np.einsum("ni,nij->nj", lift, axes)
        zeta, slopes = np.einsum("ni,ni->n", halves, lift), 2 * halves[:, :dim]
        on_edge = np.abs(zeta) < _ON_EDGE
        zeta[on_edge] = _INSIDE
        found = np.empty((len(zeta), 1 + dim, self.width // 2), dtype=complex)
        value, relative = zeta**power, slopes / zeta[:, None]
        found[:, 0, 0], found[:, 1:, 0] = value, (power * value)[:, None] * relative
        if self.biharmonic:
            found[:, 0, 1] = turned = value * zeta.conj() / zeta
            found[:, 1:, 1] = ((power - 1) * turned)[:, None] * relative + turned[:, None] * relative.conj()
        found[on_edge, 0] = 0
        if dim == 3:
            along, (plain, scaled) = self.along[patches, slot], np.split(found, 2, axis=2)
            scaled[:] = plain * (offsets * along).sum(axis=1)[:, None, None]
            scaled[:, 1:] += along[..., None] * plain[:, :1]
        return found.view(float)


@dataclass(frozen=True, eq=False)
class SingularEdges:
    """The singular corners or edges of a problem, in the coordinates (x − origin) / unit."""

    problem: Problem
    arcs: list[Arc]
    origin: np.ndarray
    unit: float

    @classmethod
    def of(cls, problem: Problem) -> "SingularEdges":
        origin, unit = problem.mesh.points.mean(axis=0), problem.mesh.extent
        arcs = [arc for arc in singular_arcs(problem, origin, unit) if arc.ridges.exponents.min() >= _LEAST_EXPONENT]
        return cls(problem, arcs, origin, unit)

    def incidence(self, subdivision: Subdivision) -> sparse.csr_array:
        """`(vertices of the pieces, arcs)`: nonzero where the vertex lies on the arc."""
        coarse, count = subdivision.coarse, len(subdivision.masters)
        if not self.arcs:
            return sparse.csr_array((count, 0))
        places = np.empty(count, dtype=np.int64)
        places[subdivision.cells.ravel()] = np.arange(subdivision.cells.size)
        between = to_barycentric(subdivision.corners.reshape(-1, coarse.dim)[places]) > 0
        vertices, size = (
            coarse.cells[subdivision.roots[places // (coarse.dim + 1)]].astype(np.int64),
            len(coarse.points),
        )
        low, high = np.where(between, vertices, size).min(axis=1), np.where(between, vertices, 0).max(axis=1)
        keys = np.where(between.sum(axis=1) <= 2, low * size + high, -1)
        ends = [arc.ridges.vertices.astype(np.int64) for arc in self.arcs]
        own = [np.unique(np.r_[each.ravel() * (size + 1), each[:, 0] * size + each[:, -1]]) for each in ends]
        numbers = np.unique(np.concatenate([keys, *own]), return_inverse=True)[1]
        arcs = np.repeat(np.arange(len(own)), list(map(len, own)))
        table = sparse.csr_array((np.ones(len(arcs)), (numbers[count:], arcs)), (numbers.max() + 1, len(own)))
        return table[numbers[:count]]

    def functions(self, patches: Patches, centres: np.ndarray, incidence: sparse.csr_array) -> SingularFunctions:
        """For each patch, the functions of the arcs that it touches most and whose branch cuts miss it."""
        mesh, count, dim = patches.subdivision.mesh, len(patches), self.problem.mesh.dim
        vector = len(self.problem.unknowns) > 1
        found = SingularFunctions(
            np.zeros((count, SLOTS)),
            np.zeros((count, SLOTS, 2, dim + 1, dim + 1)),
            np.zeros((count, SLOTS, dim)),
            vector,
        )
        owners = sparse.csr_array((np.ones(mesh.cells.size), (patches.labels.repeat(dim + 1), mesh.cells.ravel())))
        touches = owners @ incidence
        members = np.split(np.argsort(patches.labels, kind="stable"), np.cumsum(patches.counts))
        for patch in np.flatnonzero(np.diff(touches.indptr)):
            span, pieces = slice(*touches.indptr[patch : patch + 2]), members[patch]
            material, slot = self.problem.material_of[patches.subdivision.roots[pieces[0]]], 0
            cloud = (1 - _INSET) * mesh.points[mesh.cells[pieces]] + _INSET * mesh.centroids[pieces, None]
            cloud = cloud.reshape(-1, dim) - centres[patch]
            for number in touches.indices[span][np.lexsort((touches.indices[span], -touches.data[span]))]:
                arc = self.arcs[number]
                if slot == SLOTS or arc.material != material:
                    continue
                axes = self._axes(arc, centres[patch])
                xi, eta = values(axes, cloud).reshape(2, len(pieces), -1)
                angles = np.arctan2(eta, xi)
                if np.ptp(angles) > 2 * _WIDEST_ANGLE or np.ptp(angles, axis=1).max() > 1.3 * np.pi:
                    continue
                if np.abs(angles).max() > _WIDEST_ANGLE:  # As on the face of a crack. The cut is turned away from it.
                    turned = (axes[0] + 1j * axes[1]) * np.exp(-0.5j * (angles.min() + angles.max()))
                    axes = np.stack([turned.real, turned.imag])
                exponent = arc.ridges.exponents.mean()
                found.exponents[patch, slot] = (
                    np.interp(exponent, *_VECTOR_EXPONENTS) if vector and exponent > 0.5 else exponent
                )
                found.axes[patch, slot] = axes / np.hypot(xi, eta).mean()
                if dim == 3:
                    tangent = np.cross(*axes[:, :dim, dim])
                    found.along[patch, slot] = tangent / (np.std(cloud @ tangent) or 1)
                slot += 1
        return found

    def _axes(self, arc: Arc, centre: np.ndarray) -> np.ndarray:
        """The arc's quadrics in the offset from `centre`, with their zero moved clear of the material."""
        dim = len(centre)
        change = np.eye(dim + 1)
        change[:dim] = np.column_stack([np.eye(dim), centre - self.origin]) / self.unit
        axes = change.T @ arc.axes @ change
        axes[0, dim, dim] += arc.stray
        return np.asarray(axes)
