"""Whether a Field conserves what its equations conserve, against loads that are integrated on their own.

Integrating an equation over the mesh, and over time, gives load = reaction + stored. What crosses the facets with a
given value is taken from a `Balanced` field. For any other, the equation is tested with the P1 function φ that is 1 on
those facets, as in `integrals`.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TypedDict

import numpy as np
import sympy
from sympy import Expr

from femsets.fem.field import FemField
from femsets.mesh import Quadrature, Sites, Subdivision, cell_points, simplex_rule
from femsets.physics import Balanced, Field, Physics, Problem, breakpoints, evaluate, gradient, resolved, symbol
from femsets.physics.loads import SPACE, TIME
from femsets.physics.periodic import vertex_masters
from femsets.physics.search import DEGREE
from femsets.physics.timing import signals
from femsets.validation.instant import time_derivatives
from femsets.validation.integrals import as_solved
from femsets.validation.rules import Rules, hat_at

_LOAD_DEGREE, _LOAD_POINTS = 7, 300_000
"""The loads' own rule, which is not a solver's, and the points beyond which its degree falls."""
_POINTS, _FEM_POINTS = 150_000, 1_500_000
"""About the most places and times at which one term evaluates a network, and a reference, which is cheaper."""
_SPANS, _GRADING = 16, 4.0 ** -np.arange(1, 6)
"""A network's time is cut in so many spans, and again at these shares of the one after each of a few breakpoints."""
_SAMPLE = 500
"""Cells at which the size of the flux inside is sampled."""
_LEVERAGE = 0.02
"""The share of the stress inside a loaded solid that counts as gross. Bending makes it far exceed any force."""
_ROUNDING, _IDLE = 1e-8, 1e-3
"""The least gross size, in a case with loads and in one without, over the flux that the unknown's level would drive."""


class Balance(TypedDict):
    """load = reaction + stored, to within `imbalance` of the largest of their gross sizes.

    `load` is what the given sources and fluxes put in. `reaction` is what leaves by given values, and by terms that
    depend on the solution, such as a film. In a transient all are summed over its whole time.
    """

    load: float
    reaction: float
    stored: float
    imbalance: float


def balance(physics: Physics, problem: Problem, field: Field) -> dict[str, Balance]:
    """The balance of each unknown whose equation has a flux and no integral term, by the name of what it conserves."""
    names = {unknown: name.removesuffix("_flow") for name, unknown in physics.outflows.items()}
    problem = as_solved(problem, field)
    ledger, found = _Ledger(problem, field), {}
    for group, members in problem.unknown_groups.items():
        # Radial forces on a ring cancel around it, so only the axial ones have to balance.
        members = members[1:] if problem.axisymmetric and group in problem.vectors else members
        equations = [material.equations[k] for material in problem.materials for k in members]
        if any(e.integrals for e in equations) or not any(part != 0 for e in equations for part in e.flux):
            continue
        sums = np.array([ledger.account(k) for k in members])
        # The components of a force share one size, since some of them may be zero.
        gross, (inside, level) = sums[:, :, 1].sum(axis=0), ledger.sizes(members)
        inside *= _LEVERAGE if gross[0] and group in problem.vectors else 0.5
        size = max(*gross, inside, level * (_ROUNDING if gross[0] else _IDLE))
        for k, (load, reaction, stored) in zip(members, sums[:, :, 0].tolist(), strict=True):
            imbalance = float(abs(load - reaction - stored) / size) if size else 0.0
            name = names.get(problem.unknowns[k], problem.unknowns[k])
            found[name] = Balance(load=load, reaction=reaction, stored=stored, imbalance=imbalance)
    return found


class _Ledger:
    """Integrals over space and time. Each is an array of the integral, that of the magnitude, and that against φ."""

    def __init__(self, problem: Problem, field: Field) -> None:
        self.problem, self.field = problem, field
        self.most = _FEM_POINTS if isinstance(field, FemField) else _POINTS
        self.jumps = breakpoints(problem)
        self.knots = self._knots()
        self.rules = replace(Rules.following(problem, field, 1), most=self.most // (4 * len(self.knots)))
        self.state = [s for name in problem.unknowns for s in (symbol(name), *gradient(name, problem.mesh.dim))]
        self.hat: np.ndarray = np.zeros(len(problem.mesh.points))

    def account(self, k: int) -> np.ndarray:
        """(3, 2) unknown k's load, reaction and store, each with its gross size."""
        problem, field, mesh, name = self.problem, self.field, self.problem.mesh, self.problem.unknowns[k]
        held = [c.facets for c in problem.conditions if name in c.values or c.open]
        inner = any((mesh.facet_cells[c.facets, 1] >= 0).any() for c in problem.conditions)
        knows = not problem.transient and (isinstance(field, FemField) or not inner)
        balanced = field if knows and isinstance(field, Balanced) else None
        # What leaves by one cut of a sector returns turned by the other, so the two do not cancel in a component.
        if pairs := problem.pairs if balanced else problem.periodic:
            held.append(np.concatenate([pair.sides for pair in pairs]))
        # φ is continuous across a contact, so heat that is lost there shows as an imbalance.
        labels, masters = np.zeros(len(mesh.points), dtype=int), vertex_masters(mesh, problem.contacts)
        for label, facets in enumerate([] if balanced else held, 1):
            labels[np.isin(masters, masters[mesh.facets[facets]])] = label
        self.hat, load, response = (labels > 0) * 1.0, np.zeros(3), np.zeros(3)
        for material in problem.materials:
            given, rest = material.equations[k].source.as_independent(*self.state, as_Add=True)
            load += self._given(given, self._own(given).cells(material.cells))
            response += self._response(rest, self.rules.cells(material.cells))
        for condition in (c for c in problem.conditions if name in c.fluxes):
            given, rest = sympy.S(condition.fluxes[name]).as_independent(*self.state, as_Add=True)
            load += (own := self._given(given, self._own(given).facets(condition.facets)))
            if balanced and rest != 0 and not condition.fluxes[name].has(*SPACE):
                film = balanced.inflow(condition.facets)[k] - own[0]
                response += (film, abs(film), 0)
            else:
                response += self._response(rest, self.rules.facets(condition.facets))
        stored = self._stored(k)
        inflows = np.array([balanced.inflow(facets)[k] for facets in held]) if balanced else self._across(k, labels)
        inflow = inflows.sum() + stored[2] - load[2] - response[2]
        return np.array([load[:2], (0.0 - inflow - response[0], np.abs(inflows).sum() + response[1]), stored[:2]])

    def sizes(self, members: Sequence[int]) -> tuple[float, float]:
        """What crosses a section of the mesh, and what would if the unknowns fell from their level to zero over it."""
        problem, mesh = self.problem, self.problem.mesh
        cells = np.unique(np.linspace(0, len(mesh.cells) - 1, _SAMPLE).astype(int))
        rule = cell_points(mesh, cells, np.full((len(cells), mesh.dim), 1 / (mesh.dim + 2)))
        weights = rule.weights / rule.weights.sum() * mesh.measure / mesh.extent
        inside = level = 0.0
        for time, spell in zip(*self._times(np.linspace(0, problem.duration, 3)), strict=True):
            values, gradients = self._at(rule.sites, time)
            steep = gradients + np.abs(values)[:, :, None] / mesh.extent
            for k in members:
                fluxes = [material.equations[k].flux for material in problem.materials]
                flux, more = (self._by_material(fluxes, rule.sites, values, g, time) for g in (gradients, steep))
                inside += spell * weights @ np.linalg.norm(flux, axis=1)
                level += spell * weights @ np.linalg.norm(more - flux, axis=1)
        return inside, level

    def _own(self, load: Expr) -> Rules:
        """The rule for a given load. A uniform one needs no pieces, and on a large mesh few points."""
        if load.has(*SPACE):
            return Rules(resolved(self.problem), 0, _LOAD_DEGREE, _LOAD_POINTS, least=DEGREE)
        return Rules(Subdivision.whole(self.problem.mesh), 0, DEGREE, _LOAD_POINTS, least=1)

    def _given(self, load: Expr, rules: Iterable[Quadrature]) -> np.ndarray:
        """A term with no unknown in it. Times at which it is the same are taken together."""
        if load == 0:
            return np.zeros(3)
        times, spells = self._times(self.jumps, _LOAD_DEGREE)
        courses = evaluate([sympy.S.Zero, *signals(load)], {**self.problem.parameters, "x": times, "t": times})
        _, first, labels = np.unique(courses, axis=1, return_index=True, return_inverse=True)
        total = np.zeros(3)
        for rule in rules:
            height = self._height(rule.sites)
            for time, spell in zip(times[first], np.bincount(labels.ravel(), spells), strict=True):
                state = self.problem.state(rule.sites.points, time=time, normals=rule.normals)
                total += spell * _sums(evaluate([load], state)[0] * rule.weights, height)
        return total

    def _response(self, term: Expr, rules: Iterable[Quadrature]) -> np.ndarray:
        total = np.zeros(3)
        for rule, time, spell in self._visits(rules) if term != 0 else ():
            state = self.problem.state(rule.sites.points, *self._at(rule.sites, time), time, rule.normals)
            total += spell * _sums(evaluate([term], state)[0] * rule.weights, self._height(rule.sites))
        return total

    def _across(self, k: int, labels: np.ndarray) -> np.ndarray:
        """(visits, labels) ∫ flux·∇φ over the cells beside each labelled boundary."""
        problem, count = self.problem, labels.max() + 1
        fluxes, of_cells = [m.equations[k].flux for m in problem.materials], labels[problem.mesh.cells].max(axis=1)
        by_time: dict[float | None, np.ndarray] = {None: np.zeros(count)}
        slopes: dict[int, np.ndarray] = {}
        for rule, time, spell in self._visits(self.rules.cells(np.flatnonzero(of_cells))):
            if id(rule) not in slopes:
                slopes[id(rule)] = hat_at(problem, self.hat, rule.sites)[1] * rule.weights[:, None]
            flux = self._by_material(fluxes, rule.sites, *self._at(rule.sites, time), time)
            shares = np.bincount(of_cells[rule.sites.cells], (flux * slopes[id(rule)]).sum(axis=1), count)
            by_time[time] = by_time.get(time, 0) + spell * shares
        return np.array(list(by_time.values()))

    def _stored(self, k: int) -> np.ndarray:
        """∫ (rate·u_t + acceleration·u_tt) dt, from the initial state as it was given."""
        problem, name, total = self.problem, self.problem.unknowns[k], np.zeros(3)
        if not (order := problem.orders[name]):
            return total
        factors = [(m.equations[k].rate, m.equations[k].acceleration) for m in problem.materials]
        varies = any(factor.has(TIME, *self.state) for pair in factors for factor in pair)
        knots = self.knots if varies else np.array([0, problem.duration])
        rules = replace(self.rules, most=self.most // len(knots) // order**2)
        for rule in rules.cells(np.arange(len(problem.mesh.cells))):
            sites, change = rule.sites, np.zeros(len(rule.sites))
            before = np.zeros((len(sites), 2))
            for column, key in enumerate((name, f"{name}_t")[:order]):
                if key in problem.initial:
                    before[:, column] = evaluate([problem.initial[key]], problem.state(sites.points))[0]
                else:
                    before[:, column] = self._motion(k, sites, 0.0)[:, column]
            for start, stop in pairwise(knots):
                after, middle = self._motion(k, sites, stop), (start + stop) / 2
                values, gradients = self._at(sites, middle) if varies else (None, None)
                change += (self._by_material(factors, sites, values, gradients, middle) * (after - before)).sum(axis=1)
                before = after
            total += _sums(change * rule.weights, self._height(sites))
        return total

    def _motion(self, k: int, sites: Sites, time: float) -> np.ndarray:
        """(n, 2) unknown k, and its speed if its equation has an acceleration."""
        speed = np.zeros(len(sites))
        if self.problem.orders[self.problem.unknowns[k]] == 2:
            speed = time_derivatives(self.field, sites, time, self.knots)[0, :, k]
        return np.column_stack([self._at(sites, time)[0][:, k], speed])

    def _visits(self, rules: Iterable[Quadrature]) -> Iterator[tuple[Quadrature, float | None, float]]:
        """Each rule at each time, with that time's weight. Where that is too many, spans of time are joined."""
        rules = list(rules)
        stride = 1 + 2 * len(self.knots) * sum(len(rule.sites) for rule in rules) // self.most
        knots = np.union1d(self.knots[:: min(stride, max(len(self.knots) // _SPANS, 1))], self.jumps)
        for time, spell in zip(*self._times(knots, 3 if len(knots) >= len(self.knots) else 5), strict=True):
            for rule in rules:
                yield rule, time, spell

    def _knots(self) -> np.ndarray:
        """Times between which the field is smooth: a reference's own steps, or short ones after each breakpoint."""
        if not self.problem.transient:
            return self.jumps[:1]
        if isinstance(self.field, FemField) and self.field.motion:
            return np.union1d(self.field.motion.knots, self.jumps)
        knots = np.union1d(np.linspace(0, self.problem.duration, _SPANS + 1), self.jumps)
        starts = self.jumps[:-1] if len(self.jumps) < _SPANS else self.jumps[:1]
        spans = knots[np.searchsorted(knots, starts) + 1] - starts
        return np.union1d(knots, starts[:, None] + spans[:, None] * _GRADING)

    def _times(self, knots: np.ndarray, degree: int = 3) -> tuple[np.ndarray, np.ndarray]:
        """Gauss points between knots, and their weights. A steady problem has one, of weight 1."""
        if not self.problem.transient:
            return np.zeros(1), np.ones(1)
        (points, shares), spans = simplex_rule(1, degree), np.diff(knots)[:, None]
        return (knots[:-1, None] + spans * points[:, 0]).ravel(), (spans * shares).ravel()

    def _at(self, sites: Sites, time: float | None) -> tuple[np.ndarray, np.ndarray]:
        return self.field(sites, np.full(len(sites), time)) if self.problem.transient else self.field(sites)

    def _height(self, sites: Sites) -> np.ndarray:
        corners = self.hat[self.problem.mesh.cells[sites.cells]]
        return np.asarray(corners[:, 0] + ((corners[:, 1:] - corners[:, :1]) * sites.reference).sum(axis=1))

    def _by_material(
        self,
        expressions: Sequence[Sequence[Expr]],
        sites: Sites,
        values: np.ndarray | None,
        gradients: np.ndarray | None,
        time: float | None,
    ) -> np.ndarray:
        """The values (n, m) of each site's material's m expressions."""
        found, owners = np.empty((len(sites), len(expressions[0]))), self.problem.material_of[sites.cells]
        for number in np.unique(owners):
            rows = owners == number
            own, slopes = (None if jet is None else jet[rows] for jet in (values, gradients))
            state = self.problem.state(sites.points[rows], own, slopes, time)
            found[rows] = np.column_stack(evaluate(expressions[number], state))
        return found


def _sums(weighted: np.ndarray, height: np.ndarray) -> np.ndarray:
    return np.array([weighted.sum(), np.abs(weighted).sum(), weighted @ height])
