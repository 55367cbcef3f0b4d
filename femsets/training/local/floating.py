"""Solving for heads when an unknown is fixed only up to a constant, as an enclosed flow's pressure is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from femsets.linalg import Solver
from femsets.training.local.space import Space


@dataclass(frozen=True, eq=False)
class Floating:
    """The space's floating unknowns, each of which is given zero mean."""

    space: Space

    def pinned(self, matrix: sparse.csc_array) -> sparse.csc_array:
        """The matrix with a spring on one head of each, which makes it regular."""
        springs, diagonal, first = np.zeros(matrix.shape[0]), np.abs(matrix.diagonal()), self.space.starts[1]
        for constant, _ in self._modes:
            springs[np.abs(constant[:first]).argmax()] = diagonal[constant != 0].mean() or 1.0
        return matrix + sparse.diags_array(springs, format="csc") if self._modes else matrix

    def centred(self, vector: np.ndarray) -> np.ndarray:
        """The vector with their means taken off."""
        return vector - sum(constant * (mean @ vector) for constant, mean in self._modes)

    def centring(self, solver: Solver) -> Solver:
        return lambda load: self.centred(solver(load))

    @cached_property
    def _modes(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each, the vector in which it is 1, and the one whose product with any vector gives its mean."""
        problem, found = self.space.problem, []
        for name in problem.floating:
            one = self.space.uniform(np.array([float(name == other) for other in problem.unknowns])).cells
            found.append((self.space.projection(one), self.space.tested(one) / self.space.measures.sum()))
        return found
