"""The weak residual of a time-dependent Problem, for evaluating thousands of times on one Space.

For each unknown and test function v:  r(v) = ∫ (acceleration·u_tt + rate·u_t) v + the terms of the steady form.
The shape functions at the quadrature points are kept as sparse matrices, so a residual is a few products with them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from femsets.fem.assembly import Integral, differentiate, integrals, patches
from femsets.fem.kernels import Kernels
from femsets.fem.space import Space
from femsets.mesh import Sites
from femsets.physics import evaluate, gradient, symbol

NUDGE = 1e-4  # of the whole time: the step over which a speed at t = 0 is taken from a field


@dataclass(frozen=True, eq=False)
class _Part:
    """An integral at its q quadrature points. `tables[k][a]` (q, nodes) gives entry a of unknown k's jet in space."""

    integral: Integral
    sites: Sites
    weights: np.ndarray
    normals: np.ndarray | None
    tables: list[list[sparse.csr_matrix]]


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A Problem's equations on a Space. A `state` (3, dofs, s) holds u, u_t and u_tt at each of s times."""

    space: Space

    def residual(self, state: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The residuals (dofs, s). Dirichlet values and periodic ties are left to the solver."""
        residual = np.zeros(state.shape[1:])
        for part in self._parts:
            for (i,), (a,), factor in self._factors(part, False, state, times):
                residual[self.space.blocks[i]] += part.tables[i][a].T @ factor
        if self._kernels:
            residual += self._kernels.residual(state[0], times)
        return residual

    def tangents(self, state: np.ndarray, times: np.ndarray) -> list[sparse.csr_matrix]:
        """The residual's derivatives (dofs, dofs) by u, u_t and u_tt, averaged over the times."""
        sizes = [block.stop - block.start for block in self.space.blocks]
        grids = [[[sparse.csr_matrix((m, n)) for n in sizes] for m in sizes] for _ in range(3)]
        for part in self._parts:
            for (i, j), (a, b), factor in self._factors(part, True, state, times):
                order, entry = self._entries[b]
                grids[order][i][j] += part.tables[i][a].T @ sparse.diags(factor.mean(axis=1)) @ part.tables[j][entry]
        tangents = [sparse.bmat(grid, "csr") for grid in grids]
        if self._kernels:
            tangents[0] += self._kernels.tangent(state[0], times)
        return tangents

    @cached_property
    def fixed_tangents(self) -> bool:
        """Whether the tangents are the same at every state and time."""
        blocks = (block for part in self._parts for block in part.integral.tangent.values())
        timeless = not any(e.has(symbol("t")) for block in blocks for e in block.values())
        return self.space.problem.linear and timeless and (not self._kernels or self._kernels.timeless)

    def initial(self) -> np.ndarray:
        """u and u_t (2, dofs) at t = 0. They are L2 projections, which keep the integral of data that jump."""
        space, problem = self.space, self.space.problem
        state = np.zeros((2, space.dofs))
        for k, (unknown, block) in enumerate(zip(problem.unknowns, space.blocks, strict=True)):
            state[0, block] = problem.start[k]
            ties = sparse.identity(block.stop - block.start, format="csr")[space.periodic_masters[block] - block.start]
            ties = ties[:, np.unique(ties.indices)]
            tables = [(part, part.tables[k][0] @ ties) for part in self._parts if not part.integral.on_facets]
            mass = sparse.csr_matrix(sum(table.T @ sparse.diags(part.weights) @ table for part, table in tables))
            for order, name in enumerate((unknown, f"{unknown}_t")):
                if name in problem.initial or order < problem.orders[unknown]:
                    level = state[order, block.start]
                    load = sum(t.T @ (p.weights * (self._start(name, k, p.sites) - level)) for p, t in tables)
                    state[order, block] += (
                        ties @ linalg.cg(mass, load, rtol=1e-13, M=sparse.diags(1 / mass.diagonal()))[0]
                    )
        return state

    def _start(self, name: str, k: int, sites: Sites) -> np.ndarray:
        """The values (n,) of the entry `name` of the initial state, which is unknown k or its speed."""
        problem = self.space.problem
        if name in problem.initial:
            return np.asarray(evaluate([problem.initial[name]], problem.state(sites.points))[0])
        if name == problem.unknowns[k]:
            return self.space.filled(sites, np.zeros(1))[:, 0, k]
        step = NUDGE * problem.duration
        return np.asarray(self.space.filled(sites, step * np.arange(3))[..., k] @ [-1.5, 2, -0.5] / step)

    def mean_weights(self, unknown: int) -> np.ndarray:
        """The weights of an unknown's entries in its mean over the domain."""
        weights = sum(part.tables[unknown][0].T @ part.weights for part in self._parts if not part.integral.on_facets)
        return np.asarray(weights / np.sum(weights))

    @cached_property
    def _kernels(self) -> Kernels | None:
        return Kernels(self.space) if self.space.problem.has_integrals else None

    @cached_property
    def _entries(self) -> list[tuple[int, int]]:
        """For each entry of a jet in space and time, the order in time and the entry of the jet in space."""
        return [*((0, entry) for entry in range(1 + self.space.problem.mesh.dim)), (1, 0), (2, 0)]

    @cached_property
    def _jets(self) -> list[tuple]:
        # No case can give an unknown a name with a prime.
        dim, unknowns = self.space.problem.mesh.dim, self.space.problem.unknowns
        return [(symbol(name), *gradient(name, dim), symbol(f"{name}'"), symbol(f"{name}''")) for name in unknowns]

    @cached_property
    def _parts(self) -> list[_Part]:
        problem, found = self.space.problem, []
        for material in problem.materials:
            factors = {
                k: (equation.acceleration * jet[-1] + equation.rate * jet[-2] - equation.source, *equation.flux)
                for k, (equation, jet) in enumerate(zip(material.equations, self._jets, strict=True))
            }
            found.append(Integral(material.cells, False, *differentiate(factors, self._jets)))
        found += [integral for integral in integrals(problem) if integral.on_facets]
        parts = []
        for integral in found:
            for rule, bases in patches(self.space, integral.entities, integral.on_facets):
                tables = {basis: basis.tables() for basis in set(bases)}
                normals = None if rule.normals is None else rule.normals[:, None]
                parts.append(_Part(integral, rule.sites, rule.weights, normals, [tables[b] for b in bases]))
        return parts

    def _factors(
        self, part: _Part, tangent: bool, state: np.ndarray, times: np.ndarray
    ) -> list[tuple[tuple[int, ...], tuple[int, ...], np.ndarray]]:
        """The block, the jets' entries and the weighted values (q, s) of each term."""
        terms = part.integral.tangent if tangent else part.integral.residual
        keys = [(block, entry) for block, entries in terms.items() for entry in entries]
        expressions = [terms[block][entry] for block, entry in keys]
        used = set().union(*(expression.free_symbols for expression in expressions))
        points = np.broadcast_to(part.sites.points[:, None], (len(part.sites), len(times), self.space.problem.mesh.dim))
        values = self.space.problem.state(points, time=times, normals=part.normals)
        for jet, tables, block in zip(self._jets, part.tables, self.space.blocks, strict=True):
            for variable, (order, entry) in zip(jet, self._entries, strict=True):
                if variable in used:
                    values[variable.name] = tables[entry] @ state[order, block]
        evaluated = evaluate(expressions, values)
        return [(*key, part.weights[:, None] * factor) for key, factor in zip(keys, evaluated, strict=True)]
