"""What the trainer asks of an optimiser."""

from collections.abc import Callable, Sequence
from typing import Protocol

from femsets.training.residuals.blocks import ResidualBlock
from femsets.training.runtime.checkpoint import State

Draw = Callable[[], Sequence[ResidualBlock]]
"""Gives the residual blocks of one sample. The loss is the sum of the squares of their rows."""


class Optimiser(Protocol):
    """Moves the weights of the `NetworkField` that it was made for."""

    def step(self, draw: Draw, settling: float) -> None:
        """Take one step, calling `draw` if it needs a fresh sample. `settling` rises from 0 to 1 as a run ends."""
        ...

    def state(self) -> State:
        """What it carries from step to step, other than the weights. The keys are part of the checkpoint's format."""
        ...

    def restore(self, state: State, redraw: Draw) -> None:
        """Go on from `state`. An optimiser that keeps a sample between steps gets it back from `redraw`."""
        ...
