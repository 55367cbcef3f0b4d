"""The steady solution on one Space, by damped Newton iteration, with continuation where that is not enough."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from femsets.errors import SolverError
from femsets.fem.assembly import WeakForm
from femsets.fem.linear import linear_solver
from femsets.fem.space import Space
from femsets.linalg import SINGULAR, Solver
from femsets.physics import Equation, Problem

ITERATIONS = 50
TOLERANCE = 1e-8  # of a correction, relative to the spread of the solution
STAGNATION = 1e-6  # a correction below this that does not shrink is rounding
DAMPING = 0.5 ** np.arange(30)
STAGES = 24  # of continuation
STAGE_ITERATIONS = 10  # a stage that needs more was too long a step
SHORTEST_STAGE = 1e-3  # of the way already gone

DIVERGED = (
    "Newton's method did not converge for the finite-element reference{}. The problem may have no steady solution: "
    "check the signs of sources and fluxes, or try smaller loads, a slower flow or a finer mesh."
)


@dataclass(frozen=True, eq=False)
class _Step:
    """A residual (dofs,), its Newton correction (dofs,), and what it takes to judge trial points against them."""

    residual: np.ndarray
    correction: np.ndarray
    solver: Solver  # from a residual (dofs,) to the correction (dofs,) that the tangent gives, Dirichlet values held
    floating: list[int]  # multipliers that the equations fix only up to a constant
    floors: np.ndarray  # (U,) sizes below which an unknown hardly counts in any equation


def solve_steady(space: Space, guess: np.ndarray | None = None) -> np.ndarray:
    """The vector (dofs,) that takes the Dirichlet values and zeroes the residual, from a guess or a constant."""
    start = space.vector(np.tile(np.asarray(space.problem.start, dtype=float), (space.stored.count, 1)))
    form = WeakForm(space)
    with np.errstate(all="ignore"):  # a trial step may leave an expression's domain; the damping handles that
        solution = newton(form, start if guess is None else guess, ITERATIONS)
        if solution is None and guess is not None:
            raise SolverError(DIVERGED.format(""))
        vector, floating = solution or _continue(space, start)
    for k in floating:
        vector[space.blocks[k]] -= form.mean(vector, k)
    return vector


def _continue(space: Space, vector: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Turn the sources up in stages, each from the last one's solution. In a flow this raises the Reynolds number."""
    reached, stride = 0.0, 1 / 8
    for _ in range(STAGES):
        share = min(reached + stride, 1.0)
        solution = None
        with suppress(SolverError):  # a tangent that is singular on the way
            weakened = replace(space, problem=_weakened(space.problem, share))
            solution = newton(WeakForm(weakened), vector, STAGE_ITERATIONS)
        if solution is None:
            stride = (share - reached) / 4
            if stride < SHORTEST_STAGE * (reached or SHORTEST_STAGE):
                break
        elif share == 1:
            return solution
        else:
            vector, reached, stride = solution[0], share, 2 * stride
    raise SolverError(DIVERGED.format(f", and continuation stopped at {reached:.0%} of the sources and inertia"))


def _weakened(problem: Problem, share: float) -> Problem:
    """The problem with a share of every source, except those that state a constraint."""

    def weaken(unknown: str, equation: Equation) -> Equation:
        if unknown in problem.multipliers:
            return equation
        integrals = tuple(replace(term, integrand=share * term.integrand) for term in equation.integrals)
        return replace(equation, source=share * equation.source, integrals=integrals)

    materials = (replace(m, equations=tuple(map(weaken, problem.unknowns, m.equations))) for m in problem.materials)
    return replace(problem, materials=tuple(materials))


def newton(form: WeakForm, vector: np.ndarray, iterations: int) -> tuple[np.ndarray, list[int]] | None:
    """Deuflhard's method: accept a step when the correction that follows it is smaller. None if it fails.

    Corrections are compared, never residuals, so no test depends on the units of an equation.
    """
    space = form.space
    for _ in range(iterations):
        step = linearise(form, vector)
        if space.problem.linear:
            return vector + step.correction, step.floating
        inverse_ranges = _inverse_ranges(space, vector + step.correction, step.floors)
        size = np.abs(inverse_ranges * step.correction).max()
        for damping in DAMPING:
            trial = vector + damping * step.correction
            # Written as a departure from the linear model, this also covers Dirichlet values that are only partly met.
            departure = form.residual(trial) - (1 - damping) * step.residual
            if not np.isfinite(departure).all():
                continue
            following = (1 - damping) * step.correction + step.solver(departure)
            remaining = np.abs(inverse_ranges * following).max()
            if damping == 1 and (remaining <= TOLERANCE or size / 2 <= remaining <= STAGNATION):
                return trial + following, step.floating
            if remaining <= (1 - damping / 4) * size:
                break
        else:
            break
        vector = trial
        del step  # frees the factors before the next are made
    return None


def linearise(form: WeakForm, vector: np.ndarray) -> _Step:
    space = form.space
    residual, tangent = form.linearised(vector)
    if not (np.isfinite(residual).all() and np.isfinite(tangent.data).all()):
        raise SolverError(
            "A coefficient, source or flux, or its derivative, is not finite somewhere on the mesh. "
            "Look for a division by zero, or a root or logarithm of a value that is not positive."
        )
    floating, floors = _inspect(space, tangent, vector, residual)
    free = space.free
    free[[space.blocks[k].start for k in floating]] = False
    correction = space.conformed(vector, space.dirichlet[1]) - vector
    load = residual + tangent @ correction
    spread, tangent = space.spread(free), tangent[free]
    tangent = tangent @ spread if space.problem.pairs else tangent[:, free]
    solver = linear_solver(tangent, space, free)

    def solve(residual: np.ndarray) -> np.ndarray:
        # Interpolated boundary values let in a little more than they let out. Shared among all of a constraint's
        # equations, that does no harm; left to the one that is dropped, it would be a point source.
        residual = residual.copy()
        for k in floating:
            residual[space.blocks[k]] -= residual[space.blocks[k]].sum() * space.nodes(space.degrees[k]).shares
        return np.asarray(spread @ solver(-residual[free]))

    return _Step(residual, correction + solve(load), solve, floating, floors)


def _inspect(
    space: Space, tangent: sparse.csr_matrix, vector: np.ndarray, residual: np.ndarray
) -> tuple[list[int], np.ndarray]:
    """The multipliers whose constant changes no equation, and the size (U,) at which each unknown starts to count."""
    fixed, prescribed = space.dirichlet
    magnitudes = abs(tangent)
    terms = magnitudes @ np.maximum(np.abs(vector), np.abs(prescribed)) + np.abs(residual)
    # A constraint has no terms but those in the unknowns that it constrains, and so sets no floor for them.
    balances = [group for group in space.groups if space.problem.unknowns[group[0]] not in space.problem.multipliers]
    equations = [np.r_[tuple(space.blocks[k] for k in group)] for group in balances]
    floating, floors = [], np.zeros(len(space.blocks))
    for k, block in enumerate(space.blocks):
        constant = np.zeros(space.dofs)
        constant[block] = 1
        reach = magnitudes @ constant
        ratios = [terms[rows].max() / reach[rows].max() for rows in equations if reach[rows].any()]
        floors[k] = 1e-3 * min(ratios, default=0.0)
        if not fixed[block].any() and np.abs(tangent @ space.conformed(constant))[~fixed].max() <= 1e-13 * reach.max():
            if space.problem.unknowns[k] not in space.problem.multipliers:
                raise SolverError(SINGULAR)
            floating.append(k)
    return floating, floors


def _inverse_ranges(space: Space, vector: np.ndarray, floors: np.ndarray) -> np.ndarray:
    """One over the range of each entry's group (dofs,), which makes a correction free of units."""
    inverse_ranges = np.ones(space.dofs)
    for group in space.groups:
        scale = max(max(np.ptp(vector[space.blocks[k]]), floors[k]) for k in group)
        for k in group:
            inverse_ranges[space.blocks[k]] = 1 / scale if scale > 0 else 1
    return inverse_ranges
