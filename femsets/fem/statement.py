"""What the solvers start from: a Problem with numbers for its free parameters, and a field for what it leaves open."""

from collections.abc import Mapping
from dataclasses import replace

import sympy
from sympy import Expr

from femsets.errors import InputError, SolverError
from femsets.fem.contacts import with_finite_conductances
from femsets.fem.space import Space
from femsets.physics import Equation, Field, IntegralTerm, Problem, symbol
from femsets.physics.operations import number


def first_space(problem: Problem, filled_by: Field | None) -> Space:
    """The space on the problem's own mesh."""
    if filled_by is None:
        gaps = [f"boundary.{condition.name}" for condition in problem.conditions if condition.open]
        for key in [*gaps, *(f"initial.{name}" for name in problem.open_initial)]:
            raise InputError(
                f"{key}: is unknown, and finite elements need it. Train the network too, which fills it in from the "
                "measurements, or give its values."
            )
    return Space(
        with_finite_conductances(_with_numbers(problem) if problem.parameters else problem), filled_by=filled_by
    )


def _with_numbers(problem: Problem) -> Problem:
    """The problem as it would be with fixed parameters. Left free, n would give u^n the derivative n u^n / u."""
    numbers = {symbol(name): number(value) for name, value in problem.parameters.items()}

    def fix(expression: Expr) -> Expr:
        if (fixed := sympy.S(expression).xreplace(numbers)).has(sympy.I, sympy.zoo, sympy.nan):
            used = ", ".join(f"{name} = {float(value):g}" for name, value in numbers.items() if expression.has(name))
            raise SolverError(f"An expression is not a finite real number at {used}. Keep to values where it is.")
        return fixed

    def each(table: Mapping[str, Expr]) -> dict[str, Expr]:
        return {name: fix(expression) for name, expression in table.items()}

    def equation(original: Equation) -> Equation:
        integrals = tuple(
            IntegralTerm(fix(term.integrand), fix(term.lower), fix(term.upper)) for term in original.integrals
        )
        flux = tuple(map(fix, original.flux))
        return Equation(flux, fix(original.source), fix(original.rate), fix(original.acceleration), integrals)

    return replace(
        problem,
        materials=tuple(replace(m, equations=tuple(map(equation, m.equations))) for m in problem.materials),
        conditions=tuple(replace(c, values=each(c.values), fluxes=each(c.fluxes)) for c in problem.conditions),
        contacts=tuple(replace(pair, resistances=each(pair.resistances)) for pair in problem.contacts),
        initial=each(problem.initial),
    )
