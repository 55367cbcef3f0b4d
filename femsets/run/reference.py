"""The FEM reference of a case: on its own, or after the network that it depends on."""

import warnings

import numpy as np

from femsets.case import Case, build_case, format_values
from femsets.errors import FemsetsWarning, InputError, SolverError
from femsets.fem import FemField, TooLarge, solve_fem
from femsets.physics import Field, Problem
from femsets.report.summary import FemFacts
from femsets.validation import probe_values

_ACCURACY = 1e-5  # Well under the error of a trained network. It is sought while that is cheap.
_MARGIN = 7  # This many times less than the tolerance is sought up to the limits of size.
_RANGE_MARGIN = 30  # Over ranges FEM is solved many times, each to this many times less than the tolerance.
_CHECK_MARGIN = 3  # In place of _MARGIN at the further designs that are checked. The verdict allows for their error.


def follows_network(problem: Problem) -> bool:
    """Whether FEM needs something that only the trained network can give it."""
    return bool(problem.inferred) or problem.incomplete


def run_fem(case: Case, network: Field | None = None, check: bool = False) -> tuple[FemField, FemFacts]:
    """The reference, and the `fem` table of result.json. `network` fills in what the case leaves unknown.

    A `check`, which is one of several designs, is content with less where more would be dear.
    """
    problem = case.problem
    accuracy = case.tolerance / _RANGE_MARGIN if problem.ranges else min(_ACCURACY, case.tolerance / 10)
    derived = [probe.at for probe in case.probes.values() if probe.field not in problem.unknowns]
    reference = solve_fem(
        problem,
        accuracy=accuracy,
        enough=case.tolerance / (_CHECK_MARGIN if check else _MARGIN),
        filled_by=network if problem.incomplete else None,
        places=np.array(derived),
    )
    facts = FemFacts(
        dofs=reference.dofs,
        degree=reference.degree,
        seconds=reference.seconds,
        estimated_error=reference.estimated_error,
        estimated_errors={group: reference.estimated_errors.get(group) for group in problem.groups},
    )
    if problem.transient:
        facts["time_error"] = reference.time_error
    if reference.coarser:
        pairs = probe_values(case, reference.coarser, reference.field).items()
        facts["probe_errors"] = {name: abs((each["fem"] or 0.0) - (each["network"] or 0.0)) for name, each in pairs}
    return reference.field, facts


def fem_if_it_fits(case: Case) -> tuple[FemField | None, FemFacts | None]:
    """`run_fem` ahead of training. A mesh too large for it gives a warning and no reference; a fault still raises."""
    try:
        return run_fem(case)
    except TooLarge as error:
        warnings.warn(f"There is no FEM reference to judge the network by. {error}", FemsetsWarning, stacklevel=3)
        return None, None


def try_fem(case: Case, network: Field, check: bool = False) -> tuple[FemField | None, FemFacts | None]:
    """`run_fem` once a network is trained, which a failure must not cost: that gives a warning and no reference."""
    values = case.problem.parameters
    try:
        if case.problem.inferred:
            _require_valid(case)
        return run_fem(case, network, check)
    except (InputError, SolverError) as error:
        at = f" at {format_values(values)}" if values else ""
        warnings.warn(f"There is no FEM reference{at} to judge the network by. {error}", FemsetsWarning, stacklevel=2)
        return None, None


def _require_valid(case: Case) -> None:
    """Refuses inferred values that the case file could not have stated, such as a negative conductivity."""
    guesses = {name: {"guess": case.problem.parameters[name]} for name in case.problem.inferred}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FemsetsWarning)  # Loading the case has given them once.
        build_case(case.document | {"parameters": case.document["parameters"] | guesses}, case.mesh, case.files)
