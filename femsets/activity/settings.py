"""The choices of a fit. It imports no numerical library, so that the command's help can list them."""

import math
from dataclasses import dataclass

from femsets.errors import InputError, suggest

MODELS = ("setpinn", "pinn", "qres", "fls")
CONSISTENCIES = ("exact", "penalty", "none")


@dataclass(frozen=True)
class Settings:
    """`seed` draws the test systems, the first weights and the batches. `seconds` ends training before `steps`."""

    model: str = "setpinn"
    consistency: str = "exact"
    seed: int = 0
    steps: int = 2500
    seconds: float | None = None

    def __post_init__(self) -> None:
        for name, known in (("model", MODELS), ("consistency", CONSISTENCIES)):
            if (value := getattr(self, name)) not in known:
                raise InputError(f"There is no {name} '{value}'. {suggest(value, known)}")
        if not 0 <= self.seed < 2**63:
            raise InputError(f"--seed is {self.seed}. Give a whole number from 0 to 2^63 - 1.")
        if self.steps < 1:
            raise InputError(f"--steps is {self.steps}. Give at least 1.")
        if self.seconds is not None and not 0 < self.seconds < math.inf:
            raise InputError(f"--seconds is {self.seconds}. Give a positive number.")
