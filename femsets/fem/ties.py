"""How periodic pairs and given values together fix some entries of a vector in terms of the others."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from femsets.fem.nodes import Nodes
from femsets.physics import Periodic, Problem
from femsets.physics.periodic import first_linked

_PARALLEL = 1e-7
"""Constraints whose directions differ by under the root of this are one and the same."""
_ROUNDING = 1e-12


def ties(problem: Problem, pair: Periodic, unknown: str) -> bool:
    """Whether an unknown has one value on both sides. Where the temperature jumps, so does the mean stress."""
    return unknown not in pair.resistances and not (pair.resistances and unknown in problem.penalised)


@dataclass(frozen=True, eq=False)
class Ties:
    """Those of a scalar, or of the c components of a vector. The matrices act on one component after another.

    The copies of a node make a class, and each one's value is its frame times that of the first. A node on an axis is
    its own copy, so only what the turn leaves alone is free there.
    """

    nodes: Nodes
    members: list[int]

    def matrices(self, given: np.ndarray) -> tuple[sparse.csr_matrix, sparse.csr_matrix, np.ndarray]:
        """`spread` and `lift`, with vector = spread @ vector + lift @ given values, and a mask of the free entries.

        `given` marks the entries that have a value of their own. Only the free columns of `spread` are not zero.
        """
        tied, classes, firsts, frames, loops = self._classes
        held, identity = frames * given[self._entries][:, :, None], np.eye(len(self.members))
        normal = loops.copy()
        np.add.at(normal, classes, held.swapaxes(1, 2) @ held)
        loose, inverse = _split(normal)
        # Pivoted Cholesky picks the components of each class's first node that best stand for what is left loose.
        chosen, rest, rows = np.zeros(loose.shape[:2], dtype=bool), loose, np.arange(len(loose))
        for _ in self.members:
            pivots = np.einsum("nii->ni", rest).argmax(axis=1)
            column, size = rest[rows, pivots], rest[rows, pivots, pivots]
            chosen[rows, pivots] |= (counts := size > _PARALLEL)
            rest = rest - column[:, :, None] * column[:, None] / np.where(counts, size, np.inf)[:, None, None]
        square = np.where(chosen[:, :, None] & chosen[:, None], loose, identity)
        basis = loose @ np.linalg.inv(square) * chosen[:, None]

        alone = np.ones(len(given), dtype=bool)
        alone[self._entries] = False
        free, others, heads = alone & ~given, sparse.diags(1.0 * ~given), firsts[classes]
        spread = others @ self._blocks(frames @ basis[classes], tied, heads) + sparse.diags(1.0 * free)
        reach = self._blocks(frames @ ((identity - basis) @ inverse)[classes], tied, heads)
        lift = others @ reach @ self._blocks(held, tied, heads).T + sparse.diags(1.0 * given)
        free[(firsts[:, None] + self._offsets)[chosen]] = True
        return sparse.csr_matrix(spread), sparse.csr_matrix(lift), free

    @cached_property
    def averaging(self) -> sparse.csr_matrix:
        """The matrix that takes any values to the nearest that meet the ties."""
        tied, classes, firsts, frames, loops = self._classes
        alone, heads = np.ones(self.nodes.count * len(self.members)), firsts[classes]
        alone[self._entries] = 0
        means = frames @ (_split(loops)[0] / np.bincount(classes)[:, None, None])[classes]
        shared = self._blocks(means, tied, heads) @ self._blocks(frames, tied, heads).T
        return sparse.csr_matrix(shared + sparse.diags(alone))

    @cached_property
    def _classes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The tied nodes (n,), their classes (n,), the first node (m,) of each class, and the frames (n, c, c).

        Last come matrices (m, c, c) whose null spaces are the values that return to themselves around every loop.
        """
        problem, size = self.nodes.problem, len(self.members)
        pairs = [pair for pair in problem.pairs if ties(problem, pair, problem.unknowns[self.members[0]])]
        parts = [self.nodes.links(pair) for pair in pairs]
        turns = np.array([problem.carrying(pair)[np.ix_(self.members, self.members)] for pair in pairs])
        turns = turns.reshape(-1, size, size)[np.repeat(np.arange(len(pairs)), [part.shape[1] for part in parts])]
        tied, ends = np.unique(np.hstack([np.empty((2, 0), dtype=np.int64), *parts]), return_inverse=True)
        here, there = ends = ends.reshape(2, -1)
        firsts, classes = np.unique(first_linked(len(tied), [ends]), return_inverse=True)
        frames, known = np.tile(np.eye(size), (len(tied), 1, 1)), np.isin(np.arange(len(tied)), firsts)
        while not known.all():
            for start, stop, turn in (here, there, turns), (there, here, turns.swapaxes(1, 2)):
                onward = np.flatnonzero(known[start] & ~known[stop])
                frames[stop[onward]], known[stop[onward]] = turn[onward] @ frames[start[onward]], True
        misfits, loops = turns @ frames[here] - frames[there], np.zeros((len(firsts), size, size))
        np.add.at(loops, classes[here], misfits.swapaxes(1, 2) @ misfits)
        return tied, classes, tied[firsts], frames, loops

    @property
    def _offsets(self) -> np.ndarray:
        return self.nodes.count * np.arange(len(self.members))

    @property
    def _entries(self) -> np.ndarray:
        """(n, c) those of the tied nodes."""
        return np.asarray(self._classes[0][:, None] + self._offsets)

    def _blocks(self, blocks: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> sparse.csr_matrix:
        """The matrix with blocks (n, c, c) between the components of nodes `rows` (n,) and `columns` (n,)."""
        block, i, j = np.nonzero(np.abs(blocks) > _ROUNDING)
        places = rows[block] + self._offsets[i], columns[block] + self._offsets[j]
        return sparse.csr_matrix((blocks[block, i, j], places), shape=(self.nodes.count * len(self.members),) * 2)


def _split(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The projectors on the null spaces of symmetric matrices (m, c, c), and their pseudo-inverses."""
    values, vectors = np.linalg.eigh(matrices)
    null, transposed = values[:, None] < _PARALLEL, vectors.swapaxes(1, 2)
    return vectors * null @ transposed, vectors / np.where(null, np.inf, values[:, None]) @ transposed
