"""The rows at random points: the equation inside cells, conditions on the boundary, and jumps across interfaces."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.random import Generator
from sympy import Expr, S

from femsets.mesh import Quadrature
from femsets.physics import Problem, symbol
from femsets.sampling import draw_cells, draw_facets
from femsets.training.field import NetworkField
from femsets.training.formulas import Formulas, normal_flux, strong_residuals
from femsets.training.rows import PointRows, Points
from femsets.training.segments import Segment, segments

Kind = Literal["equation", "value", "flux"]
Density = Callable[[Kind, int, Sequence[np.ndarray]], np.ndarray]
"""The weight of a squared residual per unit measure, from its kind, its unknown and the cells on each side."""


@dataclass(frozen=True, eq=False)
class Term:
    """Residuals to sample on some cells or facets. Each is the sum of one formula from every side."""

    entities: np.ndarray
    on_facets: bool
    sides: tuple[Formulas, ...]
    kinds: tuple[tuple[Kind, int], ...]

    def draw(
        self, field: NetworkField, density: Density, shares: np.ndarray, count: int, rng: Generator
    ) -> PointRows:
        """Rows at `count` fresh points, shared among the entities in proportion to `shares`."""
        mesh = field.problem.mesh
        views: list[Quadrature]
        if self.on_facets:
            _, views = draw_facets(mesh, self.entities, count, rng, shares, len(self.sides))
        else:
            views = [draw_cells(mesh, self.entities, count, rng, shares)]
        extras = np.zeros((count, 0))
        cells = [view.sites.cells for view in views]
        weights = np.sqrt([density(kind, index, cells) * views[0].weights for kind, index in self.kinds])
        sides = [
            Points.at(field, formulas, view.sites, view.normals, extras, rng)
            for formulas, view in zip(self.sides, views, strict=True)
        ]
        return PointRows(sides, field.tensor(weights), cells[0])


def strong_terms(problem: Problem) -> list[Term]:
    terms = []
    for material in problem.materials:
        formulas = Formulas.of(problem, strong_residuals(problem, material.equations))
        kinds: list[tuple[Kind, int]] = [("equation", index) for index in range(len(problem.unknowns))]
        terms.append(Term(material.cells, False, (formulas,), tuple(kinds)))
    for segment in segments(problem):
        if rows := _facet_rows(problem, segment):
            columns = zip(*(expressions for _, _, expressions in rows), strict=True)
            sides = tuple(Formulas.of(problem, column) for column in columns)
            terms.append(Term(segment.facets, True, sides, tuple((kind, index) for kind, index, _ in rows)))
    return terms


def _facet_rows(problem: Problem, segment: Segment) -> list[tuple[Kind, int, list[Expr]]]:
    """Each residual on a segment: its kind, its unknown, and its expression on each side."""
    # Inside one material the network is smooth, so it has one side there and no jump in flux to offer.
    materials = [problem.materials[number] for number in dict.fromkeys(segment.materials)]
    smooth = len(materials) < len(segment.materials)
    others = [S.Zero] * (len(materials) - 1)
    rows: list[tuple[Kind, int, list[Expr]]] = []
    for index, unknown in enumerate(problem.unknowns):
        value = symbol(unknown)
        fluxes = [normal_flux(material.equations[index]) for material in materials]
        if unknown in segment.values:
            rows.append(("value", index, [value - segment.values[unknown], *others]))
        elif any(flux != 0 for flux in fluxes) and not smooth:
            rows.append(("flux", index, [fluxes[0] - segment.fluxes.get(unknown, 0), *fluxes[1:]]))
        if others and unknown not in problem.multipliers:
            rows.append(("value", index, [value, -value]))
    return rows
