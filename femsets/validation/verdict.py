"""Whether the network is within the tolerances, allowing for the reference's own error.

A run is judged by several criteria: its unknowns, its derived fields, the probes and integrals that an engineer reads,
and each solver's balance. The verdict is that of the worst.
"""

from collections.abc import Iterable, Iterator, Mapping
from math import inf, isfinite
from typing import Literal, TypedDict

import numpy as np

from femsets.case import Case
from femsets.physics import Field, Problem
from femsets.validation.comparison import Comparison
from femsets.validation.readings import group_of, least_size
from femsets.validation.singular import SingularPlaces

Verdict = Literal["pass", "fail", "unverified"]
VERDICTS: tuple[Verdict, ...] = ("pass", "unverified", "fail")
"""From the best to the worst."""

ESTIMATE_FACTOR = 3
"""A solver's estimate of its own error is trusted to within this factor."""
FAR_TOLERANCES, FAR_ERROR = 10, 0.2
"""A difference of so many tolerances, and of so much of the spread, is too large to put down to a reference."""
WHOLE_FIELD = 3
"""A derived field's limit as a whole, in derived tolerances. At sharp corners two good solutions differ by a tenth."""
_FEM_BALANCE = 0.2
"""FEM's limit of imbalance, in derived tolerances. It balances every load that it sees, so little is allowed."""
_ON = 0.1
"""Of a cell's size. A probe this near to a singular point is on it."""


class Criterion(TypedDict):
    """One thing that a run is judged by. The figures are relative."""

    kind: Literal["unknowns", "derived", "probe", "balance"]
    name: str
    """Of the group of fields, the probe or integral, or the balanced quantity."""
    solver: str
    """Whose result is judged: "network", or for a balance also "fem"."""
    error: float | None
    reference_error: float | None
    limit: float
    verdict: Verdict | Literal["singular"]
    """A probe on a singular point decides nothing."""


def deciding_groups(problem: Problem) -> list[str]:
    """The groups of unknowns, to which `validation.tolerance` applies."""
    return list(problem.unknown_groups)


def worst_verdict(criteria: Iterable[Criterion]) -> Verdict:
    found = {criterion["verdict"] for criterion in criteria}
    return next((each for each in reversed(VERDICTS) if each in found), "unverified")


def verdict(
    problem: Problem,
    comparison: Comparison,
    tolerance: float,
    reference_error: float | None,
    estimated: float | None = None,
) -> Verdict:
    """Judge the worst `relative_to_spread` among the groups of unknowns.

    The true error lies within `reference_error` (FEM's estimate of its own) of the measured one, so the answer is
    "pass" or "fail" when that whole interval is on one side of the tolerance. Otherwise a network fails if its own
    `estimated` error bears the difference out, or if the difference is huge and nothing points to FEM.
    """
    if "network" in comparison.not_finite:
        return "fail"
    found = [comparison.errors[group]["relative_to_spread"] for group in deciding_groups(problem)]
    errors = [error for error in found if error is not None]
    if not errors or "fem" in comparison.not_finite or not isfinite(sum(errors)):
        return "unverified"
    error = max(errors)
    if (side := _side(error, reference_error, tolerance)) != "unverified" or error <= tolerance:
        return side
    if estimated is not None:
        return "fail" if estimated > ESTIMATE_FACTOR * tolerance else "unverified"
    unknown = reference_error is None or np.isnan(reference_error)
    return "fail" if unknown and error > max(FAR_TOLERANCES * tolerance, FAR_ERROR) else "unverified"


def judge_derived(case: Case, comparison: Comparison, own: Mapping[str, float | None]) -> Iterator[Criterion]:
    """Each derived group over the whole domain, relative to its RMS value. `own` has FEM's errors over the spread."""
    limit = WHOLE_FIELD * case.derived_tolerance
    for group in case.problem.groups:
        error, over_spread = (comparison.errors[group][key] for key in ("network_vs_fem", "relative_to_spread"))
        if group in case.problem.unknown_groups or error is None:
            continue
        allowed = own.get(group)
        if allowed is not None and over_spread:
            allowed *= error / over_spread
        # However poor the reference says it is, it excuses no more than the limit again.
        side: Verdict = "pass" if error - min(allowed or 0, limit) <= limit else "unverified"
        if allowed is not None and error - ESTIMATE_FACTOR * allowed > limit:
            side = "fail"
        yield Criterion(
            kind="derived",
            name=group,
            solver="network",
            error=error,
            reference_error=allowed,
            limit=limit,
            verdict=side,
        )


def judge_probes(
    case: Case,
    values: Mapping[str, Mapping[str, float | None]],
    reference: Field,
    comparison: Comparison,
    own: Mapping[str, float],
    places: SingularPlaces,
) -> Iterator[Criterion]:
    """Each integral, and each probe of a derived field. `own` has FEM's absolute error in those where it is known."""
    limit = case.derived_tolerance
    for name, found in values.items():
        probe, network, fem = case.probes.get(name), found["network"], found["fem"]
        if network is None or fem is None or (probe and probe.field in case.problem.unknowns):
            continue
        size = max(abs(fem), least_size(case, name, reference, comparison.norms)) or 1.0
        error, allowed = abs(network - fem) / size, own[name] / size if name in own else None
        criterion = Criterion(
            kind="probe",
            name=name,
            solver="network",
            error=error,
            reference_error=allowed,
            limit=limit,
            verdict=_side(error, allowed or 0.0, limit),
        )
        if on_singular_point(case, name, places):
            criterion["verdict"] = "singular"
        yield criterion


def on_singular_point(case: Case, name: str, places: SingularPlaces) -> bool:
    """Whether this is a probe of a derived field at a place where the exact value is infinite."""
    probe = case.probes.get(name)
    if probe is None or group_of(case.problem, probe.field) in case.problem.unknown_groups:
        return False
    return bool(places.near(case.mesh.locate(np.array([probe.at], dtype=float)), _ON)[0])


def judge_balance(case: Case, solver: str, imbalances: Mapping[str, float]) -> Iterator[Criterion]:
    """An imbalance prevents a pass. It fails no network by itself, as it says nothing of the error's size."""
    limit = max(case.tolerance, case.derived_tolerance * (_FEM_BALANCE if solver == "fem" else 1))
    for name, imbalance in imbalances.items():
        error = abs(imbalance)
        side: Verdict = "pass" if error <= limit else "unverified"
        yield Criterion(
            kind="balance", name=name, solver=solver, error=error, reference_error=None, limit=limit, verdict=side
        )


def _side(error: float, own: float | None, limit: float) -> Verdict:
    own = inf if own is None else own
    return "pass" if error + own <= limit else "fail" if error - own > limit else "unverified"
