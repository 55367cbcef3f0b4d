"""How one budget is shared between the shared network and the local probes."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from math import inf, sqrt

from femsets.case.settings import NetworkSettings, TrainingSettings
from femsets.errors import FemsetsWarning, SolverError
from femsets.linalg import TooLarge
from femsets.physics import Problem
from femsets.physics.corners import singular_points
from femsets.training.inverse.fitting import Fitting
from femsets.training.local import LEAST_GROWTH, Adaptation, Budget, Overrun
from femsets.training.model.field import NetworkField
from femsets.training.schedule import TRIAL_STEPS

_USEFUL_LOSS = 0.1
"""With a higher loss, the shared network's outputs save fewer local weights than they cost time. Empirical."""
_USEFUL_CELLS = 50_000
"""Likewise on a larger mesh, where every round would evaluate it at millions of points."""
_ERROR_PER_ROOT_LOSS = 0.1
"""The shared network's error over the spread is at most about this times the root of its loss. Empirical."""
_DOUBT = 3
"""The local probes' estimate of their own error is trusted to within this factor."""
_AGREEMENT = 0.1
"""Within this share of the tolerance, two fields are the same answer."""
_OUT_OF_REACH = 1e-7
"""Rounds do not go on to a smaller error."""
_HOPEFUL_LOSS = 1e-4
"""A shared network that ends below the rounds' error is under this loss after its trial. Empirical."""
_FEW_DIGITS = 1e-4
"""On a smooth solution, as of many waves in 3D, the shared network can pass rounds that stop above this error."""
_FIRST_SHARE = 0.5
"""Of the time left, what a first march may take. If it is abandoned, the shared network has the rest."""
_MOST_GUESSES = 6
"""Each guess costs a solve, or two marches, in every step of a fit."""


def uses_local_probes(problem: Problem, network: NetworkSettings, training: TrainingSettings) -> bool:
    """Whether a run tries local probes. Where they are asked for and cannot be had, a warning says why."""
    obstacles = {
        'preset = "paper"': network.preset,
        "a constraint, unless it is a steady flow's": problem.multipliers
        and (problem.transient or "velocity" not in problem.vectors),
        "an integral term": problem.has_integrals,
        "both a range and time": problem.ranges and problem.transient,
        "an unknown boundary or initial state": problem.incomplete,
        f"more than {_MOST_GUESSES} guesses": len(problem.inferred) > _MOST_GUESSES,
    }
    obstacle = next((name for name, present in obstacles.items() if present), None)
    if obstacle and network.local is True:
        message = f"network.local: a case with {obstacle} has no local probes, so the shared network trains alone."
        warnings.warn(message, FemsetsWarning, stacklevel=2)
    if network.local == "auto":
        return not obstacle and (training.steps or inf) >= TRIAL_STEPS
    return network.local and not obstacle


@dataclass(frozen=True, eq=False)
class Handover:
    """The rounds of local probes that follow a shared network with this `loss`."""

    adaptation: Adaptation
    budget: Budget
    loss: float
    insisted: bool
    """Whether the local probes are the answer however the shared network does."""

    @classmethod
    def of(cls, shared: NetworkField, loss: float, budget: Budget, insisted: bool) -> "Handover":
        useful = loss <= _USEFUL_LOSS and len(shared.problem.mesh.cells) <= _USEFUL_CELLS
        sees_shared = useful and not shared.problem.transient
        if shared.problem.inferred:  # Only the rounds can tell how much of a parameter's error is the model's own.
            return cls(Fitting(shared, sees_shared), budget, loss, insisted=True)
        return cls(Adaptation(shared, sees_shared), budget, loss, insisted)

    def take_rounds(self, seconds_left: Callable[[], float], go_on: Callable[[], bool]) -> str:
        """Take rounds until there is a reason to stop, and return it. `go_on` is called after each."""
        adaptation, most = self.adaptation, inf
        while not isinstance(growth := self._next_growth(seconds_left()), str):
            growth = min(growth, most)
            try:
                adaptation.step(growth, seconds_left() if adaptation.rounds else self._first_seconds(seconds_left()))
            except Overrun:
                return "time"
            except TooLarge as error:
                most = sqrt(growth)
                if not adaptation.rounds:
                    return self._failed(error)
                if most < LEAST_GROWTH:
                    return "memory"
                continue
            except (SolverError, MemoryError) as error:
                return self._failed(error)
            if not go_on():
                return "interrupted"
            if self._confirms_shared():
                return "converged"
            if most < inf:
                return "memory"
        return growth

    @property
    def needed(self) -> bool:
        """Whether there is to be a round however late it is. A network can miss a narrow load and show no loss."""
        return self.insisted or self.adaptation.narrow

    def shared_holds_its_own(self) -> bool:
        """Whether the local probes have failed to show that they are better than the shared network.

        Its loss speaks for it only as far as the local probes agree with it.
        """
        adaptation, tolerance = self.adaptation, self.budget.tolerance
        if not adaptation.rounds:
            return True
        local = adaptation.rounds[-1]["error"]
        if self.insisted or self._claimed > (tolerance if local is None else local):
            return False
        allowed = inf if local is None else _DOUBT * local
        if adaptation.narrow:
            allowed = min(allowed, _AGREEMENT * tolerance)
        return allowed == inf or adaptation.distance(adaptation.shared) <= allowed

    def shared_may_overtake(self) -> bool:
        """Whether the shared network might pass the rounds, given the rest of the budget.

        In time it must be right already. A steady solution must be smooth, and have cost the rounds their digits.
        """
        adaptation, problem = self.adaptation, self.adaptation.shared.problem
        if self.insisted:
            return False
        if problem.transient:
            return self.loss <= _HOPEFUL_LOSS and adaptation.distance(adaptation.shared) <= self.budget.tolerance
        plain = not (problem.materials[1:] or problem.parameters or problem.multipliers or adaptation.narrow)
        return plain and (adaptation.rounds[-1]["error"] or 0) > _FEW_DIGITS and not len(singular_points(problem))

    @property
    def _claimed(self) -> float:
        return _ERROR_PER_ROOT_LOSS * sqrt(self.loss)

    def _next_growth(self, left: float) -> float | str:
        if isinstance(self.adaptation, Fitting):
            return self.adaptation.next_growth(self.budget, left)
        return self.budget.next_growth(self.adaptation.rounds, left)

    def _first_seconds(self, left: float) -> float:
        if isinstance(self.adaptation, Fitting) and left > 0:
            return left
        return inf if self.needed else _FIRST_SHARE * left

    def _confirms_shared(self) -> bool:
        """Whether a transient's rounds have borne out a shared network that they are not going to overtake."""
        error = self.adaptation.rounds[-1]["error"]
        if error is None or error > _AGREEMENT * self.budget.tolerance or self._claimed > _OUT_OF_REACH:
            return False
        return self.adaptation.shared.problem.transient and self.shared_holds_its_own()

    def _failed(self, error: Exception) -> str:
        rounds = self.adaptation.rounds
        outcome = f"stay at {rounds[-1]['patches']:,} patches" if rounds else "are left out"
        cause = str(error) or "There is not enough memory."
        warnings.warn(f"The local probes {outcome}. {cause}", FemsetsWarning, stacklevel=2)
        return "failed"
