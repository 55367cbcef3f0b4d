"""Modes and their amplitudes from the solutions of many designs, each as accurate relative to its own spread."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import solve_triangular

from femsets.training.local.ranged.amplitudes import Amplitudes, Inputs, chebyshev_terms

Degrees = tuple[int, ...]

_MOST_DEGREE = 40
_FEW_DESIGNS, _TERM_SHARES = 300, (0.7, 0.25)
"""A series has at most the first share of a term for each design up to so many, and the second for each beyond."""
_GROWTH = 0.25
"""The share by which a series grows at a time."""
_QUANTILE = 0.95
"""The error of a fit is that which this share of the designs is within, each when it is left out."""
_FAINT = 1e-4
"""A design whose spread is under this share of the median is fitted only as closely as one of that spread."""
_CLOSER = 1e-2
"""The lumped level is fitted this much more closely, as its error would be noise in the rest."""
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

    def at(self, points: np.ndarray) -> np.ndarray:
        """`(n, modes)` the series alone, at the inputs `points (n, parameters)`."""
        return np.asarray(chebyshev_terms(points, np.array(self.degrees)) @ self.coefficients)


def fit_group(
    inputs: Inputs,
    values: np.ndarray,
    coordinates: np.ndarray,
    members: int,
    tolerance: float,
    lumped: np.ndarray | None,
    tick: Callable[[], None],
) -> tuple[np.ndarray, list[Series], float]:
    """The modes `(modes, vectors)` of a group, their amplitudes, and the error over the spread.

    Of the `coordinates (designs, vectors)`, the first `members` are means. A single one can be a thousand times the
    spread, so it has a mode of its own. Given the `lumped (2, designs)` load and matrix, that mode is their ratio,
    which is simple and can be fitted closely. What is left of the mean is then of the spread's size.
    """
    points, spreads, rest = inputs(values), spreads_of(coordinates, members), coordinates.copy()
    fit = partial(_fit, points, inputs.proportional, tick)
    apart, found = int(members == 1), list[Series]()
    if apart and lumped is not None and lumped[1].min() > 0:
        load, matrix = lumped
        below = fit(matrix[:, None], 1 / matrix, tolerance**2 * _CLOSER)
        above = fit(load[:, None], 1 / (matrix * spreads), tolerance * _CLOSER)
        found.append(replace(above, denominator=below))
        rest[:, :1] -= above.at(points) / below.at(points)
    elif apart:
        found.append(fit(coordinates[:, :1], 1 / spreads, tolerance))
        rest[:, 0] = 0

    shapes = rest / spreads[:, None]
    directions = np.linalg.svd(shapes, full_matrices=False)[2]
    tails = np.sqrt(np.cumsum((shapes @ directions.T)[:, ::-1] ** 2, axis=1)[:, ::-1].max(axis=0, initial=0))
    directions, lost = directions[tails > tolerance], tails[tails <= tolerance].max(initial=0)
    if len(directions):
        slopes = np.linalg.lstsq(np.c_[np.ones(len(points)), points], np.log(spreads))[0][1:] * inputs.logarithmic
        sizes = np.exp(points @ slopes)
        series = fit(rest @ directions.T / sizes[:, None], sizes / spreads, tolerance)
        found.append(replace(series, slopes=slopes))
    modes = np.vstack([np.eye(apart, coordinates.shape[1]), directions])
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


def _fit(
    points: np.ndarray,
    proportional: np.ndarray,
    tick: Callable[[], None],
    targets: np.ndarray,
    weights: np.ndarray,
    tolerance: float,
) -> Series:
    """Weighted least squares by a Chebyshev series, which grows by the neighbouring terms that explain the most."""
    targets, weights = targets * weights[:, None], weights[:, None]

    def terms(degrees: list[Degrees]) -> np.ndarray:
        return np.asarray(chebyshev_terms(points, np.array(degrees)) * weights)

    degrees: list[Degrees] = [(0,) * points.shape[1]]
    basis, errors, counts = weights / np.linalg.norm(weights), list[float](), []
    waiting, columns = list[Degrees](), np.empty((len(points), 0))
    most = np.dot(_TERM_SHARES, [min(len(points), _FEW_DESIGNS), max(len(points) - _FEW_DESIGNS, 0)])
    while True:
        tick()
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
        if new := sorted(_neighbours(degrees, proportional) - set(waiting)):
            fresh = terms(new)
            waiting, columns = waiting + new, np.hstack([columns, fresh - basis @ (basis.T @ fresh)])
        if not waiting:
            break
        gains = np.linalg.norm(columns.T @ residuals, axis=1) / (np.linalg.norm(columns, axis=0) + 1e-300)
        taken, kept = np.split(
            np.argsort(-gains, kind="stable"), [1 + int(min(_GROWTH * len(degrees), most - len(degrees)))]
        )
        added = np.linalg.qr(columns[:, taken])[0]
        added = np.linalg.qr(added - basis @ (basis.T @ added))[0]
        degrees, waiting = degrees + [waiting[k] for k in taken], [waiting[k] for k in kept]
        basis, columns = np.hstack([basis, added]), columns[:, kept]
        columns -= added @ (added.T @ columns)
    count = counts[int(np.argmin(errors))]
    degrees, basis = degrees[:count], basis[:, :count]
    return Series(degrees, solve_triangular(basis.T @ terms(degrees), basis.T @ targets), min(errors))


def _neighbours(degrees: list[Degrees], proportional: np.ndarray) -> set[Degrees]:
    """The terms that are not among these, though all those of one degree less in an input that is not linear are."""

    def moved(term: Degrees, k: int, step: int) -> Degrees:
        return (*term[:k], term[k] + step, *term[k + 1 :])

    have, axes = set(degrees), range(len(degrees[0]))
    above = {
        moved(term, k, 1) for term in have for k in axes if term[k] < (1 if proportional[k] else _MOST_DEGREE)
    } - have
    return {term for term in above if all(moved(term, k, -1) in have for k in axes if term[k] and not proportional[k])}
