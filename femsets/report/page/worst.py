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
    """(nc,) the file's label for each simplex's cell. If it has none, that cell's place in the file, from 1."""
    return 1 + _parents(mesh) if mesh.cell_labels is None else mesh.cell_labels


def _parents(mesh: Mesh) -> np.ndarray:
    return np.arange(len(mesh.cells)) if mesh.parents is None else mesh.parents


def worst_cells(mesh: Mesh, regions: Legend, errors: np.ndarray) -> list[WorstCell]:
    """The worst first, from errors (nc,) per simplex. An error that is not a number is the worst of all."""
    parents, numbers = _parents(mesh), file_numbers(mesh)
    squares = np.bincount(parents, mesh.measures * errors**2)
    means = np.sqrt(squares / np.bincount(parents, mesh.measures))
    found = []
    for cell in np.argsort(np.where(np.isnan(means), -np.inf, -means), kind="stable")[:_LISTED]:
        parts = np.flatnonzero(parents == cell)
        centre = np.average(mesh.centroids[parts], axis=0, weights=mesh.measures[parts])
        # To a hundredth of the cell's size or finer, and with no negative zero.
        centre = centre.round(2 - int(np.floor(np.log10(mesh.sizes[parts].max())))) + 0.0
        region = regions.groups[regions.drawn_as[parts[0]]].name
        share = squares[cell] / (squares.sum() or 1)
        found.append(WorstCell(int(numbers[parts[0]]), centre, region, means[cell], share))
    return found
