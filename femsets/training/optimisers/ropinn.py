"""RoPINN's region optimisation: each interior point stands for a small box, sized by how steady the gradient is."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import torch
from numpy.random import Generator
from torch import Tensor

from femsets.physics import AXES
from femsets.training.residuals.blocks import PointBlock, ResidualBlock
from femsets.training.residuals.points import Points
from femsets.training.runtime.checkpoint import State

_RADIUS = 1e-4
"""The box's side in scaled coordinates at the start, and whenever σ is 1. The value is RoPINN's."""
_LARGEST_RADIUS = 0.01
"""The cap on the box's side, which a very steady gradient would let grow without bound. The value is RoPINN's."""
_REMEMBERED = 10
"""The latest gradients that σ is taken over. The value is RoPINN's."""
_TINY = 1e-30
"""Prevents a division by zero for a weight with no gradient."""


class PointJitter:
    """Shifts points by U[0, r) along each scaled coordinate, where r = min(1e-4 / σ, 0.01).

    σ measures how unsteady the loss's gradient is: for each weight, its standard deviation over its mean magnitude in
    the last ten steps, averaged over the weights.
    """

    def __init__(self, rng: Generator) -> None:
        self.rng = rng
        self.gradients: deque[Tensor] = deque(maxlen=_REMEMBERED)
        self.radius = _RADIUS

    def observe(self, gradient: Tensor) -> None:
        """Take in the loss's gradient `(weights,)` at one step, and update r."""
        self.gradients.append(gradient)
        recent = torch.stack(list(self.gradients))
        deviation = float((recent.std(0, correction=0) / (recent.abs().mean(0) + _TINY)).mean())
        self.radius = min(_RADIUS / (deviation or 1), _LARGEST_RADIUS)

    def state(self) -> State:
        return {"gradients": list(self.gradients), "radius": self.radius}

    def restore(self, state: State) -> None:
        self.gradients.extend(state["gradients"])
        self.radius = state["radius"]

    def perturb(self, blocks: Sequence[ResidualBlock]) -> list[ResidualBlock]:
        """The blocks, with the equation's points shifted and all others as they were."""
        return [
            replace(block, sides=[self._moved(side) for side in block.sides])
            if isinstance(block, PointBlock) and block.place == "equation"
            else block
            for block in blocks
        ]

    def _moved(self, points: Points) -> Points:
        field, sets = points.field, points.sets
        shift = field.tensor(self.radius * self.rng.random(sets.inputs.shape))
        shift[field.shape.coordinates :] = 0  # The ranged parameters stay at the values that the formulas know.
        names = zip(AXES[: field.shape.dim] + "t", shift, field.units.half, strict=False)
        known = {**points.known, **{name: points.known[name] + step * half for name, step, half in names}}
        return replace(points, sets=replace(sets, inputs=sets.inputs + shift), known=known)
