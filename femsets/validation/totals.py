"""What a case adds up to before it is solved: its volume, its mass, and the total of each load."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy
from sympy import Expr

from femsets.case import Case
from femsets.case.groups import group_name
from femsets.mesh import Quadrature, Subdivision
from femsets.physics import Material, Problem, breakpoints, evaluate, gradient, resolved, symbol, values_at
from femsets.physics.loads import SPACE, TIME
from femsets.physics.search import DEGREE
from femsets.validation.rules import Rules

_DEGREE, _POINTS = 7, 300_000
"""The rule for a load that varies in space, and the points beyond which its degree falls."""
_EVEN_TIMES, _MOST_KNOTS, _EVALUATIONS = 201, 200, 2e7
"""A peak is sought at even times, and at and between the first breakpoints: at fewer if it takes so many values."""
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Total:
    """A load of some `kind`, "power", "force" or "moment", summed over its place.

    `net` has one entry per component, and `gross` sums the magnitude, in which nothing cancels. `time` is that of the
    peak, if the load varies. A `partial` one leaves out terms that depend on the solution, such as a film.
    """

    place: str
    kind: str
    net: np.ndarray
    gross: float
    time: float | None = None
    partial: bool = False


def volume(problem: Problem) -> float:
    """Over the full turn, if there is an axis."""
    if not problem.axisymmetric:
        return problem.mesh.measure
    return _integral(problem, problem.turn, np.arange(len(problem.mesh.cells)))


def mass(problem: Problem) -> float | None:
    """None unless every material has a density. One that depends on the solution is taken at its starting level."""
    if any(material.density is None for material in problem.materials):
        return None
    return sum(_integral(problem, _at_rest(problem, m.density * problem.turn), m.cells) for m in problem.materials)


def load_totals(case: Case) -> list[Total]:
    """Each load on a boundary, a region or a point, at the nominal values of any free parameters."""
    problem, found = case.problem, list[Total]()
    tables = case.document.get("boundary", {})
    turned = [group_name(case.mesh, "boundary", key) for key in tables if "moment" in map(str.casefold, tables[key])]
    for kind, names in case.physics.point_loads.items():
        for condition in problem.conditions:
            terms = [condition.fluxes.get(name, sympy.S.Zero) for name in names]
            place, facets = f"boundary {condition.name}", condition.facets
            found += _spread(problem, place, kind, terms, facets, on_facets=True)
            if kind == "force" and condition.name in turned:
                found += _spread(problem, place, "moment", _moment(problem, terms, facets), facets, on_facets=True)
        for material in problem.materials:
            place = material.name if material.name in ("all cells", "other cells") else f"region {material.name}"
            found += _spread(problem, place, kind, _sources(problem, material, names), material.cells, on_facets=False)
        for point in problem.point_loads:
            terms = [point.totals.get(name, sympy.S.Zero) for name in names]
            found += _peak(problem, f"point {point.name}", kind, terms, [(np.array([point.at]), np.ones(1), None)])
    return found


def _sources(problem: Problem, material: Material, names: Sequence[str]) -> list[Expr]:
    """A material's own sources: without the point loads that reach it, or the pull of the hoop stress."""
    bumps = {point.bump: sympy.S.Zero for point in problem.point_loads}
    sources = [material.equations[problem.unknowns.index(name)].source.xreplace(bumps) for name in names]
    if problem.axisymmetric and names[1:]:
        hoop = _at_rest(problem, problem.turn * material.fields["stress_zz"] / symbol("x"))
        sources[0] = _at_rest(problem, sources[0]) + hoop
        points = problem.mesh.centroids[material.cells]
        left, whole = (np.abs(values_at(term, points, problem.parameters)).max() for term in (sources[0], hoop))
        sources[0] = sympy.S.Zero if left < _ROUNDING * whole else sources[0]
    return sources


def _moment(problem: Problem, tractions: Sequence[Expr], facets: np.ndarray) -> list[Expr]:
    """The moment of a traction about the centroid of its facets."""
    rules = list(Rules(Subdivision.whole(problem.mesh)).facets(facets))
    points, weights = np.vstack([rule.sites.points for rule in rules]), np.hstack([rule.weights for rule in rules])
    centroid = weights @ points / weights.sum()
    r = [axis - float(at) for axis, at in zip(SPACE, centroid, strict=False)]
    t = [_given(problem, traction) for traction in tractions]
    return [r[i] * t[j] - r[j] * t[i] for i, j in ([(0, 1)] if len(r) == 2 else [(1, 2), (2, 0), (0, 1)])]


def _spread(
    problem: Problem, place: str, kind: str, terms: Sequence[Expr], owners: np.ndarray, on_facets: bool
) -> list[Total]:
    given = [_given(problem, term) for term in terms]
    if all(term == 0 for term in given):
        return []
    samples = [(rule.sites.points, rule.weights, rule.normals) for rule in _rules(problem, given, owners, on_facets)]
    return [replace(total, partial=given != list(terms)) for total in _peak(problem, place, kind, given, samples)]


def _peak(
    problem: Problem,
    place: str,
    kind: str,
    terms: Sequence[Expr],
    samples: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray | None]],
) -> list[Total]:
    """The sum over points, weights and normals, at the last time at which it is greatest. Nothing if it is zero."""
    varies, totals = any(term.has(TIME) for term in terms), []
    for time in _times(problem, sum(len(weights) for _, weights, _ in samples)) if varies else [None]:
        net, gross = np.zeros(len(terms)), 0.0
        for points, weights, normals in samples:
            values = np.array(evaluate(list(terms), problem.state(points, time=time, normals=normals)))
            net, gross = net + values @ weights, gross + float(np.linalg.norm(values, axis=0) @ weights)
        if 0 < gross < np.inf:
            totals.append(Total(place, kind, net, gross, time))
    return [max(reversed(totals), key=lambda total: total.gross)] if totals else []


def _times(problem: Problem, points: int) -> np.ndarray:
    most = max(int(_EVALUATIONS / points), 5)
    knots = breakpoints(problem)[: min(_MOST_KNOTS, most)]
    even = np.linspace(0, problem.duration, min(_EVEN_TIMES, most))
    return np.unique(np.r_[even, knots, (knots[1:] + knots[:-1]) / 2])


def _rules(problem: Problem, terms: Sequence[Expr], owners: np.ndarray, on_facets: bool) -> Iterator[Quadrature]:
    if any(term.has(*SPACE) for term in terms):
        rules = Rules(resolved(problem), 0, _DEGREE, _POINTS, least=DEGREE)
    else:
        rules = Rules(Subdivision.whole(problem.mesh), 0, DEGREE, _POINTS, least=1)
    return rules.facets(owners) if on_facets else rules.cells(owners)


def _integral(problem: Problem, term: Expr, cells: np.ndarray) -> float:
    rules = _rules(problem, [term], cells, on_facets=False)
    return float(sum(rule.weights @ values_at(term, rule.sites.points, problem.parameters) for rule in rules))


def _state(problem: Problem) -> dict[Expr, float]:
    """The symbols of the solution, with their values where it is uniform at its starting level."""
    levels = {symbol(name): start for name, start in zip(problem.unknowns, problem.start, strict=True)}
    return levels | {slope: 0.0 for name in problem.unknowns for slope in gradient(name, problem.mesh.dim)}


def _given(problem: Problem, term: Expr) -> Expr:
    return term.as_independent(*_state(problem), as_Add=True)[0]


def _at_rest(problem: Problem, term: Expr) -> Expr:
    return term.xreplace({name: sympy.Float(value) for name, value in _state(problem).items()})
