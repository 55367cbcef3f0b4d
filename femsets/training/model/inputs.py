"""The network's extra inputs, which follow the space coordinates: the time, if any, and the ranged parameters."""

import numpy as np
from numpy.random import Generator

from femsets.case import corners
from femsets.physics import Problem
from femsets.sampling import draw_fractions, values_at


def extremes(problem: Problem) -> list[Problem]:
    """The problem as it stands, and then at the corners of its ranges. A load can vanish at the middle of a range."""
    return [problem, *map(problem.at, corners(problem.ranges))]


def draw_ranged(problem: Problem, count: int, rng: Generator) -> np.ndarray:
    """`(count, ranges)` values that crowd toward the ends, as Chebyshev points do: a fit is at its worst there."""
    return values_at(problem.ranges, (1 - np.cos(np.pi * draw_fractions(len(problem.ranges), count, rng))) / 2)


def draw_slices(problem: Problem, count: int, rng: Generator) -> np.ndarray:
    """`(count, extras)` random values of the extra inputs. Each row is a slice: one time and one set of parameters.

    A steady problem with no ranges has a single, empty slice.
    """
    if not problem.transient and not problem.ranges:
        return np.zeros((1, 0))
    times = draw_fractions(int(problem.transient), count, rng) * problem.duration
    return np.hstack([times, draw_ranged(problem, count, rng)])
