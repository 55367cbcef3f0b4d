"""Short trial runs that improve the guesses of inferred parameters, from which the scales and loss weights follow."""

from dataclasses import replace
from time import perf_counter

from numpy.random import Generator

from femsets.case.settings import NetworkSettings, TrainingSettings
from femsets.physics import Problem
from femsets.training.build import prepare
from femsets.training.optimisers.levenberg_marquardt import LevenbergMarquardt
from femsets.training.residuals.loss import Check
from femsets.training.runtime.session import Session
from femsets.training.schedule import Schedule

_ROUNDS, _STEPS = 3, 25
"""The most trial runs, and the steps of each. Empirical."""
_CLOSE = 0.4
"""A guess is good enough once a trial moves its raw value by less than this. Empirical."""
_BUDGET_PARTS = 3
"""The trials may take one of this many parts of the time budget. Empirical."""


def better_guesses(problem: Problem, training: TrainingSettings, rng: Generator, session: Session) -> Problem:
    """The problem at guesses that a trial run hardly moves. Every model and method gets the same trials."""
    schedule, began = Schedule(training), perf_counter()
    steps = min(_STEPS, training.steps or _STEPS)
    deadline = began + (schedule.seconds or float("inf")) / _BUDGET_PARTS
    for _ in range(_ROUNDS if problem.inferred else 0):
        defaults = NetworkSettings.model_validate({}), TrainingSettings.model_validate({})
        loss = replace(prepare(problem, *defaults, rng, session.device), processes=session.processes)
        optimizer, inferred = LevenbergMarquardt(loss.field, processes=session.processes), loss.field.inferred
        assert inferred
        for _ in range(steps):
            if any(session.processes.max(perf_counter() > deadline)):
                return problem
            optimizer.step(lambda: loss.draw(rng, Check(0.0, None)), 0.0)  # noqa: B023
        problem = problem.at(inferred.values())
        if inferred.raw.abs().max() < _CLOSE:
            break
    return problem
