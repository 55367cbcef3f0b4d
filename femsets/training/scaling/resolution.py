"""The scale at which the weak rows hand over to the strong ones."""

from dataclasses import dataclass

import numpy as np

from femsets.physics import Problem

FRACTION = 0.2
"""An error too fine for the weak rows varies over about this fraction of their spacing."""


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
        modes = 16 if mesh.dim == 1 else round(64 / len(problem.unknowns) ** 0.5)
        if problem.transient:
            modes = 6 if mesh.dim == 1 else 16
        spacing = mesh.sizes * max(len(mesh.points) / modes, 1) ** (1 / mesh.dim)
        return cls(modes, spacing, FRACTION * problem.duration / 4 if problem.transient else None)

    @property
    def lengths(self) -> np.ndarray:
        """Per cell, the length of the errors that the strong rows are weighted for."""
        return FRACTION * self.spacing
