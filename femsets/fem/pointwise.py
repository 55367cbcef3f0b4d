"""Terms of a time-dependent weak form that are evaluated at quadrature points, because no fixed matrix holds them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse
from sympy import Expr, Symbol

from femsets.fem.assembly import Integral, Terms, differentiate, integrals, patches
from femsets.fem.elements import PatchBasis
from femsets.fem.space import Space
from femsets.mesh import Quadrature
from femsets.physics import Problem, evaluate, gradient, symbol


def jets(problem: Problem) -> list[tuple[Symbol, ...]]:
    """For each unknown u, the symbols of u, its gradient, u_t and u_tt. No case can give a name a prime."""
    dim = problem.mesh.dim
    return [(symbol(name), *gradient(name, dim), symbol(f"{name}'"), symbol(f"{name}''")) for name in problem.unknowns]


def orders(entry: int, dim: int) -> tuple[int, int]:
    """Of an entry of such a jet, the order of its derivative in time, and its entry in the jet in space."""
    return (0, entry) if entry <= dim else (entry - dim, 0)


def integrals_in_time(problem: Problem) -> list[Integral]:
    """The parts of  r(v) = ∫ (acceleration·u_tt + rate·u_t) v + the terms of the steady form."""
    variables, found = jets(problem), []
    for material in problem.materials:
        factors = {
            k: (equation.acceleration * jet[-1] + equation.rate * jet[-2] - equation.source, *equation.flux)
            for k, (equation, jet) in enumerate(zip(material.equations, variables, strict=True))
        }
        found.append(Integral(material.cells, False, *differentiate(factors, variables)))
    return found + [integral for integral in integrals(problem) if integral.on_facets]


@dataclass(frozen=True, eq=False)
class Pointwise:
    """An integral at the q points of a `rule`. A `state` (3, dofs, s) holds u, u_t and u_tt at each of s times."""

    space: Space
    integral: Integral
    rule: Quadrature
    tables: Mapping[tuple[int, int], sparse.csr_matrix] = field(repr=False)
    """By unknown and entry of its jet in space, the matrix (q, nodes) that gives it. Only those in use are kept."""

    @classmethod
    def chunks(cls, space: Space, integral: Integral, degree: int | None = None) -> Iterator["Pointwise"]:
        """The integral on a few thousand cells or facets at a time, with a rule of `degree` if that is given."""
        dim = space.problem.mesh.dim
        used = {(k, entry) for (k,), block in integral.residual.items() for (entry,) in block}
        used |= {(k, orders(entry, dim)[1]) for k, entry, _ in _variables(space.problem, integral.residual)}
        for rule, bases in patches(space, integral.entities, integral.on_facets, degree):
            shared: dict[PatchBasis, list[sparse.csr_matrix]] = {basis: basis.tables() for basis in set(bases)}
            yield cls(space, integral, rule, {(k, entry): shared[bases[k]][entry] for k, entry in used})

    def known(self, times: np.ndarray) -> dict[str, np.ndarray]:
        """The positions, times and normals (q, s), by their symbols' names."""
        points, normals = self.rule.sites.points, self.rule.normals
        points = np.broadcast_to(points[:, None], (len(points), len(times), points.shape[1]))
        return self.space.problem.state(points, time=times, normals=None if normals is None else normals[:, None])

    def values(self, state: np.ndarray, times: np.ndarray) -> dict[str, np.ndarray]:
        """The same, with the entries of the unknowns' jets."""
        values = self.known(times)
        for k, entry, name in self._variables:
            order, in_space = orders(entry, self.space.problem.mesh.dim)
            values[name] = self.tables[k, in_space] @ state[order, self.space.blocks[k]]
        return values

    def add_residual(self, residual: np.ndarray, values: Mapping[str, np.ndarray]) -> None:
        """Add the integral at those `values` to the residuals (dofs, s)."""
        for (i,), (a,), factor in self._factors(self.integral.residual, values):
            residual[self.space.blocks[i]] += self._tests[i, a] @ factor

    def tangents(self, values: Mapping[str, np.ndarray]) -> Iterator[tuple[int, int, int, sparse.csr_matrix]]:
        """Terms of the derivative, averaged over the times: the order in time, the test and trial unknown, a block."""
        for (i, j), (a, b), factor in self._factors(self.integral.tangent, values):
            order, entry = orders(b, self.space.problem.mesh.dim)
            yield order, i, j, self._tests[i, a].tocsr() @ (sparse.diags(factor.mean(axis=1)) @ self.tables[j, entry])

    @cached_property
    def _tests(self) -> dict[tuple[int, int], sparse.csc_matrix]:
        return {key: table.T for key, table in self.tables.items()}

    @cached_property
    def _variables(self) -> list[tuple[int, int, str]]:
        return _variables(self.space.problem, self.integral.residual)

    def _factors(
        self, terms: Terms, values: Mapping[str, np.ndarray]
    ) -> list[tuple[tuple[int, ...], tuple[int, ...], np.ndarray]]:
        """The block, the jets' entries and the weighted values (q, s) of each term."""
        keys = [(block, entry) for block, entries in terms.items() for entry in entries]
        evaluated = evaluate([terms[block][entry] for block, entry in keys], values)
        return [(*key, self.rule.weights[:, None] * factor) for key, factor in zip(keys, evaluated, strict=True)]


def _variables(problem: Problem, terms: Terms) -> list[tuple[int, int, str]]:
    """The unknown, the entry of its jet and the name of each variable that the terms use."""
    expressions: list[Expr] = [term for block in terms.values() for term in block.values()]
    used = set().union(*(expression.free_symbols for expression in expressions))
    return [(k, b, each.name) for k, jet in enumerate(jets(problem)) for b, each in enumerate(jet) if each in used]
