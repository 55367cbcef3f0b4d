"""Rounds of local probes: solve for the heads, estimate the error, and split the patches where the residual is."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from femsets.errors import SolverError
from femsets.mesh import Quadrature, Sites, cell_quadrature
from femsets.physics import Field, undivided
from femsets.training.local.field import LocalField
from femsets.training.local.layer import Layer, tanh_layer
from femsets.training.local.newton import Solution, solve_heads
from femsets.training.local.patches import Patches
from femsets.training.local.singular import SingularEdges
from femsets.training.local.space import Space
from femsets.training.local.terms import Terms
from femsets.training.model.field import NetworkField

_GAINS = 1.3, 4.0
"""Bounds on the factor by which a round is believed to divide the error. It is read from the indicators."""
_HALVING_GAIN = 3.0
"""Halving a patch is taken to leave each half with this many times less of the indicator. Empirical."""
_MOST_HALVINGS = 3
_SAMPLED_CELLS = 100_000
"""On a larger mesh, rounds are compared at one point of each cell."""


@dataclass(frozen=True, eq=False)
class Goal:
    """How accurate is accurate enough: the `tolerance` on the unknowns, over their spread."""

    tolerance: float = 0.01


@dataclass(eq=False)
class Adaptation:
    """The latest round's field, with its estimated error and what decides the next round."""

    shared: NetworkField
    goal: Goal
    sees_shared: bool
    """Whether the shared network's outputs are among each patch's features."""
    layer: Layer | None = None
    """In place of the default, for comparisons."""
    latest: LocalField | None = None
    rounds: list[dict[str, Any]] = field(default_factory=list)
    """For each round its `patches`, `weights`, matrix `entries`, `indicators` and estimated `errors`, by group."""
    cell_errors: dict[str, np.ndarray] | None = None
    """By group, the estimated RMS error in each cell over the spread."""
    priorities: np.ndarray | None = None
    """`(patches,)` each one's share of the error."""

    @property
    def error(self) -> float | None:
        """The estimated error over the spread in the worst group of unknowns. It takes two rounds to know."""
        return max(self.rounds[-1]["errors"].values(), default=None) if self.rounds else None

    def step(self, growth: float) -> None:
        """One round, on about `growth` times as many patches as the last. On SolverError nothing has changed."""
        problem = self.shared.problem
        if self.latest is None or self.priorities is None:
            patches = Patches.first(problem, undivided(problem))
        else:
            patches = self.latest.patches.split(problem, halvings(self.priorities, growth))
        layer = self.layer or tanh_layer(problem.mesh.dim)
        space = Space(problem, patches, self._edges, layer, self.shared if self.sees_shared else None)
        with np.errstate(all="ignore"):  # A trial step may leave an expression's domain, which the damping handles.
            self._conclude(space, self._solve(space))

    def _solve(self, space: Space) -> Solution:
        if space.problem.linear:
            return solve_heads(space, self._terms, None)
        roots = space.patches.subdivision.roots[space.cells.pieces]
        # Near enough for a guess: the piece's centre stands for the point in finding the earlier patch.
        centres = space.patches.subdivision.corners.mean(axis=1)[space.cells.pieces]
        earlier: Field = self.latest or self.shared
        values, gradients = earlier(Sites(roots, centres, space.cells.points))
        try:
            return solve_heads(space, self._terms, np.concatenate([values[..., None], gradients], axis=2))
        except SolverError:
            if self.latest:
                raise
            return solve_heads(space, self._terms, None)

    def _conclude(self, space: Space, solution: Solution) -> None:
        problem, coupling = self.shared.problem, solution.form.coupling
        heads = space.heads(solution.vector)
        heads[:, 0] += solution.levels
        inflows = np.zeros((len(problem.mesh.exterior), len(problem.unknowns)))
        found = LocalField(self.shared, space.patches, space.features, heads, inflows)

        values = found(self._sample.sites)[0]
        weights = self._sample.weights / self._sample.weights.sum()
        squares = weights @ (values - weights @ values) ** 2 + 1e-16 * (weights @ values) ** 2
        groups = problem.unknown_groups
        spreads = {group: float(np.sqrt(squares[members].sum())) or 1.0 for group, members in groups.items()}
        change = values - (self.latest(self._sample.sites)[0] if self.latest else weights @ values)

        # The dual problem weighs each patch's residual by its effect on the error, for which the last change stands.
        per_cell = change.reshape(len(problem.mesh.cells), -1, len(problem.unknowns)).mean(axis=1)
        load = np.zeros(solution.form.about.cells.shape)
        load[..., 0] = per_cell[space.patches.subdivision.roots[space.cells.pieces]]
        dual = solution.solver(space.tested(load)) if solution.symmetric else np.zeros_like(solution.vector)
        dual *= 1e-3 * np.linalg.norm(solution.vector) / (np.linalg.norm(dual) or 1)
        primal, nudge = space.states(solution.vector, dual)
        faces = space.uniform(solution.levels).faces + primal.faces
        jumps, nudged = coupling.jumps(faces), coupling.jumps(faces + nudge.faces)
        energies = coupling.indicators(jumps.value, jumps.flux)
        influence = np.sqrt(energies * coupling.indicators(nudged.value - jumps.value, nudged.flux - jumps.flux))
        if not (np.isfinite(energies).all() and np.isfinite(values).all()):
            raise SolverError("The local probes' solution is not finite.")

        roots = space.patches.subdivision.root_facets[space.faces.facets]
        outer = np.flatnonzero((roots >= 0) & (problem.mesh.facet_cells[roots, 1] < 0))
        rows = np.searchsorted(problem.mesh.exterior, roots[outer])
        np.add.at(inflows, rows, jumps.inflow[outer] * space.faces.weights[outer, None])

        indicators, errors, cell_errors, priorities = {}, {}, {}, np.zeros(len(space.patches))
        for group, members in groups.items():
            indicators[group] = float(energies[:, members].sum())
            if self.rounds:
                gain = np.clip(self.rounds[-1]["indicators"][group] / (indicators[group] or 1e-300), *_GAINS)
                moved = np.square(change[:, members]).sum(axis=1) / (spreads[group] * (gain - 1)) ** 2
                errors[group] = float(np.sqrt(weights @ moved))
                cell_errors[group] = np.sqrt(moved.reshape(len(problem.mesh.cells), -1).mean(axis=1))
            for part in (energies[:, members].sum(axis=1), influence[:, members].sum(axis=1)):
                priorities += (errors.get(group) or 1.0) * part / (part.sum() or 1)
        counts = {"patches": len(space.patches), "weights": len(solution.vector), "entries": solution.entries}
        self.rounds.append(counts | {"indicators": indicators, "errors": errors})
        self.latest, self.priorities, self.cell_errors = found, priorities, cell_errors or None

    @cached_property
    def _edges(self) -> SingularEdges:
        return SingularEdges.of(self.shared.problem)

    @cached_property
    def _terms(self) -> list[Terms]:
        return [Terms.of(self.shared.problem, material) for material in self.shared.problem.materials]

    @cached_property
    def _sample(self) -> Quadrature:
        mesh = self.shared.problem.mesh
        return cell_quadrature(mesh, 1 if len(mesh.cells) > _SAMPLED_CELLS else {1: 9, 2: 4, 3: 2}[mesh.dim])


def halvings(priorities: np.ndarray, growth: float) -> np.ndarray:
    """How often to halve each patch so that their number grows by `growth`, and the worst come out about equal."""
    steps = np.arange(_MOST_HALVINGS)
    order = np.argsort(-(priorities[:, None] / _HALVING_GAIN**steps).ravel(), kind="stable")
    added = np.cumsum(2 ** (order % _MOST_HALVINGS))
    taken = order[: np.searchsorted(added, (growth - 1) * len(priorities)) + 1]
    return np.bincount(taken // _MOST_HALVINGS, minlength=len(priorities))
