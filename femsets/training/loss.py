"""The loss: fresh rows for each step, and its value on a large independent sample."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from femsets.training.collocation import Collocation
from femsets.training.extras import draw_slices
from femsets.training.field import NetworkField
from femsets.training.rows import PriorRows, Rows, WeakRows, residual
from femsets.training.sensors import Sensors
from femsets.training.weak import WeakForm

SLICES = 3
"""In time or over a range, the weak rows of one step stand at this many random instants and parameter values."""
_LARGER = 4
"""A check has this many times the points of a step."""
_MOST_MEASURED = 20_000
"""Measurements in a check."""
_PRIOR = 0.3
"""One over the width of the prior on an inferred parameter's weight: too wide to move what the data determine."""


@dataclass(frozen=True, eq=False)
class Check:
    """The loss at some weights, on the independent sample and by the finer quadrature."""

    loss: float
    defect: Tensor | None
    """The finer quadrature's weak rows less the coarser's."""


@dataclass(frozen=True, eq=False)
class Loss:
    collocation: Collocation
    weak: WeakForm | None = None
    finer: WeakForm | None = None
    """For checks. A problem in time or over a range has none, because its slices differ from step to step."""
    sensors: Sensors | None = None

    @property
    def field(self) -> NetworkField:
        return self.collocation.field

    def draw(self, rng: Generator, check: Check) -> list[Rows]:
        """Fresh rows for one step.

        The weak rows are shifted by the defect of the latest check. That removes the bias of their cheap quadrature,
        which would otherwise put a floor under the error.
        """
        weak = self.weak_rows(SLICES, rng, rng)
        if check.defect is not None:
            weak = [replace(rows, constant=rows.constant + check.defect) for rows in weak]
        data = self.sensors.draw(rng, len(self.field.weights())) if self.sensors else []
        return [*self.collocation.draw(rng), *weak, *data, *self.prior()]

    def prior(self) -> list[PriorRows]:
        guesses = self.field.guesses
        return [PriorRows(guesses.weights, _PRIOR * self.sensors.unit)] if guesses and self.sensors else []

    def weak_rows(self, slices: int, rng: Generator, companions: Generator | None) -> list[WeakRows]:
        if not self.weak:
            return []
        places = draw_slices(self.field.problem, slices, rng)
        return [self.weak.rows(extras, companions, len(places) ** -0.5) for extras in places]


class Checker:
    """Evaluates the loss on one large sample that training never sees."""

    def __init__(self, loss: Loss, rng: Generator) -> None:
        self.loss, steps = loss, loss.collocation
        sampler = "element" if steps.sampler == "element" else "proportional"
        self.sample = replace(steps, points=_LARGER * steps.points, sampler=sampler).draw(rng)
        self.weak = loss.weak_rows(_LARGER * SLICES, rng, None)
        self.finer = loss.finer and loss.finer.rows(np.zeros(0), None)
        self.data = loss.sensors.draw(rng, _MOST_MEASURED) if loss.sensors else []

    @torch.no_grad()
    def __call__(self) -> Check:
        weak, defect = [rows.residual() for rows in self.weak], None
        if self.finer:
            finer = self.finer.residual()
            weak, defect = [finer], finer - weak[0]
        others = residual([*self.sample, *self.data, *self.loss.prior()])
        return Check(float(torch.cat([others, *weak]).square().sum()), defect)
