"""Everything that a Problem gives as a function of place and time, with numbers in place of all else."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import sympy
from sympy import Expr, Float

from femsets.physics.intervals import Encloser
from femsets.physics.problem import Problem
from femsets.physics.revolution import without_hoop
from femsets.physics.symbols import AXES, gradient, symbol

SPACE, TIME = tuple(map(symbol, AXES)), symbol("t")
_NORMAL = (0.48, 0.6, 0.64)
"""Stands for the normal, which changes no faster than the facets do. No component is zero, and no two cancel."""


@dataclass(frozen=True, eq=False)
class Load:
    """An expression in x and t on some cells or facets (k,). A coefficient or a given state counts as one too.

    `key` is its table in the case file. With `level`, only its differences matter, as with a temperature.
    A `factor` multiplies an unknown, which may vanish at its poles, as at the axis of a term u / r.
    """

    key: str
    expression: Expr
    owners: np.ndarray
    on_facets: bool = False
    level: bool = False
    factor: bool = False


def loads_of(problem: Problem) -> list[Load]:
    """Those that vary, at the free parameters' nominal values and at the ends of their ranges."""
    ends = [dict(zip(problem.ranges, corner, strict=True)) for corner in product(*problem.ranges.values())]
    found: dict[tuple[Expr, bool, bool, bool], Load] = {}
    for load, values in product(_stated(problem), [{}, *filter(None, ends)]):
        expression = at_start(problem, load.expression, values).as_coeff_Mul()[1]
        if expression.has(*SPACE, TIME) and not expression.has(sympy.nan, sympy.zoo, sympy.I):
            first = found.setdefault(name := (expression, load.on_facets, load.level, load.factor), load)
            owners = load.owners if first.owners is load.owners else np.union1d(first.owners, load.owners)
            found[name] = replace(first, expression=expression, owners=owners)
    return list(found.values())


def at_start(problem: Problem, expression: Expr, parameters: Mapping[str, float] | None = None) -> Expr:
    """An expression in x and t alone: the unknowns are uniform at `problem.start`, and parameters have values."""
    values = {**problem.parameters, **(parameters or {}), **dict(zip(problem.unknowns, problem.start, strict=True))}
    values = {f"n_{axis}": part for axis, part in zip(AXES, _NORMAL, strict=True)} | values
    free = expression.free_symbols - {*SPACE, *([TIME] if problem.transient else [])}
    return expression.xreplace({s: Float(values[s.name]) if values.get(s.name) else sympy.S.Zero for s in free})


def _stated(problem: Problem) -> Iterator[Load]:
    mesh = problem.mesh
    slopes = [gradient(name, mesh.dim) for name in problem.unknowns]
    state = {*map(symbol, problem.unknowns), *(slope for own in slopes for slope in own)}

    def parts(key: str, term: Expr, owners: np.ndarray, on_facets: bool = False) -> Iterator[Load]:
        """What a term gives, the rest of it, and its factor on each unknown, which its value at the start may hide."""
        if term.has(*SPACE, TIME):
            given, rest = without_hoop(problem, term).as_independent(*state, as_Add=True)
            yield Load(key, given, owners, on_facets)
            for part in (rest, *map(rest.diff, sorted(rest.free_symbols & state, key=str))):
                yield Load(key, part, owners, on_facets, factor=True)

    for material in problem.materials:
        table = "physics" if material.name in ("all cells", "other cells") else f"region.{material.name}"
        for name, own, equation in zip(problem.unknowns, slopes, material.equations, strict=True):
            yield from parts(f"{table} (the source or body force of {name})", equation.source, material.cells)
            key, factors = f"{table} (a coefficient of {name})", [equation.rate, equation.acceleration]
            for flux in equation.flux:
                yield from parts(key, flux, material.cells)
            # A thin layer that conducts badly matters by its resistance.
            if equation.flux[0].has(*SPACE) and _positive(problem, conductance := equation.flux[0].diff(own[0])):
                factors.append(1 / conductance)
            yield from (Load(key, factor, material.cells, factor=True) for factor in factors)
    for condition in problem.conditions:
        for name, flux in condition.fluxes.items():
            yield from parts(f"boundary.{condition.name} (the flux or load of {name})", flux, condition.facets, True)
        for name, value in condition.values.items():
            yield Load(f"boundary.{condition.name} (the given {name})", value, condition.facets, True, True)
    for pair in problem.contacts:
        for resistance in pair.resistances.values():
            yield Load(f"boundary.{pair.name}.contact_resistance", resistance, pair.facets, True, factor=True)
    for name, value in problem.initial.items():
        yield Load(f"initial.{name}", value, np.arange(len(mesh.cells)), level=True)


def _positive(problem: Problem, expression: Expr) -> bool:
    """Whether an expression is certain to stay clear of zero."""
    expression, points = at_start(problem, expression), problem.mesh.points
    if expression.has(sympy.nan, sympy.zoo, sympy.I):
        return False
    boxes = {axis: (column.min()[None], column.max()[None]) for axis, column in zip(AXES, points.T, strict=False)}
    return bool(Encloser(boxes | {"t": (np.zeros(1), np.full(1, problem.duration))})(expression).low[0] > 0)
