"""The degrees of freedom of a Problem on its mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from femsets.errors import SolverError
from femsets.mesh import Sites
from femsets.mesh.simplex import quadratic_nodes, reference_nodes, to_barycentric
from femsets.physics import Condition, Field, Problem, evaluate, gradient


@dataclass(frozen=True, eq=False)
class Space:
    """Continuous Lagrange functions of `degree` 1 or 2 for each unknown, and of degree 1 for a multiplier.

    Nodes are the mesh's vertices followed by its edge midpoints, so the P1 nodes are the first of the P2 nodes.
    A vector holds the unknowns one after another. `filled_by`, a Field over this problem's mesh, gives the values
    on open boundaries and the part of the initial state that is missing.
    """

    problem: Problem
    degree: int = 2
    filled_by: Field | None = None

    def with_degree(self, degree: int) -> "Space":
        """The space of another degree. It shares the numbering of the nodes, which is slow to find in a large mesh."""
        other = Space(self.problem, degree, self.filled_by)
        vars(other).update(_numbering=self._numbering)
        return other

    @cached_property
    def _numbering(self) -> tuple[np.ndarray, np.ndarray]:
        """`cell_nodes`, and the vertices (edges, 2) of each edge."""
        mesh = self.problem.mesh
        nodes, ends, _ = quadratic_nodes(mesh.cells, len(mesh.points))
        return nodes.astype(np.int32), ends

    @property
    def cell_nodes(self) -> np.ndarray:
        """The P2 nodes (nc, nodes per cell) of each cell."""
        return self._numbering[0]

    @cached_property
    def node_sites(self) -> tuple[np.ndarray, np.ndarray]:
        """For each P2 node, a cell (nodes,) that has it and its reference coordinates (nodes, d) there."""
        position = np.empty(self.embedding.shape[0], dtype=np.int64)
        position[self.cell_nodes.ravel()] = np.arange(self.cell_nodes.size)
        cells, local = np.divmod(position, self.cell_nodes.shape[1])
        return cells, reference_nodes(self.problem.mesh.dim)[local]

    @cached_property
    def node_points(self) -> np.ndarray:
        """Physical coordinates (nodes, d) of the P2 nodes."""
        return self.problem.mesh.map(*self.node_sites)

    @cached_property
    def embedding(self) -> sparse.csr_matrix:
        """The matrix (nodes, vertices) that writes a P1 function in the P2 basis."""
        edges, vertices = self._numbering[1], len(self.problem.mesh.points)
        halves = (np.full(edges.size, 0.5), edges.ravel(), np.arange(0, edges.size + 1, 2))
        return sparse.vstack([sparse.identity(vertices), sparse.csr_matrix(halves, (len(edges), vertices))], "csr")

    @cached_property
    def degrees(self) -> tuple[int, ...]:
        """The degree of each unknown."""
        return tuple(1 if unknown in self.problem.multipliers else self.degree for unknown in self.problem.unknowns)

    def count(self, degree: int) -> int:
        """The number of nodes of that degree."""
        return self.embedding.shape[2 - degree]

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
        """A vector's values (nodes, U) at the P2 nodes."""
        parts = zip(self.blocks, self.degrees, strict=True)
        return np.stack([vector[b] if degree == 2 else self.embedding @ vector[b] for b, degree in parts], axis=1)

    def vector(self, nodal: np.ndarray) -> np.ndarray:
        """The vector that interpolates values (nodes, U) at the P2 nodes."""
        return np.concatenate([nodal[: self.count(degree), k] for k, degree in enumerate(self.degrees)])

    def facet_nodes(self, facets: np.ndarray) -> np.ndarray:
        """The distinct P2 nodes on some facets."""
        mesh = self.problem.mesh
        on_side = to_barycentric(reference_nodes(mesh.dim)).T == 0
        return np.unique(self.cell_nodes[mesh.facet_cells[facets, 0]][on_side[mesh.facet_sides[facets, 0]]])

    @cached_property
    def periodic_node_masters(self) -> np.ndarray:
        """`(nodes,)` each P2 node's master: the first of the nodes that periodic pairs tie it to, or itself."""
        count = self.count(2)
        links = [np.empty((2, 0), dtype=int)]
        for pair in self.problem.periodic:
            here, there = self.facet_nodes(pair.facets), self.facet_nodes(pair.partners)
            links.append(
                np.stack([here, there[KDTree(self.node_points[there]).query(self.node_points[here] + pair.shift)[1]]])
            )
        first, second = np.hstack(links)
        graph = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
        labels = connected_components(graph, directed=False)[1]
        return np.asarray(np.unique(labels, return_index=True)[1][labels])

    @cached_property
    def periodic_masters(self) -> np.ndarray:
        """`(dofs,)` the entry of a vector that each entry must equal: itself, unless a periodic pair ties it."""
        return np.concatenate([b.start + self.periodic_node_masters[: b.stop - b.start] for b in self.blocks])

    @cached_property
    def vertex_shares(self) -> np.ndarray:
        """The share (vertices,) of the domain around each vertex, with a tied vertex's added to its master's."""
        mesh = self.problem.mesh
        shares = np.repeat(mesh.measures / (mesh.measure * (mesh.dim + 1)), mesh.dim + 1)
        return np.bincount(self.periodic_node_masters[mesh.cells].ravel(), shares, len(mesh.points))

    @cached_property
    def dirichlet(self) -> tuple[np.ndarray, np.ndarray]:
        """Which entries (dofs,) of a vector have a Dirichlet value, and the values (dofs,) at t = 0, else zero."""
        return self._dirichlet_nodes[1] >= 0, self.dirichlet_at(np.zeros(1))[:, 0]

    def dirichlet_at(self, times: np.ndarray) -> np.ndarray:
        """The Dirichlet values (dofs, s) at times (s,), zero where there is none."""
        problem, values = self.problem, np.zeros((self.dofs, len(times)))
        if len(nodes := self._open_nodes):
            filled = self.filled(self.problem.mesh.sites(*(part[nodes] for part in self.node_sites)), times)
            for k in self._filled_unknowns:
                own = nodes < self.count(self.degrees[k])
                values[self.blocks[k].start + nodes[own]] = filled[own, :, k]
        for condition, unknown, nodes in self._dirichlet_nodes[0]:
            points = np.repeat(self.node_points[nodes, None], len(times), axis=1)
            (prescribed,) = evaluate([condition.values[unknown]], problem.state(points, time=times))
            for node, time in np.argwhere(~np.isfinite(prescribed)):
                place = f"{points[node, 0].tolist()}{f' and t = {times[time]:g}' if problem.transient else ''}"
                raise SolverError(
                    f"The value of '{unknown}' on boundary '{condition.name}' is not finite at {place}. "
                    "Give an expression that is defined on the whole boundary, its corners included."
                )
            values[self.blocks[problem.unknowns.index(unknown)].start + nodes] = prescribed
        sources = self._dirichlet_nodes[1]
        values[sources >= 0] = values[sources[sources >= 0]]
        return values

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
    def _open_nodes(self) -> np.ndarray:
        return self.facet_nodes(self.problem.open_facets)

    @cached_property
    def _filled_unknowns(self) -> list[int]:
        """The unknowns that take a value on an open boundary: those with a flux, or a gradient in some equation."""
        problem = self.problem
        terms = [term for material in problem.materials for e in material.equations for term in (*e.flux, e.source)]

        def spreads(k: int, name: str) -> bool:
            fluxes = any(part != 0 for material in problem.materials for part in material.equations[k].flux)
            return fluxes or any(term.has(*gradient(name, problem.mesh.dim)) for term in terms)

        return [k for k, name in enumerate(problem.unknowns) if name not in problem.multipliers and spreads(k, name)]

    @cached_property
    def _dirichlet_nodes(self) -> tuple[list[tuple[Condition, str, np.ndarray]], np.ndarray]:
        """Each (condition, unknown, nodes) with a Dirichlet value, and the source (dofs,) of each entry's value.

        The source is the entry itself or a periodic partner, and -1 for an entry with no Dirichlet value.
        """
        fixed, imposed = np.zeros(self.dofs, dtype=bool), []
        for k in self._filled_unknowns if len(self._open_nodes) else ():
            fixed[self.blocks[k].start + self._open_nodes[self._open_nodes < self.count(self.degrees[k])]] = True
        for condition in self.problem.conditions:
            for unknown in condition.values:
                k = self.problem.unknowns.index(unknown)
                nodes = self.facet_nodes(condition.facets)
                nodes = nodes[nodes < self.count(self.degrees[k])]
                imposed.append((condition, unknown, nodes))
                fixed[self.blocks[k].start + nodes] = True
        # A Dirichlet value on one side of a periodic pair holds on the other too.
        sources = np.full(self.dofs, -1)
        sources[self.periodic_masters[fixed]] = np.flatnonzero(fixed)
        return imposed, np.where(fixed, np.arange(self.dofs), sources[self.periodic_masters])
