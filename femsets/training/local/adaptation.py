"""Rounds of local probes: solve for the heads, estimate the error, and split the patches where the residual is."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from time import perf_counter
from typing import NotRequired, TypedDict

import numpy as np
import torch

from femsets.errors import SolverError
from femsets.mesh import Sites, Subdivision
from femsets.physics import Field, breakpoints, resolved
from femsets.training.local.field import LocalField, RangedField, SteadyField, TransientField
from femsets.training.local.indicators import Indicators
from femsets.training.local.layer import DEGREES, Layer, Polynomials, tanh_layer
from femsets.training.local.marching.solving import march_heads
from femsets.training.local.newton import Solution, solve_heads
from femsets.training.local.patches import Patches
from femsets.training.local.ranged.designs import Designs
from femsets.training.local.ranged.solving import cover
from femsets.training.local.sample import Difference, Sample
from femsets.training.local.singular import SingularEdges
from femsets.training.local.space import Space
from femsets.training.local.terms import Terms
from femsets.training.model.field import NetworkField
from femsets.training.runtime.checkpoint import State

GAINS = 1.3, 4.0
"""Bounds on the factor by which a round is believed to divide the error. It is read from the indicators."""
_HALVING_GAIN = 3.0
"""Halving a patch is taken to leave each half with this many times less of the indicator. Empirical."""
_MOST_HALVINGS = 3
_STEP_TOLERANCES = 1e-8, 1e-3
"""Bounds on the error of a step in time, over the spread. The first round has the loosest."""
_STEP_SHARE = 0.03
"""That error is this share of the last round's estimate, so that the steps stay ahead of the patches."""
_FIT_TOLERANCES = 1e-7, 3e-4
"""Likewise, bounds on the error of the amplitudes over ranges."""
_MORE_DESIGNS = 1.5
"""The designs that they are fitted to grow by this factor after each round whose error was largely theirs."""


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
    spreads: NotRequired[list[float]]
    """In a transient, the standard deviation of each group over space and time."""
    work: NotRequired[int]
    """In time or over ranges, the entries of a steady round that would take about as long."""
    fit: NotRequired[float]
    """Over ranges, the part of the error that is the amplitudes'."""
    solves: NotRequired[int]
    """Over ranges, the designs that were solved whole, for want of a basis."""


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

    def step(self, growth: float, seconds: float = inf) -> None:
        """One round, on about `growth` times as many patches as the last.

        In time or over ranges it raises Overrun after `seconds`. On that and SolverError nothing has changed.
        """
        problem, began = self.shared.problem, perf_counter()
        if self.latest is None or self.priorities is None:
            patches = Patches.first(problem, self._start)
        else:
            patches = self.latest.patches.split(problem, halvings(self.priorities, growth))
        layer, sees_shared = self.layer or self._default_layer, self.sees_shared and not problem.ranges
        space = Space(problem, patches, self._edges, layer, self.shared if sees_shared else None)
        with np.errstate(all="ignore"):  # A trial step may leave an expression's domain, which the damping handles.
            if problem.ranges:
                self._cover(space, began, lambda: began + seconds - perf_counter())
                return
            if problem.transient:
                outcome = self._marched(space, lambda: began + seconds - perf_counter())
            else:
                outcome = self._steady(space)
            self._conclude(outcome, began)

    @property
    def narrow(self) -> bool:
        """Whether some load is too narrow or too brief for the points of the shared network to be sure of it."""
        return len(self._start.cells) > len(self.shared.problem.mesh.cells) or len(self._breakpoints) > 2

    def distance(self, other: Field) -> float:
        """The RMS difference of a field from the latest round's, over the spread, in the worst group of unknowns."""
        assert self.latest
        sample = Sample.of(self.latest)
        squares, variances = sample.distances(other), sample.difference(None).variances
        groups = self.shared.problem.unknown_groups.values()
        return float(np.sqrt(np.max([squares[members].sum() / (variances[members].sum() or 1) for members in groups])))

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

    def _steady(self, space: Space) -> "Outcome":
        solution = self._solve(space)
        heads = space.heads(solution.vector)
        heads[:, 0] += solution.levels
        found = SteadyField(self.shared, space.patches, space.features, heads, np.empty(0))
        sample = Sample.of(found)
        difference = sample.difference(self.latest)
        indicators = Indicators.of(space, solution, sample.by_cell(difference.change))
        return Outcome(
            replace(sample, field=replace(found, inflows=indicators.inflows)),
            difference,
            indicators.energies,
            indicators.influence,
            np.zeros(len(space.problem.unknown_groups)),
            weights=len(solution.vector),
            entries=solution.entries,
        )

    def _marched(self, space: Space, seconds_left: Callable[[], float]) -> "Outcome":
        least = min((each["error"] for each in self.rounds if each["error"] is not None), default=inf)
        tolerance = float(np.clip(_STEP_SHARE * least, *_STEP_TOLERANCES)) / (3 if len(self.rounds) == 1 else 1)
        spreads = np.array(self.rounds[-1]["spreads"]) if self.rounds else None
        found = march_heads(space, self._terms, self._breakpoints, tolerance, spreads, seconds_left)
        sample = Sample.of(TransientField(self.shared, space.patches, space.features, found.heads, found.history))
        difference = sample.difference(self.latest)
        return Outcome(
            sample, difference, found.energies, found.influence, found.errors, found.weights, found.entries, found.work
        )

    def _cover(self, space: Space, began: float, seconds_left: Callable[[], float]) -> None:
        """A round over ranges. Its error is that of the worst design among those that the patches are adapted to."""
        assert self.latest is None or isinstance(self.latest, RangedField)
        last, groups = self.rounds[-1] if self.rounds else None, space.problem.unknown_groups
        error = (last["error"] if last else None) or inf
        effort = _MORE_DESIGNS ** sum(2 * each["fit"] > (each["error"] or inf) for each in self.rounds)
        tolerance = float(np.clip(_STEP_SHARE * error, *_FIT_TOLERANCES))
        found = cover(Designs(space, self._terms), self.shared, self.latest, tolerance, effort, seconds_left)
        # The middle design is the first, and the only one that every round is sure to have.
        sums = {name: float(found.indicators[0].energies[:, members].sum()) for name, members in groups.items()}
        before = last["indicators"] if last else {}
        gains = {name: float(np.clip(each / (sums[name] or 1e-300), *GAINS)) for name, each in before.items()}
        self.latest, errors, self.priorities = found.estimated(gains or None)
        self.rounds.append(
            Round(
                patches=len(space.patches),
                weights=int(space.starts[-1]),
                entries=found.entries,
                seconds=perf_counter() - began,
                indicators=sums,
                error=float(errors.max()) if last else None,
                work=found.entries * max(found.solves, len(space.problem.ranges) + 2),
                fit=float(found.field.estimates.fit_errors.max()),
                solves=found.solves,
            )
        )

    def _conclude(self, outcome: "Outcome", began: float) -> None:
        """Make the outcome the latest round's, with its estimated error."""
        sample, difference, patches = outcome.sample, outcome.difference, len(outcome.energies)
        if not (np.isfinite(outcome.energies).all() and np.isfinite(difference.squares).all()):
            raise SolverError("The local probes' solution is not finite.")

        sums, errors, cell_errors, spreads, priorities = {}, {}, {}, [], np.zeros(patches)
        for (group, members), in_time in zip(self.shared.problem.unknown_groups.items(), outcome.in_time, strict=True):
            parts = [part[:, members].sum(axis=1) for part in (outcome.energies, outcome.influence)]
            sums[group], variance = float(parts[0].sum() or parts[1].sum()), difference.variances[members].sum()
            spreads.append(float(np.sqrt(variance)))
            if self.rounds:
                # If each round divides the error by `gain`, what is left is the last change over gain − 1.
                gain = np.clip(self.rounds[-1]["indicators"][group] / (sums[group] or 1e-300), *GAINS)
                squares = difference.squares[:, members].sum(axis=1) / (gain - 1) ** 2 + in_time**2
                squares /= variance or 1.0
                errors[group] = float(np.sqrt(sample.shares @ squares))
                cell_errors[group] = np.sqrt(sample.by_cell(squares[:, None])[:, 0])
            priorities += (errors.get(group) or 1.0) * sum(part / (part.sum() or 1) for part in parts)
        self.latest, self.priorities = replace(sample.field, errors=errors, cell_errors=cell_errors), priorities
        self.rounds.append(
            Round(
                patches=patches,
                weights=outcome.weights,
                entries=outcome.entries,
                seconds=perf_counter() - began,
                indicators=sums,
                error=max(errors.values(), default=None),
            )
        )
        if outcome.work:
            self.rounds[-1] |= {"spreads": spreads, "work": outcome.work}

    @cached_property
    def _default_layer(self) -> Layer:
        """Few combinations of tanh units keep a volume exactly, so in rubber they would spoil the mean stress."""
        problem = self.shared.problem
        dim, places = problem.mesh.dim, (problem.mesh.centroids[material.cells] for material in problem.materials)
        rubber = any(
            term.nearly_incompressible(each[:: 1 + len(each) // 1000])
            for term, each in zip(self._terms, places, strict=True)
        )
        return Polynomials(dim, DEGREES[dim]) if rubber else tanh_layer(dim)

    @cached_property
    def _start(self) -> Subdivision:
        return resolved(self.shared.problem)

    @cached_property
    def _breakpoints(self) -> np.ndarray:
        return breakpoints(self.shared.problem) if self.shared.problem.transient else np.empty(0)

    @cached_property
    def _edges(self) -> SingularEdges:
        return SingularEdges.of(self.shared.problem)

    @cached_property
    def _terms(self) -> list[Terms]:
        return [Terms.of(self.shared.problem, material) for material in self.shared.problem.materials]


@dataclass(frozen=True, eq=False)
class Outcome:
    """A round's solution, which is the field of its `sample`, and its `difference` from the round before."""

    sample: Sample
    difference: Difference
    energies: np.ndarray
    influence: np.ndarray
    """Both are indicators, `(patches, unknowns)`."""
    in_time: np.ndarray
    """`(groups,)` the RMS error of the steps in time."""
    weights: int
    entries: int
    work: int = 0


def halvings(priorities: np.ndarray, growth: float) -> np.ndarray:
    """How often to halve each patch so that their number grows by `growth`, and the worst come out about equal."""
    steps = np.arange(_MOST_HALVINGS)
    order = np.argsort(-(priorities[:, None] / _HALVING_GAIN**steps).ravel(), kind="stable")
    added = np.cumsum(2 ** (order % _MOST_HALVINGS))
    taken = order[: np.searchsorted(added, (growth - 1) * len(priorities)) + 1]
    return np.bincount(taken // _MOST_HALVINGS, minlength=len(priorities))
