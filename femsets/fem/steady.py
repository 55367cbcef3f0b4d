"""The steady solution on one Space, by damped Newton iteration."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from femsets.errors import SolverError
from femsets.fem.assembly import WeakForm
from femsets.fem.linear import SINGULAR, Solver, linear_solver
from femsets.fem.space import Space

ITERATIONS = 50
TOLERANCE = 1e-8  # of a correction, relative to the spread of the solution
STAGNATION = 1e-6  # a correction below this that does not shrink is rounding
DAMPING = 0.5 ** np.arange(30)


@dataclass(frozen=True, eq=False)
class _Step:
    """A residual (dofs,), its Newton correction (dofs,), and what it takes to judge trial points against them."""

    residual: np.ndarray
    correction: np.ndarray
    solver: Solver
    free: np.ndarray
    floating: list[int]  # multipliers that the equations fix only up to a constant
    floors: np.ndarray  # (U,) sizes below which an unknown hardly counts in any equation

    def simplified(self, residual: np.ndarray) -> np.ndarray:
        """The correction that the same tangent gives for another residual."""
        correction = np.zeros_like(residual)
        correction[self.free] = self.solver(-residual[self.free])
        return correction


def solve_steady(space: Space, guess: np.ndarray | None = None) -> np.ndarray:
    """The vector (dofs,) that takes the given values and zeroes the residual, starting from a guess or a constant."""
    if guess is None:
        guess = space.vector(np.tile(np.asarray(space.problem.start, dtype=float), (space.count(2), 1)))
    form = WeakForm(space)
    with np.errstate(all="ignore"):  # a trial step may leave an expression's domain; the damping handles that
        vector, floating = _iterate(form, guess)
    for k in floating:
        vector[space.blocks[k]] -= form.mean(vector, k)
    return vector


def _iterate(form: WeakForm, vector: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Deuflhard's method: accept a step when the correction that follows it is smaller.

    Corrections are compared, never residuals, so no test depends on the units of an equation.
    """
    space = form.space
    for _ in range(ITERATIONS):
        step = _linearise(form, vector)
        if space.problem.linear:
            return vector + step.correction, step.floating
        weights = _weights(space, vector + step.correction, step.floors)
        size = np.abs(weights * step.correction).max()
        for damping in DAMPING:
            trial = vector + damping * step.correction
            # Written as a departure from the linear model, this also covers given values that are only partly met.
            departure = form.residual(trial) - (1 - damping) * step.residual
            if not np.isfinite(departure).all():
                continue
            following = (1 - damping) * step.correction + step.simplified(departure)
            remaining = np.abs(weights * following).max()
            if damping == 1 and (remaining <= TOLERANCE or size / 2 <= remaining <= STAGNATION):
                return trial + following, step.floating
            if remaining <= (1 - damping / 4) * size:
                break
        else:
            break
        vector = trial
        del step  # frees the factors before the next are made
    raise SolverError(
        "Newton's method did not converge for the finite-element reference. The problem may have no steady solution: "
        "check the signs of sources and fluxes, or try smaller loads or a finer mesh."
    )


def _linearise(form: WeakForm, vector: np.ndarray) -> _Step:
    space = form.space
    fixed, given = space.given
    residual, tangent = form.linearised(vector)
    if not (np.isfinite(residual).all() and np.isfinite(tangent.data).all()):
        raise SolverError(
            "A coefficient, source or flux, or its derivative, is not finite somewhere on the mesh. "
            "Look for a division by zero, or a root or logarithm of a value that is not positive."
        )
    floating, floors = _inspect(space, tangent, vector, residual)
    free = ~fixed
    free[[space.blocks[k].start for k in floating]] = False
    correction = np.where(fixed, given - vector, 0.0)
    load = -(residual + tangent @ correction)[free]
    tangent = tangent[free][:, free]
    solver = linear_solver(tangent, space, free)
    correction[free] = solver(load)
    return _Step(residual, correction, solver, free, floating, floors)


def _inspect(
    space: Space, tangent: sparse.csr_matrix, vector: np.ndarray, residual: np.ndarray
) -> tuple[list[int], np.ndarray]:
    """The multipliers whose constant changes no equation, and the size (U,) at which each unknown starts to count."""
    fixed, given = space.given
    magnitudes = abs(tangent)
    terms = magnitudes @ np.maximum(np.abs(vector), np.abs(given)) + np.abs(residual)
    equations = [np.r_[tuple(space.blocks[k] for k in group)] for group in space.groups]
    floating, floors = [], np.zeros(len(space.blocks))
    for k, block in enumerate(space.blocks):
        constant = np.zeros(space.dofs)
        constant[block] = 1
        reach = magnitudes @ constant
        ratios = [terms[rows].max() / reach[rows].max() for rows in equations if reach[rows].any()]
        floors[k] = 1e-3 * min(ratios, default=0.0)
        if not fixed[block].any() and np.abs(tangent @ constant)[~fixed].max() <= 1e-13 * reach.max():
            if space.problem.unknowns[k] not in space.problem.multipliers:
                raise SolverError(SINGULAR)
            floating.append(k)
    return floating, floors


def _weights(space: Space, vector: np.ndarray, floors: np.ndarray) -> np.ndarray:
    """One over the range of each entry's group (dofs,), which makes a correction free of units."""
    weights = np.ones(space.dofs)
    for group in space.groups:
        scale = max(max(np.ptp(vector[space.blocks[k]]), floors[k]) for k in group)
        for k in group:
            weights[space.blocks[k]] = 1 / scale if scale > 0 else 1
    return weights
