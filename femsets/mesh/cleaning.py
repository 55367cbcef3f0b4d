"""The cells of a file, each once, and their nodes in as many coordinates as they need."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from femsets.errors import InputError
from femsets.mesh.raw import Block
from femsets.mesh.shapes import ABSENT, SHAPES
from femsets.mesh.simplex import distinct

FLAT = 1e-7
"""An extent this small, relative to the largest, is rounding."""
LARGEST = 1e50
"""Of a coordinate, so that volumes and their squares stay finite."""


class Cells(NamedTuple):
    """Distinct cells of one shape: their nodes (n, k), and their numbers (n,) in the order of the file."""

    shape: str
    nodes: np.ndarray
    numbers: np.ndarray


def distinct_cells(blocks: Sequence[Block]) -> tuple[list[Cells], np.ndarray]:
    """The cells by shape, and the number of the cell that each row of the blocks in turn stands for."""
    starts = np.cumsum([0, *(len(block.nodes) for block in blocks)])
    rows = [np.arange(start, start + len(block.nodes)) for start, block in zip(starts, blocks, strict=False)]
    positions = np.concatenate([r if b.positions is None else b.positions for r, b in zip(rows, blocks, strict=True)])
    copy_of, kept = np.empty(starts[-1], dtype=np.int64), []
    for shape in dict.fromkeys(block.shape for block in blocks):
        chosen = [k for k, block in enumerate(blocks) if block.shape == shape]
        width = max(blocks[k].nodes.shape[1] for k in chosen)
        nodes = np.concatenate([_widened(blocks[k].nodes, width) for k in chosen])
        listed = np.concatenate([rows[k] for k in chosen])
        order = np.argsort(positions[listed], kind="stable")
        nodes, listed = nodes[order], listed[order]
        first, numbers = distinct(nodes[:, : SHAPES[shape].corners])
        copy_of[listed] = listed[first[numbers]]
        first.sort()
        kept.append((shape, nodes[first], listed[first]))
    originals = np.concatenate([listed for *_, listed in kept])
    ranks = np.empty_like(copy_of)
    ranks[originals[np.argsort(positions[originals], kind="stable")]] = np.arange(len(originals))
    return [Cells(shape, nodes, ranks[listed]) for shape, nodes, listed in kept], ranks[copy_of]


def _widened(nodes: np.ndarray, width: int) -> np.ndarray:
    return np.pad(nodes.astype(np.int64, copy=False), ((0, 0), (0, width - nodes.shape[1])), constant_values=ABSENT)


def used_nodes(count: int, blocks: Sequence[Block]) -> np.ndarray:
    """(count,) whether each node belongs to an element."""
    used = np.zeros(count, dtype=bool)
    for block in blocks:
        used[block.nodes[block.nodes >= 0]] = True
    return used


def spanned_axes(points: np.ndarray, dim: int) -> np.ndarray:
    """The `dim` axes along which the points of the cells extend."""
    if not dim <= points.shape[1] <= 3:
        raise InputError(f"its cells are {dim}D and its nodes are {points.shape[1]}D. Export the mesh again.")
    if not np.isfinite(points).all():
        raise InputError("a node has a coordinate that is NaN or infinite. Export the mesh again.")
    if np.abs(points).max() > LARGEST:
        raise InputError(f"a coordinate is larger than {LARGEST:g}. Check the scale, or export the mesh again.")
    extent = np.ptp(points, axis=0)
    varies = extent > FLAT * extent.max()
    if varies.sum() > dim:
        kind, place = ("lines", "along a coordinate axis") if dim == 1 else ("surfaces", "in a coordinate plane")
        raise InputError(
            f"its cells are {kind} that do not lie {place}, and shells and beam frames cannot be solved. Turn a flat "
            "mesh to match the axes. If the part is solid, mesh its inside and, in Gmsh, put that in a physical group."
        )
    return np.sort(np.argsort(-extent, kind="stable")[:dim])
