"""The loss: fresh rows for each step, and its value on a large independent sample."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from femsets.training.collocation import Collocation
from femsets.training.field import NetworkField
from femsets.training.rows import Rows, WeakRows, residual
from femsets.training.weak import WeakForm

INSTANTS = 3
"""In time, the weak rows of one step stand at this many random instants."""
_LARGER = 4
"""A check has this many times the points of a step."""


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
    """For checks. A problem in time has none, because its instants differ from step to step."""

    @property
    def field(self) -> NetworkField:
        return self.collocation.field

    def draw(self, rng: Generator, check: Check) -> list[Rows]:
        """Fresh rows for one step.

        The weak rows are shifted by the defect of the latest check. That removes the bias of their cheap quadrature,
        which would otherwise put a floor under the error.
        """
        weak = self.weak_rows(INSTANTS, rng, rng)
        if check.defect is not None:
            weak = [replace(rows, constant=rows.constant + check.defect) for rows in weak]
        return [*self.collocation.draw(rng), *weak]

    def weak_rows(self, instants: int, rng: Generator, companions: Generator | None) -> list[WeakRows]:
        end = self.field.problem.end
        if not self.weak or not end:
            return [self.weak.rows(np.zeros(0), companions)] if self.weak else []
        times = (np.arange(instants) + rng.random(instants)) / instants * end
        return [self.weak.rows(time, companions, instants**-0.5) for time in times[:, None]]


class Checker:
    """Evaluates the loss on one large sample that training never sees."""

    def __init__(self, loss: Loss, rng: Generator) -> None:
        steps = loss.collocation
        sampler = "element" if steps.sampler == "element" else "proportional"
        self.sample = replace(steps, points=_LARGER * steps.points, sampler=sampler).draw(rng)
        self.weak = loss.weak_rows(_LARGER * INSTANTS, rng, None)
        self.finer = loss.finer and loss.finer.rows(np.zeros(0), None)

    @torch.no_grad()
    def __call__(self) -> Check:
        weak, defect = [rows.residual() for rows in self.weak], None
        if self.finer:
            finer = self.finer.residual()
            weak, defect = [finer], finer - weak[0]
        return Check(float(torch.cat([residual(self.sample), *weak]).square().sum()), defect)
