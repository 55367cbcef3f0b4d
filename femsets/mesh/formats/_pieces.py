"""A mesh that was saved in pieces, each with its own copy of the nodes that it shares."""

import warnings
from dataclasses import replace

import numpy as np

from femsets.errors import FemsetsWarning
from femsets.mesh.cleaning import used_nodes
from femsets.mesh.raw import RawMesh


def joined(raw: RawMesh, counts: list[int], global_ids: np.ndarray | None = None) -> RawMesh:
    """One mesh of pieces that have `counts` points each. Nodes that coincide within one piece stay apart.

    Copies of a node have the same global id (n,) or, without those, the same place.
    """
    if np.count_nonzero(counts) < 2 or any(block.nodes.max(initial=0) >= len(raw.points) for block in raw.blocks):
        return raw
    if sum(counts) != len(raw.points):
        raise ValueError("The pieces do not have as many points as they say.")
    numbers = _by_place(raw, np.repeat(np.arange(len(counts)), counts)) if global_ids is None else global_ids
    _, first, rows = np.unique(numbers, return_index=True, return_inverse=True)
    if global_ids is not None and np.abs(raw.points[first[rows]] - raw.points).max() > 1e-6 * np.ptp(raw.points):
        return joined(raw, counts)  # Each piece has numbered its nodes for itself.
    return replace(
        raw,
        points=raw.points[first],
        blocks=[
            replace(block, nodes=np.where(block.nodes < 0, block.nodes, rows[block.nodes])) for block in raw.blocks
        ],
        node_sets={name: rows[members] for name, members in raw.node_sets.items()},
        notes=[*raw.notes, f"Joined {len(counts):,} pieces at the nodes that they share."],
    )


def _by_place(raw: RawMesh, pieces: np.ndarray) -> np.ndarray:
    """(n,) a number for each point, which it shares with the points of other pieces in its place."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    used = np.flatnonzero(used_nodes(len(pieces), raw.blocks))
    rounding = max(2 * float(np.finfo(np.result_type(raw.points, np.float32)).eps), 1e-12)
    pairs = used[KDTree(raw.points[used]).query_pairs(rounding * np.abs(raw.points).max(), output_type="ndarray")]
    across = pieces[pairs[:, 0]] != pieces[pairs[:, 1]]
    graph = coo_array((np.ones(across.sum()), tuple(pairs[across].T)), shape=(len(pieces),) * 2)
    numbers = connected_components(graph, directed=False)[1]
    if (numbers[pairs[~across, 0]] == numbers[pairs[~across, 1]]).any():
        warnings.warn(
            "Nodes that coincide within a piece of the mesh were joined where they meet another piece. If they are "
            "the faces of a crack, save the mesh in one piece, or with global node ids.",
            FemsetsWarning,
            2,
        )
    return numbers
