"""Functions of time that are cubic on each step, held by their values at t = 0 and at each step's Radau points."""

from dataclasses import dataclass

import numpy as np

# The collocation points of the Radau IIA method on [0, 1], and the weights of their quadrature rule.
POINTS = np.array([4 - 6**0.5, 4 + 6**0.5, 10]) / 10
WEIGHTS = np.array([16 - 6**0.5, 16 + 6**0.5, 4]) / 36
# Row k holds the coefficients of s^k in the four Lagrange polynomials on 0 and POINTS.
LAGRANGE = np.linalg.inv(np.vander(np.r_[0, POINTS], increasing=True))

GATHERED = 4_000_000  # entries of the modes that are gathered at a time


def instants(knots: np.ndarray) -> np.ndarray:
    """The times (3 steps + 1,) at which values are held, for steps between knots (steps + 1,)."""
    return np.r_[knots[0], (knots[:-1, None] + np.diff(knots)[:, None] * POINTS).ravel()]


def shares(knots: np.ndarray) -> np.ndarray:
    """The weights (3 steps + 1,) of the instants in a mean over time."""
    return np.r_[0, (np.diff(knots)[:, None] * WEIGHTS).ravel()] / knots[-1]


def stencil(knots: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The instants (n, 4) and weights (n, 4) that interpolate to times (n,)."""
    step = np.clip(np.searchsorted(knots, times) - 1, 0, len(knots) - 2)
    within = (times - knots[step]) / np.diff(knots)[step]
    return 3 * step[:, None] + np.arange(4), np.vander(within, 4, increasing=True) @ LAGRANGE


@dataclass(frozen=True, eq=False)
class Motion:
    """A solution's departure from a fixed state, as a few modes (r, nodes, U) with amplitudes (instants, r)."""

    knots: np.ndarray
    amplitudes: np.ndarray
    modes: np.ndarray

    def weights(self, times: np.ndarray) -> np.ndarray:
        """The amplitudes (n, r) at times (n,)."""
        rows, weights = stencil(self.knots, times)
        return np.einsum("nk,nkr->nr", weights, self.amplitudes[rows])

    def at(self, nodes: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The departures (n, b, U) at nodes (n, b) and times (n,)."""
        distinct, when = np.unique(times, return_inverse=True)
        weights, (rank, count, unknowns) = self.weights(distinct), self.modes.shape
        used = np.flatnonzero(np.bincount(nodes.ravel(), minlength=count))
        # A product of matrices is some ten times faster, entry for entry, than a gather.
        if len(distinct) * len(used) <= 10 * nodes.size:
            places = np.empty(count, dtype=np.int64)
            places[used] = np.arange(len(used))
            return np.tensordot(weights, self.modes[:, used].astype(float), 1)[when[:, None], places[nodes]]
        found, size = np.empty((*nodes.shape, unknowns)), GATHERED // (1 + rank * nodes.shape[1] * unknowns) + 1
        for rows in (slice(first, first + size) for first in range(0, len(nodes), size)):
            found[rows] = np.einsum("nr,rnbu->nbu", weights[when[rows]], self.modes[:, nodes[rows]])
        return found
