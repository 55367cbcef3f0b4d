"""Runs the trials that are not stored yet, each in a process of its own, so that one's end cannot be another's."""

import math
import multiprocessing
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from femsets.errors import InputError, SolverError
from femsets.studies.store import stored_record
from femsets.studies.trial import Job, Trial, measure_of, save_run, solve_reference, stored_network, train_and_score
from femsets.training import NetworkField
from femsets.validation import deciding_groups

Work = Callable[[Job], None]


@dataclass(frozen=True, eq=False)
class Outcome:
    """A trial's `record` has the figures of a run's result.json, its `cores` and its peak `memory` in bytes."""

    trial: Trial
    job: Job
    status: Literal["done", "failed", "not applicable"]
    cause: str = ""
    record: Mapping[str, Any] = field(default_factory=dict)

    def error(self, measure: str | None = None) -> float:
        """The largest error among the groups of unknowns, by default in the measure that scores the case."""
        case, errors = self.trial.case, self.record["errors"]
        found = [errors[group][measure or measure_of(case)] for group in deciding_groups(case.problem)]
        return float(np.array(found, dtype=float).max())

    def network(self) -> NetworkField:
        return stored_network(self.job, self.trial.case, self.record)


@dataclass(frozen=True)
class Runner:
    """Keeps its results in `folder`, and runs `jobs` trials at once with the cores divided between them."""

    folder: Path
    jobs: int = 1

    @property
    def threads(self) -> int:
        return max(torch.get_num_threads() // self.jobs, 1)

    def run(self, trials: Sequence[Trial], *, fem: bool | None = None) -> list[Outcome]:
        """The outcome of each trial. FEM is solved once per case: always, never, or by default where scores need it."""
        try:
            (self.folder / "trials").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot write in {self.folder}: {error.strerror}. Choose another (--out).") from None
        jobs = {trial: self._job(trial, fem) for trial in trials}
        wanted = {trial: job for trial, job in jobs.items() if not trial.objection}
        shared = {job.reference: trial for trial, job in wanted.items() if not job.follows}
        unsolved = {path: trial for path, trial in shared.items() if path and not stored_record(path)}
        causes: dict[Path | None, str] = {}
        for trial, cause in self._each(solve_reference, {trial: jobs[trial] for trial in unsolved.values()}):
            print(f"FEM reference of {trial.name}: {cause or 'solved'}", file=sys.stderr)
            causes[jobs[trial].reference] = cause and f"There is no FEM reference. {cause}"

        def outcome(trial: Trial) -> Outcome:
            job = jobs[trial]
            if trial.objection:
                return Outcome(trial, job, "not applicable", trial.objection)
            if not (record := stored_record(job.weights)):
                return Outcome(trial, job, "failed", causes.get(job.reference) or causes[job.weights])
            done = Outcome(trial, job, "done", record=record)
            if fem is not False and not math.isfinite(done.error()):
                lacking = job.reference and record["fem"] is None
                cause = (
                    "FEM could not be solved with what the network found."
                    if lacking
                    else "The error is not a finite number."
                )
                return Outcome(trial, job, "failed", cause)
            return done

        # Two methods may come to the same settings, and are then trained once.
        ready = {job.weights: trial for trial, job in wanted.items() if not causes.get(job.reference)}
        pending = {trial: jobs[trial] for path, trial in ready.items() if not stored_record(path)}
        print(f"Trials: {len(ready) - len(pending)} stored, {len(pending)} to run", file=sys.stderr)
        for number, (trial, cause) in enumerate(self._each(train_and_score, pending), 1):
            causes[jobs[trial].weights] = cause
            news = outcome(trial).cause or ("trained" if fem is False else f"error {outcome(trial).error():.2e}")
            print(f"[{number}/{len(pending)}] {trial}: {news}", file=sys.stderr)
        return [outcome(trial) for trial in trials]

    def save(self, outcome: Outcome, folder: Path) -> None:
        """Write a finished trial as a run's folder."""
        if cause := _isolated(partial(save_run, folder=folder.resolve()), outcome.job):
            raise SolverError(f"{outcome.trial} could not be saved in {folder}. {cause}")

    def _job(self, trial: Trial, fem: bool | None) -> Job:
        with_fem = measure_of(trial.case) == "network_vs_fem" if fem is None else fem
        return Job.of(trial, self.folder.resolve(), self.threads, with_fem)

    def _each(self, work: Work, jobs: Mapping[Trial, Job]) -> Iterator[tuple[Trial, str]]:
        """Each trial as its work ends, with the cause if it failed."""
        pool = ThreadPoolExecutor(self.jobs)
        try:
            futures = {pool.submit(_isolated, work, job): trial for trial, job in jobs.items()}
            for future in as_completed(futures):
                yield futures[future], future.result()
        finally:
            pool.shutdown(cancel_futures=True)


def _isolated(work: Work, job: Job) -> str:
    """Do the work in a new process. Returns why it failed, or nothing."""
    context: multiprocessing.context.BaseContext
    if sys.platform == "linux":
        # The server imports torch once, and each worker is a copy of it.
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload([__name__])
    else:
        context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context) as pool:
        try:
            return pool.submit(_attempt, work, job).result()
        except BrokenProcessPool:
            return "Its process was killed. If memory ran out, use fewer --jobs."


def _attempt(work: Work, job: Job) -> str:
    torch.set_num_threads(job.threads)
    try:
        with threadpool_limits(job.threads):
            work(job)
    except (InputError, SolverError) as error:
        return str(error)
    except Exception as error:  # One trial's fault must not cost the others.
        return f"{type(error).__name__}: {error}"
    return ""
