"""Curved cells that turn inside out, made valid by moving mid-edge nodes toward their chords.

A cell shares each edge's node with its neighbours, so the mesh stays conforming. No vertex moves.
"""

import warnings
from dataclasses import replace

import numpy as np

from femsets.errors import FemsetsWarning
from femsets.mesh.groups import counted
from femsets.mesh.mesh import Mesh
from femsets.mesh.simplex import EDGES, ENTITIES, bubble_gradients, chunks, determinants, lattice, quadratic_nodes
from femsets.mesh.validity import format_point

STEPS = 20
"""An edge gives up its bulge in this many equal steps."""
MARGIN = 0.02
"""The least Jacobian of a mended cell, over that of the straight cell. It keeps the stiffness bounded."""


def straightened(mesh: Mesh, tangled: np.ndarray) -> Mesh:
    """The mesh with its `tangled` cells mended, and a warning. Cells whose corners are flat stay as they are."""
    assert mesh.bulges is not None and mesh.midpoints is not None
    edges = quadratic_nodes(mesh.cells, 0)[0][:, mesh.dim + 1 :]
    kept, active = np.full(edges.max() + 1, STEPS), tangled
    wanted = np.zeros(len(edges))
    wanted[tangled] = MARGIN
    while len(active):
        chosen = np.concatenate(
            [_edges_to_ease(mesh, active[rows], edges, kept, wanted) for rows in chunks(len(active), ENTITIES)]
        )
        eased = np.zeros(len(kept), dtype=bool)
        eased[chosen] = True
        kept -= eased
        active = np.flatnonzero(eased[edges].any(axis=1))
    shifts = mesh.bulges * (1 - kept[edges] / STEPS)[..., None]
    chords = mesh.points[mesh.cells[:, np.array(EDGES[mesh.dim])]].sum(axis=2) / 2
    mended = replace(mesh, midpoints=np.where(kept[edges, None] == 0, chords, mesh.midpoints - shifts))
    warnings.warn(
        f"Straightened {counted(len(tangled), 'tangled cell')} (curved until inside out), the first near "
        f"{format_point(mesh.centroids[tangled[0]])}. Mid-edge nodes moved by up to "
        f"{np.linalg.norm(shifts, axis=2).max():.3g}. If the results there matter, use smaller cells there.",
        FemsetsWarning,
        4,
    )
    return mended


def _edges_to_ease(
    mesh: Mesh, cells: np.ndarray, edges: np.ndarray, kept: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """Of each cell whose least Jacobian is below `wanted` (nc,), the edge whose next step raises that the most."""
    assert mesh.bulges is not None
    corners = mesh.points[mesh.cells[cells]]
    spans = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
    gradients, steps, left = bubble_gradients(lattice(mesh.dim, 4)), mesh.bulges[cells] / STEPS, kept[edges[cells]]
    jacobians = spans[:, None] + np.einsum("nei,pej->npij", steps * left[..., None], gradients)
    values = determinants(jacobians.reshape(-1, mesh.dim, mesh.dim)).reshape(jacobians.shape[:2])
    bent, straight = (left > 0) & steps.any(axis=2), determinants(spans)
    poor = np.flatnonzero((values.min(axis=1) < (wanted[cells] - 1e-9) * straight) & bent.any(axis=1) & (straight > 0))
    wanted[cells[poor]] = MARGIN
    worst = values[poor].argmin(axis=1)
    tried = jacobians[poor, worst, None] - np.einsum("nei,nej->neij", steps[poor], gradients[worst])
    gains = determinants(tried.reshape(-1, mesh.dim, mesh.dim)).reshape(tried.shape[:2])
    return edges[cells[poor], np.where(bent[poor], gains, -np.inf).argmax(axis=1)]
