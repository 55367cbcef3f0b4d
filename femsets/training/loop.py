"""Training: the shared network's steps and checks, then the rounds of local probes, and the better of the two."""

from contextlib import AbstractContextManager, nullcontext
from copy import deepcopy
from dataclasses import dataclass, replace
from math import inf
from time import perf_counter

import numpy as np
from threadpoolctl import threadpool_limits
from torch import Tensor
from tqdm import tqdm

from femsets.case.settings import DEFAULT_TOLERANCE, NetworkSettings, TrainingSettings
from femsets.physics import Problem
from femsets.signals import stop_requests
from femsets.training.build import prepare
from femsets.training.handover import Handover, uses_local_probes
from femsets.training.inverse.fitting import Fitting
from femsets.training.inverse.uncertainty import InferredValue, inferred_values
from femsets.training.inverse.warm_start import better_guesses
from femsets.training.local import Adaptation, Budget, LocalField, Round
from femsets.training.model.field import NetworkField
from femsets.training.progress import show, training_bar
from femsets.training.residuals.loss import Checker
from femsets.training.runtime.checkpoint import State
from femsets.training.runtime.session import Session
from femsets.training.trainer import Trainer

_LAP_DECAY = 0.9
"""The expected time of a step is that of the slowest so far, times this for each step since. Empirical."""
_RESERVED_LAPS = 3
"""Training stops this many steps' time before its deadline, to leave room for the last check. Empirical."""
_RISING_GAIN = 2
"""A network whose loss fell by this factor between two checks is still improving."""
_FLOW_MARGIN = 3
"""A flow's rounds aim this many times lower, since its forces and pressures lag behind their estimate. Empirical."""
_HANDED_OVER = "handed over"
"""The reason to stop the steps at the end of the shared network's trial."""

Network = NetworkField | LocalField
"""A trained network, without local probes or with them."""


@dataclass(frozen=True)
class Trained:
    """The outcome of `train`: the best network by its own checks and estimates, and the facts of the run."""

    field: Network
    model: str
    parameters: int
    """How many weights the shared network has."""
    steps: int
    seconds: float
    stopped: str
    """Why training ended: converged, time, steps or interrupted, and with local probes also memory or failed."""
    history: list[dict[str, float]]
    """The step, seconds and loss of every check."""
    inferred: dict[str, InferredValue]
    """Empty in all but the first process."""
    rounds: list[Round]
    """Of the local probes, if the field has them. Only the first process's can."""


def train(
    problem: Problem,
    network: NetworkSettings,
    training: TrainingSettings,
    *,
    tolerance: float = DEFAULT_TOLERANCE,
    progress: bool = True,
    session: Session | None = None,
) -> Trained:
    """Train a network on the problem, by default alone on the CPU. The time budget includes setting up.

    Local probes stop once their estimated error is well inside the `tolerance`.
    """
    # NumPy's BLAS threads spin after each call, and would take a core from torch's.
    with threadpool_limits({"libscipy_openblas": 1, "libopenblas": 1}), training_bar(progress) as bar:
        return _train(problem, network, training.under(network), tolerance, session or Session(), bar)


def _train(
    problem: Problem,
    network: NetworkSettings,
    training: TrainingSettings,
    tolerance: float,
    session: Session,
    bar: tqdm,
) -> Trained:
    processes, saved = session.processes, session.checkpoint and session.checkpoint.saved
    processes.max(0)  # The clocks start once every process is here.
    began = perf_counter() - (saved["seconds"] if saved else 0)
    rng = np.random.default_rng(training.seed)
    if not (problem.inferred or problem.incomplete):  # Measurements then only score the solution.
        problem = replace(problem, data=())
    tries_local = uses_local_probes(problem, network, training)
    if saved:  # The pilot has a deadline, so a second one could end elsewhere.
        problem, rng.bit_generator.state = problem.at(saved["guesses"]), saved["generator"]
    elif not tries_local:
        problem = better_guesses(problem, training, rng, session)
    facts: State = {"guesses": {name: problem.parameters[name] for name in problem.inferred}}
    facts["generator"] = dict(rng.bit_generator.state)
    loss = replace(prepare(problem, network, training, rng, session.device), processes=processes)
    trainer = Trainer(Checker(loss, rng), network, training)
    if saved:
        trainer.restore(saved["descent"])
        facts |= {key: saved[key] for key in ("alone", "reserve") if key in saved}
    else:
        trainer.schedule.record(0, processes.max(perf_counter() - began)[0], trainer.best.loss)
    trainer.schedule.on_trial = tries_local and not facts.get("alone")

    listening: AbstractContextManager[list[float]]
    listening = stop_requests(announce=not bar.disable) if session.checkpoint else nullcontext([])
    with listening as requests:
        stopped, local = _Run(trainer, session, facts, began, requests, bar).finish(tolerance)
    if stopped != "interrupted":
        bar.update(1 - bar.n)
    field, history = trainer.field, trainer.schedule.history
    field.assign(trainer.kept)
    if isinstance(local, Fitting):
        inferred = local.inferred()
    else:
        inferred = {} if processes.rank else inferred_values(trainer.checker)
    values = field.inferred.values() if field.inferred else {}
    field = replace(field, network=field.network.cpu(), inferred=None).at(values)
    best, rounds = (local.latest, local.rounds) if local and local.latest else (field, [])
    seconds = perf_counter() - began
    return Trained(best, network.model, len(trainer.kept), trainer.steps, seconds, stopped, history, inferred, rounds)


@dataclass(eq=False)
class _Run:
    """`facts` is saved in each checkpoint, beside the trainer's state. `requests` has an entry for each signal."""

    trainer: Trainer
    session: Session
    facts: State
    began: float
    requests: list[float]
    bar: tqdm

    def finish(self, tolerance: float) -> tuple[str, Adaptation | None]:
        """Train to the end. Gives the reason for it, and the local probes if they are the answer."""
        trainer, processes = self.trainer, self.session.processes
        stopped, local = self._take_steps(), None
        if not trainer.schedule.on_trial:
            return self._or_reserve(stopped, tolerance)
        if stopped == "interrupted":
            return stopped, None
        if not processes.rank:  # A factorisation is not shared among processes, so the others wait.
            handover = self._handover(tolerance)
            ended, local = self._take_rounds(handover)
            rising = stopped == _HANDED_OVER and ended == "converged" and trainer.schedule.gains(_RISING_GAIN)
            if local and rising and handover.shared_may_overtake():
                self.facts["reserve"], local = local.state() | {"weights": trainer.kept.clone()}, None
            stopped = ended if local else stopped
        if any(processes.max(local is not None)):
            return stopped, local
        if stopped != _HANDED_OVER:
            return stopped, None
        trainer.schedule.on_trial, self.facts["alone"] = False, True
        return self._or_reserve(self._take_steps(), tolerance)

    def _or_reserve(self, stopped: str, tolerance: float) -> tuple[str, Adaptation | None]:
        """The local probes that were kept in reserve, unless the shared network has overtaken them."""
        if "reserve" not in self.facts or self.session.processes.rank:
            return stopped, None
        # Their heads belong to the shared network's outputs as those were when they were solved for.
        reserve, handover = self._handover(tolerance, self.facts["reserve"]["weights"]), self._handover(tolerance)
        local, judged = reserve.adaptation, handover.adaptation
        local.restore(self.facts["reserve"])
        judged.latest, judged.rounds = local.latest, local.rounds
        if handover.shared_holds_its_own():
            return stopped, None
        return stopped if stopped == "interrupted" else "converged", local

    def _handover(self, tolerance: float, weights: Tensor | None = None) -> Handover:
        trainer = self.trainer
        # A copy, as the trainer may go on from its latest weights, and on another device.
        field = trainer.field
        shared = replace(field, network=deepcopy(field.network), inferred=deepcopy(field.inferred))
        shared.assign(trainer.kept if weights is None else weights.to(trainer.kept.device))
        shared = replace(shared, network=shared.network.cpu(), inferred=None)
        budget = Budget(tolerance / (_FLOW_MARGIN if shared.problem.multipliers else 1), bool(trainer.training.steps))
        return Handover.of(shared, trainer.best.loss, budget, trainer.network.local is True)

    def _take_steps(self) -> str:
        """Take steps until there is a reason to stop, and return it."""
        trainer, schedule, lap, seconds = self.trainer, self.trainer.schedule, 0.0, self._clock()
        stopped = schedule.stop(trainer.steps, seconds) or _HANDED_OVER * schedule.hands_over()
        while not stopped:
            before = self._clock()
            trainer.step(before)
            step, seconds = trainer.steps, self._clock()
            lap = max(seconds - before, _LAP_DECAY * lap)
            ended = schedule.stop(step, seconds + _RESERVED_LAPS * lap)
            if ended or schedule.checks(step, seconds):
                trainer.check(seconds)
            stopped = ended or _HANDED_OVER * schedule.hands_over()
            if any(self.session.processes.max(len(self.requests))):
                stopped = ended if ended and not schedule.on_trial else "interrupted"
            every = trainer.training.checkpoint_steps
            self._keep({}, due=True if stopped else step % every == 0 if every else None)
            show(self.bar, schedule.spent(step, seconds), f"step {step}, loss {trainer.best.loss:.1e}")
        # After the checkpoint, because an unbroken run makes no check here.
        if schedule.history[-1]["step"] != trainer.steps:
            trainer.check(seconds)
        return stopped

    def _take_rounds(self, handover: Handover) -> tuple[str, Adaptation | None]:
        """Why the rounds ended, and the local probes unless the shared network is to go on alone."""
        trainer, schedule, checkpoint = self.trainer, self.trainer.schedule, self.session.checkpoint

        def seconds_left() -> float:
            return (schedule.seconds or inf) - (perf_counter() - self.began)

        local, saved = handover.adaptation, checkpoint and checkpoint.saved
        if saved and "local" in saved and saved["descent"]["steps"] == trainer.steps:
            local.restore(saved["local"])
        elif seconds_left() <= 0 and not handover.needed:
            return "time", None

        def go_on() -> bool:
            self._keep({"local": local.state()}, due=True)
            last = local.rounds[-1]
            error = "" if last["error"] is None else f", estimated error {last['error']:.1e}"
            spent = schedule.spent(trainer.steps, perf_counter() - self.began)
            show(self.bar, spent, f"{last['patches']:,} patches{error}")
            return not self.requests

        ended = handover.take_rounds(seconds_left, go_on)
        kept = local.rounds and (ended == "interrupted" or not handover.shared_holds_its_own())
        return ended, local if kept else None

    def _clock(self) -> float:
        return self.session.processes.max(perf_counter() - self.began)[0]

    def _keep(self, more: State, due: bool | None) -> None:
        """Write a checkpoint that also holds `more`, if one is `due`. None leaves that to the clock."""
        checkpoint = self.session.checkpoint
        if checkpoint and not self.session.processes.rank and (checkpoint.due if due is None else due):
            seconds = perf_counter() - self.began
            checkpoint.write(self.facts | more | {"seconds": seconds, "descent": self.trainer.state()})
