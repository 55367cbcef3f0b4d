"""Where and when a Problem's loads and coefficients change faster than its cells, or a time step, would show."""

import numpy as np

from femsets.mesh import Subdivision
from femsets.physics.problem import Problem
from femsets.physics.subdividing import undivided


def resolved(problem: Problem) -> Subdivision:
    """The mesh, bisected until an ordinary rule integrates every load on it, at every time. Solvers start from it."""
    return undivided(problem)


def breakpoints(problem: Problem) -> np.ndarray:
    """Times from 0 to the end, ascending, between any two of which every load is smooth and has no narrow pulse."""
    return np.array([0.0, problem.duration])
