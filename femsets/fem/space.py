"""The degrees of freedom of a Problem on its mesh."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import sparse

from femsets.errors import SolverError
from femsets.fem.nodes import Nodes
from femsets.fem.ties import Ties
from femsets.mesh import Sites
from femsets.physics import Condition, Field, Problem, evaluate, gradient

Rows = TypeVar("Rows", np.ndarray, sparse.csr_matrix)


@dataclass(frozen=True, eq=False)
class Space:
    """Continuous Lagrange functions of `degree` 1 to 3 for each unknown, and of a degree less for a multiplier.

    A vector holds the unknowns one after another. `filled_by`, a Field over this problem's mesh, gives the values
    on open boundaries and the part of the initial state that is missing.
    """

    problem: Problem
    degree: int = 2
    filled_by: Field | None = None
    _nodes: dict[int, Nodes] = field(default_factory=dict, init=False)
    _transfers: dict[tuple[int, int], sparse.csr_matrix] = field(default_factory=dict, init=False)

    def with_degree(self, degree: int) -> "Space":
        """The space of another degree. It shares the numbering of the nodes, which is slow to find in a large mesh."""
        other = Space(self.problem, degree, self.filled_by)
        vars(other).update(_nodes=self._nodes, _transfers=self._transfers)
        return other

    def nodes(self, degree: int) -> Nodes:
        return self._nodes.setdefault(degree, Nodes(self.problem, degree))

    @property
    def stored(self) -> Nodes:
        """The nodes at which a solution holds all its unknowns. They are at least quadratic."""
        return self.nodes(max(self.degree, 2))

    @property
    def cell_nodes(self) -> np.ndarray:
        """The stored nodes (nc, nodes per cell) of each cell."""
        return self.stored.of_cells

    def transfer(self, source: int, target: int) -> sparse.csr_matrix:
        """The matrix that takes values at the nodes of one degree to those of another."""
        if (source, target) not in self._transfers:
            self._transfers[source, target] = (
                sparse.identity(self.count(source), format="csr")
                if source == target
                else self.nodes(source).interpolation(self.nodes(target).sites)
            )
        return self._transfers[source, target]

    @cached_property
    def degrees(self) -> tuple[int, ...]:
        """The degree of each unknown."""
        lower = max(self.degree - 1, 1)
        return tuple(lower if unknown in self.problem.multipliers else self.degree for unknown in self.problem.unknowns)

    def count(self, degree: int) -> int:
        """The number of nodes of that degree."""
        return self.nodes(degree).count

    @cached_property
    def blocks(self) -> tuple[slice, ...]:
        """Where each unknown lies in a vector."""
        ends = np.cumsum([0, *map(self.count, self.degrees)]).tolist()
        return tuple(map(slice, ends[:-1], ends[1:]))

    @property
    def dofs(self) -> int:
        return self.blocks[-1].stop

    @cached_property
    def groups(self) -> tuple[list[int], ...]:
        """The unknowns' indices, gathered into those that share a unit."""
        return tuple(self.problem.unknown_groups.values())

    def nodal(self, vector: np.ndarray) -> np.ndarray:
        """A vector's values (nodes, U) at the stored nodes."""
        parts = zip(self.blocks, self.degrees, strict=True)
        return np.stack([self.transfer(degree, self.stored.degree) @ vector[b] for b, degree in parts], axis=1)

    def vector(self, nodal: np.ndarray) -> np.ndarray:
        """The vector that interpolates values (nodes, U) at the stored nodes."""
        parts = enumerate(self.degrees)
        return np.concatenate([self.transfer(self.stored.degree, degree) @ nodal[:, k] for k, degree in parts])

    @cached_property
    def dirichlet(self) -> tuple[np.ndarray, np.ndarray]:
        """Which entries (dofs,) the Dirichlet values and the ties fix outright, and `dirichlet_at` t = 0."""
        fixed = np.diff(self._ties[0].indptr) == 0 if self.problem.pairs else self._dirichlet_nodes[1]
        return fixed, self.dirichlet_at(np.zeros(1))[:, 0]

    @property
    def free(self) -> np.ndarray:
        """Which entries (dofs,) are solved for: those that are neither given nor tied to others."""
        return self._ties[2].copy() if self.problem.pairs else ~self._dirichlet_nodes[1]

    def spread(self, free: np.ndarray) -> sparse.csr_matrix:
        """The matrix (dofs, n) that takes the `free` entries to a vector, in which the given ones are zero."""
        return (self._ties[0] if self.problem.pairs else sparse.identity(self.dofs, format="csr"))[:, free]

    def conformed(self, vectors: np.ndarray, given: np.ndarray | float = 0.0) -> np.ndarray:
        """Vectors (dofs, ...) with the same free entries, that meet the ties and values `given` by `dirichlet_at`."""
        if self.problem.pairs:
            return np.asarray(self._ties[0] @ vectors + given)
        return np.where(self._dirichlet_nodes[1].reshape(-1, *[1] * (vectors.ndim - 1)), given, vectors)

    def gathered(self, equations: Rows) -> Rows:
        """Residuals or a tangent (dofs, ...), with each tied row added to those of the entries that it follows."""
        return self._gather @ equations if self.problem.pairs else equations  # type: ignore[no-any-return]

    def averaged(self, nodal: np.ndarray) -> np.ndarray:
        """The values (nodes, ..., U) at the stored nodes that are nearest to these and meet the ties."""
        if not self.problem.pairs:
            return nodal
        found = np.empty_like(nodal)
        for ties in self._stored_ties:
            own = np.moveaxis(nodal[..., ties.members], -1, 0)
            means = ties.averaging @ own.reshape(len(ties.members) * len(nodal), -1)
            found[..., ties.members] = np.moveaxis(means.reshape(own.shape), 0, -1)
        return found

    def dirichlet_at(self, times: np.ndarray) -> np.ndarray:
        """The Dirichlet values (dofs, s) at times (s,), and what they add to tied entries. The rest are zero."""
        problem, values = self.problem, np.zeros((self.dofs, len(times)))
        for k in self._filled_unknowns:
            own = self.nodes(self.degrees[k])
            nodes = own.on(problem.open_facets)
            values[self.blocks[k].start + nodes] = self.filled(own.sites[nodes], times)[..., k]
        for condition, unknown, nodes in self._dirichlet_nodes[0]:
            own = self.nodes(self.degrees[problem.unknowns.index(unknown)])
            points = np.repeat(own.sites.points[nodes, None], len(times), axis=1)
            (prescribed,) = evaluate([condition.values[unknown]], problem.state(points, time=times))
            for node, time in np.argwhere(~np.isfinite(prescribed)):
                place = f"{points[node, 0].tolist()}{f' and t = {times[time]:g}' if problem.transient else ''}"
                raise SolverError(
                    f"The value of '{unknown}' on boundary '{condition.name}' is not finite at {place}. "
                    "Give an expression that is defined on the whole boundary, its corners included."
                )
            values[self.blocks[problem.unknowns.index(unknown)].start + nodes] = prescribed
        return np.asarray(self._ties[1] @ values) if problem.pairs else values

    def filled(self, sites: Sites, times: np.ndarray) -> np.ndarray:
        """The values (n, s, U) of `filled_by` at n sites and times (s,)."""
        assert self.filled_by is not None
        rows = np.repeat(np.arange(len(sites)), len(times))
        values = self.filled_by(sites[rows], np.tile(times, len(sites)) if self.problem.transient else None)[0]
        for row in rows[~np.isfinite(values).all(axis=1)][:1]:
            raise SolverError(
                f"The field that fills in unknown boundary and initial values is not finite at "
                f"{sites.points[row].tolist()}. Train the network again, or give those values."
            )
        return values.reshape(len(sites), len(times), -1)

    @cached_property
    def _filled_unknowns(self) -> list[int]:
        """The unknowns that take a value on an open boundary: those with a flux, or a gradient in some equation."""
        problem = self.problem
        if not len(problem.open_facets):
            return []
        terms = [term for material in problem.materials for e in material.equations for term in (*e.flux, e.source)]

        def spreads(k: int, name: str) -> bool:
            fluxes = any(part != 0 for material in problem.materials for part in material.equations[k].flux)
            return fluxes or any(term.has(*gradient(name, problem.mesh.dim)) for term in terms)

        return [k for k, name in enumerate(problem.unknowns) if name not in problem.multipliers and spreads(k, name)]

    @cached_property
    def _dirichlet_nodes(self) -> tuple[list[tuple[Condition, str, np.ndarray]], np.ndarray]:
        """Each (condition, unknown, nodes) with a Dirichlet value, and which entries (dofs,) have one."""
        fixed, imposed = np.zeros(self.dofs, dtype=bool), []
        for k in self._filled_unknowns:
            fixed[self.blocks[k].start + self.nodes(self.degrees[k]).on(self.problem.open_facets)] = True
        for k in map(self.problem.unknowns.index, self.problem.penalised):  # It is zero outside its own material.
            cells = np.concatenate([m.cells for m in self.problem.materials if m.equations[k].source != 0])
            nodes = self.nodes(self.degrees[k])
            fixed[self.blocks[k]] = ~np.isin(nodes.masters, nodes.masters[nodes.of_cells[cells]])
        for condition in self.problem.conditions:
            for unknown in condition.values:
                k = self.problem.unknowns.index(unknown)
                held = self.nodes(self.degrees[k]).on(condition.facets)
                imposed.append((condition, unknown, held))
                fixed[self.blocks[k].start + held] = True
        return imposed, fixed

    @cached_property
    def _stored_ties(self) -> list[Ties]:
        """One for each vector and each scalar, in the order of the unknowns."""
        groups = self.problem.unknown_groups.items()
        vectors = [members for group, members in groups if group in self.problem.vectors]
        scalars = [[k] for k in range(len(self.blocks)) if not any(k in members for members in vectors)]
        return [Ties(self.stored, members) for members in sorted(vectors + scalars)]

    @cached_property
    def _ties(self) -> tuple[sparse.csr_matrix, sparse.csr_matrix, np.ndarray]:
        """`Ties.matrices` for whole vectors."""
        parts = []
        for stored in self._stored_ties:
            nodes, members = self.nodes(self.degrees[stored.members[0]]), stored.members
            given = np.concatenate([self._dirichlet_nodes[1][self.blocks[k]] for k in members])
            parts.append((stored if nodes is stored.nodes else Ties(nodes, members)).matrices(given))
        order = np.argsort(np.r_[tuple(self.blocks[k] for ties in self._stored_ties for k in ties.members)])
        spreads, lifts, free = zip(*parts, strict=True)
        spread, lift = (sparse.block_diag(blocks, "csr")[order][:, order] for blocks in (spreads, lifts))
        spread.eliminate_zeros()
        return spread, lift, np.concatenate(free)[order]

    @cached_property
    def _gather(self) -> sparse.csr_matrix:
        return sparse.csr_matrix(self._ties[0].T + sparse.diags(1.0 * self.dirichlet[0]))
