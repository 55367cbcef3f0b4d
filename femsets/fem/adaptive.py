"""The steady reference: solve, estimate the error, and raise the degree or bisect where that error comes from."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from math import comb

import numpy as np

from femsets import progress
from femsets.errors import FemsetsWarning, SolverError
from femsets.fem.capacity import fitting
from femsets.fem.changes import changes, remaining
from femsets.fem.field import BalancedField, FemField
from femsets.fem.indicators import GAINS, GAINS_BY_DEGREE, Indicators, bisected, indicators
from femsets.fem.inflows import facet_inflows
from femsets.fem.outcome import Reference
from femsets.fem.refinement import subdivided
from femsets.fem.space import Space
from femsets.fem.steady import solve_steady
from femsets.linalg import TooLarge
from femsets.mesh import Subdivision
from femsets.physics import Field, Problem, resolved

# The most degrees of freedom that refinement may lead to, by dimension. Counts keep the result independent of the
# machine's speed. Each is for about half a minute and 4 GB.
BUDGET = {1: 20_000, 2: 600_000, 3: 500_000}
COUPLED_BUDGET = {1: 20_000, 2: 500_000, 3: 270_000}  # with several unknowns
DENSE_BUDGET = 1_000  # with integral terms, which fill the matrix
ITERATED = 2  # Newton's method solves several times, so it gets this many times fewer.
CHEAP = 5  # Once the error is small enough, refinement goes on only to this many times fewer.
GROWTH, LEAST_GROWTH = 2.0, 1.3  # of the cells in a refinement. A smaller one says little about the error.


@dataclass(frozen=True, eq=False)
class _Round:
    """One solve, on the `pieces` of the mesh, and by group the `errors` that the solve before it shows."""

    pieces: Subdivision
    space: Space
    vector: np.ndarray
    errors: dict[str, float]

    @cached_property
    def field(self) -> FemField:
        pieces = None if self.pieces.mesh is self.pieces.coarse else self.pieces
        return FemField(self.pieces.coarse, 0, self.space.cell_nodes, self.space.nodal(self.vector), None, pieces)

    @cached_property
    def indicators(self) -> Indicators:
        return indicators(self.space, self.field.values)

    def balanced(self) -> BalancedField:
        """The field, with what crosses the facets of the mesh that it was divided from."""
        facets, inflows = facet_inflows(self.space, self.vector)
        facets, rows = np.unique(self.pieces.root_facets[facets], return_inverse=True)
        sums = np.zeros((len(facets), inflows.shape[1]))
        np.add.at(sums, rows, inflows)
        return BalancedField(**vars(self.field), facets=facets, inflows=sums)


def solve_adaptively(
    problem: Problem, accuracy: float, enough: float, filled_by: Field | None, places: np.ndarray | None
) -> Reference:
    """The reference of a steady problem. The arguments are those of `solve_fem`."""
    pieces = resolved(problem)
    space = fitting(subdivided(problem, pieces, 2, filled_by))
    progress.note(f"{space.dofs:,} unknowns")
    before, last = None, _Round(pieces, space, solve_steady(space), {})
    limit = _limit(problem)
    while space.degree > 1:
        error = _worst(problem, last.errors)
        # A probe of a derived field gets at least one bisection, since only that shows its error.
        waiting = places is not None and len(places) and last.pieces is pieces
        if error is not None and error <= accuracy and not waiting:
            break
        most = limit / CHEAP if error is not None and error <= enough and not waiting else limit
        try:
            if (following := _refined(problem, last, most, filled_by, places)) is None:
                break
        except TooLarge:
            break
        except SolverError as fault:
            warnings.warn(f"The reference stays at {last.space.dofs:,} unknowns. {fault}", FemsetsWarning, stacklevel=3)
            break
        before, last = last, following
    errors = last.errors or _against_linear(problem, last)
    coarser = before.balanced() if before else None
    return Reference(
        last.balanced(), last.space.dofs, last.space.degree, 0.0, errors, _worst(problem, errors), coarser=coarser
    )


def _limit(problem: Problem) -> float:
    if problem.has_integrals:
        return DENSE_BUDGET
    return (COUPLED_BUDGET if problem.unknowns[1:] else BUDGET)[problem.mesh.dim] / (1 if problem.linear else ITERATED)


def _worst(problem: Problem, errors: dict[str, float]) -> float | None:
    groups = [group for group in problem.unknown_groups if group not in problem.penalised]
    return float(np.max([errors[group] for group in groups])) if errors else None


def _refined(
    problem: Problem, last: _Round, most: float, filled_by: Field | None, places: np.ndarray | None
) -> _Round | None:
    """The next round, of at `most` so many degrees of freedom, if one is worth it."""
    pieces, space, dim, gains = last.pieces, last.space, problem.mesh.dim, GAINS_BY_DEGREE
    # The first test spares a large mesh the numbering of its cubic nodes. The integral terms' rules are for P2.
    roomy = space.dofs * comb(dim + 3, 3) / comb(dim + 2, 2) <= most and not problem.has_integrals
    if space.degree == 2 and roomy and (cubic := space.with_degree(3)).dofs <= most:
        space = cubic
    elif (growth := min(GROWTH, most / space.dofs)) >= LEAST_GROWTH:
        weights = [last.errors.get(group, 1.0) for group in problem.unknown_groups]
        priorities = last.indicators.priorities([max(weight, max(weights) / 4) for weight in weights])
        pieces = bisected(pieces, priorities, growth, dim * _around(pieces, places))
        space, gains = subdivided(problem, pieces, space.degree, filled_by), GAINS[dim]
        if space.dofs > most * LEAST_GROWTH:
            return None
    else:
        return None
    error = _worst(problem, last.errors)
    progress.note(f"{space.dofs:,} unknowns" + ("" if error is None else f", to lower an error of {error:.1e}"))
    guess = None if problem.linear else space.vector(last.field(pieces.ascend(space.stored.sites))[0])
    following = _Round(pieces, space, solve_steady(space, guess), {})
    errors = _errors(problem, following, last, gains)
    # A refinement that seems to gain far more than any should may have missed the error's source.
    floors = {group: last.errors.get(group, 0.0) / (2 * gains[1]) for group in errors}
    following.errors.update({group: max(error, floors[group]) for group, error in errors.items()})
    return following


def _errors(problem: Problem, fine: _Round, coarse: _Round, bounds: tuple[float, float]) -> dict[str, float]:
    gains = fine.indicators.gains(coarse.indicators)
    moved = changes(problem, fine.field, coarse.field, fine.pieces)
    return remaining(problem, moved, np.clip(gains, *bounds))


def _around(pieces: Subdivision, places: np.ndarray | None) -> np.ndarray:
    """(pieces,) whether each touches a piece that holds one of the points (n, d)."""
    touched = np.zeros(len(pieces.masters), dtype=bool)
    if places is not None and len(places):
        touched[pieces.cells[pieces.descend(pieces.coarse.locate(places)).cells]] = True
    return np.asarray(touched[pieces.cells].any(axis=1))


def _against_linear(problem: Problem, only: _Round) -> dict[str, float]:
    """The errors by the change from the P1 solution, for when no refinement fits."""
    if only.space.degree == 1 or problem.multipliers:  # Equal degrees are unstable.
        return {}
    linear = only.space.with_degree(1)
    try:
        vector = solve_steady(linear, linear.vector(only.field.values))
    except SolverError:
        return {}
    return _errors(problem, only, replace(only, space=linear, vector=vector), GAINS_BY_DEGREE)
