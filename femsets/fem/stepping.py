"""One step of the three-stage Radau IIA method on a Space, and an estimate of its error.

It is of fifth order at the ends of steps and of fourth between them. It damps stiff modes fully and resolved waves
hardly at all, and it meets constraints at every stage. Second derivatives apply the method twice.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from femsets.errors import SolverError
from femsets.fem.dynamics import Dynamics
from femsets.fem.history import LAGRANGE, POINTS
from femsets.fem.shifted import shifted_solver

# From the three stages' increments to the derivatives there, on a step of length 1.
DERIVATIVE = (np.vander(POINTS, 3, increasing=True) * [1, 2, 3]) @ LAGRANGE[1:, 1:]
# In its eigenvectors the stages decouple: into one real system, and one complex system with its conjugate.
_values, _vectors = np.linalg.eig(DERIVATIVE)
_chosen = np.argsort(_values.imag)[1:]
SHIFTS, FROM_MODES, TO_MODES = _values[_chosen], _vectors[:, _chosen] * [1, 2], np.linalg.inv(_vectors)[_chosen]

CHECKED = 0.4  # The share of a step at which its cubic is furthest from meeting the equations.
ROUNDING = 1e-13
ITERATIONS = 30
SLOW = 0.2  # corrections that shrink by less than this call for new tangents
RANGE_SHARE = 1e-6  # of an unknown's range: the error that a step's equations may always be left with


@dataclass(frozen=True, eq=False)
class Step:
    """From the `state` u and u_t (2, dofs) at `start`. Loads are not evaluated past `latest`, where they may jump."""

    state: np.ndarray
    start: float
    length: float
    latest: float

    def times(self, shares: np.ndarray = POINTS) -> np.ndarray:
        return np.minimum(self.start + self.length * shares, self.latest)

    def stages(self, increments: np.ndarray) -> np.ndarray:
        """u, u_t and u_tt (3, dofs, 3) at the stages, from the increments (dofs, 3) of u there."""
        derivative = DERIVATIVE.T / self.length
        rates = increments @ derivative
        return np.stack([self.state[0][:, None] + increments, rates, (rates - self.state[1][:, None]) @ derivative])


def diverged(time: float) -> SolverError:
    return SolverError(
        f"The finite-element reference cannot step past t = {time:.4g}. The solution may blow up there, or a "
        "coefficient be undefined: check the signs of sources and fluxes, or try an earlier time.end or a finer mesh."
    )


class Stepper:
    """Simplified Newton iteration. It keeps its tangents while they serve."""

    def __init__(self, dynamics: Dynamics) -> None:
        space, problem = dynamics.space, dynamics.space.problem
        self.dynamics, self.space, self.fixed = dynamics, space, space.dirichlet[0]
        self.floating = [problem.unknowns.index(name) for name in problem.floating]
        self.free = space.free
        self.free[[space.blocks[k].start for k in self.floating]] = False
        self.spread = space.spread(self.free)
        self.entries = [np.r_[tuple(space.blocks[k] for k in group)] for group in space.groups]
        """Those of each group of unknowns."""
        self.judged = np.array([problem.unknowns[group[0]] not in problem.multipliers for group in space.groups])
        self.solver, self.residuals = shifted_solver(space, self.free), 0
        self._stale = True

    def solve(
        self, step: Step, slack: np.ndarray, guess: np.ndarray | None = None, offset: np.ndarray | float = 0.0
    ) -> np.ndarray | None:
        """u, u_t and u_tt (3, dofs, 3) at the stages, or None if Newton's method fails.

        `slack` (groups,) is the error that the equations may be left with, `guess` (dofs, 3) is for the increments of
        u, and `offset` (dofs, 3) is added to the residuals.
        """
        times, linear = step.times(), self.dynamics.fixed_tangents
        increments = self._misfit(step.state[0], times)
        if guess is not None:
            increments += self.space.conformed(guess)
        previous, fresh = np.inf, False
        for _ in range(ITERATIONS):
            current = step.stages(increments)
            if not np.isfinite(residual := self._residual(current, times) + offset).all():
                break
            if self._stale:
                tangents, fresh = self.dynamics.tangents(current, times), True
                if not all(np.isfinite(tangent.data).all() for tangent in tangents):
                    break
                self.solver.renew([sparse.csr_matrix(self.spread.T @ tangent @ self.spread) for tangent in tangents])
                self._stale = False
            allowed = self._allowed(slack, current[0])
            real, pair = TO_MODES @ self._loads(residual).T
            modes = [self._shifted(SHIFTS[0].real / step.length, real.real, allowed)]
            modes.append(self._shifted(SHIFTS[1] / step.length, pair, allowed))
            correction = self.spread @ (FROM_MODES @ np.stack(modes)).real.T
            increments += correction
            if linear:
                return step.stages(increments) if np.isfinite(increments).all() else None
            sizes = np.array([np.abs(correction[rows]).max() for rows in self.entries])
            size = (sizes / self._allowed(slack, current[0] + correction))[self.judged].max()
            rate = size / previous
            if size <= 1 or (0 < rate < SLOW and rate * size <= 1 - rate):
                return step.stages(increments)
            if rate > 2 or not np.isfinite(size):
                self._stale = True
                return None if fresh else self.solve(step, slack, None, offset)
            self._stale, previous = rate > SLOW, size
        self._stale = self._stale or not linear
        return None

    def error(self, step: Step, stages: np.ndarray, slack: np.ndarray) -> np.ndarray:
        """(dofs,) about the largest error of the step's cubic: its residual between stages, solved back for u.

        So it also sees a fast response to a load or a boundary value that the cubic does not follow.
        """
        shift, times = SHIFTS[0].real / step.length, step.times(np.array([CHECKED]))
        weights = CHECKED ** np.arange(4) @ LAGRANGE[:, 1:]
        slopes = np.arange(1, 4) * CHECKED ** np.arange(3) @ LAGRANGE[1:, 1:] / step.length
        moves, gains = stages[:2] - step.state[:, :, None]
        value, rate, speed = step.state[0] + moves @ weights, moves @ slopes, step.state[1] + gains @ weights
        misfit = self._misfit(value, times)[:, 0]
        rate += shift * misfit
        state = np.stack([value + misfit, rate, gains @ slopes + shift * (rate - speed)])
        load = self._loads(self._residual(state[..., None], times))[:, 0]
        if not np.isfinite(load).all():
            return np.full(len(misfit), np.inf)
        return np.asarray(misfit + self.spread @ self._shifted(shift, load, self._allowed(slack, stages[0])))

    def _misfit(self, vector: np.ndarray, times: np.ndarray) -> np.ndarray:
        """(dofs, s) what a vector lacks to meet the ties, and the Dirichlet values at some times."""
        given = self.space.dirichlet_at(times) if self.fixed.any() else np.zeros((1, len(times)))
        return np.asarray(self.space.conformed(vector[:, None], given) - vector[:, None])

    def _residual(self, state: np.ndarray, times: np.ndarray) -> np.ndarray:
        self.residuals += 1
        return self.dynamics.residual(state, times)

    def _loads(self, residual: np.ndarray) -> np.ndarray:
        """The right-hand sides (free entries, s) that cancel residuals (dofs, s)."""
        residual = self.space.gathered(residual).copy()
        # As in the steady solver, what interpolated boundary values leak is shared among a constraint's equations.
        for k in self.floating:
            block = self.space.blocks[k]
            residual[block] -= np.outer(self.space.nodes(self.space.degrees[k]).shares, residual[block].sum(axis=0))
        return np.asarray(-residual[self.free])

    def _shifted(self, shift: complex, load: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        slack = np.empty(self.space.dofs)
        for rows, size in zip(self.entries, allowed, strict=True):
            slack[rows] = size
        return self.solver.solve(shift, load, slack[self.free])

    def _allowed(self, slack: np.ndarray, values: np.ndarray) -> np.ndarray:
        """(groups,) the slack, or where that is zero a share of the range of values (dofs, 3). Never mere rounding."""
        ranges, sizes = np.array([(np.ptp(own := values[rows]), np.abs(own).max()) for rows in self.entries]).T
        return np.asarray(
            np.where(slack > 0, slack, RANGE_SHARE * ranges) + ROUNDING * sizes[self.judged].max() + 1e-150
        )
