"""The other members of a point's set.

Every point, whether inside, on a boundary, at a quadrature node or asked for in a prediction, gets the same kind of
companions. A network that could tell these sets apart would answer each kind differently.
"""

import numpy as np
from numpy.random import Generator, default_rng

from femsets.mesh import Mesh, Sites
from femsets.sampling.elements import barycentric


def _draws(rng: Generator | None, companions: int, points: int) -> tuple[Generator, tuple[int, int]]:
    """With no generator every cell takes the same fixed draw, so an answer cannot depend on what else was asked."""
    return (rng, (companions, points)) if rng else (default_rng(0), (companions, 1))


def space_offsets(mesh: Mesh, sites: Sites, companions: int, rng: Generator | None) -> np.ndarray:
    """`(companions, n, d)` from each site to uniform draws from its cell."""
    reference = barycentric(*_draws(rng, companions, len(sites)), mesh.dim + 1)[..., 1:]
    reference = np.broadcast_to(reference, (companions, len(sites), mesh.dim))
    points = mesh.map(np.tile(sites.cells, companions), reference.reshape(-1, mesh.dim))
    return points.reshape(reference.shape) - sites.points


def time_offsets(times: np.ndarray, end: float, slabs: int, companions: int, rng: Generator | None) -> np.ndarray:
    """`(companions, n)` from each time to uniform draws from its slab, one of `slabs` equal parts of [0, end]."""
    rng, shape = _draws(rng, companions, len(times))
    slab = np.clip(np.floor(times / end * slabs), 0, slabs - 1)
    return (slab + rng.random(shape)) * (end / slabs) - times
