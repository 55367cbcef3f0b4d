"""The other members of a point's set.

Every point, whether inside, on a boundary, at a quadrature node or asked for in a prediction, gets the same kind of
companions. A network that could tell these sets apart would answer each kind differently. With no generator every
element takes the same fixed draw, so that an answer cannot depend on what else was asked.
"""

import numpy as np
from numpy.random import Generator

from femsets.mesh import Mesh, Sites
from femsets.sampling.elements import barycentric


def space_offsets(mesh: Mesh, sites: Sites, companions: int, rng: Generator | None) -> np.ndarray:
    """`(companions, n, d)` from each site to uniform draws from its cell."""
    shape = (companions, len(sites))
    where = barycentric(rng, shape, mesh.dim + 1) if rng else _balanced(companions, mesh.dim + 1)[:, None]
    reference = np.broadcast_to(where[..., 1:], (*shape, mesh.dim))
    points = mesh.map(np.tile(sites.cells, companions), reference.reshape(-1, mesh.dim))
    return points.reshape(reference.shape) - sites.points


def time_offsets(times: np.ndarray, end: float, slabs: int, companions: int, rng: Generator | None) -> np.ndarray:
    """`(companions, n)` from each time to uniform draws from its slab, one of `slabs` equal parts of [0, end]."""
    where = rng.random((companions, len(times))) if rng else (np.arange(companions)[:, None] + 0.5) / companions
    slab = np.clip(np.floor(times / end * slabs), 0, slabs - 1)
    return (slab + where) * (end / slabs) - times


def _balanced(companions: int, vertices: int) -> np.ndarray:
    """Barycentric points `(companions, vertices)` whose mean is the centroid, as the mean of random draws is.

    Saved networks predict with these, so they are part of the format of a run.
    """
    turns = np.arange(companions)[:, None] / max(companions, 1) - np.arange(vertices) / vertices
    return (1 + 0.8 * (companions > 1) * np.cos(2 * np.pi * turns)) / vertices
