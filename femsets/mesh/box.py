"""A structured mesh of an interval, a rectangle or a brick."""

from collections.abc import Sequence
from itertools import permutations
from math import factorial, prod

import numpy as np

from femsets.errors import InputError
from femsets.mesh.limits import check_cell_count
from femsets.mesh.mesh import Mesh
from femsets.mesh.simplex import MIRROR


def box(corners: Sequence[Sequence[float]], cells: Sequence[int] | int) -> Mesh:
    """The box between a low and a high corner, with `cells` divisions along each axis and groups xmin, xmax, ...

    Every division is cut into d! simplices in the same way (Kuhn's), so opposite faces have matching facets.
    """
    low, high, counts = _checked(corners, cells)
    dim, shape = len(low), tuple(counts + 1)
    indices = np.indices(shape).reshape(dim, -1).T
    points = np.column_stack([np.linspace(low[k], high[k], shape[k])[indices[:, k]] for k in range(dim)])
    paths = []
    for axes in permutations(range(dim)):
        steps = np.eye(dim, dtype=int)[list(axes)]
        path = np.ravel_multi_index(tuple(np.vstack([np.zeros(dim, dtype=int), steps.cumsum(axis=0)]).T), shape)
        paths.append(path if np.linalg.det(steps) > 0 else path[MIRROR[dim][: dim + 1]])
    origins = np.flatnonzero((indices < counts).all(axis=1))
    boundaries: dict[str, np.ndarray] = {}
    mesh = Mesh(points, (origins[:, None, None] + np.array(paths)).reshape(-1, dim + 1), boundaries=boundaries)
    outer = indices[mesh.facets[mesh.exterior]]
    for k, axis in enumerate("xyz"[:dim]):
        for end, index in ("min", 0), ("max", counts[k]):
            boundaries[axis + end] = mesh.exterior[(outer[:, :, k] == index).all(axis=1)]
    return mesh


def _checked(
    corners: Sequence[Sequence[float]], cells: Sequence[int] | int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    try:
        low, high = np.array(corners, dtype=float).reshape(len(corners), -1)
    except (TypeError, ValueError):
        low = high = np.empty(0)
    if not (1 <= len(low) <= 3 and np.isfinite([low, high]).all() and (low < high).all()):
        raise InputError(
            f"box = {corners} is not a box. Give the low corner and then the high one, "
            "each with 1 to 3 coordinates, such as [[0, 0], [2, 1]]."
        )
    counts = np.full(len(low), cells) if np.isscalar(cells) else np.asarray(cells)
    if counts.shape != low.shape or counts.dtype.kind not in "iu" or (counts < 1).any():
        raise InputError(
            f"cells = {cells} does not fit the box. Give one positive whole number per axis, such as {[10] * len(low)}."
        )
    check_cell_count(prod(counts.tolist()) * factorial(len(low)))
    return low, high, counts
