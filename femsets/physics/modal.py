"""The form of an answer that covers ranges of parameters by a few fixed fields."""

from __future__ import annotations

from types import ModuleType
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np

from femsets.physics.evaluation import Array

if TYPE_CHECKING:
    from femsets.mesh import Sites


@runtime_checkable
class Modal(Protocol):
    """A steady Field whose unknowns, for any design, are Σₖ amplitudeₖ(parameters) · modeₖ(point)."""

    def modes(self, sites: Sites) -> np.ndarray:
        """(n, K, U, 1 + d) each mode's value and gradient of each unknown at n sites in the mesh. Read-only."""
        ...

    def amplitudes(self, parameters: Array, xp: ModuleType = np) -> Array:
        """(m, K) for float64 `parameters` (m, P), in physical units and in the order of `problem.ranges`.

        `xp` is the numpy or the torch module. With torch the result is differentiable, and can be traced.
        """
        ...
