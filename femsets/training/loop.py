"""Training: steps on fresh samples, checks on an independent one, and the best weights by those checks."""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from femsets.case.settings import NetworkSettings, TrainingSettings
from femsets.physics import Problem
from femsets.signals import stop_requests
from femsets.training.build import prepare
from femsets.training.inverse.uncertainty import Inferred, inferred_values
from femsets.training.inverse.warm_start import better_guesses
from femsets.training.model.field import NetworkField
from femsets.training.residuals.loss import Checker
from femsets.training.runtime.checkpoint import State
from femsets.training.runtime.session import Session
from femsets.training.trainer import Descent


@dataclass(frozen=True)
class Trained:
    field: NetworkField
    model: str
    parameters: int
    steps: int
    seconds: float
    stopped: str
    """Why training ended: converged, time, steps or interrupted."""
    history: list[dict[str, float]]
    """The step, seconds and loss of every check."""
    inferred: dict[str, Inferred]
    """Empty in all but a team's first process."""


def train(
    problem: Problem,
    network: NetworkSettings,
    training: TrainingSettings,
    *,
    progress: bool = True,
    session: Session | None = None,
) -> Trained:
    """Train a network on the problem, by default alone on the CPU. The time budget includes setting up."""
    # NumPy's BLAS threads spin after each call, and would take a core from torch's.
    with threadpool_limits({"libscipy_openblas": 1, "libopenblas": 1}), _bar(progress) as bar:
        return _train(problem, network, training.under(network), session or Session(), bar)


def _bar(shown: bool) -> tqdm:
    layout = "Training {percentage:3.0f}%|{bar:24}| {elapsed}{postfix}"
    # A log file gets an update now and then, rather than twice a second.
    interval = 0.5 if sys.stderr.isatty() else 20
    return tqdm(total=1.0, bar_format=layout, disable=not shown, mininterval=interval, maxinterval=60, miniters=0)


def _train(
    problem: Problem, network: NetworkSettings, training: TrainingSettings, session: Session, bar: tqdm
) -> Trained:
    team, saved = session.team, session.checkpoint and session.checkpoint.saved
    team.most(0)  # The clocks start once every process is here.
    began = perf_counter() - (saved["seconds"] if saved else 0)

    def clock() -> float:
        return team.most(perf_counter() - began)[0]

    rng = np.random.default_rng(training.seed)
    if saved:  # The pilot has a deadline, so a second one could end elsewhere.
        problem, rng.bit_generator.state = problem.at(saved["guesses"]), saved["generator"]
    else:
        problem = better_guesses(problem, training, rng, session)
    start: State = {"guesses": {name: problem.parameters[name] for name in problem.inferred}}
    start["generator"] = dict(rng.bit_generator.state)
    loss = replace(prepare(problem, network, training, rng, session.device), team=team)
    descent = Descent(Checker(loss, rng), network, training)
    if saved:
        descent.restore(saved["descent"])
    else:
        descent.schedule.record(0, clock(), descent.best.loss)

    listening: AbstractContextManager[list[float]]
    listening = stop_requests(announce=not bar.disable) if session.checkpoint else nullcontext([])
    with listening as requests:
        stopped = _descend(descent, session, start, clock, requests, bar)
    field, history = descent.field, descent.schedule.history
    field.assign(descent.kept)
    inferred = {} if team.rank else inferred_values(descent.checker)
    values = field.guesses.values() if field.guesses else {}
    field = replace(field, network=field.network.cpu(), guesses=None).at(values)
    seconds = perf_counter() - began
    return Trained(field, network.model, len(descent.kept), descent.steps, seconds, stopped, history, inferred)


def _descend(
    descent: Descent, session: Session, start: State, clock: Callable[[], float], requests: list[float], bar: tqdm
) -> str:
    """Take steps until there is a reason to stop, and return it."""
    schedule, lap, seconds = descent.schedule, 0.0, clock()
    stopped = schedule.stop(descent.steps, seconds)
    while not stopped:
        before = clock()
        descent.step(before)
        step, seconds = descent.steps, clock()
        lap = max(seconds - before, 0.9 * lap)
        stopped = schedule.stop(step, seconds + 3 * lap)
        if stopped or schedule.checks(step, seconds):
            descent.check(seconds)
        if any(session.team.most(len(requests))):
            stopped = stopped or "interrupted"
        _keep(descent, session, start | {"seconds": seconds}, last=bool(stopped))
        bar.set_postfix_str(f"step {step}, loss {descent.best.loss:.1e}", refresh=False)
        finished = stopped and stopped != "interrupted"
        bar.update((1.0 if finished else min(schedule.spent(step, seconds), 1.0)) - bar.n)
    # After the checkpoint, because an unbroken run makes no check here.
    if schedule.history[-1]["step"] != descent.steps:
        descent.check(seconds)
    return stopped


def _keep(descent: Descent, session: Session, facts: State, last: bool) -> None:
    """Write a checkpoint if one is due: after the first step, now and then, and after the `last`."""
    checkpoint, every = session.checkpoint, descent.training.checkpoint_steps
    if not checkpoint or session.team.rank:
        return
    if last or (descent.steps % every == 0 if every else checkpoint.due):
        checkpoint.write(facts | {"descent": descent.state()})
