"""Levenberg-Marquardt (damped Gauss-Newton) on a fresh sample at every step. A case calls it "gauss-newton"."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from femsets.training.model.field import NetworkField
from femsets.training.optimisers.normal_equations import NormalEquations
from femsets.training.optimisers.protocol import Draw
from femsets.training.optimisers.ropinn import PointJitter
from femsets.training.residuals.blocks import ResidualBlock, linearize, residual_of
from femsets.training.runtime.checkpoint import State
from femsets.training.runtime.processes import SINGLE_PROCESS, ProcessGroup

_MOMENTUM = 0.7
"""The damping pulls a step toward this share of the last one, rather than toward zero. Empirical."""
_LEAST_DAMPING = 0.1
"""The least damping, over the loss of the freshly drawn blocks. With less, a step fits its sample's noise."""
_SETTLED_DAMPING = 30
"""The factor by which the least damping has risen at the end of a run. Empirical."""
_CORRECTIONS = 2
"""The most geodesic corrections of a step. Each costs one evaluation of the residual. Empirical."""
_MOST_DAMPING = 1e6
"""Times the loss. It keeps a run of failed steps from raising the damping without bound. The size is empirical."""
_ATTEMPTS = 3
"""The factorisations tried on one sample, before the step is given up. Empirical."""
_GOOD_GAIN, _POOR_GAIN = 0.75, 0.3
"""Bounds on the gain ratio, the fall in the loss over that which the linear model predicts. Empirical."""
_AFTER_GOOD, _AFTER_POOR, _AFTER_FAILURE = 1 / 3, 2, 4
"""The factor on the damping after a good gain, a poor gain, and an attempt that did not lower the loss. Empirical."""
_RETRIED_MOMENTUM = 0.5
"""The share of the momentum that is kept after a failed attempt. Empirical."""
_SUFFICIENT_GAIN = 0.9
"""A step with a gain ratio above this is not corrected. Empirical."""
_TINY = 1e-300
"""Prevents a division by zero."""


@dataclass
class LevenbergMarquardt:
    """Each step minimises |r + J δ|² + damping · |δ − momentum · (the last δ)|², then corrects for curvature."""

    field: NetworkField
    jitter: PointJitter | None = None
    processes: ProcessGroup = SINGLE_PROCESS
    damping: float = 0.0
    last: Tensor | None = None
    _buffer: Tensor | None = None

    def step(self, draw: Draw, settling: float) -> None:
        """One step. As `settling` goes from 0 to 1 the damping rises and the momentum fades, so the iterates rest."""
        blocks, weights = draw(), self.field.weights()
        blocks = self.jitter.perturb(blocks) if self.jitter else blocks
        size = (len(weights), sum(map(len, blocks)))
        if self._buffer is None or self._buffer.shape != size:
            self._buffer = weights.new_empty(size)
        jacobian = self._buffer
        residual = linearize(blocks, jacobian)
        loss = self.processes.squared_norm(residual)
        if not 0 < loss < torch.inf:
            return
        if self.jitter:
            self.jitter.observe(self.processes.sum(jacobian @ residual))
        parts = zip(blocks, residual.split([len(block) for block in blocks]), strict=True)
        sampled = self.processes.squared_norm(torch.cat([part for block, part in parts if not block.irreducible]))
        least = _LEAST_DAMPING * sampled * _SETTLED_DAMPING**settling
        self.damping = min(max(self.damping or loss, least), _MOST_DAMPING * loss)
        drift = torch.zeros_like(weights) if self.last is None else self.last * (_MOMENTUM * (1 - settling))
        normal = NormalEquations(jacobian, self.processes)
        with torch.no_grad():
            for _ in range(_ATTEMPTS):
                if solve := normal.factorize(self.damping):
                    step = drift - solve(residual + drift @ jacobian)
                    linear = residual + step @ jacobian
                    taken, reached = self._try(blocks, weights, step, linear, solve, loss)
                    if reached < loss:
                        gain = (loss - reached) / max(loss - self.processes.squared_norm(linear), _TINY)
                        self.damping *= _AFTER_GOOD if gain > _GOOD_GAIN else _AFTER_POOR if gain < _POOR_GAIN else 1
                        self.last = taken
                        self.field.assign(weights + taken)
                        return
                self.damping *= _AFTER_FAILURE
                drift = drift * _RETRIED_MOMENTUM
        self.last = None
        self.field.assign(weights)

    def state(self) -> State:
        return {"damping": self.damping, "last": self.last}

    def restore(self, state: State, redraw: Draw) -> None:
        self.damping, self.last = state["damping"], state["last"]

    def _try(
        self,
        blocks: Sequence[ResidualBlock],
        weights: Tensor,
        step: Tensor,
        linear: Tensor,
        solve: Callable[[Tensor], Tensor],
        loss: float,
    ) -> tuple[Tensor, float]:
        """The best of `step` and its geodesic corrections, and the loss there.

        `linear` is the residual that the linear model predicts after `step`, and a correction cancels what that missed.
        `loss` is the loss at `weights`. The field is left at the last weights tried.
        """
        self.field.assign(weights + step)
        residual = residual_of(blocks)
        best = step, self.processes.squared_norm(residual.nan_to_num(torch.inf))
        for _ in range(_CORRECTIONS):
            if loss - best[1] > _SUFFICIENT_GAIN * (loss - self.processes.squared_norm(linear)):
                break
            corrected = best[0] - solve(residual - linear)
            self.field.assign(weights + corrected)
            residual = residual_of(blocks)
            if not (reached := self.processes.squared_norm(residual)) < best[1]:
                break
            best = corrected, reached
        return best
