"""Two solutions become a Result: their errors, their misfit to the data, the checks over ranges, and advice."""

import sys
import warnings
from dataclasses import dataclass
from math import isfinite
from typing import TYPE_CHECKING, cast

from femsets.case import Case, format_values
from femsets.errors import FemsetsWarning
from femsets.fem import FemField
from femsets.physics import Field, Problem
from femsets.physics.corners import singular_points
from femsets.report import Evidence, advise, guiding_error
from femsets.report.judgement import largest
from femsets.report.summary import (
    Check,
    Errors,
    FemFacts,
    Misfits,
    NetworkFacts,
    Probe,
    Summary,
    TrainingFacts,
)
from femsets.run.ranges import checked_values, worst_check
from femsets.run.reference import try_fem
from femsets.run.result import Result
from femsets.validation import Comparison, Estimate, compare, estimate, locate_error, misfits, probe_values, verdict

if TYPE_CHECKING:
    from femsets.training import Network

_MISFITS = (
    "so what is inferred from it is in doubt. Check the model, the units and the stated noise, or train for longer."
)
_FEM_MISFITS = (
    "though the network fits. Either FEM's own error is above the noise, or the network bends the equations to fit "
    "the data. Refine the mesh to tell, and check the model."
)


@dataclass(frozen=True)
class _Check:
    """What is found at one set of values. `facts` is its entry in the `checks` of result.json."""

    comparison: Comparison
    estimate: Estimate | None
    facts: Check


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
    Unless `explained`, there is no estimate of the error and no advice.
    """
    case = case if network is None else case.at(network.problem.parameters)
    problem = case.problem
    estimating = explained and network is not None and not problem.transient
    if progress and estimating:
        print("Estimating the network's error from its residual", file=sys.stderr)
    checks = [_check(case, network, fem, fem_facts, estimating)]
    if problem.ranges and network is not None and (fem is not None or case.exact or estimating):
        for values in checked_values(case):
            if progress:
                print(f"Checking at {format_values(values)}", file=sys.stderr)
            there, field = case.at(values), network.at(values)
            checks.append(_check(there, field, *((None, None) if fem is None else try_fem(there, field)), estimating))
    worst = worst_check(problem, [check.facts for check in checks])
    estimated = max((check.estimate.worst for check in checks if check.estimate), default=None)
    summary: Summary = {
        "verdict": checks[worst].facts["verdict"],
        "title": case.title,
        "tolerance": case.tolerance,
        "network": None,
        "fem": fem_facts,
        "errors": checks[worst].facts["errors"],
        "probes": cast(dict[str, Probe], probe_values(case, network, fem)),
        "inferred": network_facts.get("inferred", {}) if network_facts else {},
    }
    if network is not None and network_facts:
        table = cast(NetworkFacts, {key: value for key, value in network_facts.items() if key != "inferred"})
        table["estimated_error"], table["shared_error"] = estimated, _shared_error(network, fem, summary["errors"])
        summary["network"] = table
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
        evidence = None if network is None else _evidence(case, summary, checks[worst], network, history)
        summary["advice"] = advise(case, summary, evidence)
    estimates = checks[0].estimate.cell_errors if checks[0].estimate else {}
    return Result(case, summary, checks[0].comparison.cell_errors, estimates, history, network, fem)


def _shared_error(network: "Network", fem: Field | None, errors: dict[str, Errors]) -> float | None:
    """The error of the shared network alone, given the whole network's `errors`."""
    key, figures = "relative_to_spread" if fem else "estimated", errors
    if network.shared is not network:
        # Local probes are kept only where they are the better, so without FEM they can stand in for it.
        comparison = compare(network.problem, network.shared, fem or network)
        key, figures = "relative_to_spread", cast(dict[str, Errors], comparison.errors)
    error = largest(network.problem, figures, key)[1]
    return error if isfinite(error) else None


def _check(
    case: Case, network: Field | None, fem: Field | None, fem_facts: FemFacts | None, estimating: bool
) -> _Check:
    problem = case.problem
    comparison = compare(problem, network, fem, case.exact, case.truth)
    found = _try_estimate(problem, network) if estimating and network is not None else None
    estimates = found.errors if found else {}
    errors = {name: figures | {"estimated": estimates.get(name)} for name, figures in comparison.errors.items()}
    facts: Check = {
        "parameters": dict(problem.parameters),
        "verdict": verdict(problem, comparison, case.tolerance, fem_facts["estimated_error"] if fem_facts else None),
        "errors": cast(dict[str, Errors], errors),
        "fem": fem_facts,
    }
    return _Check(comparison, found, facts)


def _try_estimate(problem: Problem, network: Field) -> Estimate | None:
    try:
        return estimate(problem, network)
    except Exception as error:  # No fault here, a lack of memory included, is worth the training that it would cost.
        message = f"The network's error could not be estimated ({type(error).__name__}: {error})."
        warnings.warn(f"{message} The other results are not affected.", FemsetsWarning, stacklevel=2)
        return None


def _evidence(
    case: Case, summary: Summary, check: _Check, network: "Network", history: list[dict[str, float]]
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
