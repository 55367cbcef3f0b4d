"""The cells of the user's mesh file in which the error is largest."""

from dataclasses import dataclass

import numpy as np

from femsets.mesh import Mesh
from femsets.report.page.legend import Legend

_LISTED = 8


@dataclass(frozen=True, eq=False)
class WorstCell:
    """`error` is the RMS over the cell, and `share` its part of the squared error of the whole mesh."""

    number: int
    centre: np.ndarray
    region: str
    error: float
    share: float


def file_numbers(mesh: Mesh) -> np.ndarray:
    """(nc,) the place, from 1, that each simplex's cell has among those of the mesh file."""
    return 1 + (np.arange(len(mesh.cells)) if mesh.parents is None else mesh.parents)


def worst_cells(mesh: Mesh, regions: Legend, errors: np.ndarray) -> list[WorstCell]:
    """The worst first, from errors (nc,) per simplex. An error that is not a number is the worst of all."""
    parents = file_numbers(mesh) - 1
    squares = np.bincount(parents, mesh.measures * errors**2)
    means = np.sqrt(squares / np.bincount(parents, mesh.measures))
    found = []
    for cell in np.argsort(np.where(np.isnan(means), -np.inf, -means), kind="stable")[:_LISTED]:
        parts = np.flatnonzero(parents == cell)
        centre = np.average(mesh.centroids[parts], axis=0, weights=mesh.measures[parts])
        # To a hundredth of the cell's size or finer, and with no negative zero.
        centre = centre.round(2 - int(np.floor(np.log10(mesh.sizes[parts].max())))) + 0.0
        region = regions.groups[regions.drawn_as[parts[0]]].name
        found.append(WorstCell(int(cell) + 1, centre, region, means[cell], squares[cell] / (squares.sum() or 1)))
    return found
