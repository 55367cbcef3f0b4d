"""Functions of time that are cubic on each step, held by their values at t = 0 and at each step's Radau points."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

# The collocation points of the Radau IIA method on [0, 1], and the weights of their quadrature rule.
POINTS = np.array([4 - 6**0.5, 4 + 6**0.5, 10]) / 10
WEIGHTS = np.array([16 - 6**0.5, 16 + 6**0.5, 4]) / 36
# Row k holds the coefficients of s^k in the four Lagrange polynomials on 0 and POINTS.
LAGRANGE = np.linalg.inv(np.vander(np.r_[0, POINTS], increasing=True))

DROPPED = 1e-7  # of a solution's variation in time: what compression may lose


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
    """A solution's departure from its mean over time, as a few modes (r, nodes, U) with amplitudes (instants, r)."""

    knots: np.ndarray
    amplitudes: np.ndarray
    modes: np.ndarray

    @classmethod
    def of(cls, knots: np.ndarray, departures: np.ndarray, scales: np.ndarray) -> Self:
        """The leading singular vectors of departures (instants, nodes, U), with unknowns weighed by 1 / scales (U,)."""
        matrix = (departures / scales).reshape(len(departures), -1)
        wide = matrix.shape[0] <= matrix.shape[1]
        energies, vectors = np.linalg.eigh(matrix @ matrix.T if wide else matrix.T @ matrix)
        kept = vectors[:, energies > DROPPED**2 * energies[-1]]
        amplitudes, modes = (kept, kept.T @ matrix) if wide else (matrix @ kept, kept.T)
        # Single precision suffices for modes of unit size, whatever the units.
        modes = modes.reshape(len(modes), *departures.shape[1:]) * scales
        sizes = np.abs(modes).max(axis=(1, 2))
        return cls(knots, amplitudes * sizes, np.ascontiguousarray(modes / sizes[:, None, None], dtype=np.float32))

    @cached_property
    def _departures(self) -> np.ndarray:
        return np.tensordot(self.amplitudes, self.modes.astype(float), 1)

    def at(self, nodes: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The departures (n, b, U) at nodes (n, b) and times (n,)."""
        rows, weights = stencil(self.knots, times)
        return np.einsum("nk,nkbu->nbu", weights, self._departures[rows[:, :, None], nodes[:, None]])
