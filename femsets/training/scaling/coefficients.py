"""How stiff each equation is, cell by cell. Every loss weight of the hybrid loss comes from here."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr

from femsets.physics import AXES, Problem, evaluate, gradient, symbol
from femsets.training.model.formulas import depends_on_position_alone

_STATES = 4
"""The random states, each with its mirror image, that a coefficient of the solution is averaged over. Empirical."""
_STATE_WIDTH = 1.5
"""Those states lie within this many spreads of each unknown's level. Empirical."""
_LEAST_STIFFNESS = 1e-9
"""As a share of the largest. It keeps a loss weight finite where an equation's coefficients vanish."""


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The problem linearised about states of a typical size: each unknown near `level`, varying by `spread`."""

    problem: Problem
    level: np.ndarray
    spread: np.ndarray

    @cached_property
    def length(self) -> float:
        """Half the longest side of the mesh's bounding box."""
        return self.problem.mesh.extent / 2

    def typical(
        self, term: Expr, points: np.ndarray, normals: np.ndarray | None = None, signed: bool = False
    ) -> np.ndarray:
        """`term` or its magnitude at the points, averaged over the typical states and times in which it is defined."""
        problem = self.problem
        varies = not depends_on_position_alone(term)
        rng = np.random.default_rng(0)
        total, count = np.zeros(len(points)), np.zeros(len(points))
        for _ in range(_STATES if varies else 1):
            shift, slope = (
                rng.uniform(-_STATE_WIDTH, _STATE_WIDTH, len(self.level)),
                rng.normal(size=(len(self.level), points.shape[1])),
            )
            for sign in (1, -1) if varies else (1,):
                values = self.level + sign * shift * self.spread
                gradients = sign * slope * self.spread[:, None] / self.length
                state = problem.state(points, values, gradients, rng.random() * problem.duration, normals)
                with np.errstate(all="ignore"):
                    found = evaluate([term], state)[0]
                defined = np.isfinite(found)
                total += np.where(defined, found if signed else np.abs(found), 0)
                count += defined
        return total / np.maximum(count, 1)

    def per_cell(self, terms: list[Expr], signed: bool = False) -> np.ndarray:
        """`(cells,)` the `typical` value at each cell's centroid, from one of `terms` for each material."""
        found = np.zeros(len(self.problem.mesh.cells))
        for term, material in zip(terms, self.problem.materials, strict=True):
            if term != 0:
                cells = material.cells if sympy.S(term).has(*map(symbol, AXES)) else material.cells[:1]
                found[material.cells] = self.typical(term, self.problem.mesh.centroids[cells], signed=signed)
        return found

    def by_order(self, row: int, column: int) -> list[np.ndarray]:
        """The sizes `(cells,)` of the reaction, advection and diffusion of unknown `column` in equation `row`."""
        dim, unknown = self.problem.mesh.dim, self.problem.unknowns[column]
        value, slopes = symbol(unknown), gradient(unknown, dim)
        equations = [material.equations[row] for material in self.problem.materials]
        advection = np.zeros(len(self.problem.mesh.cells))
        diffusion = np.zeros_like(advection)
        for axis, slope in enumerate(slopes):
            carried = [sympy.diff(e.source, slope) + sympy.diff(e.flux[axis], value) for e in equations]
            advection = np.hypot(advection, self.per_cell(carried))
            diffusion += self.per_cell([sympy.diff(e.flux[axis], slope) for e in equations]) / dim
        return [self.per_cell([sympy.diff(e.source, value) for e in equations]), advection, diffusion]

    def inertia(self, row: int, time_scale: float | None) -> np.ndarray:
        """`(cells,)` rate/τ + acceleration/τ² of equation `row`, for the time scale τ. Zero if that is None."""
        if not time_scale:
            return np.zeros(len(self.problem.mesh.cells))
        equations = [material.equations[row] for material in self.problem.materials]
        return self.per_cell([e.rate / time_scale + e.acceleration / time_scale**2 for e in equations])

    def stiffness(self, lengths: np.ndarray | float, time_scale: float | None) -> np.ndarray:
        """`(unknowns, cells)` reaction + advection/L + diffusion/L² + inertia, for lengths L and a time scale.

        That is the residual which an error of size 1 and of that extent leaves in its own equation, so a residual
        squared over it is an energy. A constraint has no term of its own, and takes the stiffness that it has through
        the equations it acts on (their Schur complement).
        """
        problem = self.problem

        def response(row: int, column: int) -> np.ndarray:
            reaction, advection, diffusion = self.by_order(row, column)
            return reaction + advection / lengths + diffusion / lengths**2

        found = np.zeros((len(problem.unknowns), len(problem.mesh.cells)))
        constraints = [problem.unknowns.index(unknown) for unknown in problem.multipliers]
        others = [index for index in range(len(found)) if index not in constraints]
        for index in others:
            found[index] = _positive(response(index, index) + self.inertia(index, time_scale))
        for index in constraints:
            through = [response(index, other) * response(other, index) / found[other] for other in others]
            found[index] = _positive(np.mean(through, axis=0) if through else found[index])
        return found


def _positive(stiffness: np.ndarray) -> np.ndarray:
    return np.maximum(stiffness, _LEAST_STIFFNESS * stiffness.max()) if stiffness.any() else np.ones_like(stiffness)
