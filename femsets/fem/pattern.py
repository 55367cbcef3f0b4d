"""A sparse matrix that is summed from the dense matrices of cells, on a pattern that is found once."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from femsets.fem.space import Space


@dataclass(frozen=True, eq=False)
class MatrixSum:
    """A matrix (dofs, dofs) in the making. It has a block for each pair of unknowns."""

    space: Space
    patterns: dict[tuple[int, int], sparse.csr_array] = field(default_factory=dict)
    """By the degrees of a block's rows and columns, the pairs of nodes that share a cell. Each entry is its place."""
    entries: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)
    """By block."""

    def add(self, cells: np.ndarray, blocks: dict[tuple[int, int], np.ndarray]) -> None:
        """Add the matrices (n, test functions, trial functions) of `cells` (n,) to some blocks."""
        places: dict[tuple[int, int], np.ndarray] = {}
        for (i, j), local in blocks.items():
            degrees = self.space.degrees[i], self.space.degrees[j]
            if degrees not in places:
                rows, columns = (self.space.nodes(degree).of_cells[cells] for degree in degrees)
                pairs = (each.ravel() for each in np.broadcast_arrays(rows[:, :, None], columns[:, None]))
                places[degrees] = self._pattern(degrees)[*pairs]
            if (i, j) not in self.entries:
                self.entries[i, j] = np.zeros(self.patterns[degrees].nnz)
            np.add.at(self.entries[i, j], places[degrees], local.ravel())

    def matrix(self) -> sparse.csr_matrix:
        """The sum. The blocks are freed on the way."""
        degrees, count = self.space.degrees, self.space.count

        def block(i: int, j: int) -> sparse.csr_matrix:
            if (i, j) not in self.entries:
                return sparse.csr_matrix((count(degrees[i]), count(degrees[j])))
            pattern = self.patterns[degrees[i], degrees[j]]
            return sparse.csr_matrix((self.entries.pop((i, j)), pattern.indices, pattern.indptr), pattern.shape)

        unknowns = range(len(degrees))
        return sparse.vstack([sparse.hstack([block(i, j) for j in unknowns], "csr") for i in unknowns], "csr")

    def _pattern(self, degrees: tuple[int, int]) -> sparse.csr_array:
        if degrees not in self.patterns:
            rows, columns = (_incidence(self.space.nodes(degree).of_cells) for degree in degrees)
            pattern = rows.T.tocsr() @ columns
            pattern.sort_indices()
            pattern.data = np.arange(pattern.nnz, dtype=pattern.indptr.dtype)
            self.patterns[degrees] = pattern
        return self.patterns[degrees]


def _incidence(nodes: np.ndarray) -> sparse.csr_array:
    starts = np.arange(0, nodes.size + 1, nodes.shape[1], dtype=np.int32)
    return sparse.csr_array((np.ones(nodes.size, dtype=bool), nodes.ravel(), starts))
