"""Contacts in the weak form:  r(v) = ∮ [u] [v] / resistance, with [·] the jump from one side to the other."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from sympy import Expr

from femsets.fem.space import Space
from femsets.mesh import Quadrature, Sites, facet_quadrature
from femsets.physics import Periodic, Problem, evaluate, symbol
from femsets.physics.contacts import wall_resistance
from femsets.physics.search import DEGREE
from femsets.physics.symbols import Select

_NEGLIGIBLE = 1e-6
"""Of a wall's own resistance. Less changes the solution by about this share, and would cost the equations digits."""


def with_finite_conductances(problem: Problem) -> Problem:
    """The problem, which has no free parameters, with each negligible resistance dropped, or raised if it varies."""

    def mended(pair: Periodic) -> Periodic:
        kept = {}
        for name, resistance in pair.resistances.items():
            least = _NEGLIGIBLE * wall_resistance(problem, pair.sides, name)
            if resistance.free_symbols:
                kept[name] = Select(resistance - least, resistance, least)
            elif resistance > least:
                kept[name] = resistance
        return replace(pair, resistances=kept)

    return replace(problem, contacts=tuple(map(mended, problem.contacts))) if problem.contacts else problem


@dataclass(frozen=True, eq=False)
class _Gap:
    """One unknown's jump across one pair, at the q points of a rule."""

    pair: Periodic
    unknown: int
    conductance: Expr
    here: Quadrature
    there: Quadrature
    jump: sparse.csr_matrix
    """(q, dofs)"""


@dataclass(frozen=True, eq=False)
class Contacts:
    """All contacts on a Space, for vectors (dofs, s) at times (s,). Periodic ties are left to the caller."""

    space: Space

    def residual(self, vectors: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Their part (dofs, s) of the residuals."""
        return self._tested([gap.jump @ vectors for gap in self._gaps], times)

    def of_field(self, values: Callable[[Sites], np.ndarray], times: np.ndarray) -> np.ndarray:
        """The same for any function from n sites to values (n, s, U)."""
        jumps = [(values(gap.here.sites) - values(gap.there.sites))[..., gap.unknown] for gap in self._gaps]
        return self._tested(jumps, times)

    def tangent(self, vectors: np.ndarray, times: np.ndarray) -> sparse.csr_matrix:
        """The derivative (dofs, dofs) of that part, averaged over the times."""
        terms = (gap.jump.T @ sparse.diags(self._weights(gap, times).mean(axis=1)) @ gap.jump for gap in self._gaps)
        return sparse.csr_matrix(sum(terms, sparse.csr_matrix((self.space.dofs,) * 2)))

    @property
    def timeless(self) -> bool:
        return not any(gap.conductance.has(symbol("t")) for gap in self._gaps)

    def inflows(self, vector: np.ndarray, facets: np.ndarray) -> np.ndarray:
        """(k, U) ∫ flux·n through the steady contacts, for ascending facets (k,) that include all of theirs."""
        found = np.zeros((len(facets), len(self.space.blocks)))
        for gap in self._gaps:
            flows = self._weights(gap, np.zeros(1))[:, 0] * (gap.jump @ vector)
            flows = flows.reshape(len(gap.pair.facets), -1).sum(axis=1)
            found[np.searchsorted(facets, gap.pair.sides), gap.unknown] = np.r_[-flows, flows]
        return found

    def _tested(self, jumps: list[np.ndarray], times: np.ndarray) -> np.ndarray:
        total = np.zeros((self.space.dofs, len(times)))
        for gap, jump in zip(self._gaps, jumps, strict=True):
            total += gap.jump.T @ (self._weights(gap, times) * jump)
        return total

    def _weights(self, gap: _Gap, times: np.ndarray) -> np.ndarray:
        """(q, s) the conductance that each point stands for."""
        state = self.space.problem.state(np.repeat(gap.here.sites.points[:, None], len(times), axis=1), time=times)
        return np.asarray(gap.here.weights[:, None] * evaluate([gap.conductance], state)[0])

    @cached_property
    def _gaps(self) -> list[_Gap]:
        space, problem, found = self.space, self.space.problem, []
        for pair in problem.contacts:
            for name, resistance in pair.resistances.items():
                here = facet_quadrature(problem.mesh, pair.facets, max(2 * space.stored.degree + 1, DEGREE))
                there, k = pair.opposite(problem.mesh, here), problem.unknowns.index(name)
                nodes = space.nodes(space.degrees[k])
                jump = nodes.interpolation(here.sites) - nodes.interpolation(there.sites)
                placed = jump @ sparse.eye(nodes.count, space.dofs, space.blocks[k].start, format="csr")
                found.append(_Gap(pair, k, problem.turn / resistance, here, there, placed))
        return found
