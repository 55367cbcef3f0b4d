"""The march through time, on steps that their own errors choose.

No step crosses a breakpoint of the loads. Each is the interval between two of those, halved some number of times, so
few lengths occur and their factors serve again and again.
"""

from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import numpy as np

from femsets.errors import SolverError
from femsets.fem.dynamics import Dynamics, mean_weights
from femsets.fem.history import LAGRANGE, POINTS
from femsets.fem.stepping import Step, Stepper, diverged
from femsets.fem.trajectory import Recorder, Trajectory, by_group, node_shares
from femsets.linalg import TooLarge
from femsets.mesh import Subdivision

FEWEST_STEPS = 16
SHORTEST, SHORTEST_FIRST = 2.0**-34, 2.0**-60  # of the time so far, which rounding blurs, and of the whole time
VANISHING, VANISHING_MARGIN = 2.0**-28, 2.0**-10  # a vanishing step: of the whole time, and at most of the next step
INSIDE = 1e-10  # of its interval: how far from a breakpoint the loads on its side are taken
JUMP = 1e-3  # of an unknown's range: Dirichlet values that differ from the state by more make a sudden start
# A short step counts for little in a mean over time, so it may have more than the tolerance, up to these shares of
# the spread. The first after a jump, where the solution is like a root of the time, may have the most.
LOOSEST, LOOSEST_FIRST = 1e-3, 2e-2
SLACK = 0.02  # of the tolerance: what a step's equations, and the compression, may each lose
MOST_DROPPED = 1e-5  # of the spread, as gradients suffer more from compression than values do
PEAK = 2.0  # The estimate of a step's error is about so many times its root mean square over the step.
FAILURES = 600  # of Newton's method in one march
GROWTH = 24.0  # A step is doubled if its error is so many times too small. The error goes as the fourth power.

# The work of one degree of freedom in a real factorisation and in a solve, by dimension, and that of a residual for
# each entry of its tables and on any mesh. They are about microseconds. In 3D they are for 30,000 and grow with more.
FACTOR_WORK, SOLVE_WORK = {1: 2.0, 2: 6.0, 3: 20.0}, {1: 0.1, 2: 0.2, 3: 0.55}
TABLE_WORK, OVERHEAD = 0.005, 600.0
SETUP = 2  # Assembling, and estimating the error, are as much work as so many factorisations.


@dataclass(frozen=True, eq=False)
class Control:
    """What chooses the steps. With no `spreads` (groups,), they are as long as they may be."""

    breakpoints: np.ndarray
    spreads: np.ndarray | None = None
    tolerance: float = LOOSEST
    """Of a step's error, over the spread."""
    work: float = np.inf
    """Beyond so much, the tolerance gives way, by a factor of 16 for each further quarter."""
    fewest: int = FEWEST_STEPS


def march(pieces: Subdivision, dynamics: Dynamics, initial: np.ndarray, control: Control) -> Trajectory:
    """The solution from the `initial` u and u_t (2, dofs)."""
    marcher = _Marcher(dynamics, initial, control)
    with np.errstate(all="ignore"):  # An iterate may leave an expression's domain, and the step then fails.
        for start, end in pairwise(control.breakpoints.tolist()):
            marcher.cross(start, end)
    errors = np.sqrt(marcher.squares / control.breakpoints[-1]) / PEAK
    return Trajectory(pieces, dynamics.space, *marcher.recorder.finished(np.array(marcher.knots)), errors, marcher.work)


def latest(start: float, end: float) -> float:
    """The last time between two breakpoints at which a load surely has not jumped yet."""
    return max(end - INSIDE * (end - start) - 16 * float(np.spacing(end)), (start + end) / 2)


def _vanishing(dynamics: Dynamics, initial: np.ndarray) -> float:
    """A time in which the state hardly changes, even at the node that responds fastest."""
    with np.errstate(all="ignore"):
        tangents = dynamics.tangents(np.stack([*initial, 0 * initial[0]])[..., None], np.zeros(1))
        stiffness, damping, mass = (np.abs(tangent.diagonal()) for tangent in tangents)
        times = np.maximum(damping / stiffness, np.sqrt(mass / stiffness))
    return float((VANISHING_MARGIN * times[times > 0]).min(initial=VANISHING * dynamics.space.problem.duration))


class _Marcher:
    """The state, and all that is recorded on the way to it."""

    def __init__(self, dynamics: Dynamics, initial: np.ndarray, control: Control) -> None:
        space, problem = dynamics.space, dynamics.space.problem
        self.space, self.control, self.stepper, self.state = space, control, Stepper(dynamics), initial
        self.spreads = np.zeros(len(space.groups)) if control.spreads is None else control.spreads
        self.recorder = Recorder(space, self.spreads * min(SLACK * control.tolerance, MOST_DROPPED))
        self.knots, self.squares, self.failures = [0.0], np.zeros(len(space.groups)), 0
        self.longest = self.length = problem.duration / control.fewest
        self.shares, self.means = node_shares(space), {k: mean_weights(space, k) for k in self.stepper.floating}
        self.constrained = any(each.order == 0 for material in problem.materials for each in material.equations)
        self.entries = sum(table.nnz for part in dynamics.pointwise for table in part.tables.values())
        self.vanishing = _vanishing(dynamics, initial)

    @property
    def work(self) -> float:
        space, dim, solver = self.space, self.space.problem.mesh.dim, self.stepper.solver
        size = space.dofs * len(space.blocks) ** 0.7 * max(space.dofs / 30_000, 1) ** (0.2 if dim == 3 else 0.1)
        if space.problem.has_integrals:
            size *= space.dofs / 10
        linear = size * (FACTOR_WORK[dim] * (solver.factorised + SETUP) + SOLVE_WORK[dim] * solver.solved)
        overhead = OVERHEAD * (self.stepper.residuals + 2 * solver.factorised)
        return float(linear + overhead + TABLE_WORK * self.entries * (self.stepper.residuals + 2 * solver.factorised))

    def cross(self, start: float, end: float) -> None:
        """Step from one breakpoint to the next."""
        span, last = end - start, latest(start, end)
        top, level = (max(int(np.ceil(np.log2(span / size) - 1e-9)), 0) for size in (self.longest, self.length))
        done, level, vanishing = Fraction(0), max(level, top), np.inf
        previous: tuple[Step, np.ndarray] | None = None
        state, jumped = self.state, False
        while done < 1:
            now, length = start + span * float(done), span * 2.0**-level
            if not done and vanishing > VANISHING_MARGIN * length:
                vanishing = min(self.vanishing, VANISHING_MARGIN**2 * length)
                vanishing = 2.0 ** np.floor(np.log2(vanishing))
                state, jumped = self._restarted(start, vanishing, last)
            step = Step(state, now, length, last)
            shortest = length <= max(SHORTEST * now, SHORTEST_FIRST * self.space.problem.duration)
            stages, errors, excess = self._tried(step, previous, first=not done)
            if stages is None or not np.isfinite(excess):
                self.failures += 1
                if shortest or self.failures > FAILURES:
                    raise diverged(now)
                level += 1 if done else 2
            elif excess > 1 and not shortest:
                # After a jump the error falls slowly with the step.
                level += int(np.clip(np.ceil(np.log2(excess) / (4 if done else 1.5)), 1, 5))
            else:
                if not done:
                    self._record_start(state, jumped, length)
                done += Fraction(1, 2**level)
                self._record(stages[0].T, end if done == 1 else start + span * float(done))
                self.squares += length * errors**2
                state, previous = stages[:2, :, -1], (step, stages[0])
                while excess * GROWTH < 1 and level > top and (done * 2 ** (level - 1)).denominator == 1:
                    level, excess = level - 1, excess * GROWTH
        # A step that only the interval kept short is no guide to the next.
        self.state, self.length = state, max(self.length, span) if level == 0 else span * 2.0**-level

    def _tried(
        self, step: Step, previous: tuple[Step, np.ndarray] | None, first: bool
    ) -> tuple[np.ndarray | None, np.ndarray, float]:
        """The stages, the step's errors (groups,), and the largest of those over what it may be."""
        control, stepper, guess = self.control, self.stepper, None
        if previous and not stepper.dynamics.fixed_tangents and control.spreads is not None:
            before, values = previous
            ahead = np.vander(1 + POINTS * step.length / before.length, 4, increasing=True) @ LAGRANGE[:, 1:]
            guess = (values - before.state[0][:, None]) @ ahead.T + (before.state[0] - step.state[0])[:, None]
        nodal = self.space.nodal(step.state[0])
        scales = np.maximum(self.spreads, by_group(self.space, self.shares @ np.square(nodal - self.shares @ nodal)))
        slack = SLACK * control.tolerance * scales * (control.spreads is not None)
        try:
            stages = stepper.solve(step, slack, guess)
        except TooLarge:
            raise
        except SolverError:
            # Without a boundary that holds it, a body's equations are singular to rounding on a step that is too long.
            if self.failures >= FAILURES / 20:
                raise
            stages = None
        if stages is None or control.spreads is None:
            return stages, np.zeros(len(scales)), 0.0
        errors = by_group(self.space, self.shares @ np.square(self.space.nodal(stepper.error(step, stages, 5 * slack))))
        tolerance = control.tolerance * 16 ** min(4 * max(self.work / control.work - 1, 0), 10)
        relaxed = tolerance * self.spreads * (self.longest / step.length) ** (0.5 if first else 0.25)
        allowed = np.maximum(np.minimum(relaxed, (LOOSEST_FIRST if first else LOOSEST) * scales), tolerance * scales)
        floor = 1e3 * np.finfo(float).eps * by_group(self.space, self.shares @ np.square(nodal))
        return stages, errors * stepper.judged, float((errors / (allowed + floor))[stepper.judged].max())

    def _restarted(self, time: float, length: float, last: float) -> tuple[np.ndarray, bool]:
        """The state just after a breakpoint, which meets the conditions there, and whether it jumped to do so."""
        state = self.state.copy()
        inside = min(time + min(INSIDE * (last - time), 1e-11 * time) + 16 * float(np.spacing(time)), last)
        given = self.space.conformed(state[0], self.space.dirichlet_at(np.array([inside + 1e-6 * length]))[:, 0])
        both = np.stack([given, state[0]])
        jumps = (np.abs(given - state[0])[rows].max() > JUMP * np.ptp(both[:, rows]) for rows in self.stepper.entries)
        if not (self.constrained or any(jumps)):
            state[0] = given
            return state, False
        # A first, vanishing step brings the state onto the constraints, and a second finds their multipliers.
        for start in inside, inside + length:
            stages = self.stepper.solve(Step(state, start, length, last), SLACK * self.control.tolerance * self.spreads)
            if stages is None:
                raise diverged(time)
            state = np.stack([stages[0, :, -1], state[1]])
        return state, True

    def _record_start(self, state: np.ndarray, jumped: bool, length: float) -> None:
        """Record the state at t = 0, and a jump as a step that is too short to be seen."""
        problem, now = self.space.problem, self.knots[-1]
        if not now:
            evolving = [problem.orders[unknown] > 0 for unknown in problem.unknowns]
            self.recorder.add(
                np.where(evolving, self._nodal(self.state[0] if jumped else state[0]), self._nodal(state[0]))
            )
        if jumped and (after := now + max(1e-9 * length, 4 * float(np.spacing(now)))) < now + length / 2:
            self._record(state[[0, 0, 0]], after)

    def _record(self, vectors: np.ndarray, time: float) -> None:
        for vector in vectors:
            self.recorder.add(self._nodal(vector))
        self.knots.append(time)

    def _nodal(self, vector: np.ndarray) -> np.ndarray:
        nodal = self.space.nodal(vector)
        for k, weights in self.means.items():
            nodal[:, k] -= weights @ vector[self.space.blocks[k]]
        return nodal
