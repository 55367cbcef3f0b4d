"""The loss: fresh rows for each step, and its value on a large independent sample."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace

import torch
from numpy.random import Generator
from torch import Tensor

from femsets.training.model.field import NetworkField
from femsets.training.model.inputs import draw_slices
from femsets.training.residuals.blocks import PriorRows, Rows, residual
from femsets.training.residuals.sensors import Sensors
from femsets.training.residuals.strong.collocation import Collocation
from femsets.training.residuals.weak import WeakForm
from femsets.training.runtime.processes import ALONE, Team

_LARGER = 4
"""A check has this many times the points of a step."""
_MOST_SLICES = 24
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
    """Gives the values of the weak rows, where `weak` only gives their slopes. A problem in time has none."""
    sensors: Sensors | None = None
    slices: int = 1
    """In time or over a range, the weak rows of one step stand at this many random instants and parameter values."""
    team: Team = ALONE

    @property
    def field(self) -> NetworkField:
        return self.collocation.field

    def draw(self, rng: Generator, check: Check) -> list[Rows]:
        """Fresh rows for one step.

        The weak rows are shifted by their defect, which removes the bias of their cheap quadrature. It would otherwise
        put a floor under the error. With one slice the defect of the latest check serves.
        """
        weak: list[Rows] = []
        if self.weak:
            places = draw_slices(self.field.problem, self.slices, rng)
            rows, defect = self.weak.rows(places, rng).shared(self.team), check.defect
            if self.finer and self.slices > 1:
                with torch.no_grad():
                    defect = residual(self.shared([self.finer.rows(places, rng)])) - residual([rows])
            weak = [rows if defect is None else replace(rows, defect=defect)]
        data = self.sensors.draw(rng, len(self.field.weights())) if self.sensors else []
        return [*self.shared([*self.collocation.draw(rng), *data, *self.prior()]), *weak]

    def shared(self, rows: Sequence[Rows]) -> list[Rows]:
        """This process's part of the rows. Every process draws them all, so a team takes the steps of one process."""
        return [block.shared(self.team) for block in rows]

    def prior(self) -> list[PriorRows]:
        guesses = self.field.guesses
        return [PriorRows(guesses.weights, _PRIOR * self.sensors.unit)] if guesses and self.sensors else []


class Checker:
    """Evaluates the loss on one large sample that training never sees."""

    def __init__(self, loss: Loss, rng: Generator) -> None:
        self.loss, steps = loss, loss.collocation
        sampler = "element" if steps.sampler == "element" else "proportional"
        self._larger, self._rng = replace(steps, points=_LARGER * steps.points, sampler=sampler), deepcopy(rng)
        self.sample = self._larger.draw(rng)
        places = draw_slices(loss.field.problem, min(_LARGER * loss.slices, _MOST_SLICES) if loss.weak else 0, rng)
        forms = [loss.finer or loss.weak, loss.weak if loss.finer and loss.slices == 1 else None]
        self.weak, self.coarser = ([form.rows(places, None)] if form else [] for form in forms)
        self.data = loss.sensors.draw(rng, _MOST_MEASURED) if loss.sensors else []

    def follow_limits(self) -> None:
        """Where an integral's limit is being inferred, draw the sample again with its nodes up to the present one."""
        if any(integral.slivers for term in self._larger.terms for integral in term.integrals):
            self.sample = self._larger.draw(deepcopy(self._rng))

    @torch.no_grad()
    def __call__(self) -> Check:
        self.follow_limits()
        loss, defect = self.loss, None
        found = residual(loss.shared([*self.weak, *self.sample, *self.data, *loss.prior()]))
        if self.coarser:
            coarser = residual(loss.shared(self.coarser))
            defect = found[: len(coarser)] - coarser
        return Check(loss.team.squared(found), defect)
