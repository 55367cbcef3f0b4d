"""The ways to draw collocation points from cells, or from cells times slabs of time."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.stats import qmc

from femsets.mesh import Mesh, Quadrature, Sites, cell_points
from femsets.sampling.elements import allocate, barycentric, draw_cells


@dataclass(frozen=True)
class Sample:
    """Sites with weights `(n,)` for an integral over space, averaged over time."""

    sites: Sites
    weights: np.ndarray
    moments: np.ndarray
    """`(n,)` each point's time, as a fraction of the duration."""
    normals: np.ndarray | None = None

    @classmethod
    def stratified(cls, points: Quadrature, slabs: int, rng: Generator) -> "Sample":
        """Spreads the points of each cell evenly over the slabs."""
        _, firsts, runs, counts = np.unique(
            points.sites.cells, return_index=True, return_inverse=True, return_counts=True
        )
        ranks = (np.arange(len(runs)) - firsts[runs]) % counts[runs]
        slab = np.floor((ranks + rng.random(len(counts))[runs]) / counts[runs] * slabs)
        return cls(points.sites, points.weights, (slab + rng.random(len(runs))) / slabs, points.normals)

    def __getitem__(self, rows: np.ndarray) -> "Sample":
        return Sample(self.sites[rows], self.weights[rows], self.moments[rows])


def draw_sample(sampler: str, mesh: Mesh, cells: np.ndarray, slabs: int, count: int, rng: Generator) -> Sample:
    """About `count` points in `cells` by the sampler `element`, `proportional`, `uniform` or `lhs`."""
    if sampler == "lhs":
        return _latin_hypercube(mesh, cells, count, rng)
    if sampler == "uniform":
        measures = mesh.measures[cells]
        chosen = rng.choice(cells, count, p=measures / measures.sum())
        points = cell_points(mesh, chosen, barycentric(rng, (count,), mesh.dim + 1)[:, 1:])
        return Sample(points.sites, points.weights / mesh.measures[chosen] * measures.sum() / count, rng.random(count))
    shares = mesh.measures[cells] if sampler == "proportional" else None
    return Sample.stratified(draw_cells(mesh, cells, count, rng, shares), slabs, rng)


def draw_whole_sets(mesh: Mesh, cells: np.ndarray, slabs: int, sets: int, size: int, rng: Generator) -> Sample:
    """`sets` runs of `size` points, each run from one element, with elements chosen in proportion to their measure."""
    anchors = draw_sample("proportional", mesh, cells, slabs, sets, rng)
    points = cell_points(mesh, anchors.sites.cells.repeat(size), barycentric(rng, (sets * size,), mesh.dim + 1)[:, 1:])
    moments = (np.floor(anchors.moments * slabs).repeat(size) + rng.random(sets * size)) / slabs
    return Sample(points.sites, anchors.weights.repeat(size) / size, moments)


def by_residual(candidates: Sample, residuals: np.ndarray, count: int, rng: Generator) -> Sample:
    """Residual-based adaptive distribution (RAD): keep uniform candidates with a probability ∝ |r| / mean |r| + 1.

    The points keep equal weights, so the loss leans toward where the residual is large.
    """
    residuals = np.nan_to_num(residuals, posinf=0)
    kept = candidates[allocate(residuals / (residuals.mean() or 1) + 1, count, rng)[0]]
    return replace(kept, weights=kept.weights * len(residuals) / count)


def _latin_hypercube(mesh: Mesh, cells: np.ndarray, count: int, rng: Generator) -> Sample:
    """A Latin hypercube on the cells' bounding box and time, less the points that miss the cells."""
    corners = mesh.points[mesh.cells[cells]].reshape(-1, mesh.dim)
    if mesh.midpoints is not None:
        corners = np.vstack([corners, mesh.midpoints[cells].reshape(-1, mesh.dim)])
    low, extent = corners.min(0), np.ptp(corners, axis=0)
    total = round(count * extent.prod() / mesh.measures[cells].sum())
    unit = qmc.LatinHypercube(mesh.dim + 1, rng=rng).random(total)
    sites = mesh.locate(low + extent * unit[:, 1:])
    inside = np.flatnonzero(np.isin(sites.cells, cells))
    if not len(inside):
        return _latin_hypercube(mesh, cells, 2 * count, rng)
    return Sample(sites, np.full(total, extent.prod() / total), unit[:, 0])[inside]
