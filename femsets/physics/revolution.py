"""A body of revolution, as its section: x is the radius, and y runs along the axis.

Every term is multiplied by the circumference 2πx. The plane weak form is then that of the whole body, so the solvers
need know nothing of the axis, and their totals are over the full turn.
"""

from dataclasses import replace

import numpy as np
from sympy import Add, Expr

from femsets.errors import InputError
from femsets.mesh import Mesh, format_point
from femsets.physics.problem import Problem
from femsets.physics.symbols import ZERO, Select, symbol
from femsets.physics.terms import Condition, Equation

_ON_AXIS = 1e-9
"""Of the mesh's size: a radius under this is rounding."""


def require_section(mesh: Mesh) -> None:
    """Refuses a mesh that is not half of a section through the axis."""
    if mesh.dim != 2:
        raise InputError(f"mesh.axisymmetric: needs a 2D section, and this mesh is {mesh.dim}D. Remove the key.")
    if (least := mesh.points[mesh.points[:, 0].argmin()])[0] < -_ON_AXIS * mesh.extent:
        raise InputError(
            f"mesh.axisymmetric: x is the radius, and it is negative at {format_point(least)}. Mesh only the half of "
            "the section with x ≥ 0, with y along the axis."
        )


def axis_facets(mesh: Mesh) -> np.ndarray:
    return np.asarray(mesh.exterior[(mesh.points[mesh.facets[mesh.exterior], 0] <= _ON_AXIS * mesh.extent).all(axis=1)])


def per_radius(mesh: Mesh, name: str) -> Expr:
    """A radial component over the radius, such as the hoop strain. On the axis that is the component's slope."""
    x = symbol("x")
    if mesh.points[:, 0].min() > _ON_AXIS * mesh.extent:
        return symbol(name) / x
    return Select(x - _ON_AXIS * mesh.extent, symbol(name) / x, symbol(f"{name}_x"))


def revolved(problem: Problem) -> Problem:
    """The problem with every term weighted by the circumference, and with no radial motion of the axis."""

    def weighted(term: Expr) -> Expr:
        return Add(*(problem.turn * part for part in Add.make_args(term)))

    def equation(given: Equation) -> Equation:
        return Equation(
            tuple(map(weighted, given.flux)), *map(weighted, (given.source, given.rate, given.acceleration))
        )

    materials = tuple(replace(each, equations=tuple(map(equation, each.equations))) for each in problem.materials)
    conditions = [replace(c, fluxes={name: weighted(f) for name, f in c.fluxes.items()}) for c in problem.conditions]
    for name in (f"{vector}_x" for vector in problem.vectors if f"{vector}_x" in problem.unknowns):
        taken = [c.facets for c in conditions if c.open or name in c.values or name in c.fluxes]
        if len(axis := np.setdiff1d(axis_facets(problem.mesh), np.concatenate([np.empty(0, dtype=int), *taken]))):
            conditions.append(Condition("(the axis)", axis, {name: ZERO}, description="no radial motion"))
    return replace(problem, materials=materials, conditions=tuple(conditions))


def without_hoop(problem: Problem, term: Expr) -> Expr:
    """A term less its hoop strain, whose factor 1 / x is steep beside the axis and yet is no load to be resolved."""
    radial = [f"{vector}_x" for vector in problem.vectors if problem.axisymmetric and f"{vector}_x" in problem.unknowns]
    if not radial:
        return term
    switch = symbol("x") - _ON_AXIS * problem.mesh.extent
    limits = [node for node in term.atoms(Select) if node.args[0] == switch]
    return term.xreplace(dict.fromkeys([*limits, *map(symbol, radial)], ZERO))
