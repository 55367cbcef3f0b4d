"""Heads that vary, as a few fixed modes times amplitudes, and how many solutions are compressed into such modes."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from femsets.linalg import TooLarge
from femsets.training.local.features import Features

MOST_MODE_BYTES = 400e6
"""For the modes of one solution."""
_BLOCK = 48
"""Snapshots that are compressed together."""
_FAINT = 1e-3
"""A snapshot under this share of the largest is kept only as accurately as one of that size."""


@dataclass(frozen=True, eq=False)
class Modes:
    """heads = Σ amplitude[k] · mode[k]. What the amplitudes depend on is the caller's matter."""

    features: Features
    heads: np.ndarray
    """`(patches, features, modes, unknowns)`"""

    def combined(self, amplitudes: np.ndarray, points: np.ndarray, patches: np.ndarray) -> np.ndarray:
        """The jets `(n, unknowns, 1 + d)` at n points, for one set of `amplitudes (modes,)`."""
        return self.features.apply(amplitudes @ self.heads, points, patches)

    def each(self, points: np.ndarray, patches: np.ndarray, gradients: bool = True) -> np.ndarray:
        """`(n, 1 + d, modes, unknowns)` every mode's jets. Without `gradients` the second axis holds only the value."""
        order, heads = np.argsort(patches, kind="stable"), self.heads.reshape(*self.heads.shape[:2], -1)
        jets = self.features.raw(points[order], patches[order], heads.shape[1])[:, : None if gradients else 1]
        found = np.empty((*jets.shape[:2], heads.shape[2]))
        for start, stop in pairwise(np.flatnonzero(np.diff(patches[order], prepend=-1, append=-1)).tolist()):
            found[order[start:stop]] = np.tensordot(jets[start:stop], heads[patches[order[start]]], 1)
        return found.reshape(*jets.shape[:2], *self.heads.shape[2:])


class Compressor:
    """A proper orthogonal decomposition that takes its snapshots as they come, and so never holds them all.

    Each snapshot is kept to about `tolerance` of its own length.
    """

    def __init__(self, size: int, tolerance: float) -> None:
        self._tolerance, self._largest = tolerance, 1e-300
        self._basis = np.empty((0, size))
        self._waiting: list[np.ndarray] = []
        self._coordinates: list[np.ndarray] = []

    def add(self, snapshots: np.ndarray) -> None:
        """Take `snapshots (count, size)`. Raises TooLarge if they need too many modes."""
        self._waiting.extend(snapshots)
        if len(self._waiting) >= _BLOCK:
            self._absorb()

    def finish(self) -> tuple[np.ndarray, np.ndarray]:
        """The orthonormal modes `(modes, size)`, and each snapshot's amplitudes `(snapshots, modes)`."""
        self._absorb()
        rank = len(self._basis)
        coordinates = np.vstack([np.pad(part, ((0, 0), (0, rank - part.shape[1]))) for part in self._coordinates])
        directions = self._directions(coordinates / self._lengths(coordinates))
        return directions @ self._basis, coordinates @ directions.T

    def _absorb(self) -> None:
        if not self._waiting:
            return
        block, basis = np.array(self._waiting), self._basis
        self._waiting.clear()
        new = self._directions((block - block @ basis.T @ basis) / self._lengths(block))
        # Rounding leaves a little of the basis in what was small beside it.
        self._basis = np.vstack([basis, np.linalg.qr((new - new @ basis.T @ basis).T)[0].T])
        if self._basis.nbytes > MOST_MODE_BYTES:
            raise TooLarge(f"The solution needs more than {len(basis):,} modes of {basis.shape[1]:,} weights.")
        self._coordinates.append(block @ self._basis.T)

    def _lengths(self, snapshots: np.ndarray) -> np.ndarray:
        lengths = np.linalg.norm(snapshots, axis=1, keepdims=True)
        self._largest = max(self._largest, float(lengths.max()))
        return np.asarray(np.maximum(lengths, _FAINT * self._largest))

    def _directions(self, rows: np.ndarray) -> np.ndarray:
        directions, values, _ = np.linalg.svd(rows.T, full_matrices=False)
        return np.asarray(directions.T[values > self._tolerance])
