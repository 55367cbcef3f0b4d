"""The main job: solve one case twice, and compare the answers."""

import os
import sys
from copy import deepcopy
from typing import TYPE_CHECKING, Literal

from femsets.case import Case, build_case, load_case
from femsets.errors import InputError, suggest
from femsets.report import describe_notes
from femsets.run.reference import Facts, follows_network, pick, run_fem, try_fem
from femsets.run.result import Result
from femsets.run.scoring import scored

if TYPE_CHECKING:
    from femsets.training import NetworkField

_SOLVERS = ("fem", "network")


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
    if only == "fem" and case.problem.incomplete:
        raise InputError(
            "FEM alone cannot solve a case with unknown = true: it needs the network to fill that in from the data. "
            "Solve with both, or give the missing conditions."
        )
    fem = fem_facts = network = network_facts = None
    history: list[dict[str, float]] = []
    if progress and case.mesh.notes:
        print(describe_notes(case.mesh), file=sys.stderr)

    def announce() -> None:
        if progress:
            print(f"Solving by finite elements on {len(case.mesh.cells):,} cells", file=sys.stderr)

    # FEM goes first if it can: it finds an unsolvable problem in seconds, before any training is spent on it.
    follows = only is None and follows_network(case.problem)
    if only != "network" and not follows:
        announce()
        fem, fem_facts = run_fem(case)
    if only != "fem":
        network, network_facts, history = run_network(case, progress)
        if follows:
            announce()
            fem, fem_facts = try_fem(case.at(network.problem.parameters), network)
    return scored(case, network, network_facts, history, fem, fem_facts, progress)


def run_network(case: Case, progress: bool) -> tuple["NetworkField", Facts, list[dict[str, float]]]:
    """The trained network, the `network` table of result.json with `inferred` in it, and the history of its loss."""
    from femsets.training import train  # Loads torch, which FEM alone does not need.

    trained = train(case.problem, case.network, case.training, progress=progress)
    facts = pick(trained, "model", "parameters", "steps", "seconds", "stopped", "estimated_error", "inferred")
    return trained.field, facts, trained.history


def _override(case: Case, settings: dict[tuple[str, str], object]) -> Case:
    """The case with the given (table, key) settings changed, in its document too so that the saved run has them."""
    document = deepcopy(case.document)
    for (table, key), value in settings.items():
        if value is not None:
            document.setdefault(table, {})[key] = value
    return case if document == case.document else build_case(document, case.mesh, case.files)
