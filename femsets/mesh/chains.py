"""Runs of edges or facets that continue each other."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components


def chains(vertices: np.ndarray, continues: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> list[np.ndarray]:
    """Groups the edges or facets with `vertices (k, corners)` into chains, each an array of their indices.

    Two are linked if they share a vertex and `continues`, which takes two arrays of indices, is true for them.
    """
    count, corners = vertices.shape
    touches = sparse.csr_array((np.ones(vertices.size), (np.arange(count).repeat(corners), vertices.ravel())))
    a, b = (touches @ touches.T).nonzero()
    kept = continues(a, b)
    links = sparse.csr_array((np.ones(kept.sum()), (a[kept], b[kept])), shape=(count, count))
    groups, labels = connected_components(links, directed=False)
    return [np.flatnonzero(labels == label) for label in range(groups)]
