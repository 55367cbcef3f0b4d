"""The state of a training run that changes from step to step, and how a checkpoint saves and restores it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from femsets.case.settings import NetworkSettings, TrainingSettings
from femsets.errors import InputError, SolverError
from femsets.training.optimisers.adam_lbfgs import AdamLBFGS
from femsets.training.optimisers.levenberg_marquardt import LevenbergMarquardt
from femsets.training.optimisers.normal_equations import MOST_WEIGHTS
from femsets.training.optimisers.protocol import Optimiser
from femsets.training.optimisers.ropinn import PointJitter
from femsets.training.residuals.blocks import ResidualBlock
from femsets.training.residuals.loss import Check, Checker
from femsets.training.runtime.checkpoint import State
from femsets.training.schedule import Schedule

_STREAM = 104_729
"""An arbitrary key, which keeps the steps' generators apart from those that are spawned from the seed's own."""


def generator(seed: int, step: int) -> Generator:
    """The random numbers of one step, which a resumed run can make again."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_STREAM, step)))


class Trainer:
    """Takes steps and checks on one network.

    `latest` is the most recent check and `best` the one with the lowest loss. `kept` holds the weights of `best`.
    """

    def __init__(self, checker: Checker, network: NetworkSettings, training: TrainingSettings) -> None:
        self.checker, self.network, self.training = checker, network, training
        self.field, self.processes = checker.loss.field, checker.loss.processes
        self.schedule = Schedule(training)
        self.optimizer, self.jitter = self._fresh_optimizer()
        self.steps, self.kept = 0, self.field.weights()
        self.best = self.latest = checker()
        self._drawn = self.steps, self.kept, self.latest
        """The step, the weights and the check that the latest rows were drawn with."""
        if not math.isfinite(self.best.loss):
            raise SolverError(
                "The equations give NaN or infinity near the starting state, so the network cannot be trained. "
                "Check for a root, a logarithm or a division of something that can be zero or negative."
            )

    def step(self, seconds: float) -> None:
        """Take one step of the optimiser. `seconds` is the time spent so far, from which the schedule settles."""
        settling = self.schedule.settling(self.steps, seconds)
        self.steps += 1
        rng = generator(self.training.seed, self.steps)
        if self.jitter:
            self.jitter.rng = rng

        def draw() -> Sequence[ResidualBlock]:
            self._drawn = self.steps, self.field.weights(), self.latest
            return self.checker.loss.draw(rng, self.latest)

        self.optimizer.step(draw, settling)

    def check(self, seconds: float) -> None:
        """Keep the weights if they are the best so far. After a NaN, go back to the best with a fresh optimiser."""
        self.latest = self.checker()
        if not math.isfinite(self.latest.loss):
            self.field.assign(self.kept)
            self.latest = self.best
            self.optimizer, self.jitter = self._fresh_optimizer()
        self.schedule.record(self.steps, seconds, self.latest.loss)
        if self.latest.loss <= self.best.loss:
            self.best, self.kept = self.latest, self.field.weights()

    def state(self) -> State:
        """Everything that `restore` needs. The keys are the checkpoint's format, whatever the attributes are called."""
        step, weights, check = self._drawn
        return {
            "steps": self.steps,
            "weights": self.field.weights(),
            "kept": self.kept,
            "checks": [{"loss": each.loss, "defect": each.defect} for each in (self.best, self.latest, check)],
            "drawn": [step, weights],
            "optimizer": self.optimizer.state(),
            "region": self.jitter and self.jitter.state(),
            "history": self.schedule.history,
            "converged_at": self.schedule.converged_at,
            "processes": self.processes.size,
        }

    def restore(self, state: State) -> None:
        """Go on from `state`, exactly as the trainer that gave it would."""
        if state["kept"].shape != self.kept.shape:
            raise InputError("The checkpoint holds a network of another size. Delete it to start again.")
        # Each process holds the weak rows over √size.
        factor = math.sqrt(state["processes"] / self.processes.size)
        checks = [Check(each["loss"], each["defect"]) for each in state["checks"]]
        self.best, self.latest, check = (
            c if c.defect is None else replace(c, defect=c.defect * factor) for c in checks
        )
        self.steps, self.kept, (step, weights) = state["steps"], state["kept"], state["drawn"]
        self.schedule = Schedule(self.training, state["history"], state["converged_at"])
        self._drawn = step, weights, check

        def redraw() -> Sequence[ResidualBlock]:
            self.field.assign(weights)
            return self.checker.loss.draw(generator(self.training.seed, step), check)

        self.optimizer.restore(state["optimizer"], redraw)
        if self.jitter:
            self.jitter.restore(state["region"])
        self.field.assign(state["weights"])

    def _fresh_optimizer(self) -> tuple[Optimiser, PointJitter | None]:
        """The optimiser that the settings name, and for RoPINN the jitter that it applies to its points."""
        jitter = PointJitter(generator(self.training.seed, 1)) if self.network.traits.jitters_points else None
        if self.training.optimizer == "adam-lbfgs":
            return AdamLBFGS(self.field, jitter, self.network.preset is None, self.processes), jitter
        if (count := len(self.field.weights())) > MOST_WEIGHTS:
            raise InputError(
                f"This network has {count:,} weights, and Gauss-Newton takes at most {MOST_WEIGHTS:,}. "
                'Make the network smaller, or set training.optimizer = "adam-lbfgs".'
            )
        return LevenbergMarquardt(self.field, jitter, self.processes), jitter
