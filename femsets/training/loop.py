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
from femsets.training.inverse.uncertainty import InferredValue, inferred_values
from femsets.training.inverse.warm_start import better_guesses
from femsets.training.model.field import NetworkField
from femsets.training.residuals.loss import Checker
from femsets.training.runtime.checkpoint import State
from femsets.training.runtime.session import Session
from femsets.training.trainer import Trainer

_TERMINAL_INTERVAL, _LOG_INTERVAL = 0.5, 20
"""Seconds between updates of the progress bar. A log file keeps every update, so it gets few."""
_LONGEST_INTERVAL = 60
"""tqdm's `maxinterval`, in seconds. It is longer than either interval above."""
_LAP_DECAY = 0.9
"""The expected time of a step is that of the slowest so far, times this for each step since. Empirical."""
_RESERVED_LAPS = 3
"""Training stops this many steps' time before its deadline, to leave room for the last check. Empirical."""


@dataclass(frozen=True)
class Trained:
    """The outcome of `train`: the best network by the checks, and the facts of the run."""

    field: NetworkField
    model: str
    parameters: int
    """How many weights were trained."""
    steps: int
    seconds: float
    stopped: str
    """Why training ended: converged, time, steps or interrupted."""
    history: list[dict[str, float]]
    """The step, seconds and loss of every check."""
    inferred: dict[str, InferredValue]
    """Empty in all but the first process."""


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
    interval = _TERMINAL_INTERVAL if sys.stderr.isatty() else _LOG_INTERVAL
    return tqdm(
        total=1.0, bar_format=layout, disable=not shown, mininterval=interval, maxinterval=_LONGEST_INTERVAL, miniters=0
    )


def _train(
    problem: Problem, network: NetworkSettings, training: TrainingSettings, session: Session, bar: tqdm
) -> Trained:
    processes, saved = session.processes, session.checkpoint and session.checkpoint.saved
    processes.max(0)  # The clocks start once every process is here.
    began = perf_counter() - (saved["seconds"] if saved else 0)

    def clock() -> float:
        return processes.max(perf_counter() - began)[0]

    rng = np.random.default_rng(training.seed)
    if saved:  # The pilot has a deadline, so a second one could end elsewhere.
        problem, rng.bit_generator.state = problem.at(saved["guesses"]), saved["generator"]
    else:
        problem = better_guesses(problem, training, rng, session)
    start: State = {"guesses": {name: problem.parameters[name] for name in problem.inferred}}
    start["generator"] = dict(rng.bit_generator.state)
    loss = replace(prepare(problem, network, training, rng, session.device), processes=processes)
    trainer = Trainer(Checker(loss, rng), network, training)
    if saved:
        trainer.restore(saved["descent"])
    else:
        trainer.schedule.record(0, clock(), trainer.best.loss)

    listening: AbstractContextManager[list[float]]
    listening = stop_requests(announce=not bar.disable) if session.checkpoint else nullcontext([])
    with listening as requests:
        stopped = _take_steps(trainer, session, start, clock, requests, bar)
    field, history = trainer.field, trainer.schedule.history
    field.assign(trainer.kept)
    inferred = {} if processes.rank else inferred_values(trainer.checker)
    values = field.inferred.values() if field.inferred else {}
    field = replace(field, network=field.network.cpu(), inferred=None).at(values)
    seconds = perf_counter() - began
    return Trained(field, network.model, len(trainer.kept), trainer.steps, seconds, stopped, history, inferred)


def _take_steps(
    trainer: Trainer, session: Session, start: State, clock: Callable[[], float], requests: list[float], bar: tqdm
) -> str:
    """Take steps until there is a reason to stop, and return it."""
    schedule, lap, seconds = trainer.schedule, 0.0, clock()
    stopped = schedule.stop(trainer.steps, seconds)
    while not stopped:
        before = clock()
        trainer.step(before)
        step, seconds = trainer.steps, clock()
        lap = max(seconds - before, _LAP_DECAY * lap)
        stopped = schedule.stop(step, seconds + _RESERVED_LAPS * lap)
        if stopped or schedule.checks(step, seconds):
            trainer.check(seconds)
        if any(session.processes.max(len(requests))):
            stopped = stopped or "interrupted"
        _keep(trainer, session, start | {"seconds": seconds}, last=bool(stopped))
        bar.set_postfix_str(f"step {step}, loss {trainer.best.loss:.1e}", refresh=False)
        finished = stopped and stopped != "interrupted"
        bar.update((1.0 if finished else min(schedule.spent(step, seconds), 1.0)) - bar.n)
    # After the checkpoint, because an unbroken run makes no check here.
    if schedule.history[-1]["step"] != trainer.steps:
        trainer.check(seconds)
    return stopped


def _keep(trainer: Trainer, session: Session, facts: State, last: bool) -> None:
    """Write a checkpoint if one is due, or this step is the `last`. `facts` is saved beside the trainer's state."""
    checkpoint, every = session.checkpoint, trainer.training.checkpoint_steps
    if not checkpoint or session.processes.rank:
        return
    if last or (trainer.steps % every == 0 if every else checkpoint.due):
        checkpoint.write(facts | {"descent": trainer.state()})
