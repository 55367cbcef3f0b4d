"""How one budget is shared between the shared network and the local probes."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from math import inf, sqrt

from femsets.case.settings import NetworkSettings, TrainingSettings
from femsets.errors import FemsetsWarning, SolverError
from femsets.linalg import TooLarge
from femsets.physics import Problem
from femsets.training.local import LEAST_GROWTH, Adaptation, Budget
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


def uses_local_probes(problem: Problem, network: NetworkSettings, training: TrainingSettings) -> bool:
    """Whether a run tries local probes. Where they are asked for and cannot be had, a warning says why."""
    obstacles = {
        'preset = "paper"': network.preset,
        "time": problem.transient,
        "a pressure or another constraint": problem.multipliers,
        "an integral term": problem.has_integrals,
        "a range": problem.ranges,
        "measurements": problem.data or problem.inferred or problem.incomplete,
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

    @classmethod
    def of(cls, shared: NetworkField, loss: float, budget: Budget) -> "Handover":
        useful = loss <= _USEFUL_LOSS and len(shared.problem.mesh.cells) <= _USEFUL_CELLS
        return cls(Adaptation(shared, useful), budget, loss)

    def take_rounds(self, seconds_left: Callable[[], float], go_on: Callable[[], bool]) -> str:
        """Take rounds until there is a reason to stop, and return it. `go_on` is called after each."""
        adaptation, most = self.adaptation, inf
        while not isinstance(growth := self.budget.next_growth(adaptation.rounds, seconds_left()), str):
            growth = min(growth, most)
            try:
                adaptation.step(growth)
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
            if most < inf:
                return "memory"
        return growth

    def shared_holds_its_own(self) -> bool:
        """Whether the local probes have failed to show that they are better than the shared network."""
        if not self.adaptation.rounds:
            return True
        own, local = _ERROR_PER_ROOT_LOSS * sqrt(self.loss), self.adaptation.rounds[-1]["error"]
        if local is None:
            return own <= self.budget.tolerance
        return own <= local and self.adaptation.distance(self.adaptation.shared) <= _DOUBT * local

    def _failed(self, error: Exception) -> str:
        rounds = self.adaptation.rounds
        outcome = f"stay at {rounds[-1]['patches']:,} patches" if rounds else "are left out"
        cause = str(error) or "There is not enough memory."
        warnings.warn(f"The local probes {outcome}. {cause}", FemsetsWarning, stacklevel=2)
        return "failed"
