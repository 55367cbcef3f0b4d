"""Large linear equations projected on a rational Krylov basis, which takes one factorisation for most problems.

Solving with the matrix of one real shift s, again and again, gives the shapes that the loads and the initial state
bring about over times of 1/s and longer. The steps in time are then taken by the few amplitudes of those shapes.
"""

from dataclasses import replace
from functools import partial
from math import ceil, log

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from femsets.linalg import Solver
from femsets.training.local.marching.equations import Equations
from femsets.training.local.marching.stepper import Control, Trajectory, march
from femsets.training.local.modes import MOST_MODE_BYTES

_DEAR = 100_000, 1_000_000
"""Entries of the matrix from which a projection is the cheaper, for diffusion and for waves, which need more shapes."""
_MOST_SHAPES = 8
"""Of the loads. Each takes its own solves."""
_MOST_VECTORS = 400
_SHIFT = 20
"""The first shift, times the whole time. Empirical."""
_REACH = 100
"""The ratio of time scales that one shift serves."""
_LEAST_DEPTH, _GROWTH = 4, 0.4
"""Between two marches the basis grows by at least so many solves for each shape, and by this share."""
_DEPENDENT = 1e-10
_INSTANTS = 400
"""At which two marches are compared."""


def worth_projecting(equations: Equations) -> bool:
    """Whether a projection is both safe and cheaper. Without symmetry it could be unstable."""
    simple = equations.symmetric and len(equations.groups) == 1 and not equations.algebraic.any()
    one_mass = bool(equations.capacity.nnz) != bool(equations.inertia.nnz)
    few_shapes = equations.loads is not None and len(equations.loads.vectors) <= _MOST_SHAPES
    return simple and one_mass and few_shapes and equations.stiffness.nnz >= _DEAR[equations.second_order]


def march_projected(equations: Equations, control: Control) -> Trajectory:
    """The basis grows until the solution stops changing. The last change counts as error."""
    assert equations.loads
    whole, briefest = control.breakpoints[-1], np.diff(control.breakpoints).min()
    shifts = _SHIFT / whole * float(_REACH) ** np.arange(max(ceil(log(whole / briefest / 2, _REACH)), 1))
    mass, system = equations.capacity + equations.inertia, _Projected(equations)
    most = min(_MOST_VECTORS, MOST_MODE_BYTES // equations.value.nbytes)
    starts = system.extend(np.array([equations.value, equations.speed]))
    found, change = None, np.zeros(1)
    for number, shift in enumerate(shifts, 1):
        control.check_time()
        solver, loads, depth = equations.solver(shift, alone=True), [*equations.loads.vectors, *(starts @ mass)], 0
        while loads and (not depth or len(system.basis) < most * number / len(shifts)):
            for _ in range(added := max(_LEAST_DEPTH, int(_GROWTH * depth))):
                control.check_time()
                loads = list(system.extend(np.array([solver(load) for load in loads])) @ mass) if loads else []
            if not len(system.basis):  # Nothing ever happens.
                return march(equations, equations.value, equations.speed, control)
            depth, earlier = depth + added, found
            found = march(system, system.basis @ equations.value, system.basis @ equations.speed, control)
            change, size = system.difference(found, earlier), system.difference(found, None)
            change *= bool(loads)
            if change <= control.tolerance * (size if control.spreads is None else control.spreads) + control.noise:
                break
        del solver
    assert found
    return Trajectory(found.modes @ system.basis, found.history, np.hypot(found.errors, change))


class _Projected:
    """A `System` for the amplitudes of the orthonormal rows of `basis`."""

    constant, kept_lengths = True, 64

    def __init__(self, equations: Equations) -> None:
        self.equations, self.second_order = equations, equations.second_order
        self.basis = np.empty((0, len(equations.value)))
        self._matrices = np.empty((4, 0, 0))
        """The stiffness, capacity and inertia, and the mean of the product of two rows."""

    def extend(self, vectors: np.ndarray) -> np.ndarray:
        """Add what is new in `vectors (k, size)`, and return the added rows."""
        equations, known = self.equations, len(self.basis)
        for vector in vectors:
            rest = vector - self.basis @ vector @ self.basis
            rest -= self.basis @ rest @ self.basis
            if (length := np.linalg.norm(rest)) > _DEPENDENT * np.linalg.norm(vector):
                self.basis = np.vstack([self.basis, rest / length])
        new, count = self.basis[known:].T, len(self.basis)
        products = equations.stiff(new), equations.capacity @ new, equations.inertia @ new, equations.mean_product(new)
        self._matrices = np.pad(self._matrices, ((0, 0), (0, count - known), (0, count - known)))
        self._matrices[:, :, known:] = [self.basis @ product for product in products]
        self._matrices[:, known:, :known] = self._matrices[:, :known, known:].swapaxes(1, 2)
        assert equations.loads
        self._loads = replace(equations.loads, vectors=equations.loads.vectors @ self.basis.T)
        self.algebraic, self.groups = np.zeros(count, dtype=bool), [np.arange(count)]
        return self.basis[known:].copy()

    def residual(
        self, times: np.ndarray, values: np.ndarray, speeds: np.ndarray, accelerations: np.ndarray
    ) -> np.ndarray:
        stiffness, capacity, inertia, _ = self._matrices
        masses = accelerations @ inertia if self.second_order else speeds @ capacity
        return np.asarray(self._loads(times) + values @ stiffness + masses)

    def linearise(self, time: float, vector: np.ndarray) -> None:
        """The matrices never change."""

    def solver(self, shift: complex) -> Solver:
        return partial(lu_solve, lu_factor(np.tensordot([1, shift, shift**2], self._matrices[:3], 1)))

    def sizes(self, vectors: np.ndarray) -> np.ndarray:
        return np.asarray(np.sqrt(self._squares(vectors).max(keepdims=True)))

    def difference(self, trajectory: Trajectory, earlier: Trajectory | None) -> np.ndarray:
        """`(1,)` the RMS over space and time of a trajectory less one on a part of the basis."""
        times, shares = trajectory.history.rule(_INSTANTS)
        vectors = trajectory.history(times) @ trajectory.modes
        if earlier:
            vectors[:, : earlier.modes.shape[1]] -= earlier.history(times) @ earlier.modes
        return np.asarray(np.sqrt([shares @ self._squares(vectors)]))

    def _squares(self, vectors: np.ndarray) -> np.ndarray:
        return np.asarray(np.abs((vectors @ self._matrices[3] * vectors).sum(axis=1)))
