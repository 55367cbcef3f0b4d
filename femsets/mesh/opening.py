"""Cutting a mesh open along inner facets, and finding the outer facets that lie against each other."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from femsets.mesh.mesh import Mesh
from femsets.mesh.seams import TOUCHING


def opened(mesh: Mesh, facets: np.ndarray) -> Mesh:
    """The mesh with a copy of each vertex of some facets for every set of cells that they part around it.

    Cells keep their numbers, and a group that had a facet has both its sides. A vertex at which the cut ends inside the
    mesh stays single, so a facet with no other vertices stays shut.
    """
    facets, corners = facets[mesh.facet_cells[facets, 1] >= 0], mesh.dim + 1
    marked, joined = np.zeros(len(mesh.points), dtype=bool), mesh.facet_cells[:, 1] >= 0
    marked[mesh.facets[facets]], joined[facets] = True, False
    # A slot is a corner of a cell. Two slots of a vertex are linked through each facet that stays joined.
    rows, columns = np.nonzero(marked[mesh.facets] & joined[:, None])
    cells, vertices = mesh.facet_cells[rows], mesh.facets[rows, columns]
    links = cells * corners + (mesh.cells[cells] == vertices[:, None, None]).argmax(axis=2)
    slots = np.flatnonzero(marked[mesh.cells])
    graph = coo_array((np.ones(len(links)), tuple(np.searchsorted(slots, links).T)), shape=(len(slots),) * 2)
    labels = connected_components(graph, directed=False)[1]
    numbers = mesh.cells.ravel()[slots[np.unique(labels, return_index=True)[1]]]
    copies = np.setdiff1d(np.arange(len(numbers)), np.unique(numbers, return_index=True)[1])
    if not len(copies):
        return mesh
    points, renumbered = np.vstack([mesh.points, mesh.points[numbers[copies]]]), mesh.cells.copy()
    known = mesh.node_labels
    node_labels = None if known is None else np.append(known, known[numbers[copies]])
    numbers[copies] = len(mesh.points) + np.arange(len(copies))
    renumbered.flat[slots] = numbers[labels]
    boundaries: dict[str, np.ndarray] = {}
    cut = replace(mesh, points=points, cells=renumbered, boundaries=boundaries, node_labels=node_labels)
    for name, ids in mesh.boundaries.items():
        owners, sides = mesh.facet_cells[ids], mesh.facet_sides[ids]
        boundaries[name] = np.unique(cut.cell_facets[owners, sides][owners >= 0])
    return cut


def facing(mesh: Mesh, facets: np.ndarray) -> np.ndarray:
    """(k,) for each of some facets, the other outer facet with its corners in the same places, or -1."""
    outer, corners = mesh.points[mesh.facets[mesh.exterior]], mesh.points[mesh.facets[facets]]
    nearest = KDTree(outer.mean(axis=1)).query(corners.mean(axis=1), 2)[1]
    other = np.where(mesh.exterior[nearest[:, 0]] == facets, nearest[:, 1], nearest[:, 0])
    gaps = np.linalg.norm(corners[:, :, None] - outer[other, None], axis=3).min(axis=2).max(axis=1)
    return np.where(gaps <= TOUCHING * mesh.sizes[mesh.facet_cells[facets, 0]], mesh.exterior[other], -1)
