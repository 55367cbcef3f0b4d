"""The lengths and the time that the weak residual resolves. Finer errors are left to the strong residual."""

from dataclasses import dataclass

import numpy as np

from femsets.physics import Problem

FRACTION = 0.2
"""An error too fine for the test modes is taken to vary over this fraction of their spacing. Empirical."""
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
    """`(cells,)` the length that the modes resolve: the cell size if the mesh had only `modes` vertices."""
    time_scale: float | None
    """The time over which the errors that the strong residual is weighted for vary. None when steady."""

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
        """`(cells,)` the length over which the errors that the strong residual is weighted for vary."""
        return FRACTION * self.spacing
