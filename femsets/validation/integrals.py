"""Integrals of a Field over boundaries: of one of its fields, or of what flows out, such as heat or force."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from sympy import Expr

from femsets.case import Integral
from femsets.mesh import Mesh, Quadrature, Sites, cell_points, cell_quadrature, facet_points
from femsets.mesh.simplex import chunks, to_barycentric
from femsets.physics import Balanced, Field, Material, Physics, Problem, evaluate, number_at
from femsets.validation.instant import frozen, time_derivatives

# A reference is polynomial only on the pieces of its refined mesh, so each rule is repeated on refined pieces too.
LEVELS = {1: 3, 2: 3, 3: 1}
DEGREE = 4
CHUNK = 200  # cells or facets at a time


def integrate(physics: Physics, problem: Problem, field: Field, integral: Integral) -> float:
    """The value of an `[integral.NAME]`."""
    if integral.time is not None:
        problem, field = frozen(problem, field, integral.time)
    mesh, facets = problem.mesh, integral.facets
    factor = number_at(integral.factor, problem.parameters)
    if integral.of not in physics.outflows:
        # A field may jump across a boundary inside the mesh, which then takes the mean of its two sides.
        def column(rule: Quadrature) -> np.ndarray:
            return problem.fields(rule.sites, *field(rule.sites))[integral.of]

        inner = facets[mesh.facet_cells[facets, 1] >= 0]
        jump = _over_facets(mesh, inner, column, side=1) - _over_facets(mesh, inner, column)
        return factor * (_over_facets(mesh, facets, column) + jump / 2)
    k = problem.unknowns.index(physics.outflows[integral.of])
    if isinstance(field, Balanced):
        inflow = float(field.inflow(facets)[k])
    else:
        inflow = _inflow(problem, field, k, facets, integral.time)
    if omitted := physics.omitted:
        inflow += _over_facets(mesh, facets, partial(_across, problem, field, lambda material: omitted(material, k)))
    return 0.0 - factor * inflow


def _inflow(problem: Problem, field: Field, k: int, facets: np.ndarray, time: float | None) -> float:
    """∫ flux·n of unknown k over exterior facets.

    Where the flux is given, that is what is summed. Where it is not, a gradient on the boundary would be the least
    accurate part of a solution, so the equation is tested with the P1 function φ that is 1 on those facets:

        ∫ flux·n = ∫ flux·∇φ − ∫ source φ − (∫ flux·n φ over the other boundaries).

    At a `time`, rate·u_t and acceleration·u_tt are taken off the source.
    """
    mesh, unknown = problem.mesh, problem.unknowns[k]
    unloaded = np.unique(np.r_[problem.fixed_facets(unknown), problem.periodic_facets, problem.open_facets])
    hat = np.zeros(len(mesh.points))
    hat[mesh.facets[np.intersect1d(facets, unloaded)]] = 1
    touching = np.flatnonzero(hat[mesh.facets].any(axis=1))

    def weighted(integrand: Callable[[Quadrature], np.ndarray], rule: Quadrature) -> np.ndarray:
        return np.asarray(integrand(rule) * _hat(mesh, hat, rule.sites)[0])

    total = 0.0
    for condition in problem.conditions:
        if unknown in condition.fluxes:
            given = partial(_given, problem, field, condition.fluxes[unknown])
            total += _over_facets(mesh, np.intersect1d(condition.facets, facets), given)
            total -= _over_facets(mesh, np.intersect1d(condition.facets, touching), partial(weighted, given))
    across = partial(weighted, partial(_across, problem, field, lambda material: material.equations[k].flux))
    neighbours = np.intersect1d(np.setdiff1d(unloaded, facets), touching)
    for side in (0, 1):
        total -= _over_facets(mesh, neighbours[mesh.facet_cells[neighbours, side] >= 0], across, side)

    cells = np.flatnonzero(hat[mesh.cells].any(axis=1))
    reference, shares = _composite_rule(mesh.dim, LEVELS[mesh.dim])
    for rows in chunks(len(cells), CHUNK) if len(cells) else ():
        count = len(cells[rows])
        rule = cell_points(mesh, np.repeat(cells[rows], len(shares)), np.tile(reference, (count, 1)))
        terms = _by_material(problem, field, lambda m: (m.equations[k].source, *m.equations[k].flux), rule.sites)
        if time is not None and problem.transient:
            factors = _by_material(
                problem, field, lambda m: (m.equations[k].rate, m.equations[k].acceleration), rule.sites
            )
            terms[:, 0] -= (factors.T * time_derivatives(field, rule.sites, time, problem.duration)[..., k]).sum(axis=0)
        height, slope = _hat(mesh, hat, rule.sites)
        total += (rule.weights * np.tile(shares, count)) @ ((terms[:, 1:] * slope).sum(axis=1) - terms[:, 0] * height)
    return float(total)


def _hat(mesh: Mesh, nodal: np.ndarray, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
    """The value (n,) and gradient (n, d) of the P1 function with values (nv,) at the vertices."""
    corners = nodal[mesh.cells[sites.cells]]
    slope = np.einsum("nj,jin->ni", corners[:, 1:] - corners[:, :1], mesh.inverse_jacobians(sites))
    return (corners * to_barycentric(sites.reference)).sum(axis=1), slope


def _given(problem: Problem, field: Field, flux: Expr, rule: Quadrature) -> np.ndarray:
    return np.asarray(evaluate([flux], problem.state(rule.sites.points, *field(rule.sites), normals=rule.normals))[0])


def _across(
    problem: Problem, field: Field, vector: Callable[[Material], Sequence[Expr]], rule: Quadrature
) -> np.ndarray:
    return np.asarray((_by_material(problem, field, vector, rule.sites) * rule.normals).sum(axis=1))


def _by_material(
    problem: Problem, field: Field, expressions: Callable[[Material], Sequence[Expr]], sites: Sites
) -> np.ndarray:
    """The values (n, m) of each site's material's m expressions."""
    values, gradients = field(sites)
    result = np.empty((len(sites), len(expressions(problem.materials[0]))))
    for number, material in enumerate(problem.materials):
        rows = problem.material_of[sites.cells] == number
        state = problem.state(sites.points[rows], values[rows], gradients[rows])
        result[rows] = np.column_stack(evaluate(list(expressions(material)), state))
    return result


def _over_facets(mesh: Mesh, facets: np.ndarray, integrand: Callable[[Quadrature], np.ndarray], side: int = 0) -> float:
    total = 0.0
    reference, shares = _composite_rule(mesh.dim - 1, LEVELS[mesh.dim])
    for rows in chunks(len(facets), CHUNK) if len(facets) else ():
        count = len(facets[rows])
        barycentric = np.tile(to_barycentric(reference), (count, 1))
        rule = facet_points(mesh, np.repeat(facets[rows], len(shares)), barycentric, side)
        total += float((rule.weights * np.tile(shares, count)) @ integrand(rule))
    return total


def _composite_rule(dim: int, levels: int) -> tuple[np.ndarray, np.ndarray]:
    """Points (q, dim) and weights (q,) that sum to 1, on the reference simplex after uniform refinements."""
    if dim == 0:
        return np.empty((1, 0)), np.ones(1)
    simplex = Mesh(np.vstack([np.zeros(dim), np.eye(dim)]), np.arange(dim + 1)[None])
    for _ in range(levels):
        simplex = simplex.refined()
    rule = cell_quadrature(simplex, DEGREE)
    return rule.sites.points, rule.weights / rule.weights.sum()
