"""The time-dependent reference: fit the steps to the solution on the given mesh, then refine the mesh.

The time error is the change from halving every step, and the space error comes from the changes between meshes.
"""

import warnings
from contextlib import suppress

import numpy as np

from femsets.errors import FemsetsWarning, SolverError
from femsets.fem.dynamics import Dynamics
from femsets.fem.field import FemField
from femsets.fem.history import LAGRANGE, Motion, instants, shares, stencil
from femsets.fem.magnitudes import denominator, fallback_sizes
from femsets.fem.refinement import prolongation, refined, refined_dofs, remaining_error
from femsets.fem.space import Space
from femsets.fem.stepping import TOLERANCE, Trajectory, march
from femsets.physics import Problem

FIRST_STEPS, MOST_STEPS = 32, 2048
PASSES = 4  # of splitting the steps on which the solution bends most
# Counts keep the result independent of the machine's speed. Every length of step is factorised.
BUDGET = {1: 4_000, 2: 25_000, 3: 8_000}  # degrees of freedom that refinement may lead to
DENSE_BUDGET = 450  # the same with integral terms, which fill the matrix
WORK = 2_500_000  # degrees of freedom times steps
ITERATED = 4  # what a step costs when its equations need Newton's method
OVERHEAD = 500  # what a step costs on any mesh, in degrees of freedom
LOOSEST = 1e-6  # the most that a low accuracy relaxes Newton's tolerance to
HALVING = 2.0  # the factor by which halving the steps is trusted to divide the error; it is 16 on a smooth solution


def solve_transient(space: Space, accuracy: float) -> tuple[FemField, int, float | None, float]:
    """The solution, its degrees of freedom in space, and its estimated errors from the mesh and from the steps."""
    dynamics, problem, dim = Dynamics(space), space.problem, space.problem.mesh.dim
    work = WORK / (1 if dynamics.fixed_tangents else ITERATED)
    # Leave work for one refinement of the mesh, and for the passes that find the steps.
    most = min(MOST_STEPS, max(2 * FIRST_STEPS, work / (4 * space.dofs + OVERHEAD)))
    tolerance = min(max(10 * accuracy**2, TOLERANCE), LOOSEST)
    solution = _fitted(dynamics, accuracy, most, tolerance)
    while True:
        halved = march(dynamics, _split(solution.knots, np.full(len(solution.knots) - 1, 2)), tolerance)
        time_error = float(_distances(halved, solution).max()) * HALVING / (HALVING - 1)
        if time_error <= accuracy / 2 or len(halved.knots) - 1 > most:
            break
        solution = halved

    changes: list[np.ndarray] = []
    budget = DENSE_BUDGET if problem.has_integrals else BUDGET[dim]
    while space.degree == 2 and refined_dofs(solution.space) <= min(budget, work / (len(solution.knots) - 1)):
        if changes and remaining_error(changes) <= max(accuracy - time_error, time_error / 4):
            break
        try:
            fine = march(Dynamics(refined(solution.space)), solution.knots, tolerance)
        except SolverError as error:
            message = f"The reference stays at {solution.space.dofs:,} unknowns. {error}"
            warnings.warn(message, FemsetsWarning, stacklevel=3)
            break
        changes.append(_distances(fine, solution))
        solution = fine
    space_error = remaining_error(changes) if changes else None
    if not changes:
        if space.degree == 2 and not problem.multipliers:  # equal degrees are unstable
            with suppress(SolverError):
                linear = march(Dynamics(space.with_degree(1)), solution.knots, tolerance)
                space_error = float(_distances(solution, linear).max())
        solution, time_error = halved, time_error / HALVING
    return _field(problem, len(changes), solution), solution.space.dofs, space_error, time_error


def _fitted(dynamics: Dynamics, accuracy: float, most: float, tolerance: float) -> Trajectory:
    """The solution on at most about `most` steps, which are short where it changes quickly."""
    end = dynamics.space.problem.duration
    solution = march(dynamics, np.linspace(0, end, FIRST_STEPS + 1), tolerance)
    for _ in range(PASSES):
        knots, values = solution.knots, solution.values
        # A step's cubic term goes as the third power of its length, and the error as the fourth.
        cubic = sum(weight * values[k : len(values) - 3 + k : 3] for k, weight in enumerate(LAGRANGE[3]))
        bends = (np.sqrt(_squares(solution.space, np.asarray(cubic))) / _denominators(solution)).max(axis=1)
        excess = bends * np.sqrt(np.diff(knots) * FIRST_STEPS / end) / (15 * accuracy**0.75)
        halvings = np.clip(np.ceil(np.log2(excess + 1e-300) / 3.5), 0, None)
        while (pieces := 2 ** np.clip(halvings, 0, 3).astype(int)).sum() > max(most, len(pieces)):
            halvings -= 1
        if (pieces == 1).all():
            break
        solution = march(dynamics, _split(knots, pieces), tolerance)
    return solution


def _split(knots: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """The knots after dividing each step into equal pieces (steps,)."""
    return np.asarray(np.interp(np.arange(pieces.sum() + 1), np.r_[0, np.cumsum(pieces)], knots))


def _node_shares(space: Space) -> np.ndarray:
    """Positive weights (nodes,) for a mean over the domain, which is ample for an estimate."""
    mesh, count = space.problem.mesh, space.cell_nodes.shape[1]
    return np.bincount(space.cell_nodes.ravel(), np.repeat(mesh.measures / (mesh.measure * count), count))


def _squares(space: Space, values: np.ndarray) -> np.ndarray:
    """Each group's mean square (n, groups) over the domain, of values (n, nodes, U)."""
    squares = np.einsum("tnu,tnu,n->tu", values, values, _node_shares(space))
    return np.stack([squares[:, group].sum(axis=1) for group in space.groups], axis=1)


def _denominators(solution: Trajectory) -> np.ndarray:
    """What each group's errors are divided by (groups,): as a rule its spread over space and time."""
    space, values, weights = solution.space, solution.values, shares(solution.knots)
    means = _node_shares(space) @ np.tensordot(weights, values, 1)
    spreads = np.sqrt(weights @ _squares(space, values - means))
    fallbacks = fallback_sizes(space.problem, FemField(space.problem.mesh, 0, space.cell_nodes, np.abs(values).max(0)))
    groups = zip(space.problem.groups, space.groups, spreads, strict=False)
    return np.array([fallbacks.get(name, denominator(s, float(np.linalg.norm(means[own])))) for name, own, s in groups])


def _distances(fine: Trajectory, coarse: Trajectory) -> np.ndarray:
    """The RMS difference (groups,) over space and time, relative to the finer solution's spread."""
    same_mesh = fine.space.problem is coarse.space.problem
    lift = None if same_mesh else prolongation(coarse.space, fine.space)
    differences = fine.values.copy()
    for difference, rows, weights in zip(differences, *stencil(coarse.knots, instants(fine.knots)), strict=True):
        values = np.tensordot(weights, coarse.values[rows], 1)
        difference -= values if lift is None else lift @ values
    return np.asarray(np.sqrt(shares(fine.knots) @ _squares(fine.space, differences)) / _denominators(fine))


def _field(problem: Problem, levels: int, solution: Trajectory) -> FemField:
    mean, scales = np.tensordot(shares(solution.knots), solution.values, 1), np.ones(len(problem.unknowns))
    for group, scale in zip(solution.space.groups, _denominators(solution), strict=True):
        scales[group] = scale
    # One vanishing step leads from the initial state to the one that meets the conditions.
    knots = np.insert(solution.knots, 1, 1e-9 * solution.knots[1])
    values = np.concatenate([[solution.before], solution.values[[0, 0]], solution.values])
    values -= mean
    motion = Motion.of(knots, values, scales)
    return FemField(problem.mesh, levels, solution.space.cell_nodes, mean, motion)
