"""Solvers of (stiffness + s·damping + s²·mass) x = b, for the real and complex shifts s that time steps ask for."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy import sparse

from femsets.fem.linear import multigrid_cycle
from femsets.fem.space import Space
from femsets.linalg import Solver, TooLarge, direct_solver, is_symmetric

# By dimension, the degrees of freedom beyond which a subspace is faster than two factors for each length of step.
SUBSPACE_FASTER = {1: 10**7, 2: 40_000, 3: 5_000}
# The same for waves, which fill a subspace quickly.
FACTORS_FIT = {1: 10**7, 2: 200_000, 3: 40_000}
KEPT = {1: 2_000_000, 2: 500_000, 3: 60_000}  # degrees of freedom, summed over the factors that are kept
MOST_BYTES = 7e8  # for one factorisation, beyond which a cycle of multigrid takes its place
REACH = 8.0  # A factorisation serves for shifts up to this many times smaller or larger than its own.
BASIS_ENTRIES, BASIS_SIZES = 6e7, (24, 160)  # half a gigabyte, and the least and most vectors
EXPANSIONS = 40


class Factors:
    """Factorises each shift, and keeps the factors that were used last. The matrices act on the `free` entries."""

    def __init__(self, space: Space, free: np.ndarray) -> None:
        self.space, self.free = space, free
        self.matrices: Sequence[sparse.csr_matrix] = ()
        self.factorised = self.solved = 0
        """How many real factorisations and solves there have been. A complex one counts as several."""
        self._solvers: dict[str, Solver] = {}
        self._room = int(np.clip(KEPT[space.problem.mesh.dim] // space.dofs, 4, 100))

    def renew(self, matrices: Sequence[sparse.csr_matrix]) -> None:
        """Take another stiffness, damping and mass."""
        self.matrices, self._solvers = matrices, {}

    def solve(self, shift: complex, load: np.ndarray, slack: np.ndarray) -> np.ndarray:
        """The solution (n,) for a load (n,). Its error over the `slack` (n,) may have a mean square of 1."""
        key, cost = f"{shift:.9e}", 3 if shift.imag else 1
        if not (solver := self._solvers.pop(key, None)):
            self._solvers = dict(list(self._solvers.items())[1 - self._room :])
            solver = direct_solver(_combined(self.matrices, shift))
            self.factorised += cost
        self._solvers[key] = solver
        self.solved += cost
        return solver(load)


class Subspace(Factors):
    """Solves by Galerkin's method in a subspace, which grows by the preconditioned residual until that is small.

    The solutions of successive steps have much in common, so most need no new vector. The preconditioner is real, and
    one serves for a wide range of shifts.
    """

    def __init__(self, space: Space, free: np.ndarray) -> None:
        super().__init__(space, free)
        room = int(np.clip(BASIS_ENTRIES / space.dofs, *BASIS_SIZES))
        self._basis, self._count = np.empty((room, int(free.sum()))), 0
        self._reduced = np.zeros((3, room, room))
        self._preconditioners: dict[float, Solver] = {}
        self._factors_fit = True

    def renew(self, matrices: Sequence[sparse.csr_matrix]) -> None:
        super().renew(matrices)
        self._preconditioners, basis = {}, self._basis[: self._count]
        for reduced, matrix in zip(self._reduced, matrices, strict=True):
            reduced[: self._count, : self._count] = basis @ (matrix @ basis.T)

    def solve(self, shift: complex, load: np.ndarray, slack: np.ndarray) -> np.ndarray:
        precondition, answer = self._preconditioner(abs(shift)), np.zeros_like(load)
        powers = shift ** np.arange(3)
        for _ in range(EXPANSIONS):
            basis, reduced = self._basis[: self._count], self._reduced[:, : self._count, : self._count]
            with suppress(np.linalg.LinAlgError):
                weights = np.linalg.solve(np.tensordot(powers, reduced, 1), _times(basis, load))
                change = _times(basis.T, weights)
                answer = answer + change
                load = load - sum(p * _times(m, change) for p, m in zip(powers, self.matrices, strict=True) if m.nnz)
            errors = [precondition(part) for part in ((load.real, load.imag) if shift.imag else (load,))]
            self.solved += len(errors)
            if not (large := [error for error in errors if np.square(error / slack).mean() > 1]):
                return answer
            if self._count + len(large) > len(self._basis):
                self._count = 0
            for error in large:
                self._extend(error)
        # Strong convection or many waves make the real shift a poor likeness of a complex one.
        return answer + super().solve(shift, load, slack)

    def _extend(self, vector: np.ndarray) -> None:
        count, basis = self._count, self._basis
        for _ in range(2):  # The second pass removes what rounding leaves.
            vector = vector - (basis[:count] @ vector) @ basis[:count]
            vector /= np.linalg.norm(vector)
        basis[count], self._count = vector, count + 1
        for reduced, matrix in zip(self._reduced, self.matrices, strict=True):
            if matrix.nnz:
                reduced[: count + 1, count] = basis[: count + 1] @ (matrix @ vector)
                reduced[count, : count + 1] = basis[: count + 1] @ (matrix.T @ vector)

    def _preconditioner(self, size: float) -> Solver:
        near = [own for own in self._preconditioners if 1 / REACH <= own / size <= REACH]
        # A march first tries a long step, then shortens it, and from there on its steps mostly grow.
        own = near[0] if near else size * (0.75 * REACH) ** (-1 if self._preconditioners else 1)
        if not (solver := self._preconditioners.pop(own, None)):
            self._preconditioners = dict(list(self._preconditioners.items())[-1:])
            matrix = _combined(self.matrices, own)
            if self._factors_fit:
                with suppress(TooLarge):
                    solver = direct_solver(matrix, most_bytes=MOST_BYTES)
            self._factors_fit = solver is not None
            solver = solver or multigrid_cycle(matrix, self.space, self.free, is_symmetric(matrix))
            self.factorised += 1
        self._preconditioners[own] = solver
        return solver


def shifted_solver(space: Space, free: np.ndarray) -> Factors:
    """The faster of the two for a space."""
    problem = space.problem
    most = (FACTORS_FIT if max(problem.orders.values()) > 1 else SUBSPACE_FASTER)[problem.mesh.dim]
    return (Factors if problem.multipliers or space.dofs <= most else Subspace)(space, free)


def _combined(matrices: Sequence[sparse.csr_matrix], shift: complex) -> sparse.csr_matrix:
    stiffness, damping, mass = matrices
    total = stiffness + shift * damping
    return sparse.csr_matrix(total + shift**2 * mass if mass.nnz else total)


def _times(matrix: np.ndarray | sparse.csr_matrix, vector: np.ndarray) -> np.ndarray:
    """A real matrix's product with a vector, without the complex copy of the matrix that `@` would make."""
    return np.asarray(
        matrix @ vector.real + 1j * (matrix @ vector.imag) if np.iscomplexobj(vector) else matrix @ vector
    )
