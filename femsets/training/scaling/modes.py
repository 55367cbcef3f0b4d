"""The energy operator K, a symmetric positive approximation of the problem's, and its smoothest modes.

K holds the diffusion terms, any reaction and convective boundary that damps, and a mass term for advection and time.
The strong rows already see whatever varies from cell to cell. What they miss, a load that leaks away or a part that
bends too little, lies in K's lowest modes, so a fixed number of those is enough on any mesh.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
import sympy
from scipy import sparse
from scipy.sparse.linalg import splu

from femsets.mesh import cell_quadrature, facet_quadrature
from femsets.physics import gradient, symbol
from femsets.physics.segments import segments
from femsets.training.scaling.coefficients import Coefficients
from femsets.training.scaling.resolution import Resolution
from femsets.training.testspace.functions import Space, hat_jets, hats, spread

Solve = Callable[[np.ndarray], np.ndarray]
_NULL_ENERGY = 1e-14
"""A mode with under this share of the largest eigenvalue is round-off, and is dropped."""
_NULL_MASS = 1e-12
"""A direction with under this share of the largest mass depends on the others, and is dropped."""
_SHIFT = 1e-12
"""The share by which K's diagonal is raised, so that a singular K can be factorised."""
_CONSTRAINT_MASS = 1e-3
"""The share of a constraint's stiffness added as mass, since its Laplacian misses a constant. The size is empirical."""
_PLAIN_ONE_IN = 4
"""One mode in this many is found against the plain mass, and the rest against the graded one. Empirical."""
_INVERSE_ITERATIONS = 3
"""The modes need only be smooth, not converged. The number is empirical."""
_FILM_DEGREE = 2
"""The Gauss degree on a convective boundary: exact for a hat times a linear film coefficient."""


@dataclass(frozen=True, eq=False)
class Modes:
    """The modes of one group of unknowns: `vectors.T @ K @ vectors = diag(values)`, with unit mass."""

    members: list[int]
    """The indices of the group's unknowns."""
    rows: np.ndarray
    """Which of the space's functions belong to the group."""
    vectors: np.ndarray
    values: np.ndarray

    def amplitudes(self, residual: np.ndarray) -> np.ndarray:
        """`(modes,)` the coefficients of K⁻¹r in the modes, for a weak residual r `(functions,)`."""
        return self.vectors.T @ residual[self.rows] / self.values


@dataclass(frozen=True, eq=False)
class EnergyOperator:
    """The `matrix` K for one group of unknowns. `members` and `rows` are as in `Modes`, and `solve` applies K⁻¹.

    `mass` is the plain mass matrix, and `graded` is the mass weighted by each cell's stiffness.
    """

    members: list[int]
    rows: np.ndarray
    matrix: sparse.sparray
    solve: Solve
    mass: sparse.sparray
    graded: sparse.sparray
    constrained: list[tuple[sparse.sparray, Solve]]
    """For a constraint, its matrix B on each other group, and that group's K⁻¹."""

    def modes(self, count: int) -> Modes:
        """About `count` smooth modes for each unknown of the group."""
        basis = _smooth_basis(self.solve, self.mass, self.graded, count * len(self.members))
        reduced = basis.T @ (self.matrix @ basis)
        for constraint, inverse in self.constrained:
            reach = constraint.T @ basis
            reduced += reach.T @ inverse(reach)
        values, vectors = np.linalg.eigh(reduced)
        kept = values > _NULL_ENERGY * values.max(initial=0)
        return Modes(self.members, self.rows, basis @ vectors[:, kept], values[kept])


def energy_operators(coefficients: Coefficients, space: Space, resolution: Resolution) -> list[EnergyOperator]:
    """K for each group of unknowns, with the constraints last."""
    problem = coefficients.problem
    forms = _Forms(coefficients, space, resolution.time_scale)
    stiffness = coefficients.stiffness(resolution.lengths, resolution.time_scale)
    found: list[EnergyOperator] = []
    groups = problem.unknown_groups.values()
    for members in sorted(groups, key=lambda members: problem.unknowns[members[0]] in problem.multipliers):
        first, constrained = members[0], []
        if problem.unknowns[first] in problem.multipliers:
            # Equal-order test functions miss a constraint's short waves, so a Laplacian stabilises it.
            operator = forms.laplacian(first, stiffness[first] * resolution.lengths**2)
            operator = operator + forms.mass(members, _CONSTRAINT_MASS * stiffness[first])
            constrained = [
                (sparse.hstack([forms.constraint(first, column) for column in other.members]), other.solve)
                for other in found
                if problem.unknowns[other.members[0]] not in problem.multipliers
            ]
        else:
            operator = sparse.block_array([[forms.operator(row, column) for column in members] for row in members])
        operator = (operator + operator.T) / 2
        masses = forms.mass(members, 1.0), forms.mass(members, stiffness[first])
        rows = np.r_[tuple(map(space.span, members))]
        found.append(EnergyOperator(members, rows, operator, _factorize(operator), *masses, constrained))
    return found


def _factorize(operator: sparse.sparray) -> Solve:
    if not operator.shape[0]:
        return np.copy
    diagonal = np.abs(operator.diagonal())
    shift = sparse.diags_array(np.where(diagonal > 0, _SHIFT * diagonal, diagonal.max() or 1))
    return splu(sparse.csc_array(operator + shift), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve


def _smooth_basis(solve: Solve, mass: sparse.sparray, graded: sparse.sparray, count: int) -> np.ndarray:
    """`count` functions of unit mass, close to K's lowest modes, by inverse iteration.

    Most are modes against the `graded` mass, which follow the mesh's grading and the materials' contrast. A quarter
    are against the plain mass, and carry the error in the mean square.
    """
    size = mass.shape[0]
    if size <= count:
        return _orthonormal(np.eye(size), mass)
    rng = np.random.default_rng(0)
    blocks = []
    for metric, number in ((mass, count // _PLAIN_ONE_IN), (graded, count - count // _PLAIN_ONE_IN)):
        block = rng.normal(size=(size, number))
        for _ in range(_INVERSE_ITERATIONS):
            block = np.linalg.qr(solve(metric @ block))[0]
        blocks.append(block)
    return _orthonormal(np.linalg.qr(np.hstack(blocks))[0], mass)


def _orthonormal(basis: np.ndarray, mass: sparse.sparray) -> np.ndarray:
    values, vectors = np.linalg.eigh(basis.T @ (mass @ basis))
    kept = values > _NULL_MASS * values.max(initial=0)
    return basis @ vectors[:, kept] / np.sqrt(values[kept])


class _Forms:
    """Assembles bilinear forms, with one quadrature point per cell.

    Each matrix is between the test functions of the unknowns numbered `row` and `column`.
    """

    def __init__(self, coefficients: Coefficients, space: Space, time_scale: float | None) -> None:
        self.time_scale = time_scale
        self.coefficients, self.problem = coefficients, coefficients.problem
        self.mesh = mesh = self.problem.mesh
        # Cells and vertices are renumbered so that neighbours are together, which keeps the products in cache.
        self.order = mesh.by_place(np.arange(len(mesh.cells)))
        cells, places = mesh.cells[self.order], np.empty(len(mesh.points), dtype=np.int64)
        places[cells] = np.arange(len(cells))[:, None]
        self.vertices = np.argsort(places, kind="stable")
        cells = np.argsort(self.vertices).astype(np.int32)[cells]
        jets = hat_jets(mesh, cell_quadrature(mesh, 1, self.order).sites)
        self.means, *self.slopes = (spread(jet, cells, len(mesh.points)) for jet in jets.values())
        distinct = {id(basis): basis for basis in space.bases}
        distinct = {key: basis[self.vertices] for key, basis in distinct.items()}
        self.bases = [distinct[id(basis)] for basis in space.bases]

    def _cell_integrals(self, density: np.ndarray | float) -> np.ndarray:
        return (density * self.mesh.measures)[self.order]

    def _form(self, left: sparse.csr_array, density: np.ndarray, right: sparse.csr_array) -> sparse.csr_array:
        return left.T.tocsr() @ (sparse.diags_array(self._cell_integrals(density)) @ right)

    def _lumped(self, density: np.ndarray | float) -> sparse.dia_array:
        return sparse.diags_array(self.means.T @ self._cell_integrals(density))

    def _project(self, matrix: sparse.sparray, row: int, column: int) -> sparse.csr_array:
        return self.bases[row].T.tocsr() @ (sparse.csr_array(matrix) @ self.bases[column])

    def mass(self, members: list[int], density: np.ndarray | float) -> sparse.csr_array:
        keys = [id(self.bases[row]) for row in members]
        distinct = dict(zip(keys, members, strict=True))
        blocks = {key: self._project(self._lumped(density), row, row) for key, row in distinct.items()}
        return sparse.block_diag([blocks[key] for key in keys], format="csr")

    def laplacian(self, row: int, density: np.ndarray) -> sparse.csr_array:
        return self._project(sum(self._form(slope, density, slope) for slope in self.slopes), row, row)

    def operator(self, row: int, column: int) -> sparse.csr_array:
        problem, coefficients = self.problem, self.coefficients
        equations = [material.equations[row] for material in problem.materials]
        matrix = self._lumped(0.0)
        slopes = gradient(problem.unknowns[column], self.mesh.dim)
        for a, b in product(range(self.mesh.dim), repeat=2):
            diffusion = coefficients.per_cell([sympy.diff(e.flux[a], slopes[b]) for e in equations], signed=True)
            if diffusion.any():
                matrix = matrix + self._form(self.slopes[a], diffusion, self.slopes[b])
        if row == column:
            value = symbol(problem.unknowns[row])
            reaction = coefficients.per_cell([-sympy.diff(e.source, value) for e in equations], signed=True)
            # With no diffusion to dominate it, a reaction of either sign is all the stiffness there is.
            _, advection, diffusion = coefficients.by_order(row, row)
            density = np.where(diffusion > 0, np.maximum(reaction, 0), np.abs(reaction))
            density += advection / coefficients.length + coefficients.inertia(row, self.time_scale)
            matrix = matrix + self._lumped(density) + self._convective(row)
        return self._project(matrix, row, column)

    def _convective(self, row: int) -> sparse.dia_array:
        unknown = self.problem.unknowns[row]
        diagonal = np.zeros(len(self.mesh.points))
        for segment in segments(self.problem):
            if (film := -sympy.diff(segment.fluxes.get(unknown, 0), symbol(unknown))) != 0:
                points = facet_quadrature(self.mesh, segment.facets, _FILM_DEGREE)
                density = self.coefficients.typical(film, points.sites.points, points.normals, signed=True)
                diagonal += hats(self.mesh, points.sites).T @ (np.maximum(density, 0) * points.weights)
        return sparse.diags_array(diagonal[self.vertices])

    def constraint(self, row: int, column: int) -> sparse.csr_array:
        """B in a constraint B u = 0. Its energy operator is the Schur complement B K⁻¹ Bᵀ."""
        sources = [material.equations[row].source for material in self.problem.materials]
        matrix = self._lumped(0.0)
        for slope, name in zip(self.slopes, gradient(self.problem.unknowns[column], self.mesh.dim), strict=True):
            factor = self.coefficients.per_cell([sympy.diff(source, name) for source in sources], signed=True)
            matrix = matrix + self._form(self.means, factor, slope)
        return self._project(matrix, row, column)
