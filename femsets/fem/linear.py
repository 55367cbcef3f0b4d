"""Sparse linear solvers, direct and multigrid, that check their answer before returning it."""

from collections.abc import Callable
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

Solver = Callable[[np.ndarray], np.ndarray]

# Degrees of freedom by dimension: up to which a factorisation is the faster, and up to which it fits in memory.
DIRECT_FASTER = {1: 10**7, 2: 20_000, 3: 4_000}
DIRECT_FITS = {1: 10**7, 2: 250_000, 3: 40_000}
COARSEST = 4_000
ITERATIONS = 200
TOLERANCE = 1e-10

SINGULAR = (
    "The finite-element equations have no unique solution. Give a value, or a flux that depends on the solution, "
    "on every separate piece of the mesh, and check that no coefficient is zero."
)


def linear_solver(matrix: sparse.csr_matrix, space: Space, free: np.ndarray) -> Solver:
    """A function that solves `matrix` x = b, where `matrix` acts on the entries of `space` marked `free` (dofs,)."""
    dim, size = space.problem.mesh.dim, matrix.shape[0]
    if size <= DIRECT_FASTER[dim] or space.problem.multipliers or not matrix.diagonal().all():
        return direct_solver(matrix)
    iterative = multigrid_solver(matrix, space, free)
    if size > DIRECT_FITS[dim]:
        return iterative

    def solve(load: np.ndarray) -> np.ndarray:
        # Multigrid fails on indefinite and convection-dominated equations; once it has, stay with the factors.
        if not factorised.cache_info().currsize:
            with suppress(SolverError):
                return iterative(load)
        return factorised()(load)

    factorised = cache(partial(direct_solver, matrix))
    return solve


def direct_solver(matrix: sparse.csr_matrix) -> Solver:
    """A solver by LU factors, after scaling rows and columns so that the choice of pivots does not follow the units."""
    if not matrix.shape[0]:
        return np.copy
    rows, columns = _equilibrate(matrix)
    scaled = (sparse.diags(rows) @ matrix @ sparse.diags(columns)).tocsc()
    try:
        if np.abs(scaled.diagonal()).min() > 0.01:
            factors = linalg.splu(scaled, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
        else:
            factors = linalg.splu(scaled, diag_pivot_thresh=0.1)
    except RuntimeError as error:
        raise SolverError(SINGULAR) from error

    # Rounding hides a zero pivot, and a load that happens to be balanced then gets an arbitrary answer.
    # A random load shows it: one step of iterative refinement changes the answer by its own size.
    load = np.random.default_rng(0).random(len(rows))
    answer = factors.solve(load)
    if not np.abs(factors.solve(load - scaled @ answer)).max() <= 1e-3 * np.abs(answer).max():
        raise SolverError(SINGULAR)

    def solve(load: np.ndarray) -> np.ndarray:
        answer = factors.solve(rows * load)
        return columns * (answer + factors.solve(rows * load - scaled @ answer))

    return solve


def _equilibrate(matrix: sparse.csr_matrix) -> tuple[np.ndarray, np.ndarray]:
    """Factors for the rows and the columns that bring each one's largest entry near 1.

    They start from the diagonal, because Ruiz's iteration alone can leave a saddle point's diagonal block tiny.
    """
    magnitudes = abs(matrix)
    diagonal = magnitudes.diagonal()
    start = np.divide(1, np.sqrt(diagonal), out=np.zeros_like(diagonal), where=diagonal > 0)
    factors = []
    for part in (magnitudes, magnitudes.T):
        coupling = part @ start
        factors.append(np.where(diagonal > 0, start, 1 / np.where(coupling > 0, coupling, 1)))
    rows, columns = factors
    for _ in range(2):
        scaled = sparse.diags(rows) @ magnitudes @ sparse.diags(columns)
        by_row, by_column = (scaled.max(axis=axis).toarray().ravel() for axis in (1, 0))
        if not (by_row.all() and by_column.all()):
            raise SolverError(SINGULAR)
        rows, columns = rows / np.sqrt(by_row), columns / np.sqrt(by_column)
    return rows, columns


def multigrid_solver(matrix: sparse.csr_matrix, space: Space, free: np.ndarray) -> Solver:
    """A solver by conjugate gradients, or BiCGSTAB without symmetry, preconditioned by one multigrid cycle."""
    diagonal = matrix.diagonal()
    scale = 1 / np.sqrt(np.abs(diagonal))
    probe, other = scale * np.random.default_rng(0).standard_normal((2, len(scale)))
    symmetric = abs(other @ (matrix @ probe) - probe @ (matrix @ other)) < 1e-12 * np.sqrt(len(scale))
    krylov = linalg.cg if symmetric and (diagonal > 0).all() else linalg.bicgstab
    cycle = _cycle(matrix, space, free, symmetric)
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


def _cycle(matrix: sparse.csr_matrix, space: Space, free: np.ndarray, symmetric: bool) -> Solver:
    """Gauss-Seidel sweeps around a P1 correction by smoothed aggregation, which does poorly on P2 itself."""
    count, vertices = len(space.blocks), space.count(1)
    tied = sparse.identity(vertices, format="csr")[space.periodic_node_masters[:vertices]]
    embedding = space.embedding[: space.count(space.degree)] @ tied
    # pyamg aggregates whole vertices, so the coarse unknowns are interleaved and the fixed ones stay, uncoupled.
    active = np.stack([free[block][:vertices] for block in space.blocks], axis=1).ravel().astype(float)
    lift = sparse.vstack([sparse.kron(embedding, np.eye(count)[[k]], "csr") for k in range(count)], "csr")
    lift = (lift[free] @ sparse.diags(active)).tocsr()
    restrict = lift.T.tocsr()
    coarse = restrict @ (matrix @ lift)
    coarse = coarse + sparse.diags((1 - active) * np.abs(coarse.diagonal()).max(initial=1e-300))
    hierarchy = pyamg.smoothed_aggregation_solver(
        coarse.tobsr((count, count)) if count > 1 else coarse.tocsr(),  # blocks of one are slow
        B=_near_nullspace(space) * active[:, None],
        symmetry="symmetric" if symmetric else "nonsymmetric",
        smooth=("jacobi", {"weighting": "local"}),  # the default draws from NumPy's global generator
        max_coarse=COARSEST // count,
        coarse_solver="splu",
    ).aspreconditioner()

    def cycle(residual: np.ndarray) -> np.ndarray:
        correction = np.zeros_like(residual)
        gauss_seidel(matrix, correction, residual, sweep="forward")
        try:
            correction += lift @ (hierarchy @ (restrict @ (residual - matrix @ correction)))
        except RuntimeError as error:
            raise SolverError(SINGULAR) from error
        gauss_seidel(matrix, correction, residual, sweep="backward")
        return correction

    return cycle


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
