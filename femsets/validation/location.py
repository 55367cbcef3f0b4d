"""Where an error sits: in a region, along a boundary or an interface, around one point, or everywhere."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.spatial import KDTree

from femsets.physics import Problem

_LEAST_SHARE = 0.5  # of the squared error
_LEAST_CONCENTRATION = 1.6  # a part's share of the squared error over its share of the domain
_WIDEST = 0.25  # the share of the domain that can count as near a boundary or a point
_NEAR = 0.03  # of the extent: near a corner, however small the cells are there
_MOST_SURFACES = 6  # Distances are measured from so many: those with the most error in the cells that touch them.
_HANDICAP = {"region": 0.0, "interface": 0.02, "boundary": 0.03, "point": 0.08}
"""Taken off a part's score, so that of two that fit about as well the one with the plainer name is chosen."""

Kind = Literal["region", "interface", "boundary", "point"]


@dataclass(frozen=True)
class Part:
    """Some of the domain, with its `share` of the squared error and its `fraction` of the measure.

    `names` has the region's or the boundary's, the two materials' of an interface, or none for a point.
    """

    kind: Kind
    names: tuple[str, ...]
    share: float
    fraction: float


@dataclass(frozen=True)
class Location:
    """The `part` that holds most of an error, or None if it is spread out, and the centroid of the worst cell.

    `regions` hold that cell, `boundaries` touch it, and it is `singular` if it lies at a singular corner or edge.
    """

    part: Part | None
    peak: tuple[float, ...]
    regions: tuple[str, ...]
    boundaries: tuple[str, ...]
    singular: bool


def locate_error(problem: Problem, cell_errors: np.ndarray, corners: np.ndarray) -> Location | None:
    """Locate RMS errors (nc,), given the singular points (n, d). None if they are all zero or not all finite.

    The part chosen is the one whose share of the squared error most exceeds its share of the domain.
    """
    mesh, worst = problem.mesh, int(cell_errors.argmax())
    if not 0 < cell_errors[worst] < np.inf:
        return None
    squares = mesh.measures * (cell_errors / cell_errors[worst]) ** 2
    parts = [
        part
        for part in _parts(problem, squares / squares.sum(), worst)
        if part.share >= max(_LEAST_SHARE, _LEAST_CONCENTRATION * part.fraction)
    ]
    peak, vertices = mesh.centroids[worst], mesh.cells[worst]
    return Location(
        max(parts, key=lambda part: part.share - part.fraction - _HANDICAP[part.kind], default=None),
        tuple(peak.tolist()),
        tuple(name for name, cells in mesh.regions.items() if len(cells) < len(mesh.cells) and worst in cells),
        tuple(name for name, facets in mesh.boundaries.items() if np.isin(mesh.facets[facets], vertices).any()),
        bool((np.linalg.norm(corners - peak, axis=1) < max(1.5 * mesh.sizes[worst], _NEAR * mesh.extent)).any()),
    )


def _parts(problem: Problem, shares: np.ndarray, worst: int) -> Iterator[Part]:
    mesh = problem.mesh
    fractions = mesh.measures / mesh.measure

    def nearest(points: np.ndarray) -> tuple[float, float]:
        """The share and the fraction of the cells within the best distance of the points."""
        order = np.argsort(KDTree(points).query(mesh.centroids)[0], kind="stable")
        share, fraction = np.cumsum(shares[order]), np.cumsum(fractions[order])
        best = np.argmax(np.where(fraction <= _WIDEST + 1e-9, share - fraction, -1))
        return float(share[best]), float(fraction[best])

    def touching(facets: np.ndarray) -> float:
        cells = np.unique(mesh.facet_cells[facets])
        return float((shares - fractions)[cells[cells >= 0]].sum())

    for name, cells in mesh.regions.items():
        yield Part("region", (name,), float(shares[cells].sum()), float(fractions[cells].sum()))
    for kind, names, facets in sorted(_surfaces(problem), key=lambda found: -touching(found[2]))[:_MOST_SURFACES]:
        yield Part(kind, names, *nearest(mesh.points[mesh.facets[facets]].mean(axis=1)))
    yield Part("point", (), *nearest(mesh.centroids[[worst]]))


def _surfaces(problem: Problem) -> Iterator[tuple[Kind, tuple[str, ...], np.ndarray]]:
    """The facets of each boundary, and of each interface between two materials."""
    for name, facets in problem.mesh.boundaries.items():
        if len(facets):
            yield "boundary", (name,), facets
    sides = np.sort(problem.material_of[problem.mesh.facet_cells[problem.interfaces]], axis=1)
    for pair in np.unique(sides, axis=0):
        names = tuple(problem.materials[number].name for number in pair)
        yield "interface", names, problem.interfaces[(sides == pair).all(axis=1)]
