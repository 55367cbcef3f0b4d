"""The reference solution: solve, refine and solve again until the estimated error is small enough."""

import time
import warnings
from dataclasses import dataclass

import numpy as np

from femsets.errors import FemsetsWarning, SolverError
from femsets.fem.capacity import fitting
from femsets.fem.field import FemField
from femsets.fem.refinement import distances, prolong, refined, refined_dofs, remaining_error
from femsets.fem.space import Space
from femsets.fem.statement import first_space
from femsets.fem.steady import solve_steady
from femsets.fem.transient import solve_transient
from femsets.physics import Field, Problem

# The most degrees of freedom that refinement may lead to, by dimension. Counts keep the result independent of the
# machine's speed. Equations with a multiplier are factorised, and so get fewer.
BUDGET = {1: 20_000, 2: 300_000, 3: 350_000}
FACTORISED_BUDGET = {1: 20_000, 2: 80_000, 3: 20_000}
DENSE_BUDGET = 1_000  # with integral terms, which fill the matrix


@dataclass(frozen=True)
class Reference:
    """A finite-element solution. `estimated_error` is relative to the spread, for the worst group of unknowns.

    In a time-dependent problem it includes `time_error`, the part that comes from the steps.
    The `degree` is 1 where the mesh is too large for P2 elements, and the error is then unknown.
    """

    field: FemField
    dofs: int
    degree: int
    seconds: float
    estimated_error: float | None
    time_error: float | None = None


def solve_fem(problem: Problem, *, accuracy: float = 1e-5, filled_by: Field | None = None) -> Reference:
    """Solve a problem with P2 elements, refining until the estimated error is under `accuracy` or the next
    mesh would be over budget. Raises SolverError when the problem's own mesh gives no solution, and its
    subclass TooLarge when not even P1 elements fit on it.

    Free parameters take the values in `problem.parameters`, and measurements play no part. `filled_by`, a Field over
    the problem's mesh, gives the values on open boundaries and the missing entries of the initial state.
    """
    started = time.perf_counter()
    space = fitting(first_space(problem, filled_by))
    if problem.transient:
        field, dofs, space_error, time_error = solve_transient(space, accuracy)
        total = None if space_error is None else space_error + time_error
        return Reference(field, dofs, space.degree, time.perf_counter() - started, total, time_error)
    vector = solve_steady(space)
    changes: list[np.ndarray] = []
    while space.degree == 2 and _refinement_fits(space) and not (changes and remaining_error(changes) <= accuracy):
        fine = refined(space)
        guess = prolong(space, vector, fine)
        try:
            solution = solve_steady(fine, guess)
        except SolverError as error:
            warnings.warn(f"The reference stays at {space.dofs:,} unknowns. {error}", FemsetsWarning, stacklevel=2)
            break
        changes.append(distances(fine, fine.nodal(solution), fine.nodal(guess)))
        space, vector = fine, solution
    estimate = remaining_error(changes) if changes else _distance_from_p1(space, vector)
    field = FemField(problem.mesh, len(changes), space.cell_nodes, space.nodal(vector))
    return Reference(field, space.dofs, space.degree, time.perf_counter() - started, estimate)


def _refinement_fits(space: Space) -> bool:
    problem, dim = space.problem, space.problem.mesh.dim
    if problem.has_integrals:
        return refined_dofs(space) <= DENSE_BUDGET
    budget: float = (FACTORISED_BUDGET if problem.multipliers else BUDGET)[dim]
    if not problem.multipliers:
        # Newton's method solves several times, and coupled unknowns fill more of each row.
        budget /= (1 if problem.linear else 2) * len(problem.unknowns) ** 0.5
    return refined_dofs(space) <= budget


def _distance_from_p1(space: Space, vector: np.ndarray) -> float | None:
    """The distance to the P1 solution on the same mesh: a pessimistic estimate, for when no refinement fits."""
    if space.degree == 1 or space.problem.multipliers:  # equal degrees are unstable
        return None
    linear, nodal = space.with_degree(1), space.nodal(vector)
    try:
        lower = solve_steady(linear, linear.vector(nodal))
    except SolverError:
        return None
    return float(distances(space, nodal, linear.nodal(lower)).max())
