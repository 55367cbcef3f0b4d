"""Jobs in processes of their own, so that one's end cannot be another's, and shared among torchrun's ranks.

The first rank plans the jobs and reports on them. The others `serve`: they do their share, and say how it went.
"""

import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any

import torch
from threadpoolctl import threadpool_limits
from torch import distributed

from femsets.errors import InputError, SolverError
from femsets.studies.trial import Job
from femsets.training.runtime.processes import ProcessGroup

Work = Callable[[Job], None]
Ending = tuple[int, str]
"""A job's index, and why it failed or nothing."""

_TORCHRUN = ("RANK", "WORLD_SIZE", "LOCAL_RANK", "LOCAL_WORLD_SIZE", "MASTER_ADDR", "MASTER_PORT")


def each(work: Work, jobs: Sequence[Job], at_once: int, processes: ProcessGroup) -> Iterator[Ending]:
    """In the first rank, each job as it ends. Those of the other ranks follow its own."""
    if processes.size > 1:
        _order((work, jobs, at_once))
    yield from _own(work, jobs, at_once, processes)
    if processes.size > 1:
        yield from _gathered([], processes)


def serve(processes: ProcessGroup) -> None:
    """Do this rank's share of the jobs, until the first has no more."""
    while order := _order(None):
        work, jobs, at_once = order
        _gathered(list(_own(work, jobs, at_once, processes)), processes)


def dismiss(processes: ProcessGroup) -> None:
    """Let the other ranks leave `serve`."""
    if processes.size > 1:
        _order(None)


def isolated(work: Work, job: Job) -> str:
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
    for name in _TORCHRUN:  # A trial trains alone.
        os.environ.pop(name, None)
    torch.set_num_threads(job.threads)
    try:
        with threadpool_limits(job.threads):
            work(job)
    except (InputError, SolverError) as error:
        return str(error)
    except Exception as error:  # One trial's fault must not cost the others.
        return f"{type(error).__name__}: {error}"
    return ""


def _own(work: Work, jobs: Sequence[Job], at_once: int, processes: ProcessGroup) -> Iterator[Ending]:
    # Trials come seed by seed, so a run of them mixes the methods, where every second one might be the same.
    share, pool = range(len(jobs))[processes.share(len(jobs))], ThreadPoolExecutor(at_once)
    try:
        futures = {pool.submit(isolated, work, jobs[index]): index for index in share}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _order(order: Any) -> Any:
    """The first rank's order, in every rank."""
    with _talking():
        distributed.broadcast_object_list(box := [order])
    return box[0]


def _gathered(endings: list[Ending], processes: ProcessGroup) -> list[Ending]:
    with _talking():
        distributed.all_gather_object(shares := [endings] * processes.size, endings)
    return [ending for share in shares for ending in share]


@contextmanager
def _talking() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise SolverError("Another process has stopped. Run the command again: finished trials are kept.") from error
