"""How fast the solution is likely to oscillate along each coordinate, judged by the problem's data."""

from itertools import product

import numpy as np
import sympy
from sympy import Expr

from femsets.mesh import cell_quadrature, facet_quadrature
from femsets.physics import AXES, evaluate, symbol
from femsets.training.model.inputs import extremes
from femsets.training.scaling.coefficients import Coefficients

_SAMPLED = 500
"""The random cells or facets on which each expression is examined. Empirical."""
_CELL_DEGREE, _FACET_DEGREE = 2, 3
"""The Gauss degrees whose points sample those cells and facets. Empirical."""
_QUANTILE, _OF_PEAK = 0.75, 0.2
"""In a wave, this quantile of |f'| and of |f''| is above this share of its peak. Empirical."""


def wave_numbers(coefficients: Coefficients) -> np.ndarray:
    """The expected wave number along each axis, and last in time if there is time.

    They are in physical units, and zero where nothing suggests a wave.
    """
    problem, mesh = coefficients.problem, coefficients.problem.mesh
    rng = np.random.default_rng(0)
    axes = [symbol(axis) for axis in AXES[: mesh.dim] + ("t" if problem.transient else "")]

    def some(entities: np.ndarray) -> np.ndarray:
        return rng.choice(entities, _SAMPLED)

    everywhere = cell_quadrature(mesh, _CELL_DEGREE, some(np.arange(len(mesh.cells))))
    data = [(everywhere, list(problem.initial.values()))]
    for material in problem.materials:
        data.append((cell_quadrature(mesh, _CELL_DEGREE, some(material.cells)), [e.source for e in material.equations]))
    for condition in problem.conditions:
        terms = [*condition.values.values(), *condition.fluxes.values()]
        data.append((facet_quadrature(mesh, some(condition.facets), _FACET_DEGREE), terms))

    found, flat = np.zeros(len(axes)), np.zeros((len(problem.unknowns), mesh.dim))
    for points, terms in data:
        times = rng.random(len(points.sites)) * problem.duration
        for there, term in product(extremes(problem), terms):
            state = there.state(points.sites.points, coefficients.level, flat, times, points.normals)
            found = np.maximum(found, [_oscillation(term, axis, state) for axis in axes])

    for index in range(len(problem.unknowns)):
        found = np.maximum(found, _own_waves(coefficients, index, float(np.linalg.norm(found[: mesh.dim]))))
    return found


def _oscillation(term: Expr, axis: Expr, state: dict[str, np.ndarray]) -> float:
    """The wave number of f = `term` along `axis`, as RMS f'' over RMS f' at the points of `state`.

    It is 0 if f is steep only in one place: that is a peak or a corner, not a wave.
    """
    if axis not in term.free_symbols:
        return 0
    with np.errstate(all="ignore"):
        slope, bend = np.abs(np.nan_to_num(evaluate([sympy.diff(term, axis), sympy.diff(term, axis, 2)], state)))
        if min(np.quantile(size, _QUANTILE) - _OF_PEAK * size.max() for size in (slope, bend)) <= 0:
            return 0
        return float(np.nan_to_num(np.linalg.norm(bend) / np.linalg.norm(slope), posinf=0))


def _own_waves(coefficients: Coefficients, index: int, spatial: float) -> np.ndarray:
    """The wave numbers, one per coordinate, that equation `index` makes without any oscillating load.

    When steady they are Helmholtz's. In time, the last is the frequency of a wave whose wave number is `spatial`.
    """
    problem = coefficients.problem
    dim, equations = problem.mesh.dim, [material.equations[index] for material in problem.materials]
    _, advection, diffusion = (size.mean() for size in coefficients.by_order(index, index))
    growth = coefficients.per_cell([sympy.diff(e.source, symbol(problem.unknowns[index])) for e in equations], True)
    if not problem.transient:
        return np.full(dim, np.sqrt(max(growth.mean(), 0) / diffusion / dim) if diffusion else 0)
    rate = coefficients.per_cell([e.rate for e in equations]).mean()
    acceleration = coefficients.per_cell([e.acceleration for e in equations]).mean()
    if acceleration:
        spatial = max(spatial, np.pi / 2 / coefficients.length)
        return np.append(np.zeros(dim), np.sqrt((diffusion * spatial**2 + max(-growth.mean(), 0)) / acceleration))
    return np.append(np.zeros(dim), advection * spatial / rate if rate else 0)
