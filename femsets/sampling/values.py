"""Values of the parameters that cover a range. A range above zero is spread evenly in the logarithm."""

from collections.abc import Mapping

import numpy as np
from numpy.random import Generator

Ranges = Mapping[str, tuple[float, float]]


def draw_values(ranges: Ranges, count: int, rng: Generator) -> np.ndarray:
    """`(count, len(ranges))` a Latin hypercube."""
    return values_at(ranges, draw_fractions(len(ranges), count, rng))


def draw_fractions(columns: int, count: int, rng: Generator) -> np.ndarray:
    """`(count, columns)` a Latin hypercube in [0, 1]."""
    strata = rng.permuted(np.tile(np.arange(count), (columns, 1)), axis=1).T
    return (strata + rng.random(strata.shape)) / count


def values_at(ranges: Ranges, fractions: np.ndarray) -> np.ndarray:
    """The values `(n, len(ranges))` that lie these fractions of the way through their ranges."""
    values = np.empty_like(fractions)
    for column, (low, high) in enumerate(ranges.values()):
        part = fractions[:, column]
        values[:, column] = low * (high / low) ** part if low > 0 else low + (high - low) * part
    return values


def fractions_of(ranges: Ranges, values: np.ndarray) -> np.ndarray:
    """The inverse of `values_at`. Saved networks take their inputs by it, so it is part of the format of a run."""
    fractions = np.empty_like(values)
    for column, (low, high) in enumerate(ranges.values()):
        value = values[:, column]
        fractions[:, column] = np.log(value / low) / np.log(high / low) if low > 0 else (value - low) / (high - low)
    return fractions
