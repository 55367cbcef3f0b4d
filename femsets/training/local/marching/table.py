"""The functions' values at the quadrature points as sparse matrices, for a space that is evaluated very often."""

from itertools import pairwise

import numpy as np
from scipy import sparse

from femsets.training.local.quadrature import CellPoints, FacePoints
from femsets.training.local.space import Space, State

_MOST_ENTRIES = 12_000_000
"""Beyond them the patches' own dense products are as fast, and take no more memory."""


class Table:
    """`state` and `tested` give what those of `Space` do, without a loop over the patches."""

    def __init__(self, space: Space) -> None:
        self.space, count = space, len(space.problem.unknowns)
        self.order = np.concatenate([np.arange(*span).reshape(count, -1).T for span in pairwise(space.starts)])
        """`(functions, unknowns)` the place in a vector of each head's weight on each function."""
        self._rules: tuple[CellPoints | FacePoints, ...] = space.cells, space.faces
        self._matrices = []
        points = len(space.cells.weights) + len(space.faces.weights)
        if points * space.jets(0)[0][0].size <= _MOST_ENTRIES:
            self._matrices = [block_diagonal(list(part)) for part in zip(*space.each(space.jets), strict=True)]
        self._transposes = [matrix.T for matrix in self._matrices]

    def state(self, vector: np.ndarray) -> State:
        if not self._matrices:
            return self.space.states(vector)[0]
        heads, shape = vector[self.order], (-1, 1 + self.space.problem.mesh.dim, self.order.shape[1])
        return State(*((matrix @ heads).reshape(shape).swapaxes(1, 2) for matrix in self._matrices))

    def tested(self, cells: np.ndarray, faces: np.ndarray | None = None) -> np.ndarray:
        if not self._matrices:
            return self.space.tested(cells, faces)
        found = np.zeros(self.order.size)
        for rule, matrix, factors in zip(self._rules, self._transposes, (cells, faces), strict=True):
            if factors is not None and factors.any():
                weighted = factors.swapaxes(1, 2) * rule.weights[:, None, None]
                found[self.order] += matrix @ weighted.reshape(-1, self.order.shape[1])
        return found


def block_diagonal(blocks: list[np.ndarray]) -> sparse.csr_array:
    """The block diagonal matrix of dense blocks, whose last axis is the columns."""
    widths = np.array([block.shape[-1] for block in blocks])
    heights, starts = np.array([block.size for block in blocks]) // widths, np.r_[0, np.cumsum(widths)]
    columns = [np.tile(np.arange(starts[k], starts[k + 1], dtype=np.int32), rows) for k, rows in enumerate(heights)]
    pointers = np.r_[0, np.cumsum(widths.repeat(heights))].astype(np.int32)
    data = np.concatenate([block.ravel() for block in blocks])
    return sparse.csr_array((data, np.concatenate(columns), pointers), shape=(heights.sum(), starts[-1]))
