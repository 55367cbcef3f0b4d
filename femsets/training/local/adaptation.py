"""Rounds of local probes: solve for the heads, estimate the error, and split the patches where the residual is."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from time import perf_counter
from typing import TypedDict

import numpy as np
import torch

from femsets.errors import SolverError
from femsets.mesh import Quadrature, Sites, cell_quadrature
from femsets.physics import Field, undivided
from femsets.training.local.field import LocalField
from femsets.training.local.indicators import Indicators
from femsets.training.local.layer import Layer, tanh_layer
from femsets.training.local.newton import Solution, solve_heads
from femsets.training.local.patches import Patches
from femsets.training.local.singular import SingularEdges
from femsets.training.local.space import Space
from femsets.training.local.terms import Terms
from femsets.training.model.field import NetworkField
from femsets.training.runtime.checkpoint import State

_GAINS = 1.3, 4.0
"""Bounds on the factor by which a round is believed to divide the error. It is read from the indicators."""
_HALVING_GAIN = 3.0
"""Halving a patch is taken to leave each half with this many times less of the indicator. Empirical."""
_MOST_HALVINGS = 3
_SAMPLED_CELLS = 50_000
"""On a larger mesh, rounds are compared at one point of each cell."""


class Round(TypedDict):
    patches: int
    weights: int
    entries: int
    """Of its matrix, as it was stored."""
    seconds: float
    indicators: dict[str, float]
    """By group of unknowns, the sum of the patches' indicators."""
    error: float | None
    """The estimated error over the spread, in the worst group. It takes two rounds to know."""


@dataclass(eq=False)
class Adaptation:
    """The latest round's field, and what decides the next round."""

    shared: NetworkField
    sees_shared: bool
    """Whether the shared network's outputs are among each patch's features."""
    layer: Layer | None = None
    """In place of the default, for comparisons."""
    latest: LocalField | None = None
    rounds: list[Round] = field(default_factory=list)
    priorities: np.ndarray | None = None
    """`(patches,)` each one's share of the error."""

    def step(self, growth: float) -> None:
        """One round, on about `growth` times as many patches as the last. On SolverError nothing has changed."""
        problem, began = self.shared.problem, perf_counter()
        if self.latest is None or self.priorities is None:
            patches = Patches.first(problem, undivided(problem))
        else:
            patches = self.latest.patches.split(problem, halvings(self.priorities, growth))
        layer = self.layer or tanh_layer(problem.mesh.dim)
        space = Space(problem, patches, self._edges, layer, self.shared if self.sees_shared else None)
        with np.errstate(all="ignore"):  # A trial step may leave an expression's domain, which the damping handles.
            self._conclude(space, self._solve(space), began)

    def distance(self, other: Field) -> float:
        """The RMS difference of a field from the latest round's, over the spread, in the worst group of unknowns."""
        assert self.latest
        values = self.latest(self._sample.sites)[0]
        squares = self._relative_squares(other(self._sample.sites)[0] - values, values)
        return float(np.sqrt(np.max([self._shares @ each for each in squares.values()])))

    def state(self) -> State:
        """What `restore` needs, beside the shared network."""
        assert self.latest
        arrays = self.latest.arrays() | {"priorities": np.asarray(self.priorities)}
        return {"rounds": self.rounds, "arrays": {name: torch.tensor(array) for name, array in arrays.items()}}

    def restore(self, state: State) -> None:
        arrays = {name: tensor.cpu().numpy() for name, tensor in state["arrays"].items()}
        self.latest = LocalField.from_arrays(self.shared, arrays)
        self.rounds, self.priorities = state["rounds"], arrays["priorities"]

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

    def _conclude(self, space: Space, solution: Solution, began: float) -> None:
        """Make the solution the latest round's, with its estimated error."""
        problem = self.shared.problem
        cells, heads = len(problem.mesh.cells), space.heads(solution.vector)
        heads[:, 0] += solution.levels
        found = LocalField(self.shared, space.patches, space.features, heads, np.empty(0))
        values = found(self._sample.sites)[0]
        change = values - (self.latest(self._sample.sites)[0] if self.latest else self._shares @ values)
        indicators = Indicators.of(space, solution, change.reshape(cells, -1, change.shape[1]).mean(axis=1))
        if not (np.isfinite(indicators.energies).all() and np.isfinite(values).all()):
            raise SolverError("The local probes' solution is not finite.")

        sums, errors, cell_errors, priorities = {}, {}, {}, np.zeros(len(space.patches))
        for group, squares in self._relative_squares(change, values).items():
            members = problem.unknown_groups[group]
            sums[group] = float(indicators.energies[:, members].sum())
            if self.rounds:
                # If each round divides the error by `gain`, what is left is the last change over gain − 1.
                gain = np.clip(self.rounds[-1]["indicators"][group] / (sums[group] or 1e-300), *_GAINS)
                errors[group] = float(np.sqrt(self._shares @ squares) / (gain - 1))
                cell_errors[group] = np.sqrt(squares.reshape(cells, -1).mean(axis=1)) / (gain - 1)
            for part in (indicators.energies[:, members].sum(axis=1), indicators.influence[:, members].sum(axis=1)):
                priorities += (errors.get(group) or 1.0) * part / (part.sum() or 1)
        self.latest = replace(found, inflows=indicators.inflows, errors=errors, cell_errors=cell_errors)
        self.priorities = priorities
        self.rounds.append(
            Round(
                patches=len(space.patches),
                weights=len(solution.vector),
                entries=solution.entries,
                seconds=perf_counter() - began,
                indicators=sums,
                error=max(errors.values(), default=None),
            )
        )

    def _relative_squares(self, change: np.ndarray, values: np.ndarray) -> dict[str, np.ndarray]:
        """By group, `(n,)` the squared `change` over the variance of the `values`. Both are at the sample."""
        means = self._shares @ values
        variances = self._shares @ (values - means) ** 2 + 1e-12 * means**2
        return {
            group: np.square(change[:, members]).sum(axis=1) / (variances[members].sum() or 1.0)
            for group, members in self.shared.problem.unknown_groups.items()
        }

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

    @cached_property
    def _shares(self) -> np.ndarray:
        return np.asarray(self._sample.weights / self._sample.weights.sum())


def halvings(priorities: np.ndarray, growth: float) -> np.ndarray:
    """How often to halve each patch so that their number grows by `growth`, and the worst come out about equal."""
    steps = np.arange(_MOST_HALVINGS)
    order = np.argsort(-(priorities[:, None] / _HALVING_GAIN**steps).ravel(), kind="stable")
    added = np.cumsum(2 ** (order % _MOST_HALVINGS))
    taken = order[: np.searchsorted(added, (growth - 1) * len(priorities)) + 1]
    return np.bincount(taken // _MOST_HALVINGS, minlength=len(priorities))
