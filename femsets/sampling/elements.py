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


def _choose(total: int, count: int, rng: Generator, shares: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """`allocate` among `total` entities. With no `shares` they are equal, and the cost does not depend on `total`."""
    if shares is not None:
        return allocate(shares, count, rng)
    entities = np.minimum(((np.arange(count) + rng.random()) * (total / max(count, 1))).astype(np.int64), total - 1)
    return entities, 1 / (np.bincount(entities)[entities] if count >= total else np.full(count, count / total))


def barycentric(rng: Generator, shape: tuple[int, ...], vertices: int) -> np.ndarray:
    """Uniform draws `(*shape, vertices)` from a simplex."""
    gaps = rng.standard_exponential((*shape, vertices))
    return gaps / gaps.sum(-1, keepdims=True)


def draw_cells(mesh: Mesh, cells: np.ndarray, count: int, rng: Generator, shares: np.ndarray | None) -> Quadrature:
    """`count` points in `cells`. No `shares` give sets of a fixed size, and the cells' measures an even density."""
    entities, fractions = _choose(len(cells), count, rng, shares)
    return _scaled(cell_points(mesh, cells[entities], barycentric(rng, (count,), mesh.dim + 1)[:, 1:]), fractions)


def draw_facets(
    mesh: Mesh, facets: np.ndarray, count: int, rng: Generator, shares: np.ndarray | None, sides: int = 1
) -> list[Quadrature]:
    """`count` points on `facets`, as seen from each of the first `sides` cells that meet there."""
    entities, fractions = _choose(len(facets), count, rng, shares)
    where = barycentric(rng, (count,), mesh.dim)
    return [_scaled(facet_points(mesh, facets[entities], where, side), fractions) for side in range(sides)]


def _scaled(points: Quadrature, fractions: np.ndarray) -> Quadrature:
    return replace(points, weights=points.weights * fractions)
