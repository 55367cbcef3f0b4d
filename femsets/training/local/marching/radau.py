"""One step of the Radau IIA method for  inertia·u_tt + capacity·u_t + F(u, t) = 0.

It is collocation: a polynomial through the last state meets the equations at the stages. The method is L-stable, and
of order 2·STAGES − 1 at the end of a step. Inside a step the order is STAGES + 1, and that error is the one estimated.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.polynomial.legendre import legder, legvander
from scipy.special import roots_jacobi

from femsets.linalg import Solver

STAGES = 5
NODES = np.r_[0, (roots_jacobi(STAGES - 1, 1, 0)[0] + 1) / 2, 1]
"""The start and the stages, as fractions of a step."""
TO_SERIES = np.linalg.inv(legvander(2 * NODES - 1, STAGES))
"""From values at the nodes to a Legendre series."""
_ITERATIONS = 12
_SETTLED = 0.02
"""Newton's method ends when what is left is this share of the error allowed in a step."""


def _slopes(fractions: np.ndarray) -> np.ndarray:
    """From the stages' changes since the start to the derivative at these fractions of a step of length 1."""
    return np.asarray(2 * legvander(2 * fractions - 1, STAGES - 1) @ legder(TO_SERIES)[:, 1:])


_DERIVATIVE = _slopes(NODES[1:])
_CHECK = NODES[STAGES // 2 : STAGES // 2 + 2].mean(keepdims=True)
"""Where the polynomial is put into the equations to estimate its error: in the widest gap between the stages."""
_CHECK_VALUE, _CHECK_SLOPE = legvander(2 * _CHECK - 1, STAGES) @ TO_SERIES[:, 1:], _slopes(_CHECK)
_TO_START = (legvander(-1.0, STAGES - 1) @ np.linalg.inv(legvander(2 * NODES[1:] - 1, STAGES - 1)))[0]


def _decoupled() -> tuple[list[complex], np.ndarray, np.ndarray]:
    """The derivative's real eigenvalue and one of each conjugate pair, with their left and right eigenvectors."""
    values, vectors = np.linalg.eig(_DERIVATIVE)
    kept = np.argsort(values.imag)[STAGES // 2 :]
    shifts = [values[kept[0]].real, *values[kept[1:]]]
    return shifts, np.linalg.inv(vectors)[kept], vectors[:, kept] * np.where(values[kept].imag > 0, 2, 1)


SHIFTS, _LEFT, _RIGHT = _decoupled()
"""A step of length h solves with the matrix  s²·inertia + s·capacity + stiffness  for s = each of these over h."""


class System(Protocol):
    """Equations for a vector of `size` numbers in time."""

    constant: bool
    """Whether they are linear, with matrices that do not change."""
    second_order: bool
    algebraic: np.ndarray
    """`(size,)` whether an entry has no time derivative."""
    groups: list[np.ndarray]
    """The entries of each group of unknowns."""
    kept_lengths: int
    """For how many lengths of step the factors fit in memory together."""

    def residual(
        self, times: np.ndarray, values: np.ndarray, speeds: np.ndarray, accelerations: np.ndarray
    ) -> np.ndarray:
        """`(k, size)` at k times, from three arrays of that shape."""
        ...

    def linearise(self, time: float, vector: np.ndarray) -> None:
        """Take the matrices that `solver` uses at this state."""
        ...

    def solver(self, shift: complex) -> Solver:
        """For the matrix  shift²·inertia + shift·capacity + stiffness."""
        ...

    def sizes(self, vectors: np.ndarray) -> np.ndarray:
        """`(groups,)` the largest RMS over the domain among `vectors (k, size)`."""
        ...


@dataclass(frozen=True, eq=False)
class Step:
    values: np.ndarray
    """`(nodes, size)`"""
    speed: np.ndarray
    """`(size,)` at the end."""
    error: np.ndarray
    """`(groups,)` its estimated RMS inside the step."""
    iterations: int


@dataclass(frozen=True, eq=False)
class Start:
    """The state from which a step goes. If it is `abrupt`, the loads may just have jumped."""

    time: float
    value: np.ndarray
    speed: np.ndarray
    abrupt: bool


def step(
    system: System,
    solvers: list[Solver],
    start: Start,
    length: float,
    latest: float,
    allowed: Callable[[np.ndarray], np.ndarray],
) -> Step | None:
    """None if Newton's method fails. `solvers` are those of `SHIFTS`, and no load is read after the time `latest`.

    `allowed` gives the error `(groups,)` that a step with some values `(k, size)` may have.
    """
    times = np.minimum(start.time + length * NODES[1:], latest)
    changes = np.outer(NODES[1:] * length * (not (start.abrupt or system.constant)), start.speed)
    before, iterations = np.inf, 0
    while True:
        speeds, iterations = _DERIVATIVE @ changes / length, iterations + 1
        residual = system.residual(times, start.value + changes, speeds, _DERIVATIVE @ (speeds - start.speed) / length)
        if not np.isfinite(residual).all():
            return None
        real, *others = _LEFT @ residual
        parts = [solver(load) for solver, load in zip(solvers, (real.real.copy(), *others), strict=True)]
        correction = (_RIGHT @ np.array(parts)).real
        changes -= correction
        if system.constant:
            break
        size = float((system.sizes(correction) / allowed(start.value + changes)).max())
        rate = size / before
        if size <= _SETTLED or (0 < rate < 1 and size * rate / (1 - rate) <= _SETTLED):
            break
        # The first two corrections say little of the rate.
        if not rate < 1 or (iterations > 2 and size * rate ** (_ITERATIONS - iterations) > _SETTLED):
            return None
        before = size

    speeds, values = _DERIVATIVE @ changes / length, np.vstack([start.value, start.value + changes])
    if start.abrupt:  # What has no time derivative jumps with the loads.
        values[0, system.algebraic] = _TO_START @ values[1:, system.algebraic]
    changes, gains = values[1:] - values[0], speeds - start.speed
    slope = _CHECK_SLOPE @ changes / length
    # In a second-order equation the speed has a polynomial of its own, which misses that slope by a little.
    acceleration = (_CHECK_SLOPE @ gains + SHIFTS[0] * (slope - start.speed - _CHECK_VALUE @ gains)) / length
    defect = system.residual(start.time + length * _CHECK, values[0] + _CHECK_VALUE @ changes, slope, acceleration)
    error = system.sizes(solvers[0](defect[0])[None])
    return Step(values, speeds[-1], error, iterations) if np.isfinite(error).all() else None
