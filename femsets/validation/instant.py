"""A time-dependent problem and its solution at one instant."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from sympy import Expr, Float

from femsets.mesh import Sites
from femsets.physics import Equation, Field, Problem, symbol

SPACING = 1e-3  # of the whole time, between the samples of a time derivative
_WITHIN = 0.02  # of the time since the last knot, likewise


def frozen(problem: Problem, field: Field, time: float) -> tuple[Problem, Field]:
    """The problem with `time` in place of t, and a Field that answers for that time unless it is given another."""

    def now(expression: Expr) -> Expr:
        return expression.xreplace({symbol("t"): Float(time)})

    def each(expressions: Mapping[str, Expr]) -> dict[str, Expr]:
        return {name: now(expression) for name, expression in expressions.items()}

    def equation(given: Equation) -> Equation:
        return Equation(tuple(map(now, given.flux)), now(given.source), now(given.rate), now(given.acceleration))

    def snapshot(sites: Sites, time: np.ndarray | None = None, default: float = time) -> tuple[np.ndarray, np.ndarray]:
        return field(sites, np.full(len(sites), default) if time is None else time)

    materials = (
        replace(m, equations=tuple(map(equation, m.equations)), fields=each(m.fields)) for m in problem.materials
    )
    conditions = (replace(c, fluxes=each(c.fluxes)) for c in problem.conditions)
    return replace(problem, materials=tuple(materials), conditions=tuple(conditions)), snapshot


def time_derivatives(field: Field, sites: Sites, time: float, knots: np.ndarray) -> np.ndarray:
    """The unknowns' first and second derivatives in time (2, n, U), from four samples on one side of `time`.

    The samples stay between two of some knots from 0 to the end, since a derivative may jump at each.
    """
    room = time - knots[np.searchsorted(knots, time * (1 - 1e-9)) - 1] if time > 0 else -knots[1]
    step = -np.sign(room) * min(SPACING * knots[-1], abs(room) * _WITHIN)
    samples = [field(sites, np.full(len(sites), time + k * step))[0] for k in range(4)]
    return np.tensordot([np.array([-11, 18, -9, 2]) / (6 * step), np.array([2, -5, 4, -1]) / step**2], samples, 1)
