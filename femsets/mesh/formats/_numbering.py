"""Nodes and elements by the numbers that a file gives them, and the groups and sides that refer to those."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from femsets.errors import InputError
from femsets.mesh.raw import Block, Groups
from femsets.mesh.shapes import ABSENT, FACE_SHAPES, SHAPES, corner_lists


class Numbering:
    """Finds rows by their numbers (n,)."""

    def __init__(self, numbers: np.ndarray, what: str) -> None:
        self.ascending, self.order = np.unique(numbers, return_index=True)
        if len(self.order) < len(numbers):
            raise InputError(f"two of its {what} have the same number. Export the mesh again.")

    def rows(self, wanted: np.ndarray) -> np.ndarray:
        """The row of each number, or -1."""
        if not len(self.order):
            return np.full(wanted.shape, -1)
        consecutive = self.ascending[-1] - self.ascending[0] == len(self.order) - 1
        places = wanted - self.ascending[0] if consecutive else np.searchsorted(self.ascending, wanted)
        return np.where(self.ascending.take(places, mode="clip") == wanted, self.order.take(places, mode="clip"), -1)

    def nodes(self, wanted: np.ndarray) -> np.ndarray:
        """As `rows`, in a format where 0 stands for no node."""
        rows = self.rows(wanted)
        return np.where((wanted == 0) & (rows < 0), ABSENT, rows)


def from_one(nodes: np.ndarray) -> np.ndarray:
    """Rows, for nodes that are numbered from 1."""
    return np.maximum(nodes.astype(np.int64) - 1, -1)


def by_value(values: np.ndarray) -> dict[int, np.ndarray]:
    """The rows (ascending) that have each whole number."""
    order = np.argsort(values, kind="stable")
    found, starts = np.unique(values[order], return_index=True)
    return dict(zip(map(int, found), np.split(order, starts[1:]), strict=False))


def per_block(blocks: Sequence[Block], rows: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """For rows that count through all the blocks: each block's index, which of the rows it has, and its own rows."""
    starts = np.cumsum([0, *(len(block.nodes) for block in blocks)])
    if len(rows) and not 0 <= rows.min() <= rows.max() < starts[-1]:
        raise InputError("a group refers to an element that the file does not define. Export the mesh again.")
    for index, chosen in by_value(np.searchsorted(starts, rows, side="right") - 1).items():
        yield index, chosen, rows[chosen] - starts[index]


def with_sets(blocks: Sequence[Block], sets: Groups) -> list[Block]:
    """The blocks with more groups, whose rows count through all the blocks."""
    groups = [dict(block.groups) for block in blocks]
    for key, rows in sets.items():
        for index, _, own in per_block(blocks, rows):
            groups[index][key] = np.append(groups[index].get(key, own[:0]), own)
    return [replace(block, groups=found) for block, found in zip(blocks, groups, strict=True)]


def side_block(block: Block, rows: np.ndarray, side: int, sides: Mapping[str, str], key: Any) -> Block:
    """One side, numbered from 1 in the format's list of `sides`, of some elements, as a block in the group `key`."""
    listed = corner_lists(sides.get(block.shape, SHAPES[block.shape].face_names))
    if not 1 <= side <= len(listed):
        raise InputError(f"the group '{key}' names side {side} of a {block.shape}, which has none. Export it again.")
    corners = listed[side - 1]
    return Block(FACE_SHAPES[len(corners)], block.nodes[rows][:, corners], {key: np.arange(len(rows))})
