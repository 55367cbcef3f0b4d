"""A solution's fields at the points that a user asks for."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from femsets.case import span_of
from femsets.errors import FemsetsWarning, InputError
from femsets.mesh.recent import RecentSites
from femsets.physics import AXES, Field, Problem

_ROUNDING = 1e-6
"""The share of the duration by which a time may lie outside it and count as inside."""


def fields_at(problem: Problem, field: Field, points: ArrayLike, locate: RecentSites) -> dict[str, np.ndarray]:
    """Every field (n,) at `points` (n, d), or (n, d + 1) with the time last. Outside, NaN and a warning."""
    dim, end = problem.mesh.dim, problem.end
    array, times = _as_points(points, [*AXES[:dim], *"t" * bool(end)]), None
    rows, sites = locate(array[:, :dim])
    if end:
        timely = np.abs(array[rows, dim] - end / 2) <= end * (0.5 + _ROUNDING)
        rows, sites = rows[timely], sites[timely]
        times = np.clip(array[rows, dim], 0, end)
    columns = {name: np.full(len(array), np.nan) for names in problem.groups.values() for name in names}
    if len(rows):
        for name, column in problem.fields(sites, *field(sites, times), times).items():
            columns[name][rows] = column
    if (outside := np.isnan(columns[problem.unknowns[0]])).any():
        span = f" or the time from 0 to {end:g}" if end else ""
        warnings.warn(
            f"No value at {outside.sum()} of {len(outside)} points: outside the mesh{span}. "
            f"The first is point number {outside.argmax() + 1}. {span_of(problem.mesh)}",
            FemsetsWarning,
            stacklevel=3,
        )
    return columns


def _as_points(points: ArrayLike, columns: list[str]) -> np.ndarray:
    """An array (n, columns). A flat list is one point, or with one column a list of points."""
    dim = len(columns)
    try:
        array = np.asarray(points, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The points must be numbers in an array of shape (n, {dim}): {error}") from None
    if array.ndim < 2 and (dim == 1 or array.size in (0, dim)):
        array = array.reshape(-1, dim)
    if array.ndim != 2 or array.shape[1] != dim:
        raise InputError(
            f"Each point is ({', '.join(columns)}), so they must have the shape (n, {dim}), not {array.shape}."
        )
    if not np.isfinite(array).all():
        raise InputError("The points must be finite, but some are NaN or infinite.")
    return array
