"""What a finite-element solve gives."""

from collections.abc import Mapping
from dataclasses import dataclass

from femsets.fem.field import FemField


@dataclass(frozen=True)
class Reference:
    """A finite-element solution, and its estimate of its own error over the spread."""

    field: FemField
    dofs: int
    degree: int
    """1 where the mesh is too large for P2 elements, and the error is then unknown."""
    seconds: float
    estimated_errors: Mapping[str, float]
    """By group of fields, derived ones too. Empty if they are unknown."""
    estimated_error: float | None
    """That of the worst group of unknowns. It includes `time_error`."""
    time_error: float | None = None
    """The part that comes from the time steps."""
    coarser: FemField | None = None
    """The solution before the last refinement. A value's change from it bounds that value's error."""
