"""The cells of a file as they were before being split, so that results can be written on them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femsets.mesh.shapes import SHAPES


@dataclass(frozen=True, eq=False)
class OriginalCells:
    """The file's distinct cells, in the file's order and in the layout of VTK.

    points: (n, d) their nodes, in the coordinates of the mesh.
    types: (m,) VTK cell types.
    offsets: (m + 1,) cell k has the nodes connectivity[offsets[k]:offsets[k + 1]].
    """

    points: np.ndarray
    types: np.ndarray
    offsets: np.ndarray
    connectivity: np.ndarray


def original_cells(
    points: np.ndarray, blocks: Sequence[tuple[str, np.ndarray, np.ndarray]], inverted: np.ndarray
) -> OriginalCells:
    """From blocks of (shape, nodes, cell numbers). Cells that are `inverted` (m,) are mirrored."""
    types = np.empty(len(inverted), dtype=np.uint8)
    table = np.full((len(inverted), max(nodes.shape[1] for _, nodes, _ in blocks)), -1)
    for shape, nodes, numbers in blocks:
        kind = SHAPES[shape]
        mirror = [kind.nodes.index(frozenset(int(kind.mirror[k]) for k in node)) for node in kind.nodes]
        for code, width in zip(kind.vtk, kind.widths, strict=True):
            if width <= nodes.shape[1]:
                whole = (nodes[:, :width] >= 0).all(axis=1)
                ids, rows = numbers[whole], nodes[whole, :width]
                types[ids], table[ids, :width] = code, np.where(inverted[ids, None], rows[:, mirror[:width]], rows)
    used, connectivity = np.unique(table[table >= 0], return_inverse=True)
    return OriginalCells(points[used], types, np.append(0, (table >= 0).sum(axis=1).cumsum()), connectivity)
