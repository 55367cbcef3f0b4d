"""Where the mesh and its conditions say that the solution is singular: corners in 2D, and edges in 3D."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from femsets.mesh import facet_points
from femsets.mesh.simplex import row_keys
from femsets.physics.evaluation import evaluate
from femsets.physics.problem import Problem
from femsets.physics.segments import Segment, contact_faces, segments

_NEUMANN, _DIRICHLET, _INTERFACE = range(3)
_RE_ENTRANT = np.radians(220)
"""The least angle of a singular corner between like conditions. The corners of a polygon that stands for a circle turn
by up to 30°, and are too weak and too many to model."""
_INTERFACE_TURN = np.radians(40)
"""An interface that turns by more than this has a singular corner. Empirical."""
_INTERFACE_END = np.radians(100)
"""Where an interface meets the boundary, a material that fills more than this angle is singular. Empirical."""
_INTERFACE_EXPONENT = 0.7
"""The first guess of λ at a corner of an interface, where the true one depends on the materials. Empirical."""
_MIXED_ANGLE, _MIXED_EXPONENT = np.radians(60), 0.85
"""Between a Dirichlet and a Neumann condition, the least singular angle and the largest guess of λ. Empirical."""
_JUMP_EXPONENT = 0.02
"""The guess of λ at a jump in a Dirichlet value. The true one is 0, at which sin λθ would vanish."""
_ROUND_OFF = 1e-9
"""Directions or values that differ by less than this, relatively, are equal."""
_CRACK = 1.8 * np.pi
"""Above this angle the two normals nearly cancel, so the facets' own directions help to give the bisector."""
_EDGE_POINTS = 17
"""The points that stand for each singular edge of a cell. Empirical."""
_TINY = 1e-300
"""Prevents a division by zero."""


@dataclass(frozen=True, eq=False)
class Ridges:
    """Vertices (2D) or edges (3D) at which two facets of one material's boundary meet and the solution is singular."""

    vertices: np.ndarray
    """`(k, d − 1)`"""
    points: np.ndarray
    """`(k, d)` the middle of each."""
    inward: np.ndarray
    """`(k, d)` the unit bisector, pointing into the material."""
    angles: np.ndarray
    """`(k,)` the angle that the material fills."""
    exponents: np.ndarray
    """`(k,)` a first guess of λ, where the solution goes as distance^λ."""
    sizes: np.ndarray
    """`(k,)` the size of a cell there."""
    cells: np.ndarray
    """`(k,)` a cell of the material there."""


def singular_ridges(problem: Problem, material: int) -> Ridges:
    """The singular corners (2D) or edges (3D) on the boundary of material number `material`.

    They are re-entrant corners, changes from Dirichlet to Neumann, jumps in a value, and corners of interfaces.
    """
    mesh, dim = problem.mesh, problem.mesh.dim
    around = [s for s in segments(problem) if s.materials.count(material) == 1] + contact_faces(problem, material)
    facets = np.concatenate([np.zeros(0, dtype=np.int64), *(segment.facets for segment in around)])
    owners = np.repeat(np.arange(len(around)), [len(segment.facets) for segment in around])

    # Each facet has d ridges. Keep those that exactly two facets share.
    local = np.array(list(combinations(range(dim), dim - 1)))
    vertices = np.sort(mesh.facets[facets][:, local], axis=2).reshape(-1, dim - 1)
    _, labels, counts = np.unique(row_keys(vertices), return_inverse=True, return_counts=True)
    order = np.argsort(labels.ravel(), kind="stable")
    pairs = order[counts[labels.ravel()[order]] == 2]

    facet = facets[pairs // dim]
    where = np.eye(dim)[local].mean(1)[pairs % dim]
    points = facet_points(mesh, facet, where)
    assert points.normals is not None
    outward = points.normals * np.where(problem.material_of[points.sites.cells] == material, 1, -1)[:, None]
    along = mesh.points[mesh.facets[facet]].mean(1) - mesh.points[vertices[pairs]].mean(1)
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    (n1, n2), (t1, t2) = (outward[::2], outward[1::2]), (along[::2], along[1::2])
    convex = np.where((n1 * t2 + n2 * t1).sum(1) < -_ROUND_OFF, 1, -1)
    angles = np.pi - convex * np.arccos(np.clip((n1 * n2).sum(1), -1, 1))
    inward = convex[:, None] * (t1 + t2) * (angles > _CRACK)[:, None] - (n1 + n2)
    inward /= np.linalg.norm(inward, axis=1, keepdims=True) + _TINY

    middles, sides = points.sites.points[::2], owners[pairs // dim].reshape(-1, 2)
    exponents = np.full(len(angles), np.inf)
    for first, second in np.unique(sides, axis=0):
        rows = (sides == (first, second)).all(1)
        exponents[rows] = _exponents(problem, around[first], around[second], angles[rows], middles[rows])
    kept = exponents < 1
    sizes = mesh.sizes[points.sites.cells[::2]]
    near, far = mesh.facet_cells[facet[::2]].T
    cells = np.where(problem.material_of[near] == material, near, far)
    return Ridges(*(array[kept] for array in (vertices[pairs[::2]], middles, inward, angles, exponents, sizes, cells)))


def singular_points(problem: Problem) -> np.ndarray:
    """`(n, d)` every singular corner, or points closely spaced along every singular edge."""
    mesh = problem.mesh
    found = [np.zeros((0, mesh.dim))]
    for material in range(len(problem.materials) if mesh.dim > 1 else 0):
        ridges = singular_ridges(problem, material)
        ends = mesh.points[ridges.vertices]
        for s in np.linspace(-1, 1, _EDGE_POINTS) if mesh.dim == 3 else [0.0]:
            found.append(ridges.points * (1 - s * s) + (ends[:, 0] * (s - 1) + ends[:, -1] * (s + 1)) * s / 2)
    return np.vstack(found)


def _exponents(problem: Problem, first: Segment, second: Segment, angles: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Laplace's exponents, π/ω between like conditions and π/2ω between unlike ones. Infinite where all is smooth."""

    def kind(segment: Segment, unknown: str) -> int:
        return _INTERFACE if len(segment.materials) == 2 else _DIRICHLET if unknown in segment.values else _NEUMANN

    found = np.where(angles > _RE_ENTRANT, np.pi / angles, np.inf)
    for unknown in problem.unknowns:
        kinds = {kind(first, unknown), kind(second, unknown)}
        if kinds == {_INTERFACE}:
            turns = (np.abs(angles - np.pi) > _INTERFACE_TURN) | (set(first.materials) != set(second.materials))
            found = np.minimum(found, np.where(turns, _INTERFACE_EXPONENT, np.inf))
        elif _INTERFACE in kinds:
            found = np.minimum(found, np.where(angles > _INTERFACE_END, _INTERFACE_EXPONENT, np.inf))
        elif kinds == {_NEUMANN, _DIRICHLET} and not _is_mirror(problem, first if unknown in first.values else second):
            # At a right angle λ is 1, but unless the data agree the solution still has a term r log r.
            found = np.minimum(
                found, np.where(angles > _MIXED_ANGLE, np.minimum(np.pi / 2 / angles, _MIXED_EXPONENT), np.inf)
            )
        elif kinds == {_DIRICHLET} and first is not second:
            state = problem.state(points, time=problem.end)
            with np.errstate(all="ignore"):
                a, b = evaluate([first.values[unknown], second.values[unknown]], state)
            found = np.where(np.abs(a - b) > _ROUND_OFF * (1 + np.abs(a) + np.abs(b)), _JUMP_EXPONENT, found)
    return found


def _is_mirror(problem: Problem, segment: Segment) -> bool:
    """Whether only some components of a vector are held, as on a plane of symmetry, across which all is smooth."""
    return any(0 < len(set(names) & set(segment.values)) < len(names) for names in problem.groups.values())
