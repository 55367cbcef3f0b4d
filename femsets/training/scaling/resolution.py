"""The scale at which the weak rows hand over to the strong ones."""

from dataclasses import dataclass

import numpy as np

from femsets.physics import Problem

FRACTION = 0.2
"""An error too fine for the weak rows varies over about this fraction of their spacing."""
_MODES = 64
"""Test modes for one steady unknown in 2D or 3D. Each of several gets this over the root of their number. Empirical."""
_MODES_1D = 16
"""Test modes for each steady unknown in 1D. Empirical."""
_TRANSIENT_MODES, _TRANSIENT_MODES_1D = 16, 6
"""Test modes for each unknown of a transient, whose weak rows are repeated at several times. Empirical."""
_TIME_PARTS = 4
"""The spacing in time is taken as the problem's duration over this. Empirical."""


@dataclass(frozen=True, eq=False)
class Resolution:
    modes: int
    """How many test modes each unknown gets. It does not grow with the mesh, and so neither does a step's cost."""
    spacing: np.ndarray
    """Per cell, the length that the modes resolve: the size of a cell in a mesh of so many vertices, graded alike."""
    time_scale: float | None
    """What `lengths` is to space, for time."""

    @classmethod
    def of(cls, problem: Problem) -> "Resolution":
        mesh = problem.mesh
        modes = _MODES_1D if mesh.dim == 1 else round(_MODES / len(problem.unknowns) ** 0.5)
        if problem.transient:
            modes = _TRANSIENT_MODES_1D if mesh.dim == 1 else _TRANSIENT_MODES
        spacing = mesh.sizes * max(len(mesh.points) / modes, 1) ** (1 / mesh.dim)
        return cls(modes, spacing, FRACTION * problem.duration / _TIME_PARTS if problem.transient else None)

    @property
    def lengths(self) -> np.ndarray:
        """Per cell, the length of the errors that the strong rows are weighted for."""
        return FRACTION * self.spacing
