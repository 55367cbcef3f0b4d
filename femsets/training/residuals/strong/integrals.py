"""An equation's integral terms, by a Gauss rule of its own at every point."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from femsets.physics import ALONG, IntegralTerm, Problem, evaluate, symbol
from femsets.training.model.field import NetworkField
from femsets.training.model.formulas import Formulas
from femsets.training.residuals.blocks import IntegralNodes
from femsets.training.residuals.points import Points

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(14)
"""The rule on each side of s = x. Its number of points is empirical."""


@dataclass(frozen=True, eq=False)
class Integral:
    """A term of the source of equation number `row`."""

    row: int
    term: IntegralTerm
    integrand: Formulas
    slivers: dict[int, Formulas]
    """For a limit with an inferred parameter, 0 the lower and 1 the upper: what the integral gains as that limit
    moves from where the nodes were drawn, by Leibniz's rule. The nodes alone would not feel the parameter."""

    @classmethod
    def of(cls, problem: Problem, row: int, term: IntegralTerm) -> "Integral":
        slivers = {
            end: Formulas.of(problem, [(2 * end - 1) * term.integrand * (limit - symbol(ALONG))])
            for end, limit in enumerate((term.lower, term.upper))
            if limit.free_symbols & set(map(symbol, problem.inferred))
        }
        return cls(row, term, Formulas.of(problem, [term.integrand]), slivers)

    def at(self, field: NetworkField, points: np.ndarray, extras: np.ndarray, rng: Generator) -> list[IntegralNodes]:
        """The nodes whose sum is minus the integral, at each of `points (n, 1)`.

        The rule breaks at s = x, where kernels tend to jump or kink.
        """
        mesh, here = field.problem.mesh, points[:, 0]

        def summed(
            formulas: Formulas, along: np.ndarray, owners: np.ndarray, quadrature_weights: np.ndarray
        ) -> IntegralNodes:
            sites = mesh.locate(along[:, None])
            inside = np.flatnonzero(sites.cells >= 0)
            owners = owners[inside]
            nodes = Points.at(field, formulas, sites[inside], None, extras[owners], rng)
            nodes = replace(nodes, known={**nodes.known, ALONG: nodes.known["x"], "x": field.tensor(here[owners])})
            return IntegralNodes(self.row, nodes, field.tensor(owners), field.tensor(-quadrature_weights[inside]))

        limits = evaluate([self.term.lower, self.term.upper], field.known(points, extras))
        lower, upper = np.clip(limits, mesh.points.min(), mesh.points.max())
        middle = np.clip(here, np.minimum(lower, upper), np.maximum(lower, upper))
        starts, lengths = np.r_[lower, middle], np.r_[middle - lower, upper - middle]
        pieces = np.flatnonzero(lengths)
        along = (starts[pieces, None] + lengths[pieces, None] * (_GAUSS_NODES + 1) / 2).ravel()
        quadrature_weights, owners = (
            np.outer(lengths[pieces], _GAUSS_WEIGHTS / 2).ravel(),
            (pieces % len(here)).repeat(len(_GAUSS_NODES)),
        )
        parts = [summed(self.integrand, along, owners, quadrature_weights)]
        for end, sliver in self.slivers.items():
            parts.append(summed(sliver, limits[end], np.arange(len(here)), np.ones(len(here))))
        return parts
