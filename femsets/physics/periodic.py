"""Pairs of boundaries that are one and the same: periodic or cyclic copies, and the two sides of a contact."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import permutations, product

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from sympy import Expr

from femsets.errors import InputError
from femsets.mesh import Mesh, Quadrature, facet_points, format_point
from femsets.mesh.simplex import to_barycentric

_SLACK = 1e-3  # of the smallest cell on the boundary; covers coordinates written with few digits
_FACING = 0.9  # the least cosine between a normal and the reverse of its copy's; a curved facet's may differ a little
_TILT = 1e-5  # a smaller component of an axis's direction is the rounding of coordinates
_FIX = (
    "Periodic boundaries must be translated copies of each other, or copies turned about an axis, facet for facet. "
    "In Gmsh, write Periodic Curve{2} = {4} Translate{dx, dy, 0}; or Periodic Curve{2} = {4} "
    "Rotate{{0, 0, 1}, {0, 0, 0}, angle}; or likewise Periodic Surface."
)


@dataclass(frozen=True, eq=False)
class Periodic:
    """Facet `partners[i]` is facet `facets[i]` turned by `rotation` (d, d) and then moved by `shift` (d,).

    Every unknown and its flux carry across, as `Problem.carrying` says. At a contact nothing moves, and an unknown
    in `resistances` falls by its resistance times the flow per unit area.
    """

    name: str
    facets: np.ndarray
    partners: np.ndarray
    shift: np.ndarray
    rotation: np.ndarray
    resistances: Mapping[str, Expr] = field(default_factory=dict)

    @property
    def turned(self) -> bool:
        return not np.array_equal(self.rotation, np.eye(len(self.shift)))

    @property
    def sides(self) -> np.ndarray:
        """The facets of both."""
        return np.concatenate([self.facets, self.partners])

    def carry(self, points: np.ndarray) -> np.ndarray:
        """Points (..., d) of `facets` as points of `partners`."""
        return np.asarray(points @ self.rotation.T + self.shift)

    def matching(self, mesh: Mesh) -> np.ndarray:
        """(k, d) for each vertex of each partner, the place among its facet's vertices of the one that it copies."""
        return self.places(mesh.points[mesh.facets[self.facets]], mesh.points[mesh.facets[self.partners]])

    def places(self, here: np.ndarray, there: np.ndarray) -> np.ndarray:
        """(k, m) the same for any points (k, m, d) of the facets, and their copies in another order."""
        return np.asarray(np.linalg.norm(there[:, :, None] - self.carry(here)[:, None], axis=3).argmin(axis=2))

    def opposite(self, mesh: Mesh, points: Quadrature) -> Quadrature:
        """Points on some of `facets`, as seen from the partners."""
        cells, weights = points.sites.cells, to_barycentric(points.sites.reference)
        own, order = mesh.cell_facets[cells, weights.argmin(axis=1)], np.argsort(self.facets)
        rows = order[np.searchsorted(self.facets, own, sorter=order)]
        pair = replace(self, facets=own, partners=self.partners[rows])
        copied = np.take_along_axis(mesh.facets[own], pair.matching(mesh), axis=1)
        where = np.einsum("nkv,nv->nk", copied[:, :, None] == mesh.cells[cells][:, None], weights)
        return replace(points, sites=(far := facet_points(mesh, pair.partners, where)).sites, normals=far.normals)

    def between(self, mesh: Mesh, facets: np.ndarray, others: np.ndarray) -> "Periodic":
        """The pair on a finer mesh, in which its sides are `facets` and, in any order, `others`."""
        order = KDTree(facet_centres(mesh, others)).query(self.carry(facet_centres(mesh, facets)))[1]
        return replace(self, facets=facets, partners=others[order])


def facet_centres(mesh: Mesh, facets: np.ndarray) -> np.ndarray:
    """The middle (n, d) of each facet, on the curved boundary where the mesh has one."""
    return _middles(mesh, facets).sites.points


def first_linked(count: int, links: Iterable[np.ndarray]) -> np.ndarray:
    """(count,) for each thing, the first of all that a chain of links, each (2, n), joins it to."""
    first, second = np.hstack([np.empty((2, 0), dtype=np.int64), *links])
    if not len(first):
        return np.arange(count)
    labels = connected_components(coo_array((np.ones(len(first)), (first, second)), (count, count)), directed=False)[1]
    return np.asarray(np.unique(labels, return_index=True)[1][labels])


def vertex_masters(mesh: Mesh, pairs: Iterable[Periodic]) -> np.ndarray:
    """(vertices,) the first of each one's copies across some pairs."""

    def links(pair: Periodic) -> np.ndarray:
        copied = np.take_along_axis(mesh.facets[pair.facets], pair.matching(mesh), axis=1)
        return np.stack([copied.ravel(), mesh.facets[pair.partners].ravel()])

    return first_linked(len(mesh.points), map(links, pairs))


def parted(mesh: Mesh, cells: np.ndarray, pairs: Iterable[Periodic]) -> list[np.ndarray]:
    """Some cells in a few sets, such that no two bodies in a set touch at any of the pairs."""
    own = np.zeros(len(mesh.cells) + 1, dtype=bool)
    own[cells] = True
    touching = np.hstack([np.empty((2, 0), dtype=int), *(mesh.facet_cells[[p.facets, p.partners], 0] for p in pairs)])
    if not (touching := touching[:, own[touching].all(axis=0)]).size:
        return [cells]
    bodies = first_linked(len(mesh.cells), [mesh.facet_cells[own[mesh.facet_cells].all(axis=1)].T])
    first, second = np.unique(np.sort(bodies[touching], axis=0), axis=1)
    colours = np.zeros(len(mesh.cells), dtype=int)
    for body in np.unique(second):
        taken = colours[first[(second == body) & (first != body)]]
        colours[body] = np.setdiff1d(np.arange(len(taken) + 1), taken)[0]
    return [cells[colours[bodies[cells]] == colour] for colour in np.unique(colours[bodies[cells]])]


def pair_facets(name: str, mesh: Mesh, facets: np.ndarray, others: np.ndarray) -> Periodic:
    """The pair whose translation, or failing that whose least rotation, lays `facets` (k,) against `others`."""
    if np.isin(facets, others).any() or (mesh.facet_cells[np.r_[facets, others], 1] >= 0).any():
        raise InputError("the two boundaries must be separate parts of the mesh's outside. Name the opposite side.")
    if len(facets) != len(others):
        raise InputError(f"one boundary has {len(facets)} facets and the other {len(others)}. {_FIX}")
    here, there = _Face(mesh, facets), _Face(mesh, others)
    slack, tree = _SLACK * mesh.sizes[mesh.facet_cells[facets, 0]].min(), KDTree(there.centres)

    def tried(rotation: np.ndarray) -> tuple[Periodic, np.ndarray, np.ndarray]:
        """The pair, each facet's distance (k,) from its partner, and the partner's vertices (k, d, d) in its order."""
        gaps, order = tree.query(here.centres @ rotation.T)
        distances = np.linalg.norm((here.corners @ rotation.T)[:, :, None] - there.corners[order, None], axis=3)
        gaps = np.maximum(gaps, distances.min(axis=2).max(axis=1))
        gaps[(here.normals @ rotation.T * there.normals[order]).sum(axis=1) > -_FACING] = np.inf
        pair = Periodic(name, facets, others[order], there.middle - rotation @ here.middle, rotation)
        return pair, gaps, there.corners[order[:, None], distances.argmin(axis=2)]

    pair, least, _ = tried(np.eye(mesh.dim))
    if least.max() <= slack:
        return pair
    for guess in sorted(_rotations(here, there, slack), key=lambda rotation: -np.trace(rotation)):
        corners = tried(guess)[2].reshape(-1, mesh.dim)
        # A straight line leaves a reflection open, which the guess's own image of a normal closes.
        lever = slack * here.normals[:1]
        sources = np.vstack([here.corners.reshape(-1, mesh.dim), lever])
        rotation, axis = _about_axis(_fitted(sources, np.vstack([corners, lever @ guess.T])))
        pair, gaps, _ = tried(rotation)
        # A symmetric face also fits upside down, but only with a shift along the axis of that turn.
        if abs(pair.shift @ axis) <= slack:
            if gaps.max() <= slack:
                return replace(pair, shift=pair.shift - axis * (pair.shift @ axis))
            least = min(least, gaps, key=np.median)
    where = format_point(here.middle + here.centres[least.argmax()])
    raise InputError(f"the facet at {where} has no match on the other side. {_FIX}")


class _Face:
    """Facets, whose `centres` (k, d) and `corners` (k, d, d) are measured from their common `middle`."""

    def __init__(self, mesh: Mesh, facets: np.ndarray) -> None:
        points = _middles(mesh, facets)
        self.normals, self.middle = np.asarray(points.normals), points.sites.points.mean(axis=0)
        self.centres, self.corners = points.sites.points - self.middle, mesh.points[mesh.facets[facets]] - self.middle


def _middles(mesh: Mesh, facets: np.ndarray) -> Quadrature:
    return facet_points(mesh, facets, np.full((len(facets), mesh.dim), 1 / mesh.dim))


def _rotations(here: _Face, there: _Face, slack: float) -> Iterator[np.ndarray]:
    """Those about the faces' middles that lay the outermost facet of one against some facet of the other."""
    dim, reach = len(here.middle), np.linalg.norm(here.centres, axis=1)
    corners, normal = here.corners[reach.argmax()], here.normals[reach.argmax()]
    size = np.ptp(corners, axis=0).max()
    alike = np.flatnonzero(np.abs(np.linalg.norm(there.centres, axis=1) - reach.max()) <= 2 * slack)
    for facet, order in product(alike if dim > 1 else (), permutations(range(dim))):
        targets = there.corners[facet, list(order)]
        lever = _SLACK * size
        rotation = _fitted(np.vstack([corners, lever * normal]), np.vstack([targets, -lever * there.normals[facet]]))
        if np.abs(corners @ rotation.T - targets).max() <= 2 * slack:
            yield rotation


def _fitted(sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The rotation (d, d) that takes vectors (n, d) nearest to their targets, by Kabsch's method."""
    left, _, right = np.linalg.svd(targets.T @ sources)
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    return np.asarray(left @ right)


def _about_axis(rotation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rotation without the rounding in its axis, and that axis's direction (d,), which is zero in a plane."""
    if len(rotation) == 2:
        return rotation, np.zeros(2)
    vector = Rotation.from_matrix(rotation).as_rotvec()
    vector[np.abs(vector) < _TILT * np.linalg.norm(vector)] = 0
    return Rotation.from_rotvec(vector).as_matrix(), vector / (np.linalg.norm(vector) or 1)
