"""Patches of neighbouring cells, and quadrature on a fine mesh from a few points per patch."""

from itertools import product
from math import comb

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra


def spread_out(points: np.ndarray, count: int) -> np.ndarray:
    """Indices of about `count` of the points, each central to an equal share of them, so as graded as they are."""
    chosen = []
    pending = [(np.arange(len(points)), min(count, len(points)))]
    while pending:
        members, share = pending.pop()
        cloud = points[members]
        if share == 1:
            chosen.append(members[np.square(cloud - cloud.mean(0)).sum(1).argmin()])
            continue
        cut = len(members) * (share // 2) // share
        order = members[np.argpartition(cloud[:, cloud.std(0).argmax()], cut)]
        pending += [(order[cut:], share - share // 2), (order[:cut], share // 2)]
    return np.array(chosen)


def patches(vertices: np.ndarray, points: np.ndarray, count: int) -> list[np.ndarray]:
    """About `count` connected groups of the cells or facets `vertices (k, corners)`, neighbours first."""
    total, corners = vertices.shape
    centres = points[vertices].mean(1)
    lengths = np.linalg.norm(points[vertices] - centres[:, None], axis=2).ravel() + 1e-300
    links = (np.repeat(np.arange(total), corners), total + vertices.ravel())
    graph = sparse.csr_array((lengths, links), shape=(total + len(points),) * 2)
    seeds = spread_out(centres, count)
    pieces = connected_components(graph, directed=False)[1][:total]
    labels, firsts = np.unique(pieces, return_index=True)
    seeds = np.concatenate([seeds, firsts[~np.isin(labels, pieces[seeds])]])
    nearest = dijkstra(graph, directed=False, indices=seeds, min_only=True, return_predecessors=True)[2][:total]
    rank = np.zeros(total, dtype=np.int64)
    rank[seeds] = np.arange(len(seeds))
    order = np.argsort(rank[nearest], kind="stable")
    return np.split(order, np.flatnonzero(np.diff(nearest[order])) + 1)


def points_per_patch(dim: int, degree: int) -> int:
    """How many points `fit` chooses on a patch that fills `dim` dimensions."""
    return _oversampled(comb(dim + degree, degree))


def _oversampled(terms: int) -> int:
    return terms * 3 // 2 + 1


def fit(points: np.ndarray, weights: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Choose a few of a patch's quadrature points to stand for them all, through a polynomial fit.

    Returns the chosen indices, `basis (n, terms)` and `coefficients (terms, chosen)`: a smooth function's values at
    all the points are close to `basis @ coefficients @ values[chosen]`.
    """
    share = weights / weights.sum()
    centred = points - share @ points
    _, extents, axes = np.linalg.svd(centred * np.sqrt(share)[:, None], full_matrices=False)
    # Along its own axes even a thin patch is resolved through its thickness. A flat one loses the axis it lacks.
    kept = extents >= 0.03 * extents[0]
    local = centred @ axes[kept].T / np.maximum(extents[kept], 1e-300)
    powers = [power for power in product(range(degree + 1), repeat=local.shape[1]) if sum(power) <= degree]
    ladder = local[:, :, None] ** np.arange(degree + 1)
    monomials = ladder[:, np.arange(local.shape[1]), np.array(powers)].prod(2)
    _, sizes, directions = np.linalg.svd(monomials * np.sqrt(share)[:, None], full_matrices=False)
    kept = sizes > 1e-4 * sizes[0]
    basis = monomials @ directions[kept].T / sizes[kept]
    count = _oversampled(basis.shape[1])
    if len(points) <= count:
        return np.arange(len(points)), np.eye(len(points)), np.eye(len(points))
    chosen = _informative(basis, count)
    return chosen, basis, np.linalg.pinv(basis[chosen])


def _informative(basis: np.ndarray, count: int) -> np.ndarray:
    """Greedy D-optimal design on rows of unit length, which keeps the points off the patch's outermost corners."""
    rows = basis / np.linalg.norm(basis, axis=1, keepdims=True)
    spread = rows * 1e3
    chosen: list[int] = []
    for _ in range(count):
        gain = np.einsum("ij,ij->i", spread, rows)
        gain[chosen] = -1
        best = int(gain.argmax())
        chosen.append(best)
        spread = spread - np.outer(spread @ rows[best], spread[best]) / (1 + gain[best])
    return np.array(chosen)
