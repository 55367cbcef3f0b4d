"""The loss: fresh residual blocks for each step, and its value on a large independent sample."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace

import torch
from numpy.random import Generator
from torch import Tensor

from femsets.training.model.field import NetworkField
from femsets.training.model.inputs import draw_slices
from femsets.training.residuals.blocks import PriorBlock, ResidualBlock, residual_of
from femsets.training.residuals.sensors import Sensors
from femsets.training.residuals.strong.collocation import Collocation
from femsets.training.residuals.weak import WeakForm
from femsets.training.runtime.processes import SINGLE_PROCESS, ProcessGroup

_LARGER = 4
"""A check has this many times the points of a step. Empirical."""
_MOST_SLICES = 24
"""The most instants and parameter values at which the weak rows of a check stand, which bounds its cost."""
_MOST_MEASURED = 20_000
"""The most measurements in a check, which bounds its cost."""
_PRIOR = 0.3
"""One over the width of the prior on an inferred parameter's raw value: too wide to move what the data determine."""


@dataclass(frozen=True, eq=False)
class Check:
    """The loss at some weights, on the independent sample and by the finer quadrature."""

    loss: float
    defect: Tensor | None
    """The finer quadrature's weak rows less the coarser's."""


@dataclass(frozen=True, eq=False)
class Loss:
    """Draws the residual blocks, whose sum of squares is the loss of the network `field`."""

    collocation: Collocation
    weak: WeakForm | None = None
    finer: WeakForm | None = None
    """`weak` by a finer quadrature, which corrects its values but not its Jacobian. None in a transient."""
    sensors: Sensors | None = None
    slices: int = 1
    """In time or over a range, the weak rows of one step stand at this many random instants and parameter values."""
    processes: ProcessGroup = SINGLE_PROCESS

    @property
    def field(self) -> NetworkField:
        return self.collocation.field

    def draw(self, rng: Generator, check: Check) -> list[ResidualBlock]:
        """Fresh rows for one step.

        The weak rows are shifted by their defect, which removes the bias of their cheap quadrature. It would otherwise
        put a floor under the error. With one slice the defect of the latest check serves.
        """
        weak: list[ResidualBlock] = []
        if self.weak:
            places = draw_slices(self.field.problem, self.slices, rng)
            block, defect = self.weak.block(places, rng).shared(self.processes), check.defect
            if self.finer and self.slices > 1:
                with torch.no_grad():
                    defect = residual_of(self.shared([self.finer.block(places, rng)])) - residual_of([block])
            weak = [block if defect is None else replace(block, defect=defect)]
        data = self.sensors.draw(rng, len(self.field.weights())) if self.sensors else []
        return [*self.shared([*self.collocation.draw(rng), *data, *self.prior()]), *weak]

    def shared(self, blocks: Sequence[ResidualBlock]) -> list[ResidualBlock]:
        """This process's part of each block. Every process draws them all, so several take the same steps as one."""
        return [block.shared(self.processes) for block in blocks]

    def prior(self) -> list[PriorBlock]:
        inferred = self.field.inferred
        return [PriorBlock(inferred.raw, _PRIOR * self.sensors.unit)] if inferred and self.sensors else []


class Checker:
    """Evaluates the loss on one large sample that training never sees."""

    def __init__(self, loss: Loss, rng: Generator) -> None:
        self.loss, steps = loss, loss.collocation
        sampler = "element" if steps.sampler == "element" else "proportional"
        self._larger, self._rng = replace(steps, points=_LARGER * steps.points, sampler=sampler), deepcopy(rng)
        self.sample = self._larger.draw(rng)
        places = draw_slices(loss.field.problem, min(_LARGER * loss.slices, _MOST_SLICES) if loss.weak else 0, rng)
        forms = [loss.finer or loss.weak, loss.weak if loss.finer and loss.slices == 1 else None]
        self.weak, self.coarser = ([form.block(places, None)] if form else [] for form in forms)
        self.data = loss.sensors.draw(rng, _MOST_MEASURED) if loss.sensors else []

    def follow_limits(self) -> None:
        """If a limit of an integral is being inferred, redraw the sample with its nodes up to the present limit."""
        if any(integral.slivers for term in self._larger.terms for integral in term.integrals):
            self.sample = self._larger.draw(deepcopy(self._rng))

    @torch.no_grad()
    def __call__(self) -> Check:
        self.follow_limits()
        loss, defect = self.loss, None
        found = residual_of(loss.shared([*self.weak, *self.sample, *self.data, *loss.prior()]))
        if self.coarser:
            coarser = residual_of(loss.shared(self.coarser))
            defect = found[: len(coarser)] - coarser
        return Check(loss.processes.squared_norm(found), defect)
