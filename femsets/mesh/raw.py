"""What a file holds, before any checking: the one container that every format's reader returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2, "tetra": 3, "hexahedron": 3, "wedge": 3, "pyramid": 3}


@dataclass(frozen=True)
class Block:
    """Elements of one shape, a key of `DIMENSIONS`.

    nodes: (n, k) rows of the points, or -1 for a node that the file lacks. Vertices come first. A second-order
        simplex then has its mid-edge nodes in the order of `EDGES`.
    groups: the rows of `nodes` in each named group.
    """

    shape: str
    nodes: np.ndarray
    groups: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def dim(self) -> int:
        return DIMENSIONS[self.shape]


@dataclass(frozen=True)
class RawMesh:
    """Points (n, 1 to 3) and blocks of any dimension. Elements may repeat or be inverted, and points may be unused."""

    points: np.ndarray
    blocks: Sequence[Block]
