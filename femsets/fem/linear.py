"""The choice of a linear solver for a Space, and multigrid for the equations that are too large to factorise."""

from contextlib import suppress
from functools import cache, partial
from itertools import combinations

import numpy as np
import pyamg
from pyamg.relaxation.relaxation import gauss_seidel
from scipy import sparse
from scipy.sparse import linalg

from femsets.errors import SolverError
from femsets.fem.space import Space
from femsets.linalg import SINGULAR, Solver, TooLarge, direct_solver, is_symmetric

# Degrees of freedom by dimension: up to which a factorisation is the faster, and up to which it fits in memory.
DIRECT_FASTER = {1: 10**7, 2: 300_000, 3: 60_000}
COUPLED_FASTER = {1: 10**7, 2: 600_000, 3: 400_000}  # with several unknowns
DIRECT_FITS = {1: 10**7, 2: 1_000_000, 3: 400_000}
MOST_BYTES = 2.5e9  # for the factors
COARSEST = 4_000
ITERATIONS = 200
TOLERANCE = 1e-10


def linear_solver(matrix: sparse.csr_matrix, space: Space, free: np.ndarray) -> Solver:
    """A function that solves `matrix` x = b, where `matrix` acts on the entries of `space` marked `free` (dofs,)."""
    dim, size = space.problem.mesh.dim, matrix.shape[0]
    if space.problem.multipliers or not matrix.diagonal().all():
        return direct_solver(matrix)
    if _factorises(space, size):
        try:
            return direct_solver(matrix, most_bytes=MOST_BYTES)
        except TooLarge:
            return multigrid_solver(matrix, space, free)
    iterative = multigrid_solver(matrix, space, free)
    if size > DIRECT_FITS[dim]:
        return iterative

    def solve(load: np.ndarray) -> np.ndarray:
        # Multigrid fails on indefinite and convection-dominated equations; once it has, stay with the factors.
        if not factorised.cache_info().currsize:
            with suppress(SolverError):
                return iterative(load)
        return factorised()(load)

    factorised = cache(partial(direct_solver, matrix, most_bytes=MOST_BYTES))
    return solve


def _factorises(space: Space, size: int) -> bool:
    """Whether so many equations are best factorised. Multigrid takes many iterations on a solid with thin walls."""
    return size <= (COUPLED_FASTER if len(space.blocks) > 1 else DIRECT_FASTER)[space.problem.mesh.dim]


def multigrid_solver(matrix: sparse.csr_matrix, space: Space, free: np.ndarray) -> Solver:
    """A solver by conjugate gradients, or BiCGSTAB without symmetry, preconditioned by one multigrid cycle."""
    diagonal = matrix.diagonal()
    scale = 1 / np.sqrt(np.abs(diagonal))
    symmetric = is_symmetric(matrix)
    krylov = linalg.cg if symmetric and (diagonal > 0).all() else linalg.bicgstab
    cycle = multigrid_cycle(matrix, space, free, symmetric)
    # Iterating on the system with a unit diagonal weighs every material and unknown alike in the residual's norm.
    operator = linalg.LinearOperator(matrix.shape, lambda x: scale * (matrix @ (scale * x)), dtype=float)
    preconditioner = linalg.LinearOperator(matrix.shape, lambda r: cycle(r / scale) / scale, dtype=float)

    def solve(load: np.ndarray) -> np.ndarray:
        size = np.linalg.norm(scale * load)
        if size == 0:
            return np.zeros_like(load)
        unit = scale * load / size
        answer, status = krylov(operator, unit, rtol=TOLERANCE, maxiter=ITERATIONS, M=preconditioner)
        # The recurrence's residual can drift from the true one, which in turn cannot go below rounding.
        attainable = min(100 * TOLERANCE + 1e-14 * np.linalg.norm(answer), 1e-4)
        if status != 0 or not np.linalg.norm(unit - operator @ answer) <= attainable:
            raise SolverError(
                f"Multigrid did not converge on {len(load):,} finite-element equations. "
                "Try a coarser mesh, which is solved directly, and check that the problem has a unique solution."
            )
        return size * scale * answer

    return solve


def multigrid_cycle(matrix: sparse.csr_matrix, space: Space, free: np.ndarray, symmetric: bool) -> Solver:
    """Gauss-Seidel sweeps around a correction by elements of a lower degree."""
    lift, coarse = (_quadratic if space.degree == 3 else _aggregated)(matrix, space, free, symmetric)
    restrict = lift.T.tocsr()

    def cycle(residual: np.ndarray) -> np.ndarray:
        correction = np.zeros_like(residual)
        gauss_seidel(matrix, correction, residual, sweep="forward")
        try:
            correction += lift @ coarse(restrict @ (residual - matrix @ correction))
        except RuntimeError as error:
            raise SolverError(SINGULAR) from error
        gauss_seidel(matrix, correction, residual, sweep="backward")
        return correction

    return cycle


def _quadratic(
    matrix: sparse.csr_matrix, space: Space, free: np.ndarray, symmetric: bool
) -> tuple[sparse.csr_matrix, Solver]:
    """The matrix that lifts P2 functions to the space, and a solver for them. Unlike P1, they let a thin wall bend."""
    lower = space.with_degree(2)
    lift = (sparse.block_diag([space.transfer(2, 3)] * len(space.blocks), "csr") @ lower.spread(lower.free))[free]
    coarse = lift.T.tocsr() @ matrix @ lift
    if _factorises(lower, coarse.shape[0]):
        with suppress(TooLarge):
            return lift, direct_solver(coarse, most_bytes=MOST_BYTES)
    return lift, multigrid_cycle(coarse, lower, lower.free, symmetric)


def _aggregated(
    matrix: sparse.csr_matrix, space: Space, free: np.ndarray, symmetric: bool
) -> tuple[sparse.csr_matrix, Solver]:
    """The same for P1 functions, by smoothed aggregation, which does poorly on P2 itself."""
    count, vertices = len(space.blocks), space.count(1)
    embedding = space.transfer(1, space.degree) @ sparse.identity(vertices, format="csr")[space.nodes(1).masters]
    # pyamg aggregates whole vertices, so the coarse unknowns are interleaved and the fixed ones stay, uncoupled.
    active = np.stack([free[block][:vertices] for block in space.blocks], axis=1).ravel().astype(float)
    lift = sparse.vstack([sparse.kron(embedding, np.eye(count)[[k]], "csr") for k in range(count)], "csr")
    lift = (lift[free] @ sparse.diags(active)).tocsr()
    coarse = lift.T.tocsr() @ (matrix @ lift)
    coarse = coarse + sparse.diags((1 - active) * np.abs(coarse.diagonal()).max(initial=1e-300))
    hierarchy = pyamg.smoothed_aggregation_solver(
        coarse.tobsr((count, count)) if count > 1 else coarse.tocsr(),  # blocks of one are slow
        B=_near_nullspace(space) * active[:, None],
        symmetry="symmetric" if symmetric else "nonsymmetric",
        smooth=("jacobi", {"weighting": "local"}),  # the default draws from NumPy's global generator
        max_coarse=COARSEST // count,
        coarse_solver="splu",
    )
    return lift, hierarchy.aspreconditioner().matvec


def _near_nullspace(space: Space) -> np.ndarray:
    """Modes (vertices·U, modes) of little energy: a constant per unknown, and the rotations of each vector."""
    points, count = space.problem.mesh.points, len(space.blocks)
    centred = (points - points.mean(axis=0)) / np.ptp(points, axis=0).max()
    modes = [np.tile(unit, (len(points), 1)) for unit in np.eye(count)]
    for group in space.groups:
        if len(group) == points.shape[1]:
            for i, j in combinations(range(len(group)), 2):
                rotation = np.zeros((len(points), count))
                rotation[:, group[i]], rotation[:, group[j]] = -centred[:, j], centred[:, i]
                modes.append(rotation)
    return np.stack([mode.ravel() for mode in modes], axis=1)
