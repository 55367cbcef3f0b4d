"""Sparse direct solvers that check every answer. Both the network and the reference use them, on their own matrices."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np
import rslab
from scipy import sparse
from scipy.sparse import linalg
from scipy.sparse.csgraph import connected_components

from femsets.errors import SolverError

Solver = Callable[[np.ndarray], np.ndarray]
"""From a right-hand side (n,) to the solution (n,)."""

SINGULAR = (
    "The equations have no unique solution. Give a value, or a flux that depends on the solution, "
    "on every separate piece of the mesh, and check that no coefficient is zero."
)
_SMALL = 150_000
"""Entries, up to which SuperLU is the faster."""
_FALLBACK = 12_000_000
"""Entries, up to which SuperLU takes over if rslab fails. Beyond them it would take many minutes."""
_BACKWARD_ERROR = 1e-11
"""The largest residual accepted, over the size of the terms that it is the sum of. Rounding gives about 1e-15."""
_REFINEMENTS = 8
_LEAST_STAGE = 0.1
"""The least share of the unknowns that is worth solving for on its own."""
_STATIC_PIVOT = 1e-10
"""rslab raises a smaller pivot to this, as in a saddle point's zero block. Refinement then removes the change."""


class TooLarge(SolverError):
    """The equations do not fit in the memory allowed, which says nothing against the problem."""


def threads() -> int:
    """How many cores to use: those that this process may run on, or fewer if OMP_NUM_THREADS says so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(int(asked), cores), 1) if asked.isdecimal() else cores


def is_symmetric(matrix: sparse.sparray) -> bool:
    """Whether a matrix equals its transpose but for rounding, as two random vectors see it."""
    diagonal = np.abs(matrix.diagonal())
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max(initial=0) or 1))
    left, right = scale * np.random.default_rng(0).standard_normal((2, len(scale)))
    forth, back = matrix @ right, matrix.T @ right
    return bool(abs(left @ (forth - back)) <= 1e-12 * np.linalg.norm(left * forth))


def direct_solver(matrix: sparse.sparray, *, lower: bool = False, most_bytes: float = np.inf) -> Solver:
    """A function that solves `matrix` x = b by its factors, which may be complex.

    With `lower`, the matrix is symmetric and holds only its lower triangle, in CSC form; it is then overwritten.
    Raises TooLarge if factorising would take more than `most_bytes`, and SolverError if the matrix is singular or an
    answer fails to satisfy it.
    """
    if not matrix.shape[0]:
        return np.copy
    if not lower and matrix.nnz > _SMALL and matrix.format in ("csr", "csc"):
        if is_symmetric(matrix):
            matrix, lower = _triangle(matrix), True
        elif (first := _independent(matrix)) is not None:
            return _staged(matrix, first, most_bytes)
    if lower and (matrix.nnz <= _SMALL or not matrix.diagonal().all()):
        matrix, lower = matrix + matrix.T - sparse.diags_array(matrix.diagonal()), False
    if lower:
        rows = columns = 1 / np.sqrt(np.abs(matrix.diagonal()))
        scaled = matrix
    else:
        rows, columns = _equilibrate(matrix)
        scaled = sparse.csc_array(matrix, copy=True)
        scaled.sum_duplicates()
    scaled.data *= rows[scaled.indices]
    scaled.data *= np.repeat(columns, np.diff(scaled.indptr))
    diagonal = scaled.diagonal()

    def product(x: np.ndarray) -> np.ndarray:
        return np.asarray(scaled @ x + scaled.T @ x - diagonal * x if lower else scaled @ x)

    @cache
    def superlu() -> Solver:
        if scaled.nnz > _FALLBACK:
            raise SolverError(SINGULAR)
        return _verified(_superlu(scaled + scaled.T - sparse.diags_array(diagonal) if lower else scaled), product, rows)

    preferred = None
    if scaled.nnz > _SMALL:
        factors = _rslab(scaled, lower or is_symmetric(scaled), most_bytes)
        with suppress(SolverError):
            preferred = factors and _verified(factors, product, rows)
    if not preferred:
        superlu()

    def solve(load: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(load) and not np.iscomplexobj(scaled):
            return solve(load.real) + 1j * solve(load.imag)
        if preferred:
            with suppress(SolverError):
                return np.asarray(columns * preferred(rows * load))
        return np.asarray(columns * superlu()(rows * load))

    return solve


def _triangle(matrix: sparse.sparray) -> sparse.csc_array:
    """The lower triangle of a symmetric matrix in compressed form, with no other copy made on the way."""
    kept = matrix.indices >= np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))
    starts = np.r_[np.int32(0), np.cumsum(kept, dtype=np.int32)][matrix.indptr]
    triangle = sparse.csc_array((matrix.data[kept], matrix.indices[kept], starts), matrix.shape)
    triangle.sum_duplicates()
    return triangle


def _independent(matrix: sparse.sparray) -> np.ndarray | None:
    """A mask of the unknowns whose equations need no others, as a temperature needs no stress, if they are some."""
    graph = type(matrix)((matrix.data != 0, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)
    graph.eliminate_zeros()
    # A transposed graph has the same components, and spares a conversion.
    count, labels = connected_components(graph if graph.format == "csr" else graph.T, connection="strong")
    if count == 1:
        return None
    lines, others = labels.repeat(np.diff(graph.indptr)), labels[graph.indices]
    first = ~np.isin(labels, np.unique((lines if graph.format == "csr" else others)[lines != others]))
    return first if _LEAST_STAGE < first.mean() < 1 - _LEAST_STAGE else None


def _staged(matrix: sparse.sparray, first: np.ndarray, most_bytes: float) -> Solver:
    """Solves for the `first` unknowns, and then for the rest. Each part is smaller, and may be symmetric."""
    coupling = matrix[:, first][~first]
    coupling.eliminate_zeros()
    early, late = (direct_solver(matrix[part][:, part], most_bytes=most_bytes) for part in (first, ~first))

    def solve(load: np.ndarray) -> np.ndarray:
        known = early(load[first])
        rest = late(load[~first] - coupling @ known)
        answer = np.empty(len(load), dtype=rest.dtype)
        answer[first], answer[~first] = known, rest
        return answer

    return solve


def _rslab(matrix: sparse.csc_array, symmetric: bool, most_bytes: float) -> Solver | None:
    """None if the library fails. Its factors are the same bits on any number of threads."""
    settings = rslab.Settings(ordering="metis", threads=threads(), preconditioner=_STATIC_PIVOT)
    try:
        analysis = rslab.analyze(matrix, path="ldlt" if symmetric else "lu", settings=settings)
        # The plan is for two threads on every machine, so that what fits does not depend on the machine.
        needed = analysis.memory_plan(matrix.dtype.name, threads=2)["peak_bytes"]
        factors = analysis.factor(matrix) if needed <= most_bytes else None
    except RuntimeError:
        return None
    if factors is None:
        raise TooLarge(f"Factorising {matrix.shape[0]:,} equations would take {needed / 1e9:.1f} GB.")
    return lambda load: factors.solve(load.astype(matrix.dtype, copy=False))


def _superlu(matrix: sparse.sparray) -> Solver:
    matrix = sparse.csc_array(matrix)
    try:
        if np.abs(matrix.diagonal()).min() > 0.01:
            return linalg.splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}).solve
        return linalg.splu(matrix, diag_pivot_thresh=0.1).solve
    except RuntimeError as error:
        raise SolverError(SINGULAR) from error


def _verified(factors: Solver, product: Solver, like: np.ndarray) -> Solver:
    """The factors of an equilibrated matrix as a solver that refines each answer until its residual is small."""
    # Rounding hides a zero pivot, and a load that happens to be balanced then gets an arbitrary answer.
    # A random load shows it: one step of iterative refinement changes the answer by its own size.
    load = np.random.default_rng(0).random(len(like))
    answer = factors(load)
    if not np.abs(factors(load - product(answer))).max() <= 1e-2 * np.abs(answer).max():
        raise SolverError(SINGULAR)

    def solve(load: np.ndarray) -> np.ndarray:
        answer = factors(load)
        for _ in range(_REFINEMENTS):
            residual = load - product(answer)
            # A load that is not finite is the caller's to judge.
            if not np.abs(residual).max() > _BACKWARD_ERROR * (np.abs(answer).max() + np.abs(load).max()):
                return answer
            answer = answer + factors(residual)
        raise SolverError(f"The direct solver's answer does not satisfy its {len(load):,} equations. {SINGULAR}")

    return solve


def _equilibrate(matrix: sparse.sparray) -> tuple[np.ndarray, np.ndarray]:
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
        scaled = sparse.diags_array(rows) @ magnitudes @ sparse.diags_array(columns)
        by_row, by_column = (scaled.max(axis=axis).toarray().ravel() for axis in (1, 0))
        if not (by_row.all() and by_column.all()):
            raise SolverError(SINGULAR)
        rows, columns = rows / np.sqrt(by_row), columns / np.sqrt(by_column)
    return rows, columns
