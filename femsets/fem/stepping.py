"""Time stepping on one Space by the three-stage Radau IIA method.

It is of fifth order at the ends of steps and of fourth between them. It damps stiff modes fully and resolved waves
hardly at all, and it meets constraints at every stage. Second derivatives apply the method twice.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from femsets.errors import SolverError
from femsets.fem.dynamics import Dynamics
from femsets.fem.history import LAGRANGE, POINTS
from femsets.fem.space import Space
from femsets.linalg import Solver, direct_solver

# From the three stages' increments to the derivatives there, on a step of length 1.
DERIVATIVE = (np.vander(POINTS, 3, increasing=True) * [1, 2, 3]) @ LAGRANGE[1:, 1:]
# In its eigenvectors the stages decouple: into one real system, and one complex system with its conjugate.
_values, _vectors = np.linalg.eig(DERIVATIVE)
_chosen = np.argsort(_values.imag)[1:]
SHIFTS, FROM_MODES, TO_MODES = _values[_chosen], _vectors[:, _chosen] * [1, 2], np.linalg.inv(_vectors)[_chosen]

TOLERANCE = 1e-9  # of the error left in a step's equations, relative to the range of the solution
ROUNDING = 1e-13
ITERATIONS = 30
SLOW = 0.2  # corrections that shrink by less than this call for new tangents
SHORTEST = 2.0**-26  # of the whole time
JUMP = 1e-3  # of the initial state's range: Dirichlet values that differ from it by more make a sudden start
SPLITS = 500  # steps that Newton's method may have halved


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Values (instants, nodes, U) at the P2 nodes of a space, on the steps between knots (steps + 1,).

    The first are those just after t = 0. `before` (nodes, U) is the initial state, which may break the conditions.
    """

    space: Space
    knots: np.ndarray
    values: np.ndarray
    before: np.ndarray


def march(dynamics: Dynamics, knots: np.ndarray, tolerance: float = TOLERANCE) -> Trajectory:
    """The solution from the initial state. A step on which Newton's method fails is halved, which adds a knot."""
    space, problem, stepper = dynamics.space, dynamics.space.problem, _Stepper(dynamics, tolerance)
    with np.errstate(all="ignore"):  # an iterate may leave an expression's domain; the step then fails
        state = dynamics.initial()
        before, (fixed, prescribed) = space.nodal(state[0]), space.dirichlet
        jump = np.abs(prescribed - state[0])[fixed].max(initial=0) > JUMP * np.ptp(np.r_[prescribed[fixed], state[0]])
        if jump or any(equation.order == 0 for material in problem.materials for equation in material.equations):
            # A first, vanishing step brings the state onto the constraints, and a second finds their multipliers.
            for start in (0, SHORTEST * knots[-1]):
                if (stages := stepper.step(state, start, SHORTEST * knots[-1])) is None:
                    raise _diverged(0)
                state = np.stack([stages[0, :, -1], state[1]])
        reached, ahead, vectors = [0.0], list(knots[:0:-1]), [state[0]]
        while ahead:
            length = ahead[-1] - reached[-1]
            if (stages := stepper.step(state, reached[-1], length)) is not None:
                state = stages[:2, :, -1]
                vectors += list(stages[0].T.copy())
                reached.append(ahead.pop())
            elif length > SHORTEST * knots[-1] and len(reached) + len(ahead) < len(knots) + SPLITS:
                ahead.append(reached[-1] + length / 2)
            else:
                raise _diverged(reached[-1])
    values = np.stack([space.nodal(vector) for vector in vectors])
    for k in map(problem.unknowns.index, problem.floating):
        weights = dynamics.mean_weights(k)
        values[..., k] -= (values[:, : len(weights), k] @ weights)[:, None]
    before = np.where([problem.orders[unknown] > 0 for unknown in problem.unknowns], before, values[0])
    return Trajectory(space, np.array(reached), values, before)


def _diverged(time: float) -> SolverError:
    return SolverError(
        f"The finite-element reference cannot step past t = {time:.4g}. The solution may blow up there, or a "
        "coefficient be undefined: check the signs of sources and fluxes, or try an earlier time.end or a finer mesh."
    )


@dataclass(eq=False)
class _Stepper:
    """Simplified Newton iteration. It keeps its tangents while they serve, and their factors while the step does."""

    dynamics: Dynamics
    tolerance: float
    tangents: list[sparse.csr_matrix] = field(default_factory=list)
    factors: dict[str, list[Solver]] = field(default_factory=dict)  # by the step's length, to ten digits

    def __post_init__(self) -> None:
        space, problem = self.dynamics.space, self.dynamics.space.problem
        self.fixed = space.dirichlet[0]
        self.floating = [space.blocks[problem.unknowns.index(name)] for name in problem.floating]
        self.free = space.free
        self.free[[block.start for block in self.floating]] = False
        self.ties = sparse.identity(space.dofs, format="csr")[space.periodic_masters]
        self.spread = space.spread(self.free)
        judged = [group for group in space.groups if problem.unknowns[group[0]] not in problem.multipliers]
        self.judged = [np.r_[tuple(space.blocks[k] for k in group)] for group in judged]

    def step(self, state: np.ndarray, start: float, length: float) -> np.ndarray | None:
        """u, u_t and u_tt (3, dofs, 3) at the stages, from u and u_t (2, dofs) at the start. None if it fails."""
        times, derivative = start + length * POINTS, DERIVATIVE.T / length
        increments = np.where(self.fixed[:, None], self.dynamics.space.dirichlet_at(times) - state[0][:, None], 0.0)

        def stages() -> np.ndarray:
            rates = increments @ derivative
            return np.stack([state[0][:, None] + increments, rates, (rates - state[1][:, None]) @ derivative])

        previous, fresh = np.inf, False
        for _ in range(ITERATIONS):
            current = stages()
            if not np.isfinite(residual := self.dynamics.residual(current, times)).all():
                break
            if not self.tangents:
                self.tangents, self.factors, fresh = self.dynamics.tangents(current, times), {}, True
                if not all(np.isfinite(tangent.data).all() for tangent in self.tangents):
                    break
            correction = self._correction(residual, length)
            increments += correction
            if self.dynamics.fixed_tangents:
                return stages() if np.isfinite(increments).all() else None
            size = self._size(correction, current[0] + correction)
            rate = size / previous
            if size <= 1 or (0 < rate < SLOW and rate * size <= 1 - rate):
                return stages()
            if rate > 2 or not np.isfinite(size):
                if fresh:
                    break
                self.tangents = []
                return self.step(state, start, length)
            if rate > SLOW:
                self.tangents = []
            previous = size
        self.tangents = []
        return None

    def _correction(self, residual: np.ndarray, length: float) -> np.ndarray:
        if (key := f"{length:.9e}") not in self.factors:
            self.factors = dict(list(self.factors.items())[-1:])
            stiffness, damping, mass = (self.spread.T @ tangent @ self.spread for tangent in self.tangents)
            shifts = SHIFTS[0].real / length, SHIFTS[1] / length
            self.factors[key] = [direct_solver((stiffness + s * damping + s**2 * mass).tocsr()) for s in shifts]
        residual = self.ties.T @ residual
        # As in the steady solver, what interpolated boundary values leak is shared among a constraint's equations.
        for block in self.floating:
            residual[block] -= np.outer(self.dynamics.space.nodes(1).shares, residual[block].sum(axis=0))
        real, pair = TO_MODES @ -residual[self.free].T
        modes = np.stack([self.factors[key][0](real.real), self.factors[key][1](pair)])
        return np.asarray(self.spread @ (FROM_MODES @ modes).real.T)

    def _size(self, correction: np.ndarray, values: np.ndarray) -> float:
        """A correction's largest entry, over what its group of unknowns tolerates."""
        floor = ROUNDING * max(np.abs(values[rows]).max() for rows in self.judged) + 1e-300
        sizes = (np.abs(correction[r]).max() / (self.tolerance * np.ptp(values[r]) + floor) for r in self.judged)
        return float(max(sizes))
