"""Whether a solid's supports leave it a rigid-body motion."""

import numpy as np

from femsets.errors import InputError
from femsets.mesh import facet_points, format_point
from femsets.physics.evaluation import evaluate
from femsets.physics.periodic import facet_centres
from femsets.physics.problem import Problem
from femsets.physics.symbols import AXES, symbol

_LEVER = 1e-6  # of the body's size: supports with less leverage than this do not stop a motion


def require_supported(problem: Problem, advice: str) -> Problem:
    """The problem, which has a displacement, after refusing it if any piece can translate or rotate."""
    for piece in range(problem.pieces.max() + 1):
        if motion := _free_motion(problem, piece):
            raise InputError(f"boundary: {problem.place(piece, 'the body')} is free to {motion}. {advice}")
    return problem


def _free_motion(problem: Problem, piece: int) -> str | None:
    """A motion u = a + ω × x that no support resists, in words."""
    mesh, dim = problem.mesh, problem.mesh.dim
    body = mesh.points[mesh.cells[problem.pieces == piece]].reshape(-1, dim)
    points, directions = _supports(problem, piece)
    origin, size = (points if len(points) else body).mean(axis=0), np.ptp(body, axis=0).max()
    spins = np.eye(3) if dim == 3 else np.eye(3)[2:]

    def motions(at: np.ndarray) -> np.ndarray:
        """(n, d, modes) each translation and rotation at points (n, d)."""
        turns = np.cross(spins, np.pad((at - origin) / size, ((0, 0), (0, 3 - dim)))[:, None])[..., :dim]
        return np.concatenate([np.tile(np.eye(dim), (len(at), 1, 1)), turns.swapaxes(1, 2)], axis=2)

    rows = [np.einsum("ni,nim->nm", directions, motions(points)), np.zeros((6, dim + len(spins)))]
    if problem.axisymmetric:  # A ring resists all but a shift along its axis.
        rows.append(np.eye(3)[::2])
    for pair in problem.periodic:
        here = facet_centres(mesh, pair.facets[problem.pieces[mesh.facet_cells[pair.facets, 0]] == piece])
        rows.append((pair.rotation @ motions(here) - motions(pair.carry(here))).reshape(-1, dim + len(spins)))
    matrix = np.vstack(rows)

    if len(slides := _unresisted(matrix[:, :dim])):
        along = [axis for axis, share in zip(AXES, np.square(slides).sum(axis=0), strict=False) if share > 1 - _LEVER]
        return f"translate along {' and '.join(along) or _direction(slides[0])}"
    if not len(free := _unresisted(matrix)):
        return None
    shift, omega = np.pad(free[0, :dim], (0, 3 - dim)), free[0, dim:] @ spins
    centre = origin + size * np.cross(omega, shift)[:dim] / (omega @ omega)
    through = format_point(np.round(centre / size, 6) * size + 0.0)
    return (
        f"rotate about {through}" if dim == 2 else f"rotate about the axis along {_direction(omega)} through {through}"
    )


def _supports(problem: Problem, piece: int) -> tuple[np.ndarray, np.ndarray]:
    """Points (n, d) of a piece, each with a unit vector (n, d) along which a given value or a spring holds it."""
    mesh, dim, names = problem.mesh, problem.mesh.dim, problem.groups["displacement"]
    found = [(np.empty((0, dim)), np.empty((0, dim)))]
    places = np.vstack([np.eye(dim), np.full(dim, 1 / dim)])
    for condition in problem.conditions:
        facets = condition.facets[problem.pieces[mesh.facet_cells[condition.facets, 0]] == piece]
        rule = facet_points(mesh, facets.repeat(len(places)), np.tile(places, (len(facets), 1)))
        points = rule.sites.points
        for axis, name in enumerate(names):
            if condition.open or name in condition.values:
                found.append((points, np.tile(np.eye(dim)[axis], (len(points), 1))))
            elif name in condition.fluxes and len(points):
                state = problem.state(points, time=problem.duration / 2, normals=rule.normals)
                pulls = np.column_stack(evaluate([condition.fluxes[name].diff(symbol(each)) for each in names], state))
                sizes = np.nan_to_num(np.linalg.norm(pulls, axis=1))
                held = sizes > _LEVER * sizes.max()
                found.append((points[held], pulls[held] / sizes[held, None]))
    points, directions = map(np.vstack, zip(*found, strict=True))
    return points, directions


def _unresisted(matrix: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span the motions which every row of the matrix leaves free."""
    motions = np.linalg.svd(matrix, full_matrices=False)[2]
    return np.asarray(motions[np.abs(matrix @ motions.T).max(axis=0) <= _LEVER][::-1])


def _direction(vector: np.ndarray) -> str:
    return format_point(np.round(vector / np.linalg.norm(vector) * np.sign(vector[np.abs(vector).argmax()]), 3) + 0.0)
