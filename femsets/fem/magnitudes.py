"""What an error is divided by, including when the solution itself is constant or zero."""

import numpy as np
from sympy import Expr

from femsets.physics import Field, Problem, evaluate, gradient, symbol

NEGLIGIBLE = 1e-8  # a spread this far below a field's size is the solvers' rounding
# A multiplier this far below the rest of the flux that it is part of is zero but for the discretisation's error.
NEGLIGIBLE_MULTIPLIER = 1e-3
# Any other unknown must be rounding itself: a slow flow is small beside a hydrostatic pressure, and still real.
ROUNDING = 1e-13
SAMPLE = 500  # cells of each material


def denominator(spread: float, size: float) -> float:
    """What a difference is divided by: the reference's spread, its size if it is constant, and 1 if it is zero."""
    if spread <= NEGLIGIBLE * size:
        return size or 1.0
    return spread


def fallback_sizes(problem: Problem, solution: Field) -> dict[str, float]:
    """For each group of unknowns that is zero beside the others, the size at which it would count in an equation.

    The pressure of a plain shear flow is rounding, and its errors are measured against the shear stress instead.
    """
    groups = {
        name: [problem.unknowns.index(member) for member in members]
        for name, members in problem.groups.items()
        if members[0] in problem.unknowns
    }
    if len(groups) < 2:
        return {}
    sizes, terms, reach = _terms(problem, solution)
    found = {}
    for name, own in groups.items():
        if any(c.values.get(problem.unknowns[k], 0) != 0 for c in problem.conditions for k in own):
            continue
        multiplier = problem.unknowns[own[0]] in problem.multipliers
        parts = slice(1 if multiplier else 2)
        ratios = []
        for rows in groups.values():
            others, unit = np.delete(terms[parts, rows], own, axis=2).sum(), reach[parts, rows][..., own].sum()
            if others > 0 and unit > 0:
                ratios.append(float(others / unit))
        size = min(ratios, default=0.0)
        if size > 0 and sizes[own].max() <= (NEGLIGIBLE_MULTIPLIER if multiplier else ROUNDING) * size:
            found[name] = size
    return found


def _terms(problem: Problem, solution: Field) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each unknown's mean size (U,), and the mean size (2, equations, U) of its terms in each equation's div flux and
    source: as they are, and if it were 1 and changed by 1 across the domain."""
    mesh, count = problem.mesh, len(problem.unknowns)
    length = np.ptp(mesh.points, axis=0).max()
    jets = [(symbol(unknown), *gradient(unknown, mesh.dim)) for unknown in problem.unknowns]
    unit = np.array([1.0] + [1 / length] * mesh.dim)
    sizes, terms, reach = np.zeros(count), np.zeros((2, count, count)), np.zeros((2, count, count))
    for material in problem.materials:
        cells = material.cells[:: 1 + len(material.cells) // SAMPLE]
        shares = mesh.measures[cells] / mesh.measures[cells].sum() * mesh.measures[material.cells].sum() / mesh.measure
        sites = mesh.sites(cells, np.full((len(cells), mesh.dim), 1 / (mesh.dim + 1)))
        times = np.linspace(problem.duration, 0, len(sites), endpoint=False) if problem.transient else None
        values, gradients = solution(sites, times)
        state = problem.state(sites.points, values, gradients, times)
        actual = np.abs(np.concatenate([values[..., None], gradients], axis=2)) + np.abs(values)[..., None] * unit
        sizes += shares @ np.abs(values)
        for i, equation in enumerate(material.equations):
            parts: list[tuple[int, Expr]] = [*((0, flux / length) for flux in equation.flux), (1, equation.source)]
            for part, term in parts:
                slopes = evaluate([term.diff(variable) for jet in jets for variable in jet], state)
                factors = np.abs(np.nan_to_num(slopes, posinf=0, neginf=0)).T.reshape(actual.shape)
                terms[part, i] += shares @ (factors * actual).sum(axis=2)
                reach[part, i] += shares @ (factors @ unit)
    return sizes, terms, reach
