"""The main job: solve one case twice, and compare the answers."""

import os
import sys
from copy import deepcopy
from typing import TYPE_CHECKING, Any, Literal

from femsets.case import Case, build_case, load_case
from femsets.errors import InputError, suggest
from femsets.fem import FemField, solve_fem
from femsets.report import describe_notes
from femsets.run.result import Result
from femsets.validation import compare, probe_values, verdict

if TYPE_CHECKING:
    from femsets.training import NetworkField

Facts = dict[str, Any]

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
    fem = fem_facts = network = network_facts = None
    history: list[dict[str, float]] = []
    if progress and case.mesh.notes:
        print(describe_notes(case.mesh), file=sys.stderr)

    # FEM goes first: it finds an unsolvable problem in seconds, before any training is spent on it.
    if only != "network":
        if progress:
            print(f"Solving by finite elements on {len(case.mesh.cells):,} cells", file=sys.stderr)
        fem, fem_facts = run_fem(case)
    if only != "fem":
        network, network_facts, history = run_network(case, progress)
    return scored(case, network, network_facts, history, fem, fem_facts)


def run_fem(case: Case) -> tuple[FemField, Facts]:
    """The reference, and the `fem` table of result.json."""
    reference = solve_fem(case.problem, accuracy=min(_REFERENCE_ACCURACY, case.tolerance / 10))
    in_time = ["time_error"] if case.problem.end else []
    return reference.field, _pick(reference, "dofs", "seconds", "estimated_error", *in_time)


def run_network(case: Case, progress: bool) -> tuple["NetworkField", Facts, list[dict[str, float]]]:
    """The trained network, the `network` table of result.json, and the history of its loss."""
    from femsets.training import train  # Loads torch, which FEM alone does not need.

    trained = train(case.problem, case.network, case.training, progress=progress)
    facts = _pick(trained, "model", "parameters", "steps", "seconds", "stopped", "estimated_error")
    return trained.field, facts, trained.history


def scored(
    case: Case,
    network: "NetworkField | None",
    network_facts: Facts | None,
    history: list[dict[str, float]],
    fem: FemField | None,
    fem_facts: Facts | None,
) -> Result:
    """Compare what `run_network` and `run_fem` gave. A solver that was not run is None."""
    comparison = compare(case.problem, network, fem, case.exact)
    reference_error = fem_facts["estimated_error"] if fem_facts else None
    summary = {
        "verdict": verdict(case.problem, comparison, case.tolerance, reference_error),
        "title": case.title,
        "tolerance": case.tolerance,
        "network": network_facts,
        "fem": fem_facts,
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
    return case if document == case.document else build_case(document, case.mesh, case.files)


def _pick(source: object, *names: str) -> Facts:
    return {name: getattr(source, name) for name in names}
