"""Places where cells touch without being joined, so that a solver sees two insulated faces."""

import warnings

import numpy as np

from femsets.errors import FemsetsWarning
from femsets.mesh.mesh import Mesh
from femsets.mesh.simplex import ENTITIES, chunks
from femsets.mesh.validity import format_point

TOUCHING = 1e-4
"""In barycentric coordinates, which keeps the two faces of a thin layer apart."""


def warn_of_seams(mesh: Mesh, crossed: np.ndarray) -> None:
    """Warn of coincident nodes, of hanging nodes, and of the `crossed` facets."""
    coincident, hanging = _touching(mesh)
    for places, fault, fix in (
        (mesh.points[coincident], "coincident nodes that are not joined", "merge the nodes (in Gmsh, Coherence)"),
        (mesh.points[hanging], "hanging nodes, which lie on another cell's side", "remesh so that the sides match"),
        (
            mesh.points[mesh.facets[crossed]].mean(axis=1),
            "triangles that face a quadrilateral and are not joined to it",
            "put pyramids between the two kinds of cell",
        ),
    ):
        if len(places):
            warnings.warn(
                f"The mesh has {fault}: {len(places):,}, the first near {format_point(places[0])}. Nothing passes "
                f"between the cells there. Unless that is meant, as in a crack or at a contact_resistance, {fix}.",
                FemsetsWarning,
                4,
            )


def _touching(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Vertices that lie on an exterior facet of a cell that is not theirs: at a corner of it, and elsewhere."""
    from scipy.spatial import KDTree

    vertices, corners = np.unique(mesh.facets[mesh.exterior], return_inverse=True)
    corners, points = corners.reshape(-1, mesh.dim), mesh.points[vertices]
    tree = KDTree(points)
    twins = tree.query(points, 2)[1]
    coincident, hanging = [], []
    for rows in chunks(len(corners), ENTITIES):
        facets, ends = mesh.exterior[rows], corners[rows]
        nearest = tree.query(points[ends].mean(axis=1), min(len(points), 2 * mesh.dim + 2))[1]
        near = vertices[np.hstack([nearest, twins[ends].reshape(len(ends), -1)])]
        cells = mesh.cells[mesh.facet_cells[facets, 0]]
        origins = mesh.points[cells[:, :1]]
        local = (mesh.points[near] - origins) @ np.linalg.pinv(mesh.points[cells[:, 1:]] - origins)
        weights = np.concatenate([1 - local.sum(axis=2, keepdims=True), local], axis=2)
        height = weights[np.arange(len(facets)), :, mesh.facet_sides[facets, 0]]
        on = (height < TOUCHING) & (weights.min(axis=2) > -TOUCHING) & (near[..., None] != cells[:, None]).all(axis=2)
        at_corner = weights.max(axis=2) > 1 - TOUCHING
        coincident.append(near[on & at_corner])
        hanging.append(near[on & ~at_corner])
    return np.unique(np.concatenate(coincident)), np.unique(np.concatenate(hanging))
