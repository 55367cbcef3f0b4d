"""From a problem and its settings to an untrained network and its loss."""

from dataclasses import replace

import numpy as np
import torch
from numpy.random import Generator

from femsets.case.settings import NetworkSettings, TrainingSettings
from femsets.physics import Problem
from femsets.physics.supports import softened
from femsets.training.features.start import untrained
from femsets.training.residuals.blocks import residual_of
from femsets.training.residuals.loss import Check, Loss
from femsets.training.residuals.sensors import Sensors
from femsets.training.residuals.strong.collocation import PAPER_SHARES, SHARES, Collocation
from femsets.training.residuals.strong.terms import seam_terms, strong_terms
from femsets.training.residuals.weak import WeakForm
from femsets.training.runtime.session import CPU
from femsets.training.scaling.loss_weights import hybrid_loss_weight, paper_loss_weight
from femsets.training.scaling.resolution import Resolution
from femsets.training.scaling.scales import Scales, find_scales
from femsets.training.testspace.functions import build_space
from femsets.training.testspace.quadrature import fixed_load, weak_rules

_ROWS_PER_WEIGHT = 0.7
"""Rows of the equation for each weight of the network. With the other rows, a step has a few more than weights."""
_STEP_POINTS, _SLICE_POINTS, _FINER_SLICE_POINTS = 500, 250, 1600
"""Quadrature points of the weak rows per dimension: in a step with one slice, in each of several slices, and in the
finer rule that corrects each of those. Empirical."""
_CHECK_POINTS = 24_000
"""Quadrature points of the weak rows in a check. Empirical."""
_INSTANTS = 3
"""The random times at which the weak rows of one step of a transient stand. Empirical."""
_RANGE_SLICES = 6
"""Slices in a step for each range. With fewer, a step fits its own slices at the expense of the values between."""
_FINE_DEGREE = 10
"""The highest Gauss degree of a check's quadrature, where its points allow. Empirical."""
_STEP_DEGREE = 7
"""The highest Gauss degree of a step's quadrature, where its points allow. Empirical."""
_MOST_SLICED_RANGES = 4
"""More ranges than this add no more slices, which bounds the cost of a step."""
_COUNTED_WEIGHTS = 1000, 4000
"""The number of weights is clipped to this range before it sets the points of a step. Empirical."""
_SOFTNESS = 30
"""A mode is soft if the strong rows assume this many times its stiffness. Empirical."""


def prepare(
    problem: Problem, network: NetworkSettings, training: TrainingSettings, rng: Generator, device: torch.device = CPU
) -> Loss:
    """The loss of a new, untrained network, which is its `field`. `rng` draws the features and the first weights."""
    stated, problem = problem, softened(problem)
    space, resolution = build_space(problem), Resolution.of(problem)
    fine, load = weak_rules(problem, space, _CHECK_POINTS, degree=_FINE_DEGREE), fixed_load(problem, space)
    scales = find_scales(problem, space, resolution, fine, load)
    field = replace(untrained(scales.coefficients, network, rng, device), problem=stated)

    terms, weak, finer = strong_terms(problem), None, None
    slices = _RANGE_SLICES * min(len(problem.ranges), _MOST_SLICED_RANGES) or (_INSTANTS if problem.transient else 1)
    if training.loss == "paper":
        loss_weight = paper_loss_weight(problem, field.units.slabs)
    else:
        loss_weight = hybrid_loss_weight(scales, resolution)
        terms += seam_terms(problem) if network.traits.uses_sets else []
        # A test function's integral term would need a double integral, and in 1D the strong rows suffice.
        if not problem.has_integrals and (not problem.transient or _has_soft_modes(scales, resolution)):
            budget = (_STEP_POINTS if slices == 1 else _SLICE_POINTS) * problem.mesh.dim
            if problem.ranges:
                fine = weak_rules(problem, space, _FINER_SLICE_POINTS * problem.mesh.dim, degree=_STEP_DEGREE)
            weak = WeakForm.of(field, weak_rules(problem, space, budget, degree=_STEP_DEGREE), load, scales)
            finer = None if problem.transient else WeakForm.of(field, fine, load, scales)

    rows = _ROWS_PER_WEIGHT * np.clip(len(field.weights()), *_COUNTED_WEIGHTS)
    points = training.points or round(rows / len(problem.unknowns))
    whole_sets = network.preset == "paper" and network.traits.uses_sets and training.sampler == "proportional"
    factors, shares = training.weights.model_dump(), PAPER_SHARES if network.preset else SHARES
    collocation = Collocation(field, terms, loss_weight, factors, training.sampler, points, shares, whole_sets)
    loss = Loss(collocation, weak, finer, Sensors.of(field, scales.coefficients) if problem.data else None, slices)
    _scale_loads(loss, rng)
    return loss


def _scale_loads(loss: Loss, rng: Generator) -> None:
    """Enlarge each inferred load's scale until a unit of its raw value changes the residual by at least 1.

    A load with a tiny guess would otherwise hardly move.
    """
    if not (inferred := loss.field.inferred):
        return
    blocks = [block for block in loss.draw(rng, Check(0.0, None)) if not block.irreducible]
    with torch.no_grad():
        before = residual_of(blocks)
        for index in np.flatnonzero(inferred.is_load):
            inferred.raw[index] = 1
            effect = float((residual_of(blocks) - before).norm())
            inferred.raw[index] = 0
            inferred.scales[index] /= effect if 0 < effect < 1 else 1


def _has_soft_modes(scales: Scales, resolution: Resolution) -> bool:
    """Whether some mode is far softer than the strong rows assume.

    In time, inertia stiffens every mode. The weak rows repay their cost only where the problem is close to steady.
    """
    stiffness = scales.coefficients.stiffness(resolution.lengths, resolution.time_scale)
    return any(
        np.median(stiffness[modes.members]) > _SOFTNESS * modes.values.min(initial=np.inf) for modes in scales.modes
    )
