"""The least and the greatest value of each field, where and when it is, and whether that place is singular."""

from itertools import product
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np

from femsets.mesh import Mesh, Sites
from femsets.mesh.simplex import chunks, quadratic_nodes, reference_nodes, to_barycentric
from femsets.physics import Field, Problem
from femsets.validation.comparison import CHUNK
from femsets.validation.singular import SingularPlaces

_MOST_QUADRATIC = 10_000
"""On a mesh of more cells the first search is at the vertices alone."""
_SPACE_TIME_POINTS, _INSTANTS, _FINE_INSTANTS = 100_000, (5, 65), 513
_DIVISIONS = {1: 16, 2: 8, 3: 2}
"""Of each edge of the cells around a peak, in the last search."""
_REACH = 0.6
"""Of a cell's size. A singular point spoils the values this far from it."""
_SIGNS = {"min": -1, "max": 1}


class Extreme(TypedDict):
    value: float
    at: list[float]
    singular: bool
    """Whether the exact value there is infinite. An unknown never is."""
    time: NotRequired[float]


class _Peak(NamedTuple):
    height: float
    site: Sites
    time: float


def extremes(problem: Problem, field: Field, places: SingularPlaces) -> dict[str, dict[str, Extreme]]:
    """By field, its "min" and "max". A field that is nowhere finite is left out.

    The nodes are searched first, at a few instants. Then each peak is sought closely in time, and in the cells around.
    """
    mesh, peaks = problem.mesh, dict[tuple[str, str], _Peak]()

    def search(sites: Sites, times: np.ndarray) -> None:
        for rows in chunks(len(sites), CHUNK):
            some, when = sites[rows], times[rows] if problem.transient else None
            with np.errstate(all="ignore"):
                columns = problem.fields(some, *field(some, when), when)
            for (name, column), (end, sign) in product(columns.items(), _SIGNS.items()):
                heights = np.where(np.isfinite(column), sign * column, -np.inf)
                best = int(heights.argmax())
                if heights[best] > (peaks[name, end].height if (name, end) in peaks else -np.inf):
                    peaks[name, end] = _Peak(float(heights[best]), some[np.array([best])], float(times[rows][best]))

    def throughout(sites: Sites, instants: int) -> None:
        times = np.linspace(problem.duration, 0, instants if problem.transient else 1)
        search(sites[np.tile(np.arange(len(sites)), len(times))], np.repeat(times, len(sites)))

    nodes = _nodes(problem)
    throughout(nodes, int(np.clip(_SPACE_TIME_POINTS // len(nodes), *_INSTANTS)))
    if peaks and problem.transient:
        cells, references = zip(*((peak.site.cells, peak.site.reference) for peak in peaks.values()), strict=True)
        throughout(mesh.sites(np.concatenate(cells), np.concatenate(references)), _FINE_INSTANTS)
    if peaks:
        lattice = _lattice(mesh.dim)
        around = np.array(sorted({(cell, peak.time) for peak in peaks.values() for cell in _around(mesh, peak.site)}))
        owners, times = np.repeat(around, len(lattice), axis=0).T
        search(mesh.sites(owners.astype(np.int64), np.tile(lattice, (len(around), 1))), times)

    found: dict[str, dict[str, Extreme]] = {}
    for (name, end), peak in peaks.items():
        singular = name not in problem.unknowns and bool(places.near(peak.site, _REACH)[0])
        extreme = Extreme(value=_SIGNS[end] * peak.height + 0.0, at=peak.site.points[0].tolist(), singular=singular)
        if problem.transient:
            extreme["time"] = peak.time
        found.setdefault(name, {})[end] = extreme
    return found


def _nodes(problem: Problem) -> Sites:
    """Each node, seen from one cell of each material that it touches."""
    mesh = problem.mesh
    nodes = mesh.cells if len(mesh.cells) > _MOST_QUADRATIC else quadratic_nodes(mesh.cells, len(mesh.points))[0]
    sides = nodes.astype(np.int64) * len(problem.materials) + problem.material_of[:, None]
    cells, local = np.divmod(np.unique(sides, return_index=True)[1], nodes.shape[1])
    return mesh.sites(cells, reference_nodes(mesh.dim)[local])


def _around(mesh: Mesh, site: Sites) -> list[int]:
    """The cells at the vertex nearest to one site."""
    vertex = mesh.cells[site.cells[0], to_barycentric(site.reference).argmax()]
    return list(np.flatnonzero(mesh.cells.ravel() == vertex) // (mesh.dim + 1))


def _lattice(dim: int) -> np.ndarray:
    """Evenly spaced points (n, d) of the reference simplex."""
    count = _DIVISIONS[dim]
    return np.array([index for index in product(range(count + 1), repeat=dim) if sum(index) <= count]) / count
