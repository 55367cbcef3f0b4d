"""The time-dependent reference: fit the steps to the solution, then raise the degree and bisect where the error is.

Every round marches through the whole time. The error from the mesh comes from the change between rounds. That from the
steps is their own estimated error, times how much it accumulates, which the first rounds measure.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from femsets import progress
from femsets.errors import FemsetsWarning, SolverError
from femsets.fem.capacity import fitting, transient_limit
from femsets.fem.changes import changes, remaining
from femsets.fem.dynamics import Dynamics, initial_state
from femsets.fem.indicators import GAINS, GAINS_BY_DEGREE, bisected
from femsets.fem.marching import Control, march
from femsets.fem.outcome import Reference
from femsets.fem.refinement import subdivided
from femsets.fem.space import Space
from femsets.fem.statement import first_space
from femsets.fem.trajectory import Trajectory
from femsets.linalg import TooLarge
from femsets.mesh import Subdivision
from femsets.physics import Field, Problem, breakpoints, resolved

# Counts keep the result independent of the machine's speed. Work is counted in about microseconds.
WORK, CHEAP_WORK = 60e6, 4e6  # in all: up to which the error is brought under `enough`, and under `accuracy`
BUDGET = {1: 20_000, 2: 300_000, 3: 250_000}  # degrees of freedom that refinement may lead to
DENSE_BUDGET = 450  # the same with integral terms, which fill the matrix
GROWTH, LEAST_GROWTH = 2.2, 1.35  # of the cells in a refinement. A smaller one says little about the error.
WORK_EXPONENT = 1.2  # Work grows as this power of the degrees of freedom, since finer cells take more steps too.
FIRST_TOLERANCE, HALVING = 4e-3, 16.0  # of the steps' errors, and what halving the steps divides it by
TIGHTEST = 1e-9
TIME_SHARE = 0.03  # of the last round's error: what the steps of the next may add
BRIEF = 0.02  # A solution that settles within this share of the time gets a warning.
INSTANTS = 200  # at which derived fields are compared


@dataclass(frozen=True, eq=False)
class _Round:
    """A march with its `control`, and the one on a `coarser` space, whose errors' energy was `gains` times more."""

    solution: Trajectory
    control: Control
    accumulation: float
    """The error from the steps, over their own errors."""
    spent: float
    """The work of this round and all before it."""
    coarser: Trajectory | None = None
    gains: np.ndarray | None = None
    errors: dict[str, float] | None = None
    """Those from the mesh, by group of unknowns."""

    @property
    def time_error(self) -> float:
        return self.accumulation * self.solution.step_error

    @property
    def error(self) -> float | None:
        if self.errors is None:
            return None
        penalised = self.solution.space.problem.penalised
        return max(error for group, error in self.errors.items() if group not in penalised) + self.time_error


def solve_transient(problem: Problem, accuracy: float, enough: float, filled_by: Field | None) -> Reference:
    """The reference of a time-dependent problem. The arguments are those of `solve_fem`."""
    pieces, enough = resolved(problem), max(enough, accuracy)
    space = fitting(subdivided(problem, pieces, 2, filled_by))
    # With no room for a finer space, a coarser one comes first. Equal degrees are unstable with a multiplier.
    cramped = _cubic_dofs(space) > _most_dofs(space) and not problem.multipliers and not problem.has_integrals
    last = _first_round(problem, space.with_degree(1) if cramped else space, pieces, filled_by, accuracy)
    while space.degree > 1 and (last.error is None or last.error > accuracy):
        try:
            if (following := _next_round(problem, last, accuracy, enough, filled_by)) is None:
                break
        except TooLarge:
            if last.solution.space.degree < space.degree:
                raise
            break
        except SolverError as fault:
            message = f"The reference stays at {last.solution.space.dofs:,} unknowns. {fault}"
            warnings.warn(message, FemsetsWarning, stacklevel=4)
            break
        last = following
    if last.errors is None and space.degree > 1:
        last = _against_lower(last)
    solution = last.solution
    if (settled := solution.settling_time) < BRIEF * problem.duration:
        message = (
            f"The solution settles by t = {settled:.2g}, which is {settled / problem.duration:.1g} of the interval. "
            f"Errors are means over the whole interval, and say little about that start. Set time.end to about "
            f"{2 * settled:.1g}, or solve the steady case."
        )
        warnings.warn(message, FemsetsWarning, stacklevel=4)
    return Reference(
        solution.field,
        solution.space.dofs,
        solution.space.degree,
        0.0,
        _all_errors(problem, last),
        last.error,
        last.time_error,
        last.coarser.field if last.coarser else None,
    )


def _first_round(
    problem: Problem, space: Space, pieces: Subdivision, filled_by: Field | None, accuracy: float
) -> _Round:
    """March on one space with ever shorter steps, until the change shows how their errors accumulate."""
    progress.note(f"{space.dofs:,} unknowns")
    dynamics, initial = Dynamics(space), initial_state(space)
    # Even steps give the spreads that the tolerance is a share of. Newton's method needs shorter ones.
    control = Control(breakpoints(first_space(problem, filled_by).problem))
    solution = march(pieces, dynamics, initial, control if problem.linear else replace(control, fewest=32))
    spent, tolerance, last = solution.work, FIRST_TOLERANCE, None
    while True:
        control = replace(control, spreads=solution.spreads, tolerance=tolerance, work=WORK / 6)
        before, solution = solution, march(pieces, dynamics, initial, control)
        spent += solution.work
        change, accumulation = float(solution.distances(before).max()), last.accumulation if last else 1.0
        # The change is the earlier march's error only if the later one's steps are clearly better.
        if last and 0 < solution.step_error < before.step_error / 3:
            accumulation = max(change / before.step_error, 1.0)
        rescaled = (control.spreads / solution.spreads).max() > 3 if control.spreads is not None else False
        checked, last = last is not None and not rescaled, _Round(solution, control, accumulation, spent)
        # Errors that accumulate do so as a higher power of the step, so a high factor is worth measuring again.
        trusted = change <= FIRST_TOLERANCE and (accumulation < 3 or last.time_error <= accuracy / 4)
        affordable = spent + 2 * solution.work <= (CHEAP_WORK / 3 if change <= FIRST_TOLERANCE else WORK / 3)
        if tolerance <= TIGHTEST or spent > WORK / 2 or (checked and (trusted or not affordable)):
            return last
        tolerance = min(tolerance, max(3 * solution.step_error, TIGHTEST)) / HALVING if not rescaled else tolerance / 2


def _next_round(
    problem: Problem, last: _Round, accuracy: float, enough: float, filled_by: Field | None
) -> _Round | None:
    """The round on a finer space, if one is within the limits."""
    coarse, error = last.solution, last.error
    space, pieces, bounds = coarse.space, coarse.pieces, GAINS_BY_DEGREE
    wanted = max(accuracy / 4, TIME_SHARE * (enough if error is None else error))
    if error is None:
        wanted = max(wanted, min(last.time_error, TIME_SHARE * FIRST_TOLERANCE))
    tolerance = last.control.tolerance * wanted / max(last.time_error, 1e-300)
    tolerance = float(np.clip(tolerance, max(last.control.tolerance / HALVING**2, TIGHTEST), FIRST_TOLERANCE))
    tolerance = min(tolerance, 10 * wanted)
    left = (CHEAP_WORK if error is not None and error <= enough else WORK) - last.spent
    more_steps = max(last.control.tolerance / tolerance, 1) ** 0.25
    growth = (max(left, 0) / (coarse.work * more_steps)) ** (1 / WORK_EXPONENT)
    most = min(growth * space.dofs, _most_dofs(space))
    if space.degree == 1:
        space = space.with_degree(2)
    # The first comparison is made whatever its work, since only that gives an error. The integrals' rules are for P2.
    elif (
        space.degree == 2 and not problem.has_integrals and _cubic_dofs(space) <= (most if error else _most_dofs(space))
    ):
        space = space.with_degree(3)
    elif (growth := min(GROWTH, most / space.dofs)) >= LEAST_GROWTH:
        weights = list((last.errors or dict.fromkeys(problem.unknown_groups, 1.0)).values())
        priorities = coarse.indicators.priorities([max(weight, max(weights) / 4) for weight in weights])
        pieces = bisected(pieces, priorities, growth)
        space, bounds = subdivided(problem, pieces, space.degree, filled_by), GAINS[problem.mesh.dim]
        if space.dofs > most * LEAST_GROWTH:
            return None
    else:
        return None
    progress.note(f"{space.dofs:,} unknowns" + ("" if error is None else f", to lower an error of {error:.1e}"))
    control = replace(last.control, spreads=coarse.spreads, tolerance=tolerance, work=max(WORK - last.spent, WORK / 2))
    fine = march(pieces, Dynamics(space), initial_state(space), control)
    following = _compared(_Round(fine, control, last.accumulation, last.spent + fine.work), coarse, bounds)
    assert following.errors is not None
    # A refinement that seems to gain far more than any should may have missed the error's source.
    for group, earlier in (last.errors or {}).items():
        following.errors[group] = max(following.errors[group], earlier / (2 * bounds[1]))
    return following


def _compared(fine: _Round, coarse: Trajectory, bounds: tuple[float, float]) -> _Round:
    """A round with the errors that its change from a coarser solution shows."""
    solution, problem = fine.solution, fine.solution.space.problem
    after, before = (each.indicators.energies.sum(axis=0) for each in (solution, coarse))
    gains = np.clip(np.divide(before, after, out=np.full(len(after), GROWTH), where=after > 0), *bounds)
    moved = dict(zip(problem.unknown_groups, solution.distances(coarse).tolist(), strict=True))
    return replace(fine, coarser=coarse, gains=gains, errors=remaining(problem, moved, gains))


def _against_lower(only: _Round) -> _Round:
    """The errors of a P2 solution for which no finer space fits, by its distance from its own P1 interpolant.

    A multiplier is P1 already. Its error is taken to be that of the others' gradients, which is about the root.
    """
    solution, space = only.solution, only.solution.space
    through = space.transfer(1, 2) @ space.transfer(2, 1)
    modes = np.array([through @ mode for mode in solution.motion.modes]).reshape(solution.motion.modes.shape)
    linear = replace(solution, final=through @ solution.final, motion=replace(solution.motion, modes=modes))
    found = _compared(only, linear, (GAINS_BY_DEGREE[0],) * 2)
    assert found.errors is not None
    worst = max(found.errors.values())
    for group, members in space.problem.unknown_groups.items():
        if space.problem.unknowns[members[0]] in space.problem.multipliers:
            found.errors[group] = worst**0.5
    return found


def _all_errors(problem: Problem, last: _Round) -> dict[str, float]:
    """By group, derived ones too. Those are compared while the solution still changes."""
    if last.errors is None or last.coarser is None or last.gains is None:
        return {}
    solution, errors = last.solution, dict(last.errors)
    if len(errors) < len(problem.groups):
        times = (np.arange(INSTANTS) + 0.5) / INSTANTS * min(max(2 * solution.settling_time, 1e-300), problem.duration)
        moved = changes(problem, solution.field, last.coarser.field, solution.pieces, times)
        errors = remaining(problem, moved, last.gains) | errors
    return {group: error + last.time_error for group, error in errors.items()}


def _most_dofs(space: Space) -> float:
    problem = space.problem
    if problem.has_integrals:
        return DENSE_BUDGET
    return min(BUDGET[problem.mesh.dim], transient_limit(problem))


def _cubic_dofs(space: Space) -> float:
    """About how many the cubic space has, without the work of numbering its nodes. A P2 space is given."""
    return float(space.dofs * 1.5**space.problem.mesh.dim)
