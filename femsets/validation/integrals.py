"""Integrals of a Field over boundaries: of one of its fields, or of what flows out, such as heat or force."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from sympy import Expr

from femsets.case import Integral
from femsets.fem import FemField
from femsets.mesh import Quadrature, Sites
from femsets.physics import (
    Adapted,
    Balanced,
    Field,
    Material,
    Physics,
    Problem,
    breakpoints,
    evaluate,
    number_at,
    values_at,
)
from femsets.physics.supports import softened
from femsets.validation.instant import frozen, time_derivatives
from femsets.validation.rules import Rules, hat_at

LEVELS = {1: 3, 2: 3, 3: 1}
"""A network varies within a cell, so each rule is repeated on so many refinements of it."""


def as_solved(problem: Problem, field: Field) -> Problem:
    """The problem with its rollers as the field's solver had them. A shared network's slight misfit is no force."""
    return problem if isinstance(field, FemField | Balanced | Adapted) else softened(problem)


def integrate(physics: Physics, problem: Problem, field: Field, integral: Integral) -> float:
    """The value of an `[integral.NAME]`."""
    problem = as_solved(problem, field)
    rules, knots = Rules.following(problem, field, LEVELS[problem.mesh.dim]), breakpoints(problem)
    if integral.time is not None:
        problem, field = frozen(problem, field, integral.time)
    mesh, facets = problem.mesh, integral.facets
    factor = number_at(integral.factor, problem.parameters)
    if integral.of not in physics.outflows:
        # A field may jump across a boundary inside the mesh, which then takes the mean of its two sides.
        def column(rule: Quadrature) -> np.ndarray:
            turn = values_at(problem.turn, rule.sites.points)
            return np.asarray(turn * problem.fields(rule.sites, *field(rule.sites))[integral.of])

        inner = facets[mesh.facet_cells[facets, 1] >= 0]
        jump = _over_facets(rules, inner, column, side=1) - _over_facets(rules, inner, column)
        for pair in problem.contacts:
            both = np.isin(pair.facets, facets) & np.isin(pair.partners, facets)
            jump -= _over_facets(rules, pair.sides[np.tile(both, 2)], column)
        return factor * (_over_facets(rules, facets, column) + jump / 2)
    k = problem.unknowns.index(physics.outflows[integral.of])
    if isinstance(field, Balanced):
        inflow = float(field.inflow(facets)[k])
    else:
        inflow = _inflow(problem, field, rules, k, facets, integral.time, knots)
    if omitted := physics.omitted:
        inflow += _over_facets(rules, facets, partial(_across, problem, field, lambda material: omitted(material, k)))
    return 0.0 - factor * inflow


def _inflow(
    problem: Problem, field: Field, rules: Rules, k: int, facets: np.ndarray, time: float | None, knots: np.ndarray
) -> float:
    """∫ flux·n of unknown k over exterior facets.

    Where the flux is given, that is what is summed. Where it is not, a gradient on the boundary would be the least
    accurate part of a solution, so the equation is tested with the P1 function φ that is 1 on those facets:

        ∫ flux·n = ∫ flux·∇φ − ∫ source φ − (∫ flux·n φ over the other boundaries).

    At a `time`, rate·u_t and acceleration·u_tt are taken off the source. They may jump at the `knots`.
    """
    mesh, unknown = problem.mesh, problem.unknowns[k]
    unloaded = np.unique(np.r_[problem.fixed_facets(unknown), problem.periodic_facets, problem.open_facets])
    hat = np.zeros(len(mesh.points))
    hat[mesh.facets[np.intersect1d(facets, unloaded)]] = 1
    touching = np.flatnonzero(hat[mesh.facets].any(axis=1))

    def weighted(integrand: Callable[[Quadrature], np.ndarray], rule: Quadrature) -> np.ndarray:
        return np.asarray(integrand(rule) * hat_at(problem, hat, rule.sites)[0])

    total = 0.0
    for condition in problem.conditions:
        if unknown in condition.fluxes:
            given = partial(_given, problem, field, condition.fluxes[unknown])
            total += _over_facets(rules, np.intersect1d(condition.facets, facets), given)
            total -= _over_facets(rules, np.intersect1d(condition.facets, touching), partial(weighted, given))
    across = partial(weighted, partial(_across, problem, field, lambda material: material.equations[k].flux))
    neighbours = np.intersect1d(np.setdiff1d(unloaded, facets), touching)
    for side in (0, 1):
        total -= _over_facets(rules, neighbours[mesh.facet_cells[neighbours, side] >= 0], across, side)

    for rule in rules.cells(np.flatnonzero(hat[mesh.cells].any(axis=1))):
        terms = _by_material(problem, field, lambda m: (m.equations[k].source, *m.equations[k].flux), rule.sites)
        if time is not None and problem.transient:
            factors = _by_material(
                problem, field, lambda m: (m.equations[k].rate, m.equations[k].acceleration), rule.sites
            )
            terms[:, 0] -= (factors.T * time_derivatives(field, rule.sites, time, knots)[..., k]).sum(axis=0)
        height, slope = hat_at(problem, hat, rule.sites)
        total += rule.weights @ ((terms[:, 1:] * slope).sum(axis=1) - terms[:, 0] * height)
    return float(total)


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


def _over_facets(
    rules: Rules, facets: np.ndarray, integrand: Callable[[Quadrature], np.ndarray], side: int = 0
) -> float:
    return float(sum(rule.weights @ integrand(rule) for rule in rules.facets(facets, side)))
