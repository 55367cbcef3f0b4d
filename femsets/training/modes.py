"""A symmetric positive stand-in K for the problem's operator on the test space, diagonalised.

K holds the diffusion terms, any reaction and convective boundary that damps, and a mass term for advection and time.
Its modes turn a weak residual r into the error K⁻¹r that causes it.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import sympy
from scipy import linalg, sparse

from femsets.mesh import cell_quadrature, facet_quadrature
from femsets.physics import Problem, gradient, symbol
from femsets.training.coefficients import Coefficients
from femsets.training.segments import segments
from femsets.training.testspace import Space, hats


@dataclass(frozen=True, eq=False)
class Modes:
    """The modes of one group of unknowns: `vectors.T @ K @ vectors = diag(values)`, with unit mass."""

    members: list[int]
    rows: np.ndarray
    """Which of the space's functions belong to the group."""
    vectors: np.ndarray
    values: np.ndarray

    def amplitudes(self, residual: np.ndarray) -> np.ndarray:
        """K⁻¹r, mode by mode."""
        return self.vectors.T @ residual[self.rows] / self.values


def unknown_groups(problem: Problem) -> list[list[int]]:
    """The unknowns that share a unit, such as the components of a vector, with constraints last."""
    groups = [names for names in problem.groups.values() if set(names) <= set(problem.unknowns)]
    groups.sort(key=lambda names: names[0] in problem.multipliers)
    return [[problem.unknowns.index(name) for name in names] for names in groups]


def find_modes(coefficients: Coefficients, space: Space) -> list[Modes]:
    """One entry per group of unknowns, in the order of `unknown_groups`."""
    problem = coefficients.problem
    forms = _Forms(coefficients, space)
    found: list[Modes] = []
    for members in unknown_groups(problem):
        if problem.unknowns[members[0]] in problem.multipliers:
            operator = forms.schur(members[0], found)
        else:
            operator = np.block([[forms.operator(row, column) for column in members] for row in members])
        basis = linalg.block_diag(*(_orthonormal(forms.mass(member)) for member in members))
        values, vectors = np.linalg.eigh(basis.T @ (operator + operator.T) @ basis / 2)
        kept = values > 1e-13 * values.max(initial=0)
        rows = np.concatenate([np.arange(*space.starts[member : member + 2]) for member in members])
        found.append(Modes(members, rows, basis @ vectors[:, kept], values[kept]))
    return found


def _orthonormal(mass: np.ndarray) -> np.ndarray:
    """Combinations with unit mass. Broad functions can be nearly dependent, and those combinations are dropped."""
    scale = 1 / np.sqrt(np.where(mass.diagonal() > 0, mass.diagonal(), np.inf))
    values, vectors = np.linalg.eigh(mass * scale * scale[:, None])
    kept = values > 1e-6
    return scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])


class _Forms:
    """Bilinear forms by one point per cell, on the test functions of a pair of unknowns."""

    def __init__(self, coefficients: Coefficients, space: Space) -> None:
        self.coefficients, self.space, self.problem = coefficients, space, coefficients.problem
        self.mesh = mesh = self.problem.mesh
        sites = cell_quadrature(mesh, 1).sites
        self.means = hats(mesh, sites)
        self.slopes = [hats(mesh, sites, axis) for axis in range(mesh.dim)]

    def _form(self, left: sparse.csr_array, density: np.ndarray, right: sparse.csr_array) -> sparse.csr_array:
        return left.T @ sparse.diags_array(density * self.mesh.measures) @ right

    def _lumped(self, density: np.ndarray | float) -> sparse.dia_array:
        return sparse.diags_array(self.means.T @ (density * self.mesh.measures))

    def _project(self, matrix: sparse.sparray, row: int, column: int) -> np.ndarray:
        return (self.space.bases[row].T @ (matrix @ self.space.bases[column])).toarray()

    def mass(self, row: int) -> np.ndarray:
        return self._project(self._lumped(1.0), row, row)

    def operator(self, row: int, column: int) -> np.ndarray:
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
            density += advection / coefficients.length + (coefficients.inertia(row, problem.end) if problem.end else 0)
            matrix = matrix + self._lumped(density) + self._convective(row)
        return self._project(matrix, row, column)

    def _convective(self, row: int) -> sparse.dia_array:
        unknown = self.problem.unknowns[row]
        diagonal = np.zeros(len(self.mesh.points))
        for segment in segments(self.problem):
            if (film := -sympy.diff(segment.fluxes.get(unknown, 0), symbol(unknown))) != 0:
                points = facet_quadrature(self.mesh, segment.facets, 2)
                density = self.coefficients.typical(film, points.sites.points, points.normals, signed=True)
                diagonal += hats(self.mesh, points.sites).T @ (np.maximum(density, 0) * points.weights)
        return sparse.diags_array(diagonal)

    def schur(self, row: int, constrained: list[Modes]) -> np.ndarray:
        """B K⁻¹ Bᵀ for a constraint B u = 0, plus a stabilising Laplacian, since equal-order B misses short waves."""
        problem = self.problem
        lengths = self.mesh.sizes * self.space.coarseness
        stiffness = self.coefficients.stiffness(0.3 * lengths, problem.end)[row]
        stabiliser = sum(self._form(slope, 0.1 * stiffness * lengths**2, slope) for slope in self.slopes)
        total = self._project(stabiliser + self._lumped(1e-3 * stiffness), row, row)
        sources = [material.equations[row].source for material in problem.materials]
        for modes in constrained:
            blocks = []
            for column in modes.members:
                matrix = self._lumped(0.0)
                for slope, name in zip(self.slopes, gradient(problem.unknowns[column], self.mesh.dim), strict=True):
                    factor = self.coefficients.per_cell([sympy.diff(source, name) for source in sources], signed=True)
                    matrix = matrix + self._form(self.means, factor, slope)
                blocks.append(self._project(matrix, row, column))
            reach = np.hstack(blocks) @ modes.vectors
            total += reach / modes.values @ reach.T
        return total
