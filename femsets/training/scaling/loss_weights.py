"""The weight of each kind of squared residual, for the two losses."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from scipy.spatial import KDTree

from femsets.mesh import Sites
from femsets.physics import Problem
from femsets.physics.corners import singular_points
from femsets.training.scaling.resolution import Resolution
from femsets.training.scaling.scales import Scales

Kind = Literal["equation", "value", "flux", "start", "speed", "seam"]
"""What a residual measures. "value" is a Dirichlet misfit or a jump, and "start" and "speed" are u and u_t at t = 0."""
LossWeight = Callable[[Kind, int, Sequence[Sites]], np.ndarray]
"""Gives the weight `(n,)` of a squared residual per unit measure.

It takes the residual's kind, the index of its unknown, and the n sites as seen from each side.
"""

_VALUE, _FLUX, _SEAM = 10.0, 0.3, 1.0
"""The factors on k/h for a value, on h/k for a flux and on k/h for a seam. Empirical."""
_TAPER = 0.5
"""Loss weights shrink within this share of the modes' spacing from a singularity. Empirical."""


def hybrid_loss_weight(scales: Scales, resolution: Resolution) -> LossWeight:
    """Weights that make every squared residual an energy, as in a residual error estimator.

    For diffusion k and a spacing h they are (0.2 h)²/k for the equation, 0.3 h/k for a flux, 10 k/h for a value and
    k/h for a seam. An initial condition is weighted like a value, across time.
    """
    coefficients, time_scale = scales.coefficients, resolution.time_scale
    stiffness = coefficients.stiffness(resolution.lengths, time_scale)
    # Per unit area, what it costs to hold a value against the equation: k/h for diffusion.
    conductance = stiffness * resolution.lengths**2 / resolution.spacing
    end = coefficients.problem.end
    corners = KDTree(singular_points(coefficients.problem))

    def taper(sites: Sites) -> np.ndarray:
        """Near a singularity, the length that matters is the distance to it. Otherwise one point could swamp a step."""
        return np.minimum(corners.query(sites.points)[0] / (_TAPER * resolution.spacing[sites.cells]), 1)

    def loss_weight(kind: Kind, index: int, sides: Sequence[Sites]) -> np.ndarray:
        cells = sides[0].cells
        if kind == "equation":
            return taper(sides[0]) ** 2 / stiffness[index, cells]
        if kind in ("start", "speed"):
            assert time_scale and end
            return stiffness[index, cells] * time_scale / end * (time_scale**2 if kind == "speed" else 1)
        # Across an interface the softer side takes up a jump in value, and the stiffer side a jump in flux.
        touching = conductance[index, [side.cells for side in sides]]
        if kind == "flux":
            return _FLUX * taper(sides[0]) / touching.sum(0)
        return (_SEAM if kind == "seam" else _VALUE) / (1 / touching).sum(0)

    return lambda kind, index, sides: loss_weight(kind, index, sides) / scales.energies[index]


def paper_loss_weight(problem: Problem, slabs: int) -> LossWeight:
    """The mean over elements of each localized residual energy, with unit weights and in the case's own units."""
    elements = len(problem.mesh.cells) * slabs

    def loss_weight(kind: Kind, index: int, sides: Sequence[Sites]) -> np.ndarray:
        duration = 1 if kind in ("start", "speed") else problem.end or 1
        return np.full(len(sides[0]), duration / elements)

    return loss_weight
