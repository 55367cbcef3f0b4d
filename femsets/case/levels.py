"""What fixes the level of each unknown: that something does, and roughly where."""

from contextlib import suppress
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from femsets.errors import InputError
from femsets.mesh import Mesh, facet_points
from femsets.physics import Problem, evaluate, format_point, symbol, values_at


def facet_centres(mesh: Mesh, facets: np.ndarray) -> np.ndarray:
    """The middle (n, d) of each facet, on the curved boundary where the mesh has one."""
    return facet_points(mesh, facets, np.full((len(facets), mesh.dim), 1 / mesh.dim)).sites.points


def require_unique(problem: Problem, advice: str) -> None:
    """Refuses a problem in which a constant could be added to an unknown on some connected piece of the mesh."""
    mesh = problem.mesh
    first, second = mesh.facet_cells[mesh.facet_cells[:, 1] >= 0].T
    neighbours = coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(len(mesh.cells),) * 2)
    count, pieces = connected_components(neighbours, directed=False)
    for index, unknown in enumerate(problem.unknowns):
        held = np.zeros(count, dtype=bool)
        for material in problem.materials:
            if material.equations[index].source.has(symbol(unknown)):
                held[pieces[material.cells]] = True
        for condition in problem.conditions:
            flux = condition.fluxes.get(unknown)
            if unknown in condition.values or (flux is not None and flux.has(symbol(unknown))):
                held[pieces[mesh.facet_cells[condition.facets, 0]]] = True
        if not held.all():
            inside = format_point(mesh.centroids[np.argmin(held[pieces])])
            place = "the domain" if count == 1 else f"the separate piece of the mesh around {inside}"
            raise InputError(
                f"boundary: nothing fixes '{unknown}' on {place}, so there is no unique solution. {advice}"
            )


def starting_values(problem: Problem) -> tuple[float, ...]:
    """A plausible constant per unknown: the mean of its given values, or else the level at which its loads balance."""
    mesh, start = problem.mesh, []
    for index, unknown in enumerate(problem.unknowns):
        if fixed := [condition for condition in problem.conditions if unknown in condition.values]:
            values = np.concatenate([values_at(c.values[unknown], facet_centres(mesh, c.facets)) for c in fixed])
            weights = np.concatenate([mesh.facet_measures[c.facets] for c in fixed])
            start.append(float(np.average(values, weights=weights)))
        else:
            start.append(_balance(problem, index))
    return tuple(start)


def _balance(problem: Problem, index: int) -> float:
    """The uniform value at which sources and boundary fluxes sum to zero, positive if possible; 0 if there is none."""
    mesh, unknown = problem.mesh, problem.unknowns[index]
    loads = [(m.equations[index].source, mesh.centroids[m.cells], mesh.measures[m.cells]) for m in problem.materials]
    loads += [
        (c.fluxes[unknown], facet_centres(mesh, c.facets), mesh.facet_measures[c.facets])
        for c in problem.conditions
        if unknown in c.fluxes
    ]

    def inflow(level: float) -> float:
        uniform = np.eye(len(problem.unknowns))[index] * level, np.zeros((len(problem.unknowns), mesh.dim))
        return float(sum(w @ evaluate([load], problem.state(points, *uniform))[0] for load, points, w in loads))

    decades = np.concatenate([[0.0], np.logspace(-12, 12, 25)])
    with np.errstate(all="ignore"):
        for levels in (decades, -decades):
            for low, high in pairwise(levels):
                # brentq raises unless the sign changes within the bracket.
                with suppress(ValueError):
                    return float(brentq(inflow, low, high, xtol=1e-24, rtol=1e-10, disp=False))
    return 0.0
