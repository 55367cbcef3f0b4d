"""The main job: solve one case twice, and compare the answers."""

import os
import sys
from copy import deepcopy
from typing import Any, Literal

from femsets.case import Case, build_case, load_case
from femsets.errors import InputError, suggest
from femsets.fem import solve_fem
from femsets.report import describe_notes
from femsets.run.result import Result
from femsets.validation import compare, probe_values, verdict

_SOLVERS = ("fem", "network")
_REFERENCE_ACCURACY = 1e-5  # Well under the error of a trained network.


def solve(
    case: Case | str | os.PathLike[str],
    *,
    seconds: float | None = None,
    seed: int | None = None,
    model: str | None = None,
    only: Literal["fem", "network"] | None = None,
    progress: bool = True,
) -> Result:
    """Solve a case, or a case file, by finite elements and by a network, and compare them.

    `seconds`, `seed` and `model` override the case's settings. `only` runs one solver and skips the other.
    `progress` reports on standard error.
    """
    if only is not None and only not in _SOLVERS:
        raise InputError(f"only = {only!r} is not a solver. {suggest(str(only), _SOLVERS)}")
    case = case if isinstance(case, Case) else load_case(case)
    case = _override(case, {("training", "seconds"): seconds, ("training", "seed"): seed, ("network", "model"): model})
    problem = case.problem
    summary: dict[str, Any] = {"title": case.title, "tolerance": case.tolerance, "network": None, "fem": None}
    fem = network = reference_error = None
    history = []
    if progress and case.mesh.notes:
        print(describe_notes(case.mesh), file=sys.stderr)

    # FEM goes first: it finds an unsolvable problem in seconds, before any training is spent on it.
    if only != "network":
        if progress:
            print(f"Solving by finite elements on {len(case.mesh.cells):,} cells", file=sys.stderr)
        reference = solve_fem(problem, accuracy=min(_REFERENCE_ACCURACY, case.tolerance / 10))
        fem, reference_error = reference.field, reference.estimated_error
        summary["fem"] = _pick(reference, "dofs", "seconds", "estimated_error")
        if problem.end:
            summary["fem"]["time_error"] = reference.time_error
    if only != "fem":
        from femsets.training import train  # Loads torch, which FEM alone does not need.

        trained = train(problem, case.network, case.training, progress=progress)
        network, history = trained.field, trained.history
        summary["network"] = _pick(trained, "model", "parameters", "steps", "seconds", "stopped", "estimated_error")

    comparison = compare(problem, network, fem, case.exact)
    summary = {
        "verdict": verdict(problem, comparison, case.tolerance, reference_error),
        **summary,
        "errors": comparison.errors,
        "probes": probe_values(case, network, fem),
    }
    return Result(case, summary, comparison.cell_errors, history, network, fem)


def _override(case: Case, settings: dict[tuple[str, str], object]) -> Case:
    """The case with the given (table, key) settings changed, in its document too so that the saved run has them."""
    document = deepcopy(case.document)
    for (table, key), value in settings.items():
        if value is not None:
            document.setdefault(table, {})[key] = value
    return case if document == case.document else build_case(document, case.mesh)


def _pick(source: object, *names: str) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}
