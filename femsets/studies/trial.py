"""One training and its score, and the jobs that a worker process does for it."""

import hashlib
import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from femsets.case import Case, Table, build_case
from femsets.errors import FemsetsWarning, InputError, SolverError
from femsets.fem import FemField, TooLarge
from femsets.fem.capacity import fitting
from femsets.fem.space import Space
from femsets.mesh import Mesh
from femsets.report.summary import FemFacts
from femsets.run import follows_network, run_fem, run_network, scored, try_fem
from femsets.run.storage import load_network, save_network
from femsets.studies.store import atomically, code_digest, digest, mesh_digest, stored_record, write_record
from femsets.training import Network

_FEM_CODE = ("linalg", "mesh", "physics", "case", "fem")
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
    """What a worker needs of a trial: the case's tables, mesh and CSV files, and the files of its two solutions.

    Where FEM `follows` the network, each trial has a reference of its own, which is solved after its training.
    """

    document: dict[str, Any]
    mesh: Mesh
    weights: Path
    reference: Path | None
    threads: int
    files: Mapping[str, Table]
    follows: bool

    @classmethod
    def of(cls, trial: Trial, folder: Path, threads: int, with_fem: bool) -> "Job":
        case = trial.case
        document = case.document | {"training": case.document.get("training", {}) | {"seed": trial.seed}}
        stated = {key: value for key, value in document.items() if key not in ("title", "network", "training")}
        columns = {
            f"{key}/{name}": column for key, table in case.files.items() for name, column in table.columns.items()
        }
        contents = {name: hashlib.sha256(column.tobytes()).hexdigest() for name, column in columns.items()}
        problem, follows = digest(stated, mesh_digest(case.mesh), contents), follows_network(case.problem)
        training = case.training.under(case.network).model_dump() | {"seed": trial.seed}
        key = digest(problem, case.network.model_dump(), training, threads, with_fem, code_digest(*_NETWORK_CODE))
        name = key if follows else digest(problem, code_digest(*_FEM_CODE))
        reference = folder / "references" / f"{name}.npz" if with_fem else None
        return cls(
            document, case.mesh, folder / "trials" / f"{key}.safetensors", reference, threads, case.files, follows
        )

    @property
    def probes(self) -> Path:
        """The file of its local probes, if it has any."""
        return self.weights.with_suffix(".npz")

    def case(self) -> Case:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FemsetsWarning)  # Loading the case has given them once.
            return build_case(self.document, self.mesh, self.files)


def measure_of(case: Case) -> str:
    """The error that scores a case: against `[exact]` where that gives every unknown, and otherwise against FEM."""
    known = {*case.exact, *(case.truth.values if case.truth else ())}
    return "network_vs_exact" if known.issuperset(case.problem.unknowns) else "network_vs_fem"


def require_plain(case: Case, path: Path, *, pointwise: bool) -> None:
    """Refuses a case that an analysis of one fixed problem cannot take, or one of a `pointwise` residual."""
    for name in case.problem.parameters:
        raise InputError(f"{path}: parameters.{name}: this study needs a fixed value (--set parameters.{name}=NUMBER).")
    if pointwise and case.problem.has_integrals:
        raise InputError(f"{path}: this study measures residuals point by point, so choose a case with no `integral`.")


def solve_reference(job: Job) -> None:
    _store_reference(job, *run_fem(job.case()))


def _store_reference(job: Job, field: FemField, facts: FemFacts) -> None:
    assert job.reference
    arrays: dict[str, Any] = field.arrays()
    with atomically(job.reference) as partial:
        np.savez(partial, **arrays)
    write_record(job.reference, {"fem": facts, "cores": job.threads, "memory": _peak_memory()})


def train_and_score(job: Job) -> None:
    case = job.case()
    if job.follows and job.reference and measure_of(case) == "network_vs_fem":
        _require_room(case)
    network, facts, history = run_network(case, progress=False)
    if job.follows and job.reference:
        fem, fem_facts = try_fem(case.at(network.problem.parameters), network)
        if fem is not None and fem_facts:
            _store_reference(job, fem, fem_facts)
        else:
            job.reference.unlink(missing_ok=True)
    result = scored(case, network, facts, history, *_stored_reference(job, case), explained=False)
    with atomically(job.weights) as partial:
        save_network(network, partial, job.probes)
    costs = {"cores": job.threads, "memory": _peak_memory()}
    write_record(job.weights, {**result.summary, **costs, "case": job.document, "history": history})


def _require_room(case: Case) -> None:
    """Fails a trial before its training if the reference that would score it afterwards cannot fit."""
    try:
        fitting(Space(case.problem))
    except TooLarge as error:
        raise SolverError(f"There is no FEM reference. {error}") from None


def save_run(job: Job, folder: Path) -> None:
    """Write a finished trial as the folder that `femsets solve` would have written."""
    case, record = job.case(), stored_record(job.weights)
    assert record
    network, facts = stored_network(job, case, record), record["network"] | {"inferred": record["inferred"]}
    scored(case, network, facts, record["history"], *_stored_reference(job, case)).save(folder)


def stored_network(job: Job, case: Case, record: Mapping[str, Any]) -> Network:
    """A finished trial's network, at the values that it inferred."""
    probes = job.probes if record["network"].get("patches") else None
    return load_network(case.at(record.get("parameters", {})).problem, job.weights, probes)


def _stored_reference(job: Job, case: Case) -> tuple[FemField | None, FemFacts | None]:
    if not (job.reference and (record := stored_record(job.reference))):
        return None, None
    with np.load(job.reference, allow_pickle=False) as arrays:
        return FemField.from_arrays(case.problem, dict(arrays)), record["fem"]


def _peak_memory() -> int | None:
    """The most bytes that this process has held, where the system tells."""
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
