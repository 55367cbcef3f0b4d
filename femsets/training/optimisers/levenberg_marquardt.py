"""Damped Gauss-Newton (Levenberg-Marquardt) on fresh rows at every step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from femsets.training.model.field import NetworkField
from femsets.training.optimisers.normal_equations import NormalEquations
from femsets.training.optimisers.ropinn import TrustRegion
from femsets.training.residuals import blocks as stacked
from femsets.training.residuals.blocks import Rows
from femsets.training.runtime.processes import ALONE, Team

_MOMENTUM = 0.7
_LEAST_DAMPING = 0.1
"""Times the loss of the rows that are drawn afresh. With less, a step fits the noise of its sample."""
_SETTLED_DAMPING = 30
_CORRECTIONS = 2


@dataclass
class GaussNewton:
    """Each step minimises |r + J δ|² + damping · |δ − momentum · (the last δ)|², then corrects for curvature."""

    field: NetworkField
    region: TrustRegion | None = None
    team: Team = ALONE
    damping: float = 0.0
    last: Tensor | None = None
    _buffer: Tensor | None = None

    def step(self, draw: Callable[[], Sequence[Rows]], settling: float) -> None:
        """One step. As `settling` goes from 0 to 1 the damping rises and the momentum fades, so the iterates rest."""
        rows, weights = draw(), self.field.weights()
        rows = self.region.perturb(rows) if self.region else rows
        size = (len(weights), sum(map(len, rows)))
        if self._buffer is None or self._buffer.shape != size:
            self._buffer = weights.new_empty(size)
        jacobian = self._buffer
        residual = stacked.linearize(rows, jacobian)
        loss = self.team.squared(residual)
        if not 0 < loss < torch.inf:
            return
        if self.region:
            self.region.observe(self.team.sum(jacobian @ residual))
        parts = zip(rows, residual.split([len(block) for block in rows]), strict=True)
        sampled = self.team.squared(torch.cat([part for block, part in parts if not block.floor]))
        least = _LEAST_DAMPING * sampled * _SETTLED_DAMPING**settling
        self.damping = min(max(self.damping or loss, least), 1e6 * loss)
        drift = torch.zeros_like(weights) if self.last is None else self.last * (_MOMENTUM * (1 - settling))
        normal = NormalEquations(jacobian, self.team)
        with torch.no_grad():
            for _ in range(3):
                if solve := normal.factorize(self.damping):
                    step = drift - solve(residual + drift @ jacobian)
                    linear = residual + step @ jacobian
                    taken, reached = self._try(rows, weights, step, linear, solve, loss)
                    if reached < loss:
                        gain = (loss - reached) / max(loss - self.team.squared(linear), 1e-300)
                        self.damping *= 1 / 3 if gain > 0.75 else 2 if gain < 0.3 else 1
                        self.last = taken
                        self.field.assign(weights + taken)
                        return
                self.damping *= 4
                drift = drift * 0.5
        self.last = None
        self.field.assign(weights)

    def _try(
        self,
        rows: Sequence[Rows],
        weights: Tensor,
        step: Tensor,
        linear: Tensor,
        solve: Callable[[Tensor], Tensor],
        loss: float,
    ) -> tuple[Tensor, float]:
        """The better of `step` and its geodesic corrections, which cancel what the linear model missed."""
        self.field.assign(weights + step)
        residual = stacked.residual(rows)
        best = step, self.team.squared(residual.nan_to_num(torch.inf))
        for _ in range(_CORRECTIONS):
            if loss - best[1] > 0.9 * (loss - self.team.squared(linear)):
                break
            corrected = best[0] - solve(residual - linear)
            self.field.assign(weights + corrected)
            residual = stacked.residual(rows)
            if not (reached := self.team.squared(residual)) < best[1]:
                break
            best = corrected, reached
        return best
