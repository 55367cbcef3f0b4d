"""A Field's output fields at points."""

import numpy as np
from sympy import Expr

from femsets.case import Case
from femsets.physics import Field, Problem, number_at
from femsets.validation.integrals import integrate


def sample(
    problem: Problem, field: Field, points: np.ndarray, time: np.ndarray | float | None = None
) -> dict[str, np.ndarray]:
    """Every output field (n,) at points (n, d) and one time or n times, by default the end.

    A point outside the mesh, or at a time outside [0, end], gets NaN.
    """
    sites = problem.mesh.locate(np.asarray(points, dtype=float))
    end = problem.duration
    asked = np.broadcast_to(np.asarray(end if time is None else time, dtype=float), len(sites))
    # As with a sliver outside the boundary, a time that was rounded on its way here counts as inside.
    inside = np.flatnonzero((sites.cells >= 0) & ((np.abs(asked - end / 2) <= end / 2 + 1e-6 * end) | (not end)))
    columns = {name: np.full(len(sites), np.nan) for names in problem.groups.values() for name in names}
    if len(inside):
        times = np.clip(asked[inside], 0, end) if end else None if time is None else asked[inside]
        for name, column in problem.fields(sites[inside], *field(sites[inside], times), times).items():
            columns[name][inside] = column
    return columns


def probe_values(case: Case, network: Field | None, fem: Field | None) -> dict[str, dict[str, float | None]]:
    """Each probe's and integral's value from the network, from FEM and as expected; None for what is missing."""

    def expected(value: float | Expr | None) -> float | None:
        return None if value is None else number_at(value, case.problem.parameters)

    values: dict[str, dict[str, float | None]] = {}
    for name, probe in case.probes.items():
        values[name] = {"network": None, "fem": None, "expected": expected(probe.expected)}
        for solver, field in (("network", network), ("fem", fem)):
            if field is not None:
                values[name][solver] = sample(case.problem, field, np.array([probe.at]), probe.time)[probe.field].item()
    for name, integral in case.integrals.items():
        values[name] = {
            solver: None if field is None else integrate(case.physics, case.problem, field, integral)
            for solver, field in (("network", network), ("fem", fem))
        } | {"expected": expected(integral.expected)}
    return values
