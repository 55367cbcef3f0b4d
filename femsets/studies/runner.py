"""Runs the trials that are not stored yet, and the FEM references that they share."""

import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import torch

from femsets.errors import InputError, SolverError
from femsets.studies.store import stored_record
from femsets.studies.trial import Job, Trial, measure_of, save_run, solve_reference, stored_network, train_and_score
from femsets.studies.workers import Work, each, isolated
from femsets.training import NetworkField
from femsets.training.runtime.processes import SINGLE_PROCESS, ProcessGroup
from femsets.validation import deciding_groups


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
        """The shared network, without any local probes."""
        return stored_network(self.job, self.trial.case, self.record).shared


@dataclass(frozen=True)
class Runner:
    """Keeps its results in `folder`, and runs `jobs` trials at once with the cores divided between them."""

    folder: Path
    jobs: int = 1
    processes: ProcessGroup = SINGLE_PROCESS
    """Its other ranks must be in `workers.serve`. Each runs `jobs` trials at once."""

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
            cause = cause or _unseen(jobs[trial].reference)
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
            causes[jobs[trial].weights] = cause or _unseen(jobs[trial].weights)
            news = outcome(trial).cause or ("trained" if fem is False else f"error {outcome(trial).error():.2e}")
            print(f"[{number}/{len(pending)}] {trial}: {news}", file=sys.stderr)
        return [outcome(trial) for trial in trials]

    def save(self, outcome: Outcome, folder: Path) -> None:
        """Write a finished trial as a run's folder."""
        if cause := isolated(partial(save_run, folder=folder.resolve()), outcome.job):
            raise SolverError(f"{outcome.trial} could not be saved in {folder}. {cause}")

    def _job(self, trial: Trial, fem: bool | None) -> Job:
        with_fem = measure_of(trial.case) == "network_vs_fem" if fem is None else fem
        return Job.of(trial, self.folder.resolve(), self.threads, with_fem)

    def _each(self, work: Work, jobs: Mapping[Trial, Job]) -> Iterator[tuple[Trial, str]]:
        """Each trial as its work ends, with the cause if it failed."""
        trials = list(jobs)
        return ((trials[index], cause) for index, cause in each(work, list(jobs.values()), self.jobs, self.processes))


def _unseen(path: Path | None) -> str:
    """Why a job that ended well has left no result, if it has not."""
    if path is None or stored_record(path):
        return ""
    return f"Its result is not in {path.parent}. Every machine must see that same folder (--out)."
