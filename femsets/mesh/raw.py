"""What a file holds, before any checking: the one container that every format's reader returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from femsets.mesh.shapes import SHAPES

Groups = Mapping[Any, np.ndarray]
"""Members by a group's name or number. A number may be an int or text."""
UNLABELLED = -1
"""The label of a node or a cell that the file does not number."""
NODE_SETS = -1
"""Stands for the dimension of node sets in `RawMesh.names`."""


def extended_labels(labels: np.ndarray | None, count: int) -> np.ndarray | None:
    """The labels of `count` nodes, of which the last were added to the file's."""
    return None if labels is None else np.pad(labels, (0, count - len(labels)), constant_values=UNLABELLED)


@dataclass(frozen=True)
class Block:
    """Elements of one shape, a key of `SHAPES`.

    nodes: (n, k) rows of the points in the shape's order, -1 for a node that the file fails to define, or `ABSENT`.
    groups: the rows of `nodes` in each group.
    positions: (n,) each element's place in the file, where blocks interleave.
    exterior_only: whether those of these sides that lie between two cells are to be passed over.
    labels: (n,) the number that the file gives each element.
    """

    shape: str
    nodes: np.ndarray
    groups: Groups = field(default_factory=dict)
    positions: np.ndarray | None = None
    exterior_only: bool = False
    labels: np.ndarray | None = None

    @property
    def dim(self) -> int:
        return SHAPES[self.shape].dim

    @property
    def corners(self) -> np.ndarray:
        return self.nodes[:, : SHAPES[self.shape].corners]


@dataclass(frozen=True)
class RawMesh:
    """Points (n, 1 to 3) and blocks of any dimension. Elements may repeat or be inverted, and points may be unused.

    names: of numbered groups, by dimension and number.
    node_sets: rows of the points.
    notes: sentences on what the reader left out.
    unit: the unit of length that the file declares, by its name and its length in metres.
    node_labels: (n,) the number that the file gives each point, or `UNLABELLED`.
    """

    points: np.ndarray
    blocks: Sequence[Block]
    names: Mapping[tuple[int, int], str] = field(default_factory=dict)
    node_sets: Groups = field(default_factory=dict)
    notes: Sequence[str] = ()
    unit: tuple[str, float] | None = None
    node_labels: np.ndarray | None = None
