"""Coordinates across each singular corner or edge, for the network's singular functions.

An edge is followed as far as one line or circle fits it. The coordinates across a line or a circle are then
quadrics, which cost next to nothing to differentiate.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from femsets.mesh.chains import chains
from femsets.physics import Problem
from femsets.physics.corners import Ridges, singular_ridges
from femsets.training.features.quadrics import lifted, quadric, values

_LONGEST_CUT = 1.0
"""The longest branch cut, in scaled coordinates: half the mesh's extent."""
_NO_END = -1e3
"""The value of τ for an edge that does not fade at its ends: so far below zero that the fading vanishes."""
_RANKING_DIGITS = 9
"""Strengths are rounded to this many decimals, so that round-off does not order equal corners."""
_CLOUD_CELLS = 50_000
"""The most cells whose points stand for a material when a branch cut is placed, which bounds the cost."""
_VERTEX_SHARE, _CENTROID_SHARE = 0.7, 0.3
"""Those points lie between a cell's vertices and its centroid, so that none is on the boundary. Empirical."""
_LEAST_BLUNTING = 1e-7
"""Keeps a singular function's derivatives finite on the corner itself. The size is empirical."""
_LIKE_EXPONENTS = 0.1
"""Two ridges continue each other only if their exponents differ by less than this. Empirical."""
_SHARPEST_TURN = np.radians(50)
"""The largest angle between two ridges that continue each other. Empirical."""
_SLACK = 0.1
"""How far an edge may stray from its line or circle, in cell sizes. Empirical."""
_ALIGNED = 0.95
"""The least cosine between each bisector along an edge and their mean. Empirical."""
_BEHIND = 0.85 * np.pi, 0.95 * np.pi
"""Bounds on the angle from the bisector beyond which material is in the way of the branch cut. Empirical."""
_TINY = 1e-300
"""Prevents a division by zero."""


@dataclass(frozen=True, eq=False)
class Wedge:
    """One singular corner or edge of one material, with a first guess of its `exponent` λ."""

    quadrics: np.ndarray
    """`(3, d + 1, d + 1)` the quadrics of ξ, η and τ.

    ξ runs along the bisector into the material and η across it, and τ > 0 past the ends of an edge. Their unit is the
    length of a branch cut along −ξ that stays clear of the material.
    """
    blunting: float
    """How far the edge strays from its line or circle, in the same unit."""
    exponent: float
    material: int
    """Its index into `Problem.zones`, which the network knows as materials."""


@dataclass(frozen=True, eq=False)
class Arc:
    """Ridges of one material that one point, line or circle fits, to within the distance `stray`."""

    ridges: Ridges
    axes: np.ndarray
    """`(2, d + 1, d + 1)` the quadrics of ξ, along the bisector into the material, and of η across it."""
    stray: float
    material: int


def find_wedges(problem: Problem, centre: np.ndarray, half: float, limit: int) -> list[Wedge]:
    """Up to `limit` of the strongest singularities, in the coordinates (x − centre) / half."""
    mesh = problem.mesh

    def strength(arc: Arc) -> float:
        total = ((1 - arc.ridges.exponents) * arc.ridges.sizes ** (mesh.dim - 2)).sum()
        return float(round(total / half ** (mesh.dim - 2), _RANKING_DIGITS))

    wedges = []
    for arc in sorted(singular_arcs(problem, centre, half), key=strength, reverse=True)[:limit]:
        cells = problem.zones[zone := int(problem.zone_of[arc.ridges.cells[0]])]
        cells = cells[:: len(cells) // _CLOUD_CELLS + 1]
        inner = _VERTEX_SHARE * mesh.points[mesh.cells[cells]] + _CENTROID_SHARE * mesh.centroids[cells, None]
        cloud, ends = (inner.reshape(-1, mesh.dim) - centre) / half, (mesh.points[arc.ridges.vertices] - centre) / half
        quadrics, cut = _with_cut(arc.axes, ends, float(arc.ridges.angles.max()), cloud)
        blunting = 2 * arc.stray / cut + _LEAST_BLUNTING
        wedges.append(Wedge(quadrics / cut, blunting, float(arc.ridges.exponents.mean()), zone))
    return wedges


def singular_arcs(problem: Problem, centre: np.ndarray, half: float) -> Iterator[Arc]:
    """Every singular corner, or piece of a singular edge, in the coordinates (x − centre) / half."""
    mesh = problem.mesh
    for material in range(len(problem.materials) if mesh.dim > 1 else 0):
        ridges = singular_ridges(problem, material)
        ends, middles = (mesh.points[ridges.vertices] - centre) / half, (ridges.points - centre) / half
        for chain in _chains(ridges, ends):
            for piece, axes, stray in _arcs(ridges, chain, ends, middles, half):
                yield Arc(Ridges(*(array[piece] for array in vars(ridges).values())), axes, stray, material)


def _chains(ridges: Ridges, ends: np.ndarray) -> list[np.ndarray]:
    """Runs of ridges that continue each other smoothly. In 2D each stands alone."""
    count = len(ends)
    if ends.shape[1] == 1 or not count:
        return list(np.arange(count)[:, None])
    tangents = ends[:, 1] - ends[:, 0]
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)

    def continues(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        alike = np.abs(ridges.exponents[a] - ridges.exponents[b]) < _LIKE_EXPONENTS
        return alike & (np.abs((tangents[a] * tangents[b]).sum(1)) > np.cos(_SHARPEST_TURN))

    return chains(ridges.vertices, continues)


def _arcs(
    ridges: Ridges, chain: np.ndarray, ends: np.ndarray, middles: np.ndarray, half: float
) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """Splits a chain of ridges until one line or circle fits each piece.

    Yields each piece's ridges, its quadrics of ξ and η, and its greatest distance from the fitted curve.
    """
    dim = ends.shape[2]
    points = np.vstack([ends[chain].reshape(-1, dim), middles[chain]])
    across = _circle(points) if dim == 3 else np.array([quadric(points[0], np.zeros((2, 2)), e, 0) for e in np.eye(2)])
    bisectors = 2 * np.einsum("aij,ki,kj->ka", across[:, :dim], ridges.inward[chain], lifted(middles[chain]))
    stray = float(np.hypot(*values(across, points)).max())
    cosine, sine = bisectors.mean(0) / (np.linalg.norm(bisectors.mean(0)) + _TINY)
    fits = stray < _SLACK * ridges.sizes[chain].mean() / half and (bisectors @ [cosine, sine]).min() > _ALIGNED
    if fits or len(chain) == 1:
        yield chain, np.tensordot([[cosine, sine], [-sine, cosine]], across, 1), stray
        return
    order = chain[np.argsort(middles[chain][:, middles[chain].std(0).argmax()])]
    for piece in np.array_split(order, 2):
        yield from _arcs(ridges, piece, ends, middles, half)


def _circle(points: np.ndarray) -> np.ndarray:
    """The cylinder and the plane that meet in the best circle or line through the points, with unit slopes there."""
    origin = points.mean(0)
    frame = np.linalg.svd(points - origin, full_matrices=False)[2]
    size = np.linalg.norm(points - origin, axis=1).max()
    flat = (points - origin) @ frame[:2].T / size
    terms = np.column_stack([np.square(flat).sum(1), lifted(flat)])
    a, *linear, c = np.linalg.eigh(terms.T @ terms)[1][:, 0]
    a, b = a / size**2, np.array(linear) @ frame[:2] / size
    cylinder = quadric(origin, a * frame[:2].T @ frame[:2], b, c) / np.sqrt(b @ b - 4 * a * c)
    return np.array([cylinder, quadric(origin, np.zeros((3, 3)), frame[2], 0)])


def _with_cut(axes: np.ndarray, ends: np.ndarray, angle: float, cloud: np.ndarray) -> tuple[np.ndarray, float]:
    """The quadrics of ξ, η and τ, and the length of the branch cut.

    That is half the distance at which the cut would run into the material, whose points are `cloud`. `axes` holds the
    quadrics of ξ and η, `ends` the ridges' vertices, and `angle` the angle that the material fills.
    """
    xi, eta = values(axes, cloud)
    distances = np.hypot(xi, eta)
    behind = np.abs(np.arctan2(eta, xi)) > np.clip(angle / 4 + np.pi / 2, *_BEHIND)
    cut = distances[behind].min(initial=2 * _LONGEST_CUT) / 2
    ending = np.zeros_like(axes[0])
    ending[-1, -1] = _NO_END * cut
    if ends.shape[1] == 2:
        # Where material lies in the way only beyond the edge's ends, fade out there and keep a long cut.
        middle = (ends.min((0, 1)) + ends.max((0, 1))) / 2
        radius = np.linalg.norm(ends - middle, axis=2).max()
        ball = quadric(middle, np.eye(3), np.zeros(3), -(radius**2)) / (2 * radius)
        within = distances[behind & (values(ball, cloud) < 0)].min(initial=2 * radius) / 2
        if within > 2 * cut:
            ending, cut = ball, min(within, radius)
    return np.array([*axes, ending]), cut
