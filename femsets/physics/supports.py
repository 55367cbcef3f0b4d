"""Supports that give way in some direction: rollers and elastic beds."""

import operator
from dataclasses import replace

import numpy as np
import sympy
from sympy import Expr, Float

from femsets.errors import InputError
from femsets.physics.entries import NOT_NEGATIVE, Entries, values_at
from femsets.physics.kind import Expressions
from femsets.physics.problem import Problem
from femsets.physics.symbols import AXES, ZERO, Real, symbol
from femsets.physics.terms import Condition
from femsets.physics.totals import radial

_ROLLER = symbol("roller'")
"""The stiffness of a roller, until the materials are known. No name that a user can type has a prime."""
_HARDNESS = 1e5
"""That stiffness, over the shear modulus per thickness of the part. The roller gives by about its inverse."""
_MODERATE = 60.0
"""A softened roller's stiffness, over the shear modulus per size of the part. Empirical."""
_ANY_TEMPERATURE = 100.0
"""Where a modulus depends on the temperature, its size is taken at this one, which is plausible on every scale."""


def springs(given: Entries, u: sympy.Matrix) -> sympy.Matrix:
    """The traction of an elastic support: −stiffness · u, with one stiffness for all directions or one for each."""
    if isinstance(given.table.get("stiffness"), list):
        stiffness = given.vector("stiffness", len(u), within=NOT_NEGATIVE)
    else:
        stiffness = (given.scalar("stiffness", 0, NOT_NEGATIVE),) * len(u)
    return -u.multiply_elementwise(sympy.Matrix(stiffness))


def roller(given: Entries, u: sympy.Matrix) -> tuple[Expressions, sympy.Matrix]:
    """The given values and the traction that hold u·n at `displacement_normal`, and leave the face free to slide.

    On a plane across an axis, that is one component's value. On any other face it is a very stiff spring along n.
    """
    key, nothing = "displacement_normal", sympy.zeros(len(u), 1)
    if key not in given:
        return {}, nothing
    place, gap = given.place_of(key), given.scalar(key)
    if place.inner:
        raise InputError(f"{given.path}.{key}: it lies inside the mesh, where no normal points outward.")
    if place.plane is not None:
        normal = place.plane.round(12)
        if np.abs(normal).max() == 1:
            axis = int(np.abs(normal).argmax())
            return {u[axis].name: int(normal[axis]) * gap}, nothing
        n = sympy.Matrix([Float(part) if part else ZERO for part in normal])
    elif surface := place.cylinder or place.sphere:
        # The facets' own normals differ a little from one to the next, and would stop the part from turning.
        n = radial(surface) * (-1 if surface.hollow else 1)
    else:
        n = sympy.Matrix([symbol(f"n_{axis}") for axis in AXES[: len(u)]])
    return {}, _ROLLER * Real(gap - u.dot(n)) * n


def with_hard_rollers(problem: Problem) -> Problem:
    """The problem with a number for the stiffness of each roller."""
    mesh = problem.mesh

    def hardened(condition: Condition) -> Condition:
        if not any(flux.has(_ROLLER) for flux in condition.fluxes.values()):
            return condition
        cells, moduli = mesh.facet_cells[condition.facets, 0], []
        for number in np.unique(problem.material_of[cells]):
            shear = _shear(problem, number)
            known = {**problem.parameters, **dict.fromkeys(problem.unknowns, _ANY_TEMPERATURE)}
            moduli.append(np.abs(values_at(shear, mesh.centroids[cells[problem.material_of[cells] == number]], known)))
        thickness = mesh.dim * mesh.measure / mesh.facet_measures[mesh.exterior].sum()
        stiffness = {_ROLLER: Float(_HARDNESS * np.concatenate(moduli).max() / thickness)}
        return replace(condition, fluxes={name: flux.xreplace(stiffness) for name, flux in condition.fluxes.items()})

    return replace(problem, conditions=tuple(map(hardened, problem.conditions)))


def softened(problem: Problem) -> Problem:
    """The problem with each stiff support restated for a solver that meets its conditions only roughly.

    σn = t is the same as σn = σn + S (t − σn) for any regular S. This S leaves a roller with a moderate stiffness, so
    that a small misfit in u·n is no huge force.
    """
    if "displacement" not in problem.vectors:
        return problem
    mesh, conditions = problem.mesh, []
    for condition in problem.conditions:
        names = [name for name in problem.groups["displacement"] if name in condition.fluxes]
        given = sympy.Matrix([condition.fluxes[name] for name in names])
        stiffness = -given.jacobian([symbol(name) for name in names]) if names[1:] else sympy.eye(1)
        if stiffness.is_diagonal():
            conditions.append(condition)
            continue
        owners = problem.material_of[mesh.facet_cells[condition.facets, 0]]
        for number in np.unique(owners):
            equations = [problem.materials[number].equations[problem.unknowns.index(name)] for name in names]
            own = sympy.Matrix([equation.across for equation in equations])
            moderate = _MODERATE / mesh.extent * _shear(problem, number)
            fluxes = given - stiffness * (given - own) / (moderate + stiffness.trace())
            restated = {**condition.fluxes, **dict(zip(names, fluxes, strict=True))}
            conditions.append(replace(condition, facets=condition.facets[owners == number], fluxes=restated))
    same = len(conditions) == len(problem.conditions) and all(map(operator.is_, conditions, problem.conditions))
    return problem if same else replace(problem, conditions=tuple(conditions))


def _shear(problem: Problem, material: int) -> Expr:
    """The shear modulus, as the material's equations have it."""
    equation = problem.materials[material].equations[problem.unknowns.index("displacement_x")]
    return equation.flux[1].diff(symbol("displacement_x_y"))
