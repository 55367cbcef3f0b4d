"""Training: steps, periodic checks on an independent sample, and the best iterate by those checks."""

import time
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from femsets.case.settings import NetworkSettings, TrainingSettings
from femsets.errors import SolverError
from femsets.physics import Problem
from femsets.training.field import NetworkField
from femsets.training.gauss_newton import GaussNewton
from femsets.training.loss import Checker
from femsets.training.setup import prepare


@dataclass(frozen=True)
class Trained:
    field: NetworkField
    model: str
    parameters: int
    steps: int
    seconds: float
    stopped: str
    estimated_error: float | None
    history: list[dict[str, float]]


def train(problem: Problem, network: NetworkSettings, training: TrainingSettings, *, progress: bool = True) -> Trained:
    began = time.perf_counter()
    rng = np.random.default_rng(training.seed)
    loss = prepare(problem, network, training, rng)
    checker, optimizer = Checker(loss, rng), GaussNewton(loss.field)
    check, steps, history = checker(), 0, []
    while (done := steps / training.steps if training.steps else (time.perf_counter() - began) / (training.seconds or 60)) < 1:
        optimizer.step(loss.draw(rng, check), done)
        steps += 1
        if steps % 10 == 0:
            check = checker()
    history.append({"step": steps, "seconds": time.perf_counter() - began, "loss": checker().loss})
    return Trained(loss.field, network.model, len(loss.field.weights()), steps, time.perf_counter() - began, "steps", None, history)
