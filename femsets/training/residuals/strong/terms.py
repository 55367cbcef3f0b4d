"""The residuals at random points: the equation, its initial and boundary conditions, and jumps between elements."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from sympy import Add, Expr, S

from femsets.physics import Periodic, Problem, symbol
from femsets.physics.contacts import wall_resistance
from femsets.physics.segments import Segment, periodic_segments, segments
from femsets.training.model.formulas import Formulas, normal_flux, strong_residuals
from femsets.training.residuals.blocks import Place
from femsets.training.residuals.strong.integrals import Integral
from femsets.training.scaling.loss_weights import Kind

Residual = tuple[Kind, int, list[Expr]]
"""A kind, an unknown, and an expression for each side. The residual is their sum."""
_SKIN = 0.1
"""Of a wall's resistance. Beyond it, a contact's row turns from a jump in value into a flux. Empirical."""


@dataclass(frozen=True, eq=False)
class Term:
    """Residuals to sample on the cells or facets `entities`.

    `kinds` has each residual's kind and unknown, and `sides` its formula on each side. On a periodic boundary
    or a contact, `pair` leads to the other side.
    """

    place: Place
    entities: np.ndarray
    sides: tuple[Formulas, ...]
    kinds: tuple[tuple[Kind, int], ...]
    pair: Periodic | None = None
    integrals: tuple[Integral, ...] = ()

    @classmethod
    def of(
        cls,
        problem: Problem,
        place: Place,
        entities: np.ndarray,
        residuals: list[Residual],
        pair: Periodic | None = None,
    ) -> "Term":
        columns = zip(*(expressions for _, _, expressions in residuals), strict=True)
        sides = tuple(Formulas.of(problem, column) for column in columns)
        return cls(place, entities, sides, tuple((kind, index) for kind, index, _ in residuals), pair)

    @property
    def on_facets(self) -> bool:
        return self.place in ("boundary", "seam")


def strong_terms(problem: Problem) -> list[Term]:
    """A term for each material's equations, each boundary segment or interface, and the initial state."""
    terms = []
    for material in problem.materials:
        expressions = enumerate(strong_residuals(problem, material.equations))
        local = Term.of(problem, "equation", material.cells, [("equation", k, [term]) for k, term in expressions])
        integrals = [
            Integral.of(problem, row, term)
            for row, equation in enumerate(material.equations)
            for term in equation.integrals
        ]
        terms.append(replace(local, integrals=tuple(integrals)))
    for segment in segments(problem) + periodic_segments(problem):
        if residuals := _across(problem, segment, segment.pair) if segment.pair else _on_segment(problem, segment):
            terms.append(Term.of(problem, "boundary", segment.facets, residuals, segment.pair))
    if problem.transient and (residuals := _initial(problem)):
        terms.append(Term.of(problem, "initial", np.arange(len(problem.mesh.cells)), residuals))
    return terms


def seam_terms(problem: Problem) -> list[Term]:
    """The jump in value between neighbouring cells of one material.

    A point's companions come from its cell, so a SetPINN can jump from cell to cell, and no derivative under a rigid
    shift of the set would notice. These rows close the seams, as the penalty of a discontinuous Galerkin method does.
    """
    cells = problem.mesh.facet_cells
    inner = np.flatnonzero(cells[:, 1] >= 0)
    facets = inner[np.equal(*problem.material_of[cells[inner]].T)]
    jumps: list[Residual] = [("seam", k, [symbol(name), -symbol(name)]) for k, name in enumerate(problem.unknowns)]
    return [Term.of(problem, "seam", facets, jumps)] if len(facets) else []


def _initial(problem: Problem) -> list[Residual]:
    names: list[tuple[Kind, int, str]] = [("start", k, name) for k, name in enumerate(problem.unknowns)]
    names += [("speed", k, f"{name}_t") for k, name in enumerate(problem.unknowns)]
    return [(kind, k, [symbol(name) - problem.initial[name]]) for kind, k, name in names if name in problem.initial]


def _on_segment(problem: Problem, segment: Segment) -> list[Residual]:
    materials = [problem.materials[number] for number in segment.materials]
    # Inside one material the network is smooth, so it has one side there and no jump in flux to offer.
    if smooth := len(set(segment.materials)) < len(materials):
        materials.pop()
    others = [S.Zero] * (len(materials) - 1)
    residuals: list[Residual] = []
    for index, unknown in enumerate(problem.unknowns):
        value = symbol(unknown)
        fluxes = [normal_flux(material.equations[index]) for material in materials]
        if unknown in segment.values:
            residuals.append(("value", index, [value - segment.values[unknown], *others]))
        elif any(flux != 0 for flux in fluxes) and not smooth:
            residuals.append(("flux", index, [fluxes[0] - segment.fluxes.get(unknown, 0), *fluxes[1:]]))
        if others and unknown not in problem.multipliers:
            residuals.append(("value", index, [value, -value]))
    return residuals


def _across(problem: Problem, segment: Segment, pair: Periodic) -> list[Residual]:
    """The flux carries across a pair. So does the value, less what it loses to a resistance."""
    near, far = ([normal_flux(each) for each in problem.materials[number].equations] for number in segment.materials)
    values, residuals = list(map(symbol, problem.unknowns)), list[Residual]()

    def carried(row: np.ndarray, terms: Sequence[Expr]) -> Expr:
        pairs = zip(row.round(14).tolist(), terms, strict=True)
        return Add(*(term if factor == 1 else factor * term for factor, term in pairs if factor))

    for k, (unknown, row) in enumerate(zip(problem.unknowns, problem.carrying(pair), strict=True)):
        if near[k] != 0 or far[k] != 0:
            residuals.append(("flux", k, [carried(row, near), far[k]]))
        sides = [carried(row, values), -values[k]]
        if (resistance := pair.resistances.get(unknown, 0)) != 0:
            # The flux is taken on the softer side, where an error in the gradient matters less.
            others = pair.partners[np.isin(pair.facets, segment.facets)]
            walls = [wall_resistance(problem, facets, unknown) for facets in (segment.facets, others)]
            soft = int(np.argmax(walls))
            sides[soft] += resistance / problem.turn * (near[k], -far[k])[soft]
            sides = [side / (1 + resistance / (_SKIN * walls[soft])) for side in sides]
        residuals.append(("value", k, sides))
    return residuals
