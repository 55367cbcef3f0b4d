"""The reference solution of a Problem, steady or in time."""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from femsets.fem.adaptive import solve_adaptively
from femsets.fem.mixed import Mixed
from femsets.fem.outcome import Reference
from femsets.fem.transient import solve_transient
from femsets.linalg import TooLarge
from femsets.physics import Field, Problem


def solve_fem(
    problem: Problem,
    *,
    accuracy: float = 1e-5,
    enough: float | None = None,
    filled_by: Field | None = None,
    places: np.ndarray | None = None,
) -> Reference:
    """Solve a problem, refining until the estimated error is under `accuracy` or the next solve would be too large.

    Once it is under `enough`, only cheap refinements follow. The mesh is refined at the `places` (n, d) too.
    Free parameters take the values in `problem.parameters`, and measurements play no part. `filled_by`, a Field over
    the problem's mesh, gives the values on open boundaries and the missing entries of the initial state.
    Raises SolverError when the problem's own mesh gives no solution, and TooLarge when not even P1 elements fit on it.
    """
    started, enough = time.perf_counter(), accuracy if enough is None else enough

    def solve(stated: Problem) -> Reference:
        if stated.transient:
            return solve_transient(stated, accuracy, enough, filled_by)
        return solve_adaptively(stated, accuracy, enough, filled_by, places)

    found = None
    if not filled_by and (mixed := Mixed.of(problem)):
        with suppress(TooLarge):  # The displacements alone may still fit, and the stresses' estimated error then tells.
            found = _unmixed(solve(mixed.problem), mixed)
    return replace(found or solve(problem), seconds=time.perf_counter() - started)


def _unmixed(found: Reference, mixed: Mixed) -> Reference:
    errors = {group: error for group, error in found.estimated_errors.items() if group not in mixed.names}
    field, coarser = replace(found.field, mixed=mixed), found.coarser and replace(found.coarser, mixed=mixed)
    return replace(found, field=field, coarser=coarser, estimated_errors=errors)
