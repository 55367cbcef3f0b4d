"""Two solutions become a Result: their errors, their misfit to the data, and the checks over ranges."""

import sys
import warnings
from typing import TYPE_CHECKING

from femsets.case import Case, format_values
from femsets.errors import FemsetsWarning
from femsets.fem import FemField
from femsets.physics import Field
from femsets.run.ranges import checked_values, worst_check
from femsets.run.reference import Facts, try_fem
from femsets.run.result import Result
from femsets.validation import Comparison, compare, misfits, probe_values, verdict

if TYPE_CHECKING:
    from femsets.training import NetworkField


def scored(
    case: Case,
    network: "NetworkField | None",
    network_facts: Facts | None,
    history: list[dict[str, float]],
    fem: FemField | None,
    fem_facts: Facts | None,
    progress: bool = False,
) -> Result:
    """Compare what `run_network` and `run_fem` gave. A solver that was not run is None.

    Over ranges, both are at the middle. More values are checked here, and the worst gives the errors and the verdict.
    """
    case = case if network is None else case.at(network.problem.parameters)
    problem = case.problem
    comparison, check = _check(case, network, fem, fem_facts)
    summary = {
        "verdict": check["verdict"],
        "title": case.title,
        "tolerance": case.tolerance,
        "network": network_facts and {key: value for key, value in network_facts.items() if key != "inferred"},
        "fem": fem_facts,
        "errors": comparison.errors,
        "probes": probe_values(case, network, fem),
        "inferred": (network_facts or {}).get("inferred", {}),
    }
    if problem.parameters:
        summary["parameters"] = dict(problem.parameters)
    if problem.data:
        summary["data"] = misfits(problem, network, fem)
        # At a mere guess, a misfit is no news.
        if network is not None or not problem.inferred:
            _warn_of_misfits(summary["data"])
    if problem.ranges:
        summary["ranges"] = {name: list(ends) for name, ends in problem.ranges.items()}
    if problem.ranges and network is not None and (fem is not None or case.exact):
        checks = [check]
        for values in checked_values(case):
            if progress:
                print(f"Checking at {format_values(values)}", file=sys.stderr)
            there, field = case.at(values), network.at(values)
            checks.append(_check(there, field, *((None, None) if fem is None else try_fem(there, field)))[1])
        worst = worst_check(problem, checks)
        summary |= {key: checks[worst][key] for key in ("verdict", "errors")} | {"checks": checks, "worst": worst}
    return Result(case, summary, comparison.cell_errors, history, network, fem)


def _check(case: Case, network: Field | None, fem: Field | None, fem_facts: Facts | None) -> tuple[Comparison, Facts]:
    """The comparison at one set of values, and its entry in the `checks` of result.json."""
    comparison = compare(case.problem, network, fem, case.exact, case.truth)
    return comparison, {
        "parameters": dict(case.problem.parameters),
        "verdict": verdict(
            case.problem, comparison, case.tolerance, fem_facts["estimated_error"] if fem_facts else None
        ),
        "errors": comparison.errors,
        "fem": fem_facts,
    }


def _warn_of_misfits(data: Facts) -> None:
    for name, fields in data.items():
        for field, figures in fields.items():
            # Noise alone gives 1, and strays further from it the fewer the values are.
            limit = max(2, 1 + 3 / figures["count"] ** 0.5)
            ratios = {"the network": figures["network_over_noise"], "FEM": figures["fem_over_noise"]}
            if far := [
                f"{ratio:.3g} times the noise for {who}" for who, ratio in ratios.items() if (ratio or 0) > limit
            ]:
                warnings.warn(
                    f"data.{name}: the misfit in {field} is {' and '.join(far)}, so what is inferred from it is in "
                    "doubt. Check the model, the units and the stated noise, or train for longer.",
                    FemsetsWarning,
                    stacklevel=2,
                )
