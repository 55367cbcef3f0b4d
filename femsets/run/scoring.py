"""Two solutions become a Result: their errors, their misfit to the data, the checks over ranges, and advice."""

import warnings
from math import inf, isfinite
from typing import TYPE_CHECKING, cast

from femsets.case import Case, output_units
from femsets.errors import FemsetsWarning
from femsets.fem import FemField
from femsets.physics import Field, Problem
from femsets.physics.corners import singular_points
from femsets.progress import stage
from femsets.report import Evidence, advise, guiding_error
from femsets.report.judgement import largest
from femsets.report.summary import (
    Errors,
    FemFacts,
    Misfits,
    NetworkFacts,
    Summary,
    TrainingFacts,
)
from femsets.run.judging import Judged, attempt, judge
from femsets.run.ranges import checked_values, worst_check
from femsets.run.reference import try_fem
from femsets.run.result import Result
from femsets.validation import ESTIMATE_FACTOR, Extreme, SingularPlaces, compare, extremes, locate_error, misfits

if TYPE_CHECKING:
    from femsets.training import Network

_MISFITS = (
    "so what is inferred from it is in doubt. Check the model, the units and the stated noise, or train for longer."
)
_FEM_MISFITS = (
    "though the network fits. Either FEM's own error is above the noise, or the network bends the equations to fit "
    "the data. Refine the mesh to tell, and check the model."
)


def scored(
    case: Case,
    network: "Network | None",
    network_facts: TrainingFacts | None,
    history: list[dict[str, float]],
    fem: FemField | None,
    fem_facts: FemFacts | None,
    progress: bool = False,
    explained: bool = True,
) -> Result:
    """Compare what `run_network` and `run_fem` gave. A solver that was not run is None.

    Over ranges, both are at the middle. More values are checked here, and the worst gives the errors and the verdict.
    Unless `explained`, there is no estimate of the error, no extremes and no advice.
    """
    case = case if network is None else case.at(network.problem.parameters)
    problem = case.problem
    estimating, places = explained and network is not None, SingularPlaces(problem)
    checks = [judge(case, network, fem, fem_facts, places, estimating)]
    if problem.ranges and network is not None and (fem is not None or case.exact or estimating):
        for values in checked_values(case, network, fem_facts["dofs"] if fem_facts else 0):
            with stage(f"Checking at {output_units(case).values(values)}", announce=progress):
                there, field = case.at(values), network.at(values)
                reference = (None, None) if fem is None else try_fem(there, field, check=True)
                checks.append(judge(there, field, *reference, places, estimating))
    worst = worst_check(problem, [check.facts for check in checks])
    estimated = max((check.estimate.worst for check in checks if check.estimate), default=None)
    summary: Summary = {
        "verdict": checks[worst].facts["verdict"],
        "title": case.title,
        "tolerance": case.tolerance,
        "network": None,
        "fem": fem_facts,
        "errors": checks[worst].facts["errors"],
        "probes": checks[0].probes,
        "derived_tolerance": case.derived_tolerance,
        "criteria": checks[worst].facts["criteria"],
        "balance": checks[0].balance,
        "inferred": network_facts.get("inferred", {}) if network_facts else {},
    }
    if network is not None and network_facts:
        table = cast(NetworkFacts, {key: value for key, value in network_facts.items() if key != "inferred"})
        table["estimated_error"], table["shared_error"] = estimated, _shared_error(network, fem, summary["errors"])
        summary["network"] = table
        if table["stopped"] == "converged" and _far_off(summary, table):
            table["stopped"] = "stalled"
    if problem.parameters:
        summary["parameters"] = dict(problem.parameters)
    if problem.data:
        summary["data"] = cast(Misfits, misfits(problem, network, fem))
        # At a mere guess, a misfit is no news.
        if network is not None or not problem.inferred:
            _warn_of_misfits(summary["data"])
    if problem.ranges:
        summary["ranges"] = {name: list(ends) for name, ends in problem.ranges.items()}
    if len(checks) > 1:
        summary["checks"], summary["worst"] = [check.facts for check in checks], worst
    if explained:
        summary["extremes"] = _extremes(problem, {"network": network, "fem": fem}, places)
        with stage("Locating the error"):
            evidence = None if network is None else _evidence(case, summary, checks[worst], network, history)
        summary["advice"] = advise(case, summary, evidence)
    estimates = checks[0].estimate.cell_errors if checks[0].estimate else {}
    return Result(case, summary, checks[0].comparison.cell_errors, estimates, history, network, fem)


def _shared_error(network: "Network", fem: Field | None, errors: dict[str, Errors]) -> float | None:
    """The error of the shared network alone, given the whole network's `errors`."""
    key, figures = "relative_to_spread" if fem else "estimated", errors
    if network.shared is not network:
        # Local probes are kept only where they are the better, so without FEM they can stand in for it.
        with stage("Measuring the shared network alone"):
            comparison = compare(network.problem, network.shared, fem or network, rough=True)
        key, figures = "relative_to_spread", cast(dict[str, Errors], comparison.errors)
    error = largest(network.problem, figures, key)[1]
    return error if isfinite(error) else None


def _far_off(summary: Summary, network: NetworkFacts) -> bool:
    """Whether the network's own estimate is far outside the tolerance, or without local probes FEM shows that."""
    unknowns, far = summary["criteria"][0], ESTIMATE_FACTOR * summary["tolerance"]
    shown = unknowns["verdict"] == "fail" and (unknowns["error"] or inf) > far and not network.get("patches")
    return shown or (network.get("estimated_error") or 0) > far


def _extremes(
    problem: Problem, solutions: dict[str, Field | None], places: SingularPlaces
) -> dict[str, dict[str, dict[str, Extreme]]]:
    found: dict[str, dict[str, dict[str, Extreme]]] = {}
    with stage("Finding the extremes"):
        for solver, field in solutions.items():
            by_field = field and attempt("The extremes could not be found", extremes, problem, field, places)
            for name, ends in (by_field or {}).items():
                found.setdefault(name, {})[solver] = ends
    return found


def _evidence(
    case: Case, summary: Summary, check: Judged, network: "Network", history: list[dict[str, float]]
) -> Evidence:
    group, error, estimated = guiding_error(case, summary)
    source, location = check.estimate if estimated else check.comparison, None
    if source and error > case.tolerance:
        location = locate_error(case.problem, source.cell_errors[group], singular_points(case.problem))
    return Evidence(location, check.comparison.in_time.get(group), history, network.shared.shape.width)


def _warn_of_misfits(data: Misfits) -> None:
    for name, fields in data.items():
        for field, figures in fields.items():
            # Noise alone gives 1, and strays further from it the fewer the values are.
            limit = max(2, 1 + 3 / figures["count"] ** 0.5)
            ratios = {"the network": figures["network_over_noise"], "FEM": figures["fem_over_noise"]}
            if far := [
                f"{ratio:.3g} times the noise for {who}" for who, ratio in ratios.items() if (ratio or 0) > limit
            ]:
                fits = (ratios["the network"] or 2 * limit) <= limit
                cause = _FEM_MISFITS if fits else _MISFITS
                message = f"data.{name}: the misfit in {field} is {' and '.join(far)}, {cause}"
                warnings.warn(message, FemsetsWarning, stacklevel=2)
