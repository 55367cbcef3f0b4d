"""What the sensors read on one set of patches, and how that changes with the parameters: steady, and in time."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar

import numpy as np

from femsets.errors import SolverError
from femsets.physics import Field
from femsets.training.inverse.gauss_newton import Slopes
from femsets.training.inverse.guesses import Guesses, misfits
from femsets.training.local import Overrun
from femsets.training.local.field import SteadyField
from femsets.training.local.form import WeakForm
from femsets.training.local.newton import Solution, solve_heads
from femsets.training.local.space import Space, State
from femsets.training.local.terms import Terms
from femsets.training.model.field import NetworkField

Marched = TypeVar("Marched")

_NUDGE, _ACCURACY = 1e-6, 1e-5
"""The change of a raw value by which the steady equations are differenced, and the slopes' relative accuracy."""
_MARCH_NUDGE, _MARCH_ACCURACY = 0.04, 2e-3
"""The same for marches, whose own errors call for a far larger change."""
_CHORDS, _CLOSE = 6, 1e-7
"""Old factors get this many iterations to bring a correction under this share of the heads."""
_IMPOSSIBLE = "A stiffness changes its sign at these values of the guessed parameters."


@dataclass(eq=False)
class Steady:
    """Holds one factorisation, which serves for the slopes and for the solutions at nearby values."""

    shared: NetworkField
    guesses: Guesses
    posed: Callable[[np.ndarray], tuple[Space, list[Terms]]]
    """The equations at some raw values."""
    solve: Callable[[Space], Solution]
    """Solves the equations that were last posed, from scratch."""
    seconds_left: Callable[[], float]
    reach: float = 0.02
    _solution: Solution | None = None
    _raw: np.ndarray = field(init=False)
    _factorised_at: np.ndarray = field(init=False)

    def solution(self, raw: np.ndarray) -> Solution:
        space, terms = self.posed(raw)
        if self._solution and not np.array_equal(raw, self._raw):
            near = np.abs(raw - self._factorised_at).max() <= self.reach
            self._solution = _by_old_factors(self._solution, space, terms) if near else None
        if not self._solution:
            self._solution, self._factorised_at = self.solve(space), raw
        self._raw = raw
        return self._solution

    def field(self, solution: Solution) -> SteadyField:
        space = solution.form.space
        heads = space.heads(solution.vector)
        heads[:, 0] += solution.levels
        return SteadyField(self.shared, space.patches, space.features, heads, np.empty(0))

    def misfits(self, raw: np.ndarray) -> np.ndarray:
        if not self.guesses.allows(raw):
            raise SolverError(_IMPOSSIBLE)
        if self._solution and self.seconds_left() < 0 and np.abs(raw - self._factorised_at).max() > self.reach:
            raise Overrun
        return self._misfits(raw, self.solution(raw))

    def slopes(self, raw: np.ndarray, rough: bool) -> Slopes:
        """Each takes one more solve with the same factors."""
        if not self.guesses.problem.linear:  # Newton's last factors may be those of an earlier state.
            cells, self._solution = _state(self.solution(raw)).cells, None
            self._solution, self._factorised_at = solve_heads(*self.posed(raw), cells), raw
        solution, columns = self.solution(raw), []
        state, before = _state(solution), self._misfits(raw, solution)
        residual = solution.form.residual(state)
        for nudged in raw + _NUDGE * np.eye(len(raw)):
            change = WeakForm(*self.posed(nudged), solution.form.about).residual(state) - residual
            moved = replace(solution, vector=solution.vector - solution.solver(change))
            columns.append((self._misfits(nudged, moved) - before) / _NUDGE)
        return Slopes(np.column_stack(columns), raw).resolved(_ACCURACY)

    def _misfits(self, raw: np.ndarray, solution: Solution) -> np.ndarray:
        return misfits(self.guesses.problem.at(self.guesses.values(raw)), self.field(solution))


def _state(solution: Solution) -> State:
    space = solution.form.space
    return space.uniform(solution.levels).plus(space.states(solution.vector)[0])


def _by_old_factors(solution: Solution, space: Space, terms: list[Terms]) -> Solution | None:
    """The solution of slightly different equations, or None if the factors do not lead to it."""
    solution = replace(solution, form=WeakForm(space, terms, solution.form.about))
    for _ in range(_CHORDS):
        correction = solution.solver(solution.form.residual(_state(solution)))
        solution = replace(solution, vector=solution.vector - correction)
        sizes = [np.abs(space.heads(vector)).sum(axis=(0, 1)) for vector in (correction, solution.vector)]
        if all(sizes[0][own].sum() <= _CLOSE * sizes[1][own].sum() for own in space.problem.unknown_groups.values()):
            return solution
    return None


@dataclass(eq=False)
class InTime(Generic[Marched]):
    """Every reading takes a march, and the slopes are differences of marches."""

    guesses: Guesses
    march: Callable[[np.ndarray], tuple[Field, Marched]]
    reach: float = 0.05
    best: tuple[np.ndarray, np.ndarray, Marched] | None = None
    """The raw values, misfits and march of the closest fit so far."""

    def misfits(self, raw: np.ndarray) -> np.ndarray:
        found, marched = self._marched(raw)
        if self.best is None or found @ found < self.best[1] @ self.best[1]:
            self.best = raw, found, marched
        return found

    def slopes(self, raw: np.ndarray, rough: bool) -> Slopes:
        """At the closest fit. Rough ones are one-sided, and take half the marches."""
        assert self.best
        columns = []
        for direction in np.eye(len(raw)):
            nudge = _MARCH_NUDGE
            while nudge > _NUDGE and not all(self.guesses.allows(raw + 2 * s * direction) for s in (nudge, -nudge)):
                nudge /= 2
            before = self.best[1] if rough else self._marched(raw - nudge * direction)[0]
            columns.append((self._marched(raw + nudge * direction)[0] - before) / (nudge if rough else 2 * nudge))
        return Slopes(np.column_stack(columns), raw, rough).resolved(_MARCH_ACCURACY)

    def _marched(self, raw: np.ndarray) -> tuple[np.ndarray, Marched]:
        if not self.guesses.allows(raw):
            raise SolverError(_IMPOSSIBLE)
        found, marched = self.march(raw)
        return misfits(self.guesses.problem.at(self.guesses.values(raw)), found), marched
