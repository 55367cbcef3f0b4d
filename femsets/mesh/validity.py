"""Refusal of cells that no solver can use."""

from collections.abc import Iterable

import numpy as np

from femsets.errors import InputError
from femsets.mesh.mesh import Mesh
from femsets.mesh.simplex import ENTITIES, SIDES, chunks, determinants, lattice


def check_cells(mesh: Mesh, tangled: np.ndarray) -> None:
    """Raise InputError if positively oriented cells are flat, among the `tangled`, or on top of each other."""
    corners = mesh.points[mesh.cells]
    places, spans = corners.mean(axis=1), np.ptp(corners, axis=1).max(axis=1)
    refuse(places[mesh.measures <= 1e-13 * spans**mesh.dim], "flat (of zero size)", "Remesh the part there.")
    refuse(places[tangled], "tangled (inside out, or with nodes out of order)", "Remesh the part there.")
    refuse(places[_overlapping(mesh)], "tangled or on top of another", "Remove doubled parts, and remesh.")


def tangled_cells(mesh: Mesh) -> np.ndarray:
    """Curved cells whose Jacobian is negative at a point of a lattice. Zero is allowed: quarter-point cells have it."""
    curved, points = np.flatnonzero(mesh.curved), lattice(mesh.dim, 4)
    tangled = []
    for rows in chunks(len(curved), ENTITIES):
        ids = curved[rows]
        jacobians = mesh.jacobian(np.repeat(ids, len(points)), np.tile(points, (len(ids), 1)))
        tangled.append(ids[determinants(jacobians).reshape(-1, len(points)).min(axis=1) < -1e-6 * mesh.measures[ids]])
    return np.concatenate(tangled)


def _overlapping(mesh: Mesh) -> np.ndarray:
    """Cells on the same side of a facet as another cell: proper neighbours orient their facet in opposite ways."""
    sides = mesh.cells[:, SIDES[mesh.dim]]
    first, second = np.triu_indices(mesh.dim, 1)
    parity = ((sides[:, :, first] > sides[:, :, second]).sum(axis=2) + np.arange(mesh.dim + 1)) % 2
    oriented = 2 * mesh.cell_facets + parity
    return np.flatnonzero((np.bincount(oriented.ravel())[oriented] > 1).any(axis=1))


def refuse(places: np.ndarray, fault: str, fix: str) -> None:
    """Raise InputError if there are any faulty cells, given by a point (n, d) in each."""
    if len(places):
        count = "1 cell is" if len(places) == 1 else f"{len(places)} cells are"
        raise InputError(f"{count} {fault}, the first near {format_point(places[0])}. {fix}")


def format_point(point: Iterable[float]) -> str:
    return f"({', '.join(f'{coordinate:g}' for coordinate in point)})"
