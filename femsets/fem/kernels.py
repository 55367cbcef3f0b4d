"""The integral terms of a 1D Problem in the weak form:  r(v) = −∫ v(x) ∫ kernel(x, s, t) · of(u(s), t) ds dx.

`of` is sampled at Gauss points of every cell, so a term is a dense matrix times those samples. In a cell that a limit
or the line s = x cuts, each part is integrated on its own, with the polynomial through the cell's samples.
"""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.special import roots_sh_legendre
from sympy import Expr, Mul

from femsets.errors import SolverError
from femsets.fem.space import Space
from femsets.mesh import Mesh, Sites
from femsets.physics import ALONG, IntegralTerm, evaluate, symbol

MOST_CELLS = 1_000  # whose dense matrices fit in memory

POINTS, WEIGHTS = roots_sh_legendre(5)  # their polynomial is exact for a product of two P2 functions
# Column p holds the coefficients of the polynomial that is 1 at point p and 0 at the others.
LAGRANGE = np.linalg.inv(np.vander(POINTS))
OUTER_POINTS, OUTER_WEIGHTS = roots_sh_legendre(3)
# The rule for a part crowds its points to both ends, where a kernel such as 1 / sqrt(x − s) is infinite.
_points, _weights = roots_sh_legendre(16)
PART_POINTS, PART_WEIGHTS = _points**2 * (3 - 2 * _points), 6 * _points * (1 - _points) * _weights


@dataclass(frozen=True, eq=False)
class Kernels:
    """All integral terms on a Space, for vectors (dofs, s) at times (s,). Periodic ties are left to the caller."""

    space: Space

    def residual(self, vectors: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Their part (dofs, s) of the residuals."""
        residual = np.zeros(vectors.shape)
        for term in self._terms:
            for column, time in enumerate(times):
                (samples,) = evaluate([term.of], self._state(vectors[:, column], time))
                residual[self.space.blocks[term.row], column] -= term.matrix(time) @ samples
        return residual

    def tangent(self, vectors: np.ndarray, times: np.ndarray) -> sparse.csr_matrix:
        """The derivative (dofs, dofs) of that part, averaged over the times."""
        blocks, tangent = self.space.blocks, np.zeros((self.space.dofs,) * 2)
        for term in self._terms:
            for vector, time in zip(vectors.T, times, strict=True):
                slopes = evaluate(list(term.slopes.values()), self._state(vector, time))
                for j, slope in zip(term.slopes, slopes, strict=True):
                    tangent[blocks[term.row], blocks[j]] -= (term.matrix(time) * slope) @ self._tables[j]
        return sparse.csr_matrix(tangent / len(times))

    @cached_property
    def timeless(self) -> bool:
        """Whether the tangent depends on time through the unknowns alone."""
        parts = [(*term.shape, *term.slopes.values()) for term in self._terms if term.slopes]
        return not any(expression.has(symbol("t")) for part in parts for expression in part)

    @cached_property
    def _sites(self) -> Sites:
        mesh = self.space.problem.mesh
        return _rule(mesh, np.arange(len(mesh.cells)), POINTS, WEIGHTS)[0]

    @cached_property
    def _tables(self) -> list[sparse.csr_matrix]:
        return [self.space.nodes(degree).interpolation(self._sites) for degree in self.space.degrees]

    def _state(self, vector: np.ndarray, time: float) -> dict[str, np.ndarray]:
        values = np.stack([t @ vector[block] for t, block in zip(self._tables, self.space.blocks, strict=True)], axis=1)
        return self.space.problem.state(self._sites.points, values, time=time) | {ALONG: self._sites.points[:, 0]}

    @cached_property
    def _terms(self) -> list["_Term"]:
        problem = self.space.problem
        if (cells := len(problem.mesh.cells)) > MOST_CELLS:
            raise SolverError(
                f"The mesh has {cells:,} cells, and a reference with integral terms takes at most {MOST_CELLS:,}. "
                "Use a coarser mesh, or solve with --only network."
            )
        return [
            _Term.split(self.space, material.cells, row, term)
            for material in problem.materials
            for row, equation in enumerate(material.equations)
            for term in equation.integrals
        ]


@dataclass(frozen=True, eq=False)
class _Term:
    """One integral in the equation of unknown `row`, on some cells."""

    space: Space
    cells: np.ndarray
    row: int
    shape: tuple[Expr, Expr, Expr]  # the kernel and the two limits
    of: Expr
    slopes: dict[int, Expr]  # the nonzero derivatives of `of`, by unknown
    matrices: dict[float, np.ndarray] = field(default_factory=dict)  # by time, for the stages of one step

    @classmethod
    def split(cls, space: Space, cells: np.ndarray, row: int, term: IntegralTerm) -> "_Term":
        unknowns = [symbol(name) for name in space.problem.unknowns]
        # A factor in t alone stays out of the kernel, whose matrix then serves at every time.
        factors = Mul.make_args(term.integrand)
        kernel = [f for f in factors if f.has(symbol("x"), symbol(ALONG)) and not f.has(*unknowns)]
        of = Mul(*(factor for factor in factors if factor not in kernel))
        if of.has(symbol("x")):
            raise SolverError("An integrand must be a kernel in x and s times an expression of the unknowns at s.")
        slopes = {j: slope for j, unknown in enumerate(unknowns) if (slope := of.diff(unknown)) != 0}
        return cls(space, cells, row, (Mul(*kernel), term.lower, term.upper), of, slopes)

    def matrix(self, time: float) -> np.ndarray:
        """The matrix (nodes, samples) that takes the samples of `of` to the term's products with the test functions."""
        time = time if any(expression.has(symbol("t")) for expression in self.shape) else 0.0
        if time not in self.matrices:
            if len(self.matrices) == 3:
                self.matrices.clear()
            sites, weights = _rule(self.space.problem.mesh, self.cells, OUTER_POINTS, OUTER_WEIGHTS)
            tests = self.space.nodes(self.space.degrees[self.row]).interpolation(sites).T @ sparse.diags(weights)
            self.matrices[time] = tests @ self._weights(sites.points, time)
        return self.matrices[time]

    def _weights(self, points: np.ndarray, time: float) -> np.ndarray:
        """The weights (q, samples) of the samples in the integral at each of the points (q, 1)."""
        problem, x = self.space.problem, points[:, 0]
        mesh, count = problem.mesh, len(problem.mesh.cells)

        def kernel(x: np.ndarray, s: np.ndarray) -> np.ndarray:
            x, s = np.broadcast_arrays(x, s)
            return np.asarray(evaluate(self.shape[:1], problem.state(x[..., None], time=time) | {ALONG: s})[0])

        lower, upper = evaluate(self.shape[1:], problem.state(points, time=time))
        low, high = np.minimum(lower, upper), np.maximum(lower, upper)
        cuts = [_reference(mesh, cut) for cut in (low, np.clip(x, low, high), high)]
        whole = ((cuts[0] == 0) & (cuts[1] == 1)) | ((cuts[1] == 0) & (cuts[2] == 1))
        sites, dx = _rule(mesh, np.arange(count), POINTS, WEIGHTS)
        weights = (kernel(x[:, None], sites.points.T) * dx).reshape(len(x), count, -1)
        weights[~whole] = 0
        for first, last in pairwise(cuts):
            # A sliver is rounding, and its points could fall on an infinite end.
            rows, cells = np.nonzero((last - first > 1e-9) & ~whole)
            start, length = first[rows, cells, None], (last - first)[rows, cells, None]
            reference = start + length * PART_POINTS
            sites, dx = _rule(mesh, cells, reference, length * PART_WEIGHTS)
            parts = (kernel(np.repeat(x[rows], len(PART_POINTS)), sites.points[:, 0]) * dx).reshape(reference.shape)
            basis = (np.vander(reference.ravel(), len(POINTS)) @ LAGRANGE).reshape(*reference.shape, len(POINTS))
            weights[rows, cells] += np.einsum("ng,ngp->np", parts, basis)
        weights = weights.reshape(len(x), -1) * np.sign(upper - lower)[:, None]
        for row in np.flatnonzero(~np.isfinite(weights).all(axis=1))[:1]:
            raise SolverError(
                f"equation.{problem.unknowns[self.row]}.integral: the kernel or a limit is not finite at "
                f"x = {x[row]:g}{f' and t = {time:g}' if problem.transient else ''}. "
                "Give a kernel that is defined for every s between the limits."
            )
        return weights


def _rule(mesh: Mesh, cells: np.ndarray, points: np.ndarray, weights: np.ndarray) -> tuple[Sites, np.ndarray]:
    """Sites (n·g) and physical weights (n·g,) from reference points and weights, (g,) or (n, g), on cells (n,)."""
    cells, points, weights = (array.ravel() for array in np.broadcast_arrays(cells[:, None], points, weights))
    return mesh.sites(cells, points[:, None]), weights * mesh.jacobian(cells, points[:, None])[:, 0, 0]


def _reference(mesh: Mesh, positions: np.ndarray) -> np.ndarray:
    """The reference coordinate (q, nc) of each position (q,) in every cell: 0 before the cell and 1 beyond it."""
    left, right = mesh.points[mesh.cells, 0].T
    share = np.clip((positions[:, None] - left) / (right - left), 0, 1)
    if mesh.bulges is None:
        return share
    # With its middle node off centre, a cell has share = r + bend · r (1 − r).
    bend = 4 * mesh.bulges[:, 0, 0] / (right - left)
    with np.errstate(invalid="ignore"):
        return np.where(share % 1 == 0, share, 2 * share / (1 + bend + np.sqrt((1 + bend) ** 2 - 4 * bend * share)))
