"""The main job: solve one case twice, and compare the answers."""

import os
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, cast

from femsets.case import Case, build_case, load_case
from femsets.errors import InputError, suggest
from femsets.progress import reporting, say, stage
from femsets.report import describe_notes
from femsets.report.summary import InferredValue, RoundFacts, TrainingFacts
from femsets.run.reference import fem_if_it_fits, follows_network, run_fem, try_fem
from femsets.run.result import Result, warn_of_fem
from femsets.run.resuming import open_session
from femsets.run.scoring import scored

if TYPE_CHECKING:
    from femsets.training import Network, Session

_SOLVERS = ("fem", "network")


def solve(
    case: Case | str | os.PathLike[str] | Mapping[str, Any],
    *,
    seconds: float | None = None,
    seed: int | None = None,
    model: str | None = None,
    only: Literal["fem", "network"] | None = None,
    progress: bool = True,
    device: str = "cpu",
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """Solve a case, a case file or a dict of its tables, by finite elements and by a network, and compare them.

    `seconds`, `seed` and `model` override the case's settings. `only` runs one solver and skips the other.
    `progress` reports on standard error. `device` is where the network trains: "cpu", "cuda" or "cuda:N".
    Training keeps its state in the file `checkpoint`, and resumes from it if it exists. Ctrl-C or SIGTERM then ends
    training with the best network so far.
    """
    if only is not None and only not in _SOLVERS:
        raise InputError(f"only = {only!r} is not a solver. {suggest(str(only), _SOLVERS)}")
    with reporting(progress):
        with stage("Reading the case and its mesh"):
            case = overridden(case if isinstance(case, Case) else load_case(case), seconds, seed, model)
        path = None if checkpoint is None or only == "fem" else Path(checkpoint)
        with stage("Loading PyTorch"):
            session = None if only == "fem" and device == "cpu" else open_session(case, device, path)
        return solve_in(session, case, only, progress)


def solve_in(session: "Session | None", case: Case, only: str | None, progress: bool) -> Result:
    """`solve`, once the case is final and the place to train in is known."""
    if only == "fem" and case.problem.incomplete:
        raise InputError(
            "FEM alone cannot solve a case with unknown = true: it needs the network to fill that in from the data. "
            "Solve with both, or give the missing conditions."
        )
    fem = fem_facts = network = network_facts = None
    history: list[dict[str, float]] = []
    if progress and case.mesh.notes:
        say(describe_notes(case.mesh))
    solving = f"Solving by finite elements on {len(case.mesh.cells):,} cells"

    # FEM goes first if it can: it finds an unsolvable problem in seconds, before any training is spent on it.
    follows = only is None and follows_network(case.problem)
    if only != "network" and not follows:
        with stage(solving, announce=progress):
            fem, fem_facts = run_fem(case) if only == "fem" else fem_if_it_fits(case)
    if only != "fem":
        network, network_facts, history = run_network(case, progress, session)
        if follows:
            with stage(solving, announce=progress):
                fem, fem_facts = try_fem(case.at(network.problem.parameters), network)
    with stage("Scoring"):
        result = scored(case, network, network_facts, history, fem, fem_facts, progress)
    if only == "fem":
        warn_of_fem(result.summary)
    return result


def run_network(
    case: Case, progress: bool, session: "Session | None" = None
) -> tuple["Network", TrainingFacts, list[dict[str, float]]]:
    """The trained network, the `network` table of result.json with `inferred` in it, and the history of its loss."""
    with stage("Loading PyTorch"):  # FEM alone does not need it.
        from femsets.training import LocalField, train

    trained = train(
        case.problem, case.network, case.training, tolerance=case.tolerance, progress=progress, session=session
    )
    facts = TrainingFacts(
        model=trained.model,
        parameters=trained.parameters,
        steps=trained.steps,
        seconds=trained.seconds,
        stopped=trained.stopped,
        patches=trained.rounds[-1]["patches"] if trained.rounds else 0,
        inferred=cast(dict[str, InferredValue], trained.inferred),
    )
    if isinstance(trained.field, LocalField):
        facts["shared_features"] = trained.field.features.shared is not None
        facts["rounds"] = [
            RoundFacts(
                patches=each["patches"], weights=each["weights"], seconds=each["seconds"], estimated_error=each["error"]
            )
            for each in trained.rounds
        ]
    return trained.field, facts, trained.history


def overridden(case: Case, seconds: float | None, seed: int | None, model: str | None) -> Case:
    """The case with the settings that are given changed, in its document too so that the saved run has them."""
    settings = {("training", "seconds"): seconds, ("training", "seed"): seed, ("network", "model"): model}
    document = deepcopy(case.document)
    for (table, key), value in settings.items():
        if value is not None:
            document.setdefault(table, {})[key] = value
    return case if document == case.document else build_case(document, case.mesh, case.files)
