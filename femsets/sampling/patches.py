"""Patches of neighbouring cells, and quadrature on a fine mesh from a few points per patch."""

from itertools import combinations_with_replacement
from math import comb

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

_CROWDED, _THINNED = 1_000, 400
"""A patch with more points than the first chooses among as many as the second."""


def spread_out(points: np.ndarray, count: int) -> np.ndarray:
    """Indices of about `count` of the points, each central to an equal share of them, so as graded as they are."""
    chosen = []
    pending = [(np.arange(len(points)), points.T, min(count, len(points)))]
    while pending:
        members, cloud, share = pending.pop()
        if share == 1:
            chosen.append(members[np.square(cloud.T - cloud.T.mean(0)).sum(1).argmin()])
            continue
        cut = len(members) * (share // 2) // share
        # The widest axis of a crowd shows in a sample of it.
        order = np.argpartition(cloud[cloud[:, :: len(members) // 20_000 + 1].T.std(0).argmax()], cut)
        for half, part in (order[cut:], share - share // 2), (order[:cut], share // 2):
            pending.append((members[half], cloud.take(half, axis=1), part))
    return np.array(chosen)


def patches(vertices: np.ndarray, points: np.ndarray, count: int) -> list[np.ndarray]:
    """About `count` connected groups of the cells or facets `vertices (k, corners)`, neighbours first."""
    total, corners = vertices.shape
    positions = [points[corner] for corner in vertices.T]
    centres = np.mean(positions, axis=0)
    lengths = np.column_stack([np.linalg.norm(corner - centres, axis=1) for corner in positions]) + 1e-300
    starts = np.minimum(np.arange(total + len(points) + 1), total) * corners
    graph = sparse.csr_array((lengths.ravel(), total + vertices.ravel(), starts), shape=(total + len(points),) * 2)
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
    some = np.arange(len(points))
    if len(points) > _CROWDED:
        some = np.random.default_rng(0).choice(len(points), _THINNED, replace=False)
    share = weights[some] / weights[some].sum()
    centred = points - share @ points[some]
    _, extents, axes = np.linalg.svd(centred[some] * np.sqrt(share)[:, None], full_matrices=False)
    # Along its own axes even a thin patch is resolved through its thickness. A flat one loses the axis it lacks.
    kept = extents >= 0.03 * extents[0]
    monomials = _monomials(axes[kept] @ centred.T / np.maximum(extents[kept], 1e-300)[:, None], degree).T
    _, sizes, directions = np.linalg.svd(monomials[some] * np.sqrt(share)[:, None], full_matrices=False)
    kept = sizes > 1e-4 * sizes[0]
    basis = monomials @ (directions[kept].T / sizes[kept])
    count = _oversampled(basis.shape[1])
    if len(points) <= count:
        return np.arange(len(points)), np.eye(len(points)), np.eye(len(points))
    chosen = some[_informative(basis[some], count)]
    return chosen, basis, np.linalg.pinv(basis[chosen])


def _monomials(coordinates: np.ndarray, degree: int) -> np.ndarray:
    """`(terms, n)` every product of up to `degree` of the coordinates `(d, n)`."""
    found: dict[tuple[int, ...], np.ndarray] = {(): np.ones(coordinates.shape[1])}
    for length in range(1, degree + 1):
        for axes in combinations_with_replacement(range(len(coordinates)), length):
            found[axes] = found[axes[:-1]] * coordinates[axes[-1]]
    return np.array(list(found.values()))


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
