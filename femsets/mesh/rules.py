"""Integration rules on the reference simplex."""

from functools import cache
from itertools import permutations, product
from math import factorial, prod

import numpy as np

Rule = tuple[np.ndarray, np.ndarray]


@cache
def simplex_rule(dim: int, degree: int) -> Rule:
    """Interior points (n, dim) and positive weights (n,), summing to 1, that average polynomials of `degree` exactly.

    It is the shortest of the tabulated symmetric rules and the collapsed Gauss rule.
    """
    if dim == 0:
        return np.zeros((1, 0)), np.ones(1)
    rules = [_collapsed(dim, degree // 2 + 1)]
    if dim > 1 and degree > 1:
        rules = [rule for rule in _tabulated(dim) if _serves(rule, degree)] + rules
    points, weights = min(rules, key=lambda rule: len(rule[1]))
    points, weights = points.copy(), weights / weights.sum()
    points.flags.writeable = weights.flags.writeable = False
    return points, weights


def _collapsed(dim: int, count: int) -> Rule:
    """The Gauss-Jacobi product rule on the cube that collapses onto the simplex; exact to degree 2 count - 1."""
    from scipy.special import roots_jacobi

    points, weights = np.zeros((1, 0)), np.ones(1)
    for axis in range(dim):
        roots, factors = roots_jacobi(count, axis, 0)
        height = np.repeat((roots + 1) / 2, len(points))[:, None]
        points = np.hstack([np.tile(points, (count, 1)) * (1 - height), height])
        weights = np.outer(factors, weights).ravel()
    return points, weights


def _tabulated(dim: int) -> list[Rule]:
    from skfem.quadrature import get_quadrature_tet, get_quadrature_tri

    tables = map(get_quadrature_tri, range(2, 13)) if dim == 2 else map(get_quadrature_tet, range(2, 9))
    return [(points.T, weights) for points, weights in tables] + ([_fourteen_points()] if dim == 3 else [])


def _fourteen_points() -> Rule:
    """Walkington's rule of degree 5 on the tetrahedron, for which scikit-fem's shortest safe one has 24 points."""
    a, b, c = 0.3108859192633006, 0.09273525031089123, 0.04550370412564965
    orbits = {
        (a, a, a, 1 - 3 * a): 0.018781320953002642,
        (b, b, b, 1 - 3 * b): 0.012248840519393658,
        (c, c, 0.5 - c, 0.5 - c): 0.007091003462846911,
    }
    weights = {point: weight for orbit, weight in orbits.items() for point in permutations(orbit)}
    return np.array(list(weights))[:, 1:], np.array(list(weights.values()))


def _serves(rule: Rule, degree: int) -> bool:
    """Some tabulated rules have negative weights, points on the boundary, or a lower degree than their label."""
    points, weights = rule
    dim = points.shape[1]
    if min(weights.min(), points.min(), 1 - points.sum(axis=1).max()) < 1e-9:
        return False
    powers = [power for power in product(range(degree + 1), repeat=dim) if sum(power) <= degree]
    exact = [prod(map(factorial, power)) / factorial(sum(power) + dim) for power in powers]
    return np.allclose((points ** np.array(powers)[:, None]).prod(axis=2) @ weights, exact, rtol=1e-12, atol=0)
