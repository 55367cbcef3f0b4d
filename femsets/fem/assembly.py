"""The weak residual of a Problem and its Newton tangent.

For each unknown and test function v:  r(v) = ∫ flux·∇v − ∫ source v − ∮ (Neumann flux) v, and any integral terms.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import skfem
import sympy
from scipy import sparse
from sympy import Expr

from femsets.fem.elements import PatchBasis, shape_functions
from femsets.fem.kernels import Kernels
from femsets.fem.space import Space
from femsets.mesh import Quadrature, cell_quadrature, facet_quadrature
from femsets.physics import AXES, Problem, evaluate, gradient, symbol

QUADRATURE_DEGREE = 4  # integrates a product of two P2 functions
CHUNK = 2500  # cells or facets at a time, which keeps the forms' temporaries in cache
SCATTERED = 50_000  # cells, beyond which a chunk of neighbours shares enough entries to repay sorting them

# Expressions by block (test unknown[, trial unknown]) and then by the jets' entries (test entry[, trial entry]).
Terms = dict[tuple[int, ...], dict[tuple[int, ...], Expr]]


@dataclass(frozen=True, eq=False)
class Integral:
    """The part of the weak form on one material's cells, or on one condition's facets."""

    entities: np.ndarray
    on_facets: bool
    residual: Terms
    tangent: Terms


@dataclass(frozen=True, eq=False)
class WeakForm:
    """The terms of a Problem that have no time derivative, on a Space. Dirichlet values are left to the solver.

    The equation of an entry that a periodic pair ties is added to its master's, which leaves its own row empty.
    """

    space: Space
    offset: np.ndarray | float = 0.0
    """Added to the residual."""

    def residual(self, vector: np.ndarray) -> np.ndarray:
        """The residual (dofs,) at a vector."""
        return self._assemble(vector, with_tangent=False)[0]

    def linearised(self, vector: np.ndarray) -> tuple[np.ndarray, sparse.csr_matrix]:
        """The residual (dofs,) and its derivative (dofs, dofs) at a vector."""
        residual, pieces = self._assemble(vector, with_tangent=True)
        tangent = sparse.csr_matrix((self.space.dofs, self.space.dofs))
        if pieces:
            data, rows, columns = map(np.concatenate, zip(*pieces, strict=True))
            pieces.clear()
            tangent = sparse.csr_matrix((data, (self.space.periodic_masters[rows], columns)), tangent.shape)
        return residual, tangent

    def mean(self, vector: np.ndarray, unknown: int) -> float:
        """The mean of one unknown over the domain."""
        mesh, integral, measure = self.space.problem.mesh, 0.0, 0.0
        for quadrature, bases in patches(self.space, np.arange(len(mesh.cells)), on_facets=False):
            integral += quadrature.weights @ bases[unknown].interpolate(vector[self.space.blocks[unknown]])[0]
            measure += quadrature.weights.sum()
        return float(integral / measure)

    @cached_property
    def _integrals(self) -> list[Integral]:
        return integrals(self.space.problem)

    @cached_property
    def _kernels(self) -> Kernels:
        return Kernels(self.space)

    def _assemble(self, vector: np.ndarray, with_tangent: bool) -> tuple[np.ndarray, list[tuple[np.ndarray, ...]]]:
        """The residual, and the tangent's (entries, rows, columns) for each nonzero block of each chunk."""
        blocks = self.space.blocks
        residual = np.zeros(self.space.dofs)
        pieces: list[tuple[np.ndarray, ...]] = []
        for integral in self._integrals:
            terms = integral.residual | (integral.tangent if with_tangent else {})
            expressions = [expression for block in terms.values() for expression in block.values()]
            degree = _exact_degree(self.space, integral)
            for quadrature, bases in patches(self.space, integral.entities, integral.on_facets, degree):
                jets = np.stack([b.interpolate(vector[block]) for b, block in zip(bases, blocks, strict=True)])
                state = self.space.problem.state(
                    quadrature.sites.points, jets[:, 0].T, jets[:, 1:].transpose(2, 0, 1), normals=quadrature.normals
                )
                evaluated = (array.reshape(bases[0].dx.shape) for array in evaluate(expressions, state))
                for (i, *trial), entries in terms.items():
                    factors = {entry: next(evaluated) for entry in entries}
                    if trial:
                        part = _bilinear(factors).assemble(bases[trial[0]], bases[i]).tocoo()
                        pieces.append((part.data.copy(), part.row + blocks[i].start, part.col + blocks[trial[0]].start))
                    else:
                        residual[blocks[i]] += _linear(factors).assemble(bases[i])
        if self.space.problem.has_integrals:
            residual += self._kernels.residual(vector[:, None], np.zeros(1))[:, 0]
            if with_tangent:
                dense = self._kernels.tangent(vector[:, None], np.zeros(1)).tocoo()
                pieces.append((dense.data, dense.row, dense.col))
        return np.bincount(self.space.periodic_masters, residual, self.space.dofs) + self.offset, pieces


def integrals(problem: Problem) -> list[Integral]:
    """The nonzero parts of the weak form."""
    jets = [(symbol(unknown), *gradient(unknown, problem.mesh.dim)) for unknown in problem.unknowns]
    found = []
    for material in problem.materials:
        factors = {k: (-equation.source, *equation.flux) for k, equation in enumerate(material.equations)}
        found.append(Integral(material.cells, False, *differentiate(factors, jets)))
    for condition in problem.conditions:
        factors = {problem.unknowns.index(unknown): (-flux,) for unknown, flux in condition.fluxes.items()}
        found.append(Integral(condition.facets, True, *differentiate(factors, jets)))
    return [integral for integral in found if integral.residual]


def _exact_degree(space: Space, integral: Integral) -> int:
    """A degree that suffices on straight cells. With constant coefficients it is the integrands' own."""
    terms = [term for block in integral.residual.values() for term in block.values()]
    if not space.problem.linear or any(sympy.S(term).has(*map(symbol, AXES)) for term in terms):
        return QUADRATURE_DEGREE
    slopes = min((bool(a) + bool(b) for block in integral.tangent.values() for a, b in block), default=2)
    return max(2 * space.degree - slopes, space.degree)


def patches(
    space: Space, entities: np.ndarray, on_facets: bool, straight_degree: int = QUADRATURE_DEGREE
) -> Iterator[tuple[Quadrature, list[PatchBasis]]]:
    """Each chunk's quadrature, and the basis of each unknown there. Straight cells may ask for a shorter rule."""
    mesh = space.problem.mesh
    if not on_facets and len(entities) > SCATTERED:
        entities = entities[mesh.by_place(entities)]
    for first in range(0, len(entities), CHUNK):
        chunk = entities[first : first + CHUNK]
        if on_facets:
            quadrature = facet_quadrature(mesh, chunk, QUADRATURE_DEGREE)
        else:
            quadrature = cell_quadrature(
                mesh, QUADRATURE_DEGREE if mesh.curved[chunk].any() else straight_degree, chunk
            )
        sites, dx = quadrature.sites, quadrature.weights.reshape(len(chunk), -1)
        inverse = mesh.inverse_jacobians(sites)
        nodes = space.cell_nodes[sites.cells[:: quadrature.per_entity]].T
        bases = {}
        for degree in set(space.degrees):
            values, slopes = shape_functions(degree, sites.reference)
            jets = np.concatenate([values[:, None], np.einsum("bjn,jin->bin", slopes, inverse)], axis=1)
            jets = jets.reshape(*jets.shape[:2], *dx.shape)
            bases[degree] = PatchBasis(jets, dx, nodes[: len(jets)], space.count(degree))
        yield quadrature, [bases[degree] for degree in space.degrees]


def differentiate(factors: Mapping[int, Sequence[Expr]], jets: Sequence[Sequence[Expr]]) -> tuple[Terms, Terms]:
    """The nonzero factors of each test function's jet, and their nonzero derivatives by each unknown's jet."""
    residual: Terms = {}
    tangent: Terms = {}
    variables = [(j, b, variable) for j, jet in enumerate(jets) for b, variable in enumerate(jet)]
    for i, row in factors.items():
        for a, factor in enumerate(row):
            if factor == 0:
                continue
            residual.setdefault((i,), {})[a,] = factor
            for j, b, variable in variables:
                if (derivative := sympy.diff(factor, variable)) != 0:
                    tangent.setdefault((i, j), {})[a, b] = derivative
    return residual, tangent


def _linear(factors: Mapping[tuple[int, ...], np.ndarray]) -> skfem.LinearForm:
    return skfem.LinearForm(lambda v, _: sum(factor * v[a] for (a,), factor in factors.items()))


def _bilinear(factors: Mapping[tuple[int, ...], np.ndarray]) -> skfem.BilinearForm:
    return skfem.BilinearForm(lambda u, v, _: sum(factor * v[a] * u[b] for (a, b), factor in factors.items()))
