"""The plane waves that best explain the measurements, for a problem with unknown boundary or initial values."""

from functools import reduce

import numpy as np

from femsets.physics import Problem

_MOST_POINTS = 3_000
"""The most measurements of one field in a periodogram, which bounds its cost."""
_GRID = {1: 201, 2: 81, 3: 41, 4: 17}
"""Wave numbers tried along each coordinate, a quarter of a turn across the data apart."""
_SIGNIFICANCE = 2
"""The largest of N powers of pure noise is about log N times their mean. A peak must be this many times that."""


def measured_waves(problem: Problem, most: int) -> np.ndarray:
    """`(waves, coordinates)` wave vectors in physical units, strongest first, by matching pursuit.

    It ends at the first wave that explains no more than chance would, so a few sensors give none.
    """
    columns = []
    for data in problem.data:
        places = data.sites.points if data.times is None else np.column_stack([data.sites.points, data.times])
        for values in data.values.values():
            rows = np.flatnonzero(~np.isnan(values))
            rows = rows[np.random.default_rng(0).permutation(len(rows))[:_MOST_POINTS]]
            if len(rows) and values[rows].std():
                columns.append((places[rows], (values[rows] - values[rows].mean()) / values[rows].std()))
    found: list[np.ndarray] = []
    while columns and len(found) < most:
        strength, wave = max((_strongest(*column) for column in columns), key=lambda peak: peak[0])
        if not strength:
            break
        found.append(wave)
        columns = [(places, _without(wave, places, values)) for places, values in columns]
    return np.reshape(found, (-1, problem.mesh.dim + int(problem.transient)))


def _strongest(places: np.ndarray, values: np.ndarray) -> tuple[float, np.ndarray]:
    """The power and the wave vector of the periodogram's peak. The power is zero if the peak could be chance."""
    count, extents = _GRID[places.shape[1]], np.ptp(places, axis=0)
    steps = np.divide(np.pi / 2, extents, out=np.zeros_like(extents), where=extents > 0)
    # A few distinct positions, as of fixed sensors, cannot tell a short wave from its aliases.
    reach = [min(count // 2, len(np.unique(axis))) for axis in places.T]
    grids = [np.arange(-most, most + 1) * step for most, step in zip(reach, steps, strict=True)]
    *leading, last = (np.exp(1j * np.outer(grid, axis)) for grid, axis in zip(grids, places.T, strict=True))
    spread = reduce(lambda a, b: (a[:, None] * b).reshape(-1, len(values)), leading, values[None])
    power = np.abs(spread @ last.T / len(values)).ravel() ** 2
    peak = np.unravel_index(power.argmax(), [len(grid) for grid in grids])
    chance = _SIGNIFICANCE * np.log(power.size) * np.square(values).mean() / len(values)
    return float(power.max() * (power.max() > chance)), np.array([grid[k] for grid, k in zip(grids, peak, strict=True)])


def _without(wave: np.ndarray, places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`values` at `places`, less their least-squares fit by a plane wave with the wave vector `wave`."""
    basis = np.column_stack([np.sin(places @ wave), np.cos(places @ wave)])
    return values - basis @ np.linalg.lstsq(basis, values)[0]
