"""Modes and their amplitudes from the solutions of many designs, each as accurate relative to its own spread."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from femsets.training.local.ranged.amplitudes import Amplitudes, Inputs, chebyshev_terms

Degrees = tuple[int, ...]

_MOST_TERMS, _MOST_DEGREE = 1000, 40
_GROWTH = 0.25
"""The share by which a series grows at a time."""
_QUANTILE = 0.95
"""The error of a fit is that which this share of the designs is within, each when it is left out."""
_FAINT = 1e-4
"""A design whose spread is under this share of the median is fitted only as closely as one of that spread."""
_PATIENCE = 8
"""A series stops growing after so many enlargements that did not lessen its error."""


@dataclass(frozen=True, eq=False)
class Series:
    """Amplitudes of some modes, in the terms of `Amplitudes`, and their `error`."""

    degrees: list[Degrees]
    coefficients: np.ndarray
    error: float
    slopes: np.ndarray | None = None
    denominator: "Series | None" = None


def fit_group(
    inputs: Inputs, values: np.ndarray, coordinates: np.ndarray, members: int, tolerance: float, cost: np.ndarray | None
) -> tuple[np.ndarray, list[Series], float]:
    """The modes `(modes, vectors)` of a group, their amplitudes, and the error over the spread.

    Of the `coordinates (designs, vectors)`, the first `members` are means. A single one is fitted alone, since it can
    be a thousand times the spread. It is about a load over the `cost (designs,)` of raising it, if that is given.
    """
    points, spreads = inputs(values), spreads_of(coordinates, members)
    apart, found = int(members == 1), list[Series]()
    if apart:
        below, denominator = np.ones(len(points)), None
        if cost is not None:
            denominator = _fit(points, cost[:, None], 1 / cost, tolerance**2)
            below = chebyshev_terms(points, np.array(denominator.degrees)) @ denominator.coefficients[:, 0]
        level = _fit(points, coordinates[:, :1] * below[:, None], 1 / (below * spreads), tolerance)
        found.append(replace(level, denominator=denominator))

    shapes = coordinates[:, apart:] / spreads[:, None]
    directions = np.linalg.svd(shapes, full_matrices=False)[2]
    tails = np.sqrt(np.cumsum((shapes @ directions.T)[:, ::-1] ** 2, axis=1)[:, ::-1].max(axis=0, initial=0))
    directions, lost = directions[tails > tolerance], tails[tails <= tolerance].max(initial=0)
    if len(directions):
        slopes = np.linalg.lstsq(np.c_[np.ones(len(points)), points], np.log(spreads))[0][1:] * inputs.logarithmic
        sizes = np.exp(points @ slopes)
        series = _fit(points, coordinates[:, apart:] @ directions.T / sizes[:, None], sizes / spreads, tolerance)
        found.append(replace(series, slopes=slopes))
    modes = np.vstack([np.eye(apart, coordinates.shape[1]), np.pad(directions, ((0, 0), (apart, 0)))])
    return modes, found, float(np.linalg.norm([lost, *(each.error for each in found)]))


def spreads_of(coordinates: np.ndarray, members: int) -> np.ndarray:
    """`(designs,)` the spread of each, with a floor for those that have none."""
    spreads = np.linalg.norm(coordinates[:, members:], axis=1)
    return np.asarray(np.maximum(spreads, max(_FAINT * np.median(spreads), 1e-9 * np.abs(coordinates).max()) or 1.0))


def joined(inputs: Inputs, parts: list[Series]) -> Amplitudes:
    """The amplitudes of all the parts' modes, after a first one that is 1."""
    one = Series([(0,) * len(inputs.ranges)], np.ones((1, 1)), 0.0)
    parts = [one, *parts]
    degrees = dict.fromkeys(term for part in parts for each in (part, part.denominator or one) for term in each.degrees)
    rows = {term: row for row, term in enumerate(degrees)}

    def columns(series: Series, width: int) -> np.ndarray:
        found = np.zeros((len(rows), width))
        found[[rows[term] for term in series.degrees]] = series.coefficients
        return found

    widths = [part.coefficients.shape[1] for part in parts]
    slopes = [np.zeros(len(inputs.ranges)) if part.slopes is None else part.slopes for part in parts]
    return Amplitudes(
        inputs,
        np.array(list(degrees)),
        np.hstack(list(map(columns, parts, widths))),
        np.hstack(list(map(columns, (part.denominator or one for part in parts), widths))),
        np.array(slopes).T.repeat(widths, axis=1),
    )


def _fit(points: np.ndarray, targets: np.ndarray, weights: np.ndarray, tolerance: float) -> Series:
    """Weighted least squares by a Chebyshev series, which grows by the neighbouring terms that explain the most."""
    targets, weights = targets * weights[:, None], weights[:, None]

    def terms(degrees: list[Degrees]) -> np.ndarray:
        return np.asarray(chebyshev_terms(points, np.array(degrees)) * weights)

    degrees: list[Degrees] = [(0,) * points.shape[1]]
    basis, errors, counts = weights / np.linalg.norm(weights), list[float](), []
    waiting, columns, most = list[Degrees](), np.empty((len(points), 0)), min(_MOST_TERMS, 0.7 * len(points))
    while True:
        residuals = targets - basis @ (basis.T @ targets)
        left_out = np.linalg.norm(residuals, axis=1) / np.maximum(1 - np.einsum("ni,ni->n", basis, basis), 1e-9)
        errors.append(float(np.quantile(left_out, _QUANTILE)))
        counts.append(len(degrees))
        if (
            errors[-1] <= tolerance
            or len(degrees) >= most
            or len(errors) - np.argmin(errors) > _PATIENCE + len(points.T)
        ):
            break
        if new := sorted(_neighbours(degrees) - set(waiting)):
            fresh = terms(new)
            waiting, columns = waiting + new, np.hstack([columns, fresh - basis @ (basis.T @ fresh)])
        if not waiting:
            break
        gains = np.linalg.norm(columns.T @ residuals, axis=1) / (np.linalg.norm(columns, axis=0) + 1e-300)
        taken, kept = np.split(np.argsort(-gains, kind="stable"), [1 + int(_GROWTH * len(degrees))])
        added = np.linalg.qr(columns[:, taken])[0]
        added = np.linalg.qr(added - basis @ (basis.T @ added))[0]
        degrees, waiting = degrees + [waiting[k] for k in taken], [waiting[k] for k in kept]
        basis, columns = np.hstack([basis, added]), columns[:, kept]
        columns -= added @ (added.T @ columns)
    count = counts[int(np.argmin(errors))]
    degrees, basis = degrees[:count], basis[:, :count]
    return Series(degrees, solve_triangular(basis.T @ terms(degrees), basis.T @ targets), min(errors))


def _neighbours(degrees: list[Degrees]) -> set[Degrees]:
    """The terms that are not among these, though all those of one degree less are."""

    def moved(term: Degrees, k: int, step: int) -> Degrees:
        return (*term[:k], term[k] + step, *term[k + 1 :])

    have, axes = set(degrees), range(len(degrees[0]))
    above = {moved(term, k, 1) for term in have for k in axes if term[k] < _MOST_DEGREE} - have
    return {term for term in above if all(moved(term, k, -1) in have for k in axes if term[k])}
