"""Whether a solid's supports leave it a rigid-body motion."""

import numpy as np

from femsets.errors import InputError
from femsets.mesh import format_point
from femsets.physics.periodic import facet_centres
from femsets.physics.problem import Problem
from femsets.physics.symbols import AXES

_LEVER = 1e-7  # of the body's size: supports with less leverage than this do not stop a rotation


def require_supported(problem: Problem, advice: str) -> Problem:
    """The problem, whose unknowns are a displacement, after refusing it if any piece can translate or rotate."""
    for piece in range(problem.pieces.max() + 1):
        if motion := _free_motion(problem, piece):
            raise InputError(f"boundary: {problem.place(piece, 'the body')} is free to {motion}. {advice}")
    return problem


def _free_motion(problem: Problem, piece: int) -> str | None:
    """A motion u = a + ω × x that vanishes wherever a component is fixed, in words."""
    mesh, dim = problem.mesh, problem.mesh.dim
    owners = problem.pieces[mesh.facet_cells[:, 0]]
    supports = []
    for unknown in problem.unknowns:
        facets = np.r_[problem.fixed_facets(unknown), problem.open_facets]
        facets = facets[owners[facets] == piece]
        corners = mesh.points[mesh.facets[facets]].reshape(-1, dim)
        supports.append(np.vstack([corners, facet_centres(mesh, facets)]) if len(facets) else corners)
    if loose := [axis for axis, points in zip(AXES, supports, strict=False) if not len(points)]:
        return f"translate along {' and '.join(loose)}"

    # Each component's translation takes up its mean, which leaves conditions on ω alone.
    size = np.ptp(mesh.points[mesh.cells[problem.pieces == piece]], axis=(0, 1)).max()
    arms = [(k, points - points.mean(axis=0)) for k, points in enumerate(supports)]
    arms += [(k, p.shift[None]) for p in problem.periodic if (owners[p.facets] == piece).any() for k in range(dim)]
    spins = np.eye(3) if dim == 3 else np.eye(3)[2:]
    rows = np.vstack([np.cross(spins, _in_space(arm)[:, None])[..., k] for k, arm in arms]) / size
    spin = np.linalg.svd(rows, full_matrices=False)[2][-1]
    if np.abs(rows @ spin).max() > _LEVER:
        return None
    omega = spin @ spins * np.sign(spin[np.abs(spin).argmax()])
    # The axis passes where ω × x equals −a; of those points, name the one nearest to the supports.
    turn = np.cross(omega, np.eye(3)).T[:dim, :dim]
    means = np.array([points.mean(axis=0) for points in supports])
    centre = means.mean(axis=0) + np.linalg.pinv(turn, 1e-6) @ (turn * (means - means.mean(axis=0))).sum(axis=1)
    through = format_point(np.round(centre / size, 9) * size + 0.0)
    along = format_point(np.round(omega, 3) + 0.0)
    return f"rotate about {through}" if dim == 2 else f"rotate about the axis along {along} through {through}"


def _in_space(points: np.ndarray) -> np.ndarray:
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
