"""The heads of many designs: by Galerkin's method on a small basis, or where that cannot be, by a solve for each."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from femsets.errors import SolverError
from femsets.linalg import Solver, direct_solver
from femsets.mesh.simplex import chunks
from femsets.training.local.newton import MOST_BYTES, solve_heads
from femsets.training.local.ranged.affine import Affine
from femsets.training.local.ranged.designs import Designs
from femsets.training.local.space import Space

_MOST_VECTORS = 240
_PASSES = 3
"""The basis is complete once it has served, in a row, this many new designs for each parameter and as many more."""
_GAIN, _ITERATIONS, _RESTARTS = 1e-2, 40, 3
"""A design's correction is found to this share of itself, in runs of so many iterations."""
_FAINT = 1e-7
"""A spread under this share of the largest is taken for none."""
_MATRIX_SHARE = 0.1
"""The memory of a matrix, over that of its factors."""


@dataclass(frozen=True, eq=False)
class Group:
    """A group of unknowns. With its `rows` of a vector times the `weights`, lengths are about RMS values."""

    rows: np.ndarray
    weights: np.ndarray
    constants: np.ndarray
    """`(members, rows)` each member at 1, so weighted. They are orthonormal."""

    @classmethod
    def all_of(cls, space: Space) -> list["Group"]:
        count, sizes = len(space.problem.unknowns), np.diff(space.starts)
        owners = np.concatenate([np.arange(count).repeat(size // count) for size in sizes])
        weights = np.sqrt(space.measures / space.measures.sum()).repeat(sizes)
        ones, found = space.projection(space.uniform(np.ones(count)).cells) * weights, []
        for members in space.problem.unknown_groups.values():
            rows = np.flatnonzero(np.isin(owners, members))
            constants = ones[rows] * (owners[rows] == np.array(members)[:, None])
            found.append(cls(rows, weights[rows], constants / np.linalg.norm(constants, axis=1, keepdims=True)))
        return found

    def spread(self, vector: np.ndarray) -> float:
        own = vector[self.rows] * self.weights
        return float(np.linalg.norm(own - self.constants @ own @ self.constants))


@dataclass(frozen=True, eq=False)
class Solved:
    """By group: an orthonormal basis `(vectors, rows)` that begins with the constants, and the coordinates."""

    bases: list[np.ndarray]
    coordinates: list[np.ndarray]
    errors: np.ndarray
    """`(groups,)` what the bases miss, over the spread."""
    lumped: list[np.ndarray] | None
    """By group, `(2, designs)` the load and the matrix if it were uniform. None unless the form is affine."""
    solver: Solver
    symmetric: bool
    entries: int

    def vector(self, groups: list[Group], design: int) -> np.ndarray:
        found = np.zeros(sum(len(group.rows) for group in groups))
        for group, basis, coordinates in zip(groups, self.bases, self.coordinates, strict=True):
            found[group.rows] = coordinates[design] @ basis / group.weights
        return found


def solve_reduced(
    affine: Affine, groups: list[Group], parameters: int, corners: int, tolerance: float, tick: Callable[[], None]
) -> Solved:
    """Designs are tried in turn, and one that the basis misses by `tolerance` of its spread adds its correction.

    The first design is the middle, whose factors precondition all the others. The `corners` follow it.
    """
    solver = direct_solver(affine.matrix(0), lower=affine.symmetric, most_bytes=MOST_BYTES)
    basis, trials = _Basis(affine, groups), [solver(load) for load in affine.loads]
    sizes = np.array([max(np.linalg.norm(each[g.rows] * g.weights) for each in trials) or 1.0 for g in groups])
    scales, passes, errors = np.empty(len(trials[0])), 0, []
    for group, size in zip(groups, sizes, strict=True):
        scales[group.rows] = group.weights / size

    for design in range(len(affine.load_weights)):
        product, load = affine.product(affine.matrix(design)), affine.load_weights[design] @ affine.loads
        vector = basis.solution(design)
        correction = _correction(product, solver, scales, load - product(vector))
        spreads = np.maximum([group.spread(vector + correction) for group in groups], _FAINT * sizes)
        errors.append([np.linalg.norm(correction[group.rows] * group.weights) for group in groups] / spreads)
        if not np.isfinite(errors[-1]).all():
            raise SolverError("The local probes' solution is not finite for some design.")
        for number in np.flatnonzero(errors[-1] > tolerance / 3).tolist():
            basis.add(number, correction[groups[number].rows] * groups[number].weights)
        passes = passes + 1 if errors[-1].max() <= tolerance and design > corners else 0
        if passes >= _PASSES * (1 + parameters) or len(basis.owners) >= _MOST_VECTORS:
            break
        tick()

    coordinates = np.vstack([basis.coordinates(rows) for rows in chunks(len(affine.load_weights), 100)])
    own = [np.flatnonzero(np.array(basis.owners) == number) for number in range(len(groups))]
    return Solved(
        [basis.vectors[rows][:, group.rows] * group.weights for rows, group in zip(own, groups, strict=True)],
        [coordinates[:, rows] for rows in own],
        np.mean(errors[-_PASSES * (1 + parameters) :], axis=0),
        [basis.lumped(rows[0]) for rows in own],
        solver,
        affine.symmetric,
        int(affine.matrices[0].nnz * (1 + _MATRIX_SHARE * len(affine.matrices))),
    )


def solve_each(designs: Designs, groups: list[Group], values: np.ndarray, tick: Callable[[], None]) -> Solved:
    """A whole solve for each design. Newton's method starts from the nearest design before it."""
    space, vectors = designs.space, list[np.ndarray]()
    ranks, uniform = values.argsort(axis=0).argsort(axis=0), space.uniform(designs.levels)
    for number, design in enumerate(values):
        solution = None
        if number and not space.problem.linear:
            nearest = vectors[np.abs(ranks[:number] - ranks[number]).sum(axis=1).argmin()]
            with suppress(SolverError):
                solution = solve_heads(*designs.at(design), uniform.plus(space.states(nearest)[0]).cells)
        solution = solution or solve_heads(*designs.at(design), None)
        shift = solution.levels - designs.levels
        vectors.append(solution.vector + (space.projection(space.uniform(shift).cells) if shift.any() else 0))
        tick()
    assert solution
    bases, coordinates = [], []
    for group in groups:
        own = np.array(vectors)[:, group.rows] * group.weights
        directions, sizes, _ = np.linalg.svd((own - own @ group.constants.T @ group.constants).T, full_matrices=False)
        bases.append(np.vstack([group.constants, directions.T[sizes > 1e-10 * np.linalg.norm(own)]]))
        coordinates.append(np.linalg.lstsq(bases[-1].T, own.T)[0].T)
    return Solved(
        bases, coordinates, np.zeros(len(groups)), None, solution.solver, solution.symmetric, solution.entries
    )


def _correction(product: Solver, solver: Solver, scales: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """What removes the residual, by GMRES with another design's factors. The `scales` make the rows comparable."""
    operator = LinearOperator((len(scales),) * 2, lambda x: scales * solver(product(x / scales)), dtype=float)
    found = gmres(operator, scales * solver(residual), rtol=_GAIN, restart=_ITERATIONS, maxiter=_RESTARTS)[0]
    return np.asarray(found / scales)


class _Basis:
    """Vectors that each lie in one group, so that a temperature and the displacement it causes are solved for apart."""

    def __init__(self, affine: Affine, groups: list[Group]) -> None:
        self._affine, self._groups = affine, groups
        self.owners: list[int] = []
        self.vectors = np.empty((0, affine.loads.shape[1]))
        self.matrices, self._loads = np.empty((len(affine.matrices), 0, 0)), np.empty((len(affine.loads), 0))
        for number, group in enumerate(groups):
            for constant in group.constants:
                self.add(number, constant)

    def add(self, number: int, weighted: np.ndarray) -> None:
        """Take in a group's `weighted` rows of a vector."""
        affine, group, vector = self._affine, self._groups[number], np.zeros(self.vectors.shape[1])
        vector[group.rows], size = weighted / group.weights, np.linalg.norm(weighted)
        squares = np.zeros_like(vector)
        squares[group.rows] = group.weights**2
        for _ in range(2):
            vector -= self.vectors @ (squares * vector) @ self.vectors
        if not (left := np.sqrt(squares @ vector**2)) > 1e-10 * size:
            return
        self.vectors = np.vstack([self.vectors, vector := vector / left])
        self.owners.append(number)
        self._loads = np.column_stack([self._loads, affine.loads @ vector])
        self.matrices = np.pad(self.matrices, ((0, 0), (0, 1), (0, 1)))
        for small, matrix in zip(self.matrices, affine.matrices, strict=True):
            small[:, -1] = self.vectors @ affine.product(matrix)(vector)
            small[-1] = small[:, -1] if affine.symmetric else self.vectors @ (matrix.T @ vector)

    def coordinates(self, designs: slice) -> np.ndarray:
        """`(designs, vectors)`"""
        matrices = np.tensordot(self._affine.matrix_weights[designs], self.matrices, 1)
        loads, scales = self._affine.load_weights[designs] @ self._loads, np.abs(np.einsum("nii->ni", matrices)) ** -0.5
        try:
            found = np.linalg.solve(matrices * scales[:, None] * scales[..., None], (loads * scales)[..., None])
        except np.linalg.LinAlgError as error:
            raise SolverError("The equations have no unique solution for some design in the ranges.") from error
        return np.asarray(found[..., 0] * scales)

    def lumped(self, vector: int) -> np.ndarray:
        """`(2, designs)` the load and the matrix on one vector alone."""
        loads, matrices = self._loads[:, vector], self.matrices[:, vector, vector]
        return np.array([self._affine.load_weights @ loads, self._affine.matrix_weights @ matrices])

    def solution(self, design: int) -> np.ndarray:
        return np.asarray(self.coordinates(slice(design, design + 1))[0] @ self.vectors)
