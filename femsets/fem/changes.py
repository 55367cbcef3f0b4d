"""How far a refinement moved a solution, and the error that this leaves."""

from collections.abc import Mapping

import numpy as np

from femsets.fem.magnitudes import NEGLIGIBLE, denominator, fallback_sizes
from femsets.mesh import Subdivision, cell_points
from femsets.physics import Field, Problem

_POINTS = 60_000
"""About so many points are compared, and at least one in each piece."""
_MOST_EACH = 200


def changes(
    problem: Problem, fine: Field, coarse: Field, pieces: Subdivision | None = None, times: np.ndarray | None = None
) -> dict[str, float]:
    """By group of fields, derived ones too, the RMS difference of two Fields over the spread of the first.

    The points are random, since both may be unusually good at a rule's, and as dense as the `pieces` are.
    In a transient, each point takes one of `times` at random.
    """
    mesh, rng = pieces.mesh if pieces else problem.mesh, np.random.default_rng(0)
    cells = np.arange(len(mesh.cells)).repeat(np.clip(_POINTS // len(mesh.cells), 1, _MOST_EACH))
    rule = cell_points(mesh, cells, rng.dirichlet(np.ones(mesh.dim + 1), len(cells))[:, 1:])
    sites, shares = pieces.ascend(rule.sites) if pieces else rule.sites, rule.weights / rule.weights.sum()
    when = None if times is None else rng.choice(times, len(cells))
    values, gradients = fine(sites, when)
    first, second = problem.fields(sites, values, gradients, when), problem.fields(sites, *coarse(sites, when), when)
    # The heat flux of a uniform temperature is rounding. It counts against the flux that this temperature could drive.
    steeper = problem.fields(sites, values, gradients + np.abs(values)[..., None] / mesh.extent, when)
    fallbacks, found = fallback_sizes(problem, fine), {}

    def size(columns: np.ndarray) -> float:
        return float(np.sqrt(np.square(columns).sum(axis=0) @ shares))

    for group, names in problem.groups.items():
        own, other, moved = (np.array([fields[name] for name in names]) for fields in (first, second, steeper))
        spread, scale = size(own - (own @ shares)[:, None]), size(moved - own)
        divisor = scale if size(own) <= NEGLIGIBLE * scale else size(own) if spread <= NEGLIGIBLE * scale else spread
        found[group] = size(own - other) / fallbacks.get(group, denominator(divisor, size(own)))
    return found


def remaining(problem: Problem, moved: Mapping[str, float], gains: np.ndarray) -> dict[str, float]:
    """The errors after a refinement that `moved` each group and divided the error's energy by `gains` (groups,).

    An unknown's error falls as the energy does, so what is left is the sum of a geometric series. That of a derived
    field or a multiplier falls as the energy's root, and is orthogonal to the change.
    """
    groups = zip(problem.unknown_groups.items(), gains.tolist(), strict=True)
    primary = {
        name: gain for (name, members), gain in groups if problem.unknowns[members[0]] not in problem.multipliers
    }
    slowest = min(primary.values())
    return {
        name: change / (primary[name] - 1 if name in primary else (slowest - 1) ** 0.5)
        for name, change in moved.items()
    }
