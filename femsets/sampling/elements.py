"""Element-aware sampling: random points drawn cell by cell, with weights that make their sums unbiased integrals."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from femsets.mesh import Mesh, Quadrature, cell_points, facet_points


def allocate(shares: np.ndarray, count: int, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """Share `count` points among entities in proportion to `shares`, each count rounded up or down at random.

    Returns each point's entity and the fraction of that entity's measure that it stands for: 1/m where every entity
    is sure of m ≥ 1 points, and one over the expected count where some may get none.
    """
    expected = shares * (count / shares.sum())
    entities = np.searchsorted(np.cumsum(expected), np.arange(count) + rng.random(), side="right")
    entities = np.minimum(entities, len(shares) - 1)
    counts = np.bincount(entities) if expected.min() >= 1 else expected
    return entities, 1 / counts[entities]


def barycentric(rng: Generator, shape: tuple[int, ...], vertices: int) -> np.ndarray:
    """Uniform draws `(*shape, vertices)` from a simplex."""
    gaps = rng.standard_exponential((*shape, vertices))
    return gaps / gaps.sum(-1, keepdims=True)


def draw_cells(mesh: Mesh, cells: np.ndarray, count: int, rng: Generator, shares: np.ndarray) -> Quadrature:
    """`count` points in `cells`. Equal `shares` give sets of a fixed size, and the cells' measures an even density."""
    entities, fractions = allocate(shares, count, rng)
    points = cell_points(mesh, cells[entities], barycentric(rng, (count,), mesh.dim + 1)[:, 1:])
    return replace(points, weights=points.weights * fractions)


def draw_facets(
    mesh: Mesh, facets: np.ndarray, count: int, rng: Generator, shares: np.ndarray, sides: int = 1
) -> tuple[np.ndarray, list[Quadrature]]:
    """`count` points on `facets`: the facet of each, and the points as seen from each of the first `sides` cells."""
    entities, fractions = allocate(shares, count, rng)
    where = barycentric(rng, (count,), mesh.dim)
    views = [facet_points(mesh, facets[entities], where, side) for side in range(sides)]
    return facets[entities], [replace(view, weights=view.weights * fractions) for view in views]
