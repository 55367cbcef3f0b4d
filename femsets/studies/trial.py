"""One training and its score, and the jobs that a worker process does for it."""

import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from femsets.case import Case, build_case
from femsets.errors import FemsetsWarning
from femsets.fem import FemField
from femsets.mesh import Mesh
from femsets.physics import Problem
from femsets.run import Result, solve
from femsets.studies.store import atomically, code_digest, digest, mesh_digest, stored_record, write_record
from femsets.training import NetworkField, train
from femsets.validation import compare, probe_values, verdict

_FEM_CODE = ("mesh", "physics", "case", "fem")
_NETWORK_CODE = (*_FEM_CODE, "sampling", "networks", "training", "validation")


@dataclass(frozen=True, eq=False)
class Trial:
    """A case with its overrides applied, and a seed. `name` and `method` only label it."""

    name: str
    method: str
    case: Case
    seed: int
    objection: str = ""
    """Why the method does not apply to the case, if it does not."""

    def __str__(self) -> str:
        return f"{self.name}, {self.method}, seed {self.seed}"


@dataclass(frozen=True, eq=False)
class Job:
    """What a worker needs of a trial: the case's tables and mesh, and the files of its two solutions."""

    document: dict[str, Any]
    mesh: Mesh
    weights: Path
    reference: Path | None
    threads: int

    @classmethod
    def of(cls, trial: Trial, folder: Path, threads: int, with_fem: bool) -> "Job":
        case = trial.case
        document = case.document | {"training": case.document.get("training", {}) | {"seed": trial.seed}}
        stated = {key: value for key, value in document.items() if key not in ("title", "network", "training")}
        problem = digest(stated, mesh_digest(case.mesh))
        training = case.training.under(case.network).model_dump() | {"seed": trial.seed}
        key = digest(problem, case.network.model_dump(), training, threads, with_fem, code_digest(*_NETWORK_CODE))
        reference = folder / "references" / f"{digest(problem, code_digest(*_FEM_CODE))}.npz" if with_fem else None
        return cls(document, case.mesh, folder / "trials" / f"{key}.safetensors", reference, threads)

    def case(self) -> Case:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FemsetsWarning)  # Loading the case has given them once.
            return build_case(self.document, self.mesh)


def unknown_groups(problem: Problem) -> list[str]:
    """The groups of fields that decide a score."""
    return [group for group, names in problem.groups.items() if set(names) & set(problem.unknowns)]


def measure_of(case: Case) -> str:
    """The error that scores a case: against `[exact]` where that gives every unknown, and otherwise against FEM."""
    return "network_vs_exact" if set(case.problem.unknowns) <= set(case.exact) else "network_vs_fem"


def solve_reference(job: Job) -> None:
    assert job.reference
    result = solve(job.case(), only="fem", progress=False)
    assert result._fem
    arrays: dict[str, Any] = result._fem.arrays()
    with atomically(job.reference) as partial:
        np.savez(partial, **arrays)
    write_record(job.reference, {"fem": result.summary["fem"], "cores": job.threads, "memory": _peak_memory()})


def train_and_score(job: Job) -> None:
    case = job.case()
    trained = train(case.problem, case.network, case.training, progress=False)
    facts = ("model", "parameters", "steps", "seconds", "stopped", "estimated_error")
    result = _scored(job, case, trained.field, {name: getattr(trained, name) for name in facts}, trained.history)
    with atomically(job.weights) as partial:
        trained.field.save(partial)
    costs = {"cores": job.threads, "memory": _peak_memory()}
    write_record(job.weights, {**result.summary, **costs, "case": job.document, "history": trained.history})


def save_run(job: Job, folder: Path) -> None:
    """Write a finished trial as the folder that `femsets solve` would have written."""
    case, record = job.case(), stored_record(job.weights)
    assert record
    _scored(job, case, NetworkField.load(job.weights, case.problem), record["network"], record["history"]).save(folder)


def _scored(
    job: Job, case: Case, network: NetworkField, facts: Mapping[str, Any], history: list[dict[str, float]]
) -> Result:
    fem = reference = None
    if job.reference and (record := stored_record(job.reference)):
        with np.load(job.reference, allow_pickle=False) as arrays:
            fem, reference = FemField.from_arrays(case.problem, dict(arrays)), record["fem"]
    comparison = compare(case.problem, network, fem, case.exact)
    summary = {
        "verdict": verdict(case.problem, comparison, case.tolerance, reference and reference["estimated_error"]),
        "title": case.title,
        "tolerance": case.tolerance,
        "network": facts,
        "fem": reference,
        "errors": comparison.errors,
        "probes": probe_values(case, network, fem),
    }
    return Result(case, summary, comparison.cell_errors, history, network, fem)


def _peak_memory() -> int | None:
    """The most bytes that this process has held, where the system tells."""
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
