"""A solution in time on one Space: its compression while it is computed, and its measures over space and time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femsets.fem.field import FemField
from femsets.fem.history import Motion, instants, shares
from femsets.fem.indicators import Indicators, indicators
from femsets.fem.magnitudes import NEGLIGIBLE, denominator, fallback_sizes
from femsets.fem.space import Space
from femsets.mesh import Subdivision

GRAM_ROUNDING = 1e-7  # of the largest singular value: smaller ones are lost in a Gram matrix
WAITING_ENTRIES, WAITING = 2e7, (12, 150)  # values that wait for compression, and the least and most instants
COMBINATIONS = 5  # of the modes, that stand for all instants in the indicators
SETTLED = 1e-3  # of its largest distance from the final state: a solution within this has settled


def node_shares(space: Space) -> np.ndarray:
    """Positive weights (stored nodes,) for a mean over the domain, which is ample for an estimate."""
    mesh, count = space.problem.mesh, space.cell_nodes.shape[1]
    return np.bincount(space.cell_nodes.ravel(), np.repeat(mesh.measures / (mesh.measure * count), count))


def by_group(space: Space, squares: np.ndarray) -> np.ndarray:
    """The roots (groups,) of the sums of each group's squares (U,)."""
    return np.sqrt([max(squares[group].sum(), 0) for group in space.groups])


class Recorder:
    """Takes values (nodes, U) instant by instant, and keeps the leading singular vectors of all so far.

    They are those of the departures from the latest values, so a state that has settled is held exactly.
    The root mean square of what is dropped is about `dropped` (groups,), or rounding where that is zero.
    """

    def __init__(self, space: Space, dropped: np.ndarray) -> None:
        self.space, self.dropped = space, dropped
        self.latest, self.amplitudes, self.modes = np.zeros(0), np.zeros((0, 0)), np.zeros(0)
        self._waiting: list[np.ndarray] = []

    def add(self, nodal: np.ndarray) -> None:
        self._waiting.append(nodal)
        if len(self._waiting) >= max(np.clip(WAITING_ENTRIES / nodal.size, *WAITING), len(self.modes) / 2):
            self._compress()

    def finished(self, knots: np.ndarray) -> tuple[np.ndarray, Motion]:
        """The last values, and the departures from them."""
        if self._waiting:
            self._compress()
        # Single precision suffices for modes of unit size, whatever the units.
        sizes = np.abs(self.modes).max(axis=(1, 2), initial=0)
        modes = np.ascontiguousarray(self.modes / sizes[:, None, None], dtype=np.float32)
        return self.latest, Motion(knots, self.amplitudes * sizes, modes)

    def _compress(self) -> None:
        (earlier, rank), count, latest = self.amplitudes.shape, len(self._waiting), self._waiting[-1]
        rows = np.stack([*self.modes, self.latest if earlier else latest, *self._waiting])
        rows[rank:] -= latest
        self.latest, self._waiting = latest, []
        coefficients = np.zeros((earlier + count, len(rows)))
        coefficients[:earlier, :rank], coefficients[:earlier, rank] = self.amplitudes, 1
        coefficients[earlier:, rank + 1 :] = np.eye(count)
        orthonormal, triangle = np.linalg.qr(coefficients)
        gram = np.zeros((len(triangle),) * 2)
        for group, dropped in zip(self.space.groups, self.dropped, strict=True):
            flat = (rows if len(self.space.groups) == 1 else rows[..., group]).reshape(len(rows), -1)
            own = triangle @ (flat @ flat.T) @ triangle.T
            gram += own / max(dropped**2 * len(latest), GRAM_ROUNDING**2 * np.trace(own), 1e-300)
        energies, vectors = np.linalg.eigh(gram)
        kept = vectors[:, energies > 1]
        self.amplitudes, self.modes = orthonormal @ kept, np.tensordot(kept.T @ triangle, rows, 1)
        self.amplitudes[-1] = 0


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A solution on a `space` over the `pieces` of a mesh: its `final` values (nodes, U) and its `motion`."""

    pieces: Subdivision
    space: Space
    final: np.ndarray
    motion: Motion
    step_errors: np.ndarray
    """(groups,) the root mean square over space and time of the steps' own errors, without their accumulation."""
    work: float
    """A count that is about the microseconds that it took."""

    @cached_property
    def field(self) -> FemField:
        pieces = None if self.pieces.mesh is self.pieces.coarse else self.pieces
        return FemField(self.pieces.coarse, 0, self.space.cell_nodes, self.final, self.motion, pieces)

    @cached_property
    def spreads(self) -> np.ndarray:
        """What each group's errors are divided by (groups,): as a rule its spread over space and time."""
        space, weights, (mean, modes) = self.space, node_shares(self.space), self._principal
        levels = weights @ mean
        spreads = by_group(space, weights @ np.square(mean - levels) + np.einsum("rnu,rnu,n->u", modes, modes, weights))
        own = FemField(space.problem.mesh, 0, space.cell_nodes, self.final, self.motion)
        fallbacks = fallback_sizes(space.problem, own)
        sizes, peaks = by_group(space, levels**2), self._departures.max(axis=0)
        usual = [denominator(spread, size) for spread, size in zip(spreads, sizes, strict=True)]
        # A start that is too brief to show in a mean over time does not make a solution constant.
        spreads = np.where(peaks > NEGLIGIBLE * sizes, np.maximum(spreads, GRAM_ROUNDING * peaks), usual)
        return np.array([fallbacks.get(*each) for each in zip(space.problem.unknown_groups, spreads, strict=True)])

    @property
    def step_error(self) -> float:
        """The largest of the `step_errors` over its spread."""
        return float((self.step_errors / self.spreads).max())

    @cached_property
    def indicators(self) -> Indicators:
        """Their mean over time. They are quadratic, so it is the sum of the mean's and the principal modes'."""
        mean, modes = self._principal
        levels, total = node_shares(self.space) @ mean, indicators(self.space, mean)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], len(modes))
        for first in range(min(COMBINATIONS, len(modes))):
            some = slice(first, None, COMBINATIONS)
            total += indicators(self.space, levels + np.tensordot(signs[some], modes[some], 1))
        return total

    @cached_property
    def settling_time(self) -> float:
        """The time after which the solution hardly changes. The end, if it never changes at all."""
        space, peaks, times = self.space, self._departures.max(axis=0), instants(self.motion.knots)
        changing = peaks > NEGLIGIBLE * by_group(space, node_shares(space) @ np.square(self.final))
        changing &= [space.problem.unknowns[group[0]] not in space.problem.multipliers for group in space.groups]
        unsettled = (self._departures > SETTLED * peaks)[:, changing].any(axis=1)
        return float(times[np.flatnonzero(unsettled)[-1] + 1] if unsettled.any() else times[-1])

    def distances(self, coarse: "Trajectory") -> np.ndarray:
        """The root mean square difference (groups,) from a solution on the same or fewer pieces, over the spreads."""
        sites = self.space.stored.sites
        if coarse.pieces is not self.pieces:
            sites = coarse.pieces.descend(self.pieces.ascend(sites))
        lift, roots = coarse.space.stored.interpolation(sites), np.sqrt(node_shares(self.space))
        knots = np.union1d(self.motion.knots, coarse.motion.knots)
        times = instants(knots)
        amplitudes = np.column_stack([np.ones(len(times)), self.motion.weights(times), -coarse.motion.weights(times)])
        triangle = np.linalg.qr(amplitudes * np.sqrt(shares(knots))[:, None], mode="r")
        squares = np.zeros(self.final.shape[1])
        for k in range(len(squares)):
            others = (lift @ coarse.motion.modes[..., k].T.astype(float)).T
            rows = np.vstack([self.final[:, k] - lift @ coarse.final[:, k], self.motion.modes[..., k], others])
            squares[k] = np.square(triangle @ rows * roots).sum()
        return np.asarray(by_group(self.space, squares) / self.spreads)

    @cached_property
    def _departures(self) -> np.ndarray:
        """(instants, groups) the root mean square distance from the final state."""
        amplitudes, roots, squares = self.motion.amplitudes, np.sqrt(node_shares(self.space)), []
        for modes in np.moveaxis(self.motion.modes, 2, 0):
            weighted = modes * roots
            squares.append(np.einsum("tr,tr->t", amplitudes @ (weighted @ weighted.T), amplitudes))
        return np.array([by_group(self.space, each) for each in np.transpose(squares)])

    @property
    def _principal(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean over time (nodes, U), and modes (r, nodes, U) whose squares sum to the variance over time."""
        weights, amplitudes, modes = shares(self.motion.knots), self.motion.amplitudes, self.motion.modes
        means = weights @ amplitudes
        _, sizes, directions = np.linalg.svd((amplitudes - means) * np.sqrt(weights)[:, None], full_matrices=False)
        return self.final + np.tensordot(means, modes, 1), np.tensordot(sizes[:, None] * directions, modes, 1)
