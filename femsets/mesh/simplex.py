"""The reference simplex: vertex 0 at the origin, vertex k at e_k. Its numbering, shape functions and small algebra."""

from itertools import combinations_with_replacement, product
from math import factorial

import numpy as np

EDGES: dict[int, tuple[tuple[int, int], ...]] = {
    1: ((0, 1),),
    2: ((0, 1), (1, 2), (0, 2)),
    3: ((0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)),
}
"""Local vertices of each edge, in the order of VTK and scikit-fem."""

SIDES = {d: np.array([[v for v in range(d + 1) if v != k] for k in range(d + 1)]) for d in EDGES}
"""Local vertices of each side. Side k is opposite vertex k."""

MIRROR = {1: [1, 0, 2], 2: [0, 2, 1, 5, 4, 3], 3: [2, 1, 0, 3, 5, 4, 6, 9, 8, 7]}
"""The order of nodes (vertices, then mid-edge nodes) that reverses a cell's orientation."""

CHUNK = 1 << 16
"""Rows handled at once, which bounds the size of temporary arrays."""
ENTITIES = 1 << 12
"""The same, where each row expands to many points or candidates."""


def chunks(count: int, size: int = CHUNK) -> list[slice]:
    """Consecutive slices that cover `count` rows; one empty slice for none."""
    return [slice(start, start + size) for start in range(0, max(count, 1), size)]


def reference_nodes(dim: int) -> np.ndarray:
    """Reference coordinates of the vertices, then of the mid-edge nodes: (d + 1 + n_edges, d)."""
    vertices = np.eye(dim + 1)[:, 1:]
    return np.concatenate([vertices, vertices[np.array(EDGES[dim])].mean(axis=1)])


def lattice(dim: int, divisions: int) -> np.ndarray:
    """Evenly spaced reference points, the boundary included: (n, d)."""
    return np.eye(dim + 1)[np.array(list(combinations_with_replacement(range(dim + 1), divisions))), 1:].mean(axis=1)


def to_barycentric(reference: np.ndarray) -> np.ndarray:
    """Reference coordinates (n, d) as barycentric ones (n, d + 1)."""
    return np.column_stack([1 - reference.sum(axis=1), reference])


def barycentric_gradients(dim: int) -> np.ndarray:
    """The gradient of each barycentric coordinate in reference coordinates: (d + 1, d)."""
    return np.vstack([-np.ones(dim), np.eye(dim)])


def bubbles(reference: np.ndarray) -> np.ndarray:
    """The edge functions 4 λ_a λ_b, which are 1 at their own mid-edge node: (n, n_edges)."""
    a, b = np.array(EDGES[reference.shape[1]]).T
    weights = to_barycentric(reference)
    return 4 * weights[:, a] * weights[:, b]


def bubble_gradients(reference: np.ndarray) -> np.ndarray:
    """Reference gradients of the edge functions: (n, n_edges, d)."""
    dim = reference.shape[1]
    a, b = np.array(EDGES[dim]).T
    weights, slopes = to_barycentric(reference), barycentric_gradients(dim)
    return 4 * (weights[:, a, None] * slopes[b] + weights[:, b, None] * slopes[a])


def cofactors(matrices: np.ndarray) -> np.ndarray:
    """det(J) J⁻ᵀ of matrices (n, d, d), which is finite for singular ones too."""
    if matrices.shape[1] == 1:
        return np.ones_like(matrices)
    if matrices.shape[1] == 2:
        return matrices[:, ::-1, ::-1] * np.array([[1, -1], [-1, 1]])
    found = np.empty_like(matrices)
    for i, j in product(range(3), repeat=2):
        a, b, c, d = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
        found[:, i, j] = matrices[:, a, c] * matrices[:, b, d] - matrices[:, a, d] * matrices[:, b, c]
    return found


def determinants(matrices: np.ndarray) -> np.ndarray:
    """Determinants (n,) of matrices (n, d, d), by expansion along the first row."""
    if matrices.shape[1] == 3:
        return (matrices[:, 0] * np.cross(matrices[:, 1], matrices[:, 2])).sum(axis=1)
    return (matrices[:, 0] * cofactors(matrices)[:, 0]).sum(axis=1)


def regular_measure(dim: int) -> float:
    """The measure of the regular simplex with unit edges."""
    return float(np.sqrt((dim + 1) / 2**dim) / factorial(dim))


def row_keys(rows: np.ndarray) -> np.ndarray:
    """One integer per row of non-negative integers (n, k), ordered as the rows are and equal only for equal rows."""
    base = int(rows.max(initial=0)) + 1
    keys = rows[:, 0].astype(np.int64)
    for column in rows.T[1:]:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


def ids_among(ids: np.ndarray) -> np.ndarray:
    """The distinct values, ascending, of non-negative ids of any shape. Far faster than `np.unique` on millions."""
    return np.flatnonzero(np.bincount(ids.ravel()))


def distinct(simplices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct vertex sets among (n, k): the first row that holds each, and each row's number."""
    _, first, numbers = np.unique(row_keys(np.sort(simplices, axis=1)), return_index=True, return_inverse=True)
    return first, numbers


def quadratic_nodes(cells: np.ndarray, vertices: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Number a node on each edge, after the `vertices`.

    Returns each cell's nodes (nc, d + 1 + n_edges), and for each edge its two vertices and its first place among the
    nc · n_edges of all the cells.
    """
    ends = cells[:, np.array(EDGES[cells.shape[1] - 1])].reshape(-1, 2)
    first, numbers = distinct(ends)
    return np.hstack([cells, vertices + numbers.reshape(len(cells), -1)]), ends[first], first


def find(wanted: np.ndarray, among: np.ndarray) -> np.ndarray:
    """For each vertex set of `wanted` (n, k), its row in `among` (m, k), or -1."""
    first, numbers = distinct(np.concatenate([among, wanted]))
    rows = first[numbers[len(among) :]]
    return np.where(rows < len(among), rows, -1)
