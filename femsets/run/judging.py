"""The verdict at one set of values of the parameters, and everything that it rests on."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import inf, isfinite
from typing import TypeVar, cast

from femsets.case import Case
from femsets.errors import FemsetsWarning
from femsets.physics import Field
from femsets.progress import stage
from femsets.report.judgement import largest
from femsets.report.summary import Check, Errors, FemFacts, Probe
from femsets.validation import (
    Balance,
    Comparison,
    Criterion,
    Estimate,
    SingularPlaces,
    balance,
    compare,
    estimate,
    judge_balance,
    judge_derived,
    judge_probes,
    on_singular_point,
    probe_values,
    verdict,
    worst_verdict,
)

T = TypeVar("T")


@dataclass(frozen=True)
class Judged:
    """What is found at one set of values. `facts` is its entry in the `checks` of result.json."""

    comparison: Comparison
    estimate: Estimate | None
    probes: dict[str, Probe]
    balance: dict[str, dict[str, Balance]]
    facts: Check


def judge(
    case: Case,
    network: Field | None,
    fem: Field | None,
    fem_facts: FemFacts | None,
    places: SingularPlaces,
    estimating: bool,
) -> Judged:
    """Compare the solutions, of which either may be None. If `estimating`, the network's error is estimated too."""
    problem, found = case.problem, None
    with stage("Comparing the solutions"):
        comparison = compare(problem, network, fem, case.exact, case.truth)
    if estimating and network is not None:
        with stage("Estimating the network's error"):
            found = attempt("The network's error could not be estimated", estimate, problem, network)
    with stage("Evaluating probes and integrals"):
        values = probe_values(case, network, fem)
    probes = cast(dict[str, Probe], values)
    balances = _balances(case, {"network": network, "fem": fem})
    estimates = found.errors if found else {}
    errors = {name: cast(Errors, each | {"estimated": estimates.get(name)}) for name, each in comparison.errors.items()}

    criteria = [
        criterion
        for solver, by_name in balances.items()
        for criterion in judge_balance(case, solver, {name: each["imbalance"] for name, each in by_name.items()})
    ]
    own = fem_facts["estimated_error"] if fem_facts else None
    # A reference that has missed a load does not know it, so its estimate of its error is worth nothing.
    unbalanced = any(each["solver"] == "fem" and each["verdict"] != "pass" for each in criteria)
    group, error = largest(problem, errors, "relative_to_spread")
    unknowns = Criterion(
        kind="unknowns",
        name=group,
        solver="network",
        error=error if isfinite(error) else None,
        reference_error=own,
        limit=case.tolerance,
        verdict=verdict(
            problem, comparison, case.tolerance, inf if unbalanced else own, found.worst if found else None
        ),
    )
    derived: list[Criterion] = []
    if network is not None and fem is not None and fem_facts and not comparison.not_finite:
        derived += judge_derived(case, comparison, fem_facts.get("estimated_errors", {}))
        derived += judge_probes(case, values, fem, comparison, fem_facts.get("probe_errors", {}), places)
    sound = not unbalanced and own is not None and own <= case.tolerance
    for each in derived:
        if each["verdict"] == "fail" and not sound:
            each["verdict"] = "unverified"
    for name, probe in probes.items():
        if on_singular_point(case, name, places):
            probe["singular"] = True
    criteria = [unknowns, *derived, *criteria]
    facts = Check(
        parameters=dict(problem.parameters),
        verdict=worst_verdict(criteria),
        errors=errors,
        fem=fem_facts,
        criteria=criteria,
    )
    return Judged(comparison, found, probes, balances, facts)


def attempt(failure: str, function: Callable[..., T], *arguments: object) -> T | None:
    """The function's result, or None after a warning that begins with `failure`."""
    try:
        return function(*arguments)
    except Exception as error:  # No fault here, a lack of memory included, is worth the training that it would cost.
        message = f"{failure} ({type(error).__name__}: {error}). The other results are not affected."
        warnings.warn(message, FemsetsWarning, stacklevel=2)
        return None


def _balances(case: Case, solutions: Mapping[str, Field | None]) -> dict[str, dict[str, Balance]]:
    failure = "The balance of the loads could not be checked"
    with stage("Checking the balance of the loads"):
        return {
            solver: found
            for solver, field in solutions.items()
            if field is not None and (found := attempt(failure, balance, case.physics, case.problem, field))
        }
