"""The usual recipe for a PINN: Adam, then L-BFGS with a strong-Wolfe line search."""

from collections.abc import Sequence

import torch
from torch import Tensor

from femsets.training.model.field import NetworkField
from femsets.training.optimisers.protocol import Draw
from femsets.training.optimisers.ropinn import PointJitter
from femsets.training.residuals.blocks import ResidualBlock, residual_of
from femsets.training.runtime.checkpoint import State
from femsets.training.runtime.processes import SINGLE_PROCESS, ProcessGroup

ADAM_STEPS = 100
"""The steps of Adam before L-BFGS takes over. Empirical."""
_STEPS_PER_SAMPLE = 25
"""The steps of L-BFGS on one sample. A new sample also clears its history. Empirical."""
_LEARNING_RATE = 1e-3
"""Adam's, at torch's default."""
_HISTORY = 50
"""The updates that L-BFGS remembers. Empirical."""
_SCALED_LOSS = 1e3
"""L-BFGS sees the loss scaled to start at this: torch's tolerances are absolute, and would stop it on a small one."""


class AdamLBFGS:
    """Adam for `ADAM_STEPS` steps, and then L-BFGS, of which a step is up to 20 iterations.

    L-BFGS needs a fixed objective, so it keeps a sample for several steps. Unless it `resamples`, the first sample
    serves the whole run.
    """

    def __init__(
        self, field: NetworkField, jitter: PointJitter | None, resamples: bool, processes: ProcessGroup = SINGLE_PROCESS
    ) -> None:
        self.jitter, self.resamples, self.processes = jitter, resamples, processes
        self.parameters = field.parameters
        self.optimizer: torch.optim.Optimizer = torch.optim.Adam(self.parameters, lr=_LEARNING_RATE)
        self.steps = 0
        self.blocks: Sequence[ResidualBlock] = ()
        self.scale = 1.0

    def step(self, draw: Draw, settling: float) -> None:
        due = self.steps < ADAM_STEPS or (self.steps - ADAM_STEPS) % _STEPS_PER_SAMPLE == 0
        if fresh := not self.steps or (self.resamples and due):
            self.blocks = draw()
        if self.steps == ADAM_STEPS or (fresh and self.steps > ADAM_STEPS):
            self.optimizer = self._lbfgs()
            with torch.no_grad():
                self.scale = _SCALED_LOSS / (self.processes.squared_norm(residual_of(self.blocks)) or 1)
        self.optimizer.step(self._closure)  # type: ignore[arg-type]
        self.steps += 1
        if self.jitter:
            self.jitter.observe(
                torch.cat([weight.grad.ravel() for weight in self.parameters if weight.grad is not None])
            )

    def state(self) -> State:
        """The step count, the loss's scale and torch's own state. The sample is left out, and drawn again."""
        return {"steps": self.steps, "scale": self.scale, "torch": list(self.optimizer.state_dict()["state"].items())}

    def restore(self, state: State, redraw: Draw) -> None:
        self.steps, self.scale, self.blocks = state["steps"], state["scale"], redraw()
        if self.steps > ADAM_STEPS:
            self.optimizer = self._lbfgs()
        self.optimizer.load_state_dict(self.optimizer.state_dict() | {"state": dict(state["torch"])})

    def _lbfgs(self) -> torch.optim.Optimizer:
        return torch.optim.LBFGS(self.parameters, line_search_fn="strong_wolfe", history_size=_HISTORY)

    def _closure(self) -> Tensor:
        self.optimizer.zero_grad()
        loss = residual_of(self.jitter.perturb(self.blocks) if self.jitter else self.blocks).square().sum() * self.scale
        loss.backward()
        for weight in self.parameters if self.processes.size > 1 else ():
            weight.grad = self.processes.sum(torch.zeros_like(weight) if weight.grad is None else weight.grad)
        return self.processes.sum(loss.detach())
