"""Training: steps on fresh samples, checks on an independent one, and the best weights by those checks."""

import math
import sys
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from femsets.case.settings import NetworkSettings, TrainingSettings
from femsets.errors import InputError, SolverError
from femsets.physics import Problem
from femsets.training.adam_lbfgs import AdamLBFGS
from femsets.training.field import NetworkField
from femsets.training.gauss_newton import MOST_WEIGHTS, GaussNewton
from femsets.training.inference import Estimate, estimates
from femsets.training.loss import Checker
from femsets.training.pilot import better_guesses
from femsets.training.ropinn import TrustRegion
from femsets.training.schedule import Schedule
from femsets.training.setup import prepare


@dataclass(frozen=True)
class Trained:
    field: NetworkField
    model: str
    parameters: int
    steps: int
    seconds: float
    stopped: str
    """Why training ended: converged, time or steps."""
    estimated_error: float | None
    history: list[dict[str, float]]
    """The step, seconds and loss of every check."""
    inferred: dict[str, Estimate]


def train(problem: Problem, network: NetworkSettings, training: TrainingSettings, *, progress: bool = True) -> Trained:
    """Train a network on the problem. The time budget includes setting up."""
    # NumPy's BLAS threads spin after each call, and would take a core from torch's.
    with threadpool_limits({"libscipy_openblas": 1, "libopenblas": 1}), _bar(progress) as bar:
        return _train(problem, network, training.under(network), bar)


def _bar(shown: bool) -> tqdm:
    layout = "Training {percentage:3.0f}%|{bar:24}| {elapsed}{postfix}"
    # A log file gets an update now and then, rather than twice a second.
    interval = 0.5 if sys.stderr.isatty() else 20
    return tqdm(total=1.0, bar_format=layout, disable=not shown, mininterval=interval, maxinterval=60, miniters=0)


def _optimizer(
    field: NetworkField, network: NetworkSettings, training: TrainingSettings, rng: np.random.Generator
) -> GaussNewton | AdamLBFGS:
    region = TrustRegion(rng) if network.model == "ropinn" else None
    if training.optimizer == "adam-lbfgs":
        return AdamLBFGS(field, region, resamples=network.preset is None)
    if (count := len(field.weights())) > MOST_WEIGHTS:
        raise InputError(
            f"This network has {count:,} weights, and Gauss-Newton takes at most {MOST_WEIGHTS:,}. "
            'Make the network smaller, or set training.optimizer = "adam-lbfgs".'
        )
    return GaussNewton(field, region)


def _train(problem: Problem, network: NetworkSettings, training: TrainingSettings, bar: tqdm) -> Trained:
    began = perf_counter()
    rng = np.random.default_rng(training.seed)
    loss = prepare(better_guesses(problem, network, training, rng), network, training, rng)
    field, checker, schedule = loss.field, Checker(loss, rng), Schedule(training)
    optimizer = _optimizer(field, network, training, rng)

    best = check = checker()
    if not math.isfinite(check.loss):
        raise SolverError(
            "The equations give NaN or infinity near the starting state, so the network cannot be trained. "
            "Check for a root, a logarithm or a division of something that can be zero or negative."
        )
    kept, step, lap, stopped = field.weights(), 0, 0.0, None
    schedule.record(0, perf_counter() - began, check.loss)
    while not stopped:
        before = perf_counter() - began
        optimizer.step(lambda: loss.draw(rng, check), schedule.settling(step, before))  # noqa: B023
        step, seconds = step + 1, perf_counter() - began
        lap = max(seconds - before, 0.9 * lap)
        stopped = schedule.stop(step, seconds + 3 * lap)
        if stopped or schedule.checks(step, seconds):
            check = checker()
            if not math.isfinite(check.loss):
                field.assign(kept)
                check = best
            schedule.record(step, seconds, check.loss)
            if check.loss <= best.loss:
                best, kept = check, field.weights()
        bar.set_postfix_str(f"step {step}, loss {best.loss:.1e}", refresh=False)
        bar.update((1.0 if stopped else min(schedule.spent(step, seconds), 1.0)) - bar.n)
    field.assign(kept)
    inferred = estimates(checker)
    field = replace(field, guesses=None).at(field.guesses.values() if field.guesses else {})
    seconds = perf_counter() - began
    return Trained(field, network.model, len(kept), step, seconds, stopped, None, schedule.history, inferred)
