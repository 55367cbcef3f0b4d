"""The weight of each kind of squared residual, for the two losses."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from femsets.mesh import Sites
from femsets.physics import Problem
from femsets.training.corners import singular_points
from femsets.training.scaling import Scales
from femsets.training.strong import Density, Kind

ELL = 0.2
VALUE = 10.0
FLUX = 0.3
START = 1.0
SEAM = 1.0
TAPER = 0.5


def hybrid_density(scales: Scales, sizes: np.ndarray, slab: float | None) -> Density:
    """Weights that make every squared residual an energy, as in a residual error estimator.

    For diffusion k and a resolved length h they are (0.2 h)²/k for the equation, 0.3 h/k for a flux and 5 k/h for a
    value. Time is treated alike, with a resolved duration `slab`.
    """
    coefficients = scales.coefficients
    lengths, duration = ELL * sizes, slab and ELL * slab
    stiffness = coefficients.stiffness(lengths, duration)
    # Per unit area, what it costs to hold a value against the equation: k/h, or the speed of advection.
    conductance = stiffness * lengths * ELL
    end = coefficients.problem.end
    corners = KDTree(singular_points(coefficients.problem))

    def taper(sites: Sites) -> np.ndarray:
        """Near a singularity, the length that matters is the distance to it. Otherwise one point could swamp a step."""
        return np.minimum(corners.query(sites.points)[0] / (TAPER * sizes[sites.cells]), 1)

    def density(kind: Kind, index: int, sides: Sequence[Sites]) -> np.ndarray:
        cells = sides[0].cells
        if kind == "equation":
            return taper(sides[0]) ** 2 / stiffness[index, cells]
        if kind in ("start", "speed"):
            assert duration and end
            return START * stiffness[index, cells] * duration / end * (duration**2 if kind == "speed" else 1)
        # Across an interface the softer side takes up a jump in value, and the stiffer side a jump in flux.
        if kind == "flux":
            return FLUX * taper(sides[0]) / sum(conductance[index, side.cells] for side in sides)
        return (SEAM if kind == "seam" else VALUE) / sum(1 / conductance[index, side.cells] for side in sides)

    return lambda kind, index, sides: density(kind, index, sides) / scales.energies[index]


def paper_density(problem: Problem, slabs: int) -> Density:
    """The mean over elements of each localized residual energy, with unit weights and in the case's own units."""
    elements = len(problem.mesh.cells) * slabs

    def density(kind: Kind, index: int, sides: Sequence[Sites]) -> np.ndarray:
        duration = 1 if kind in ("start", "speed") else problem.end or 1
        return np.full(len(sides[0]), duration / elements)

    return density
