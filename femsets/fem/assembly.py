"""The weak residual of a Problem and its Newton tangent.

For each unknown and test function v:  r(v) = ∫ flux·∇v − ∫ source v − ∮ (Neumann flux) v, and any integral terms
and contacts.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import skfem
import sympy
from scipy import sparse
from sympy import Expr

from femsets.fem.contacts import Contacts
from femsets.fem.elements import PatchBasis, shape_functions
from femsets.fem.kernels import Kernels
from femsets.fem.pattern import MatrixSum
from femsets.fem.space import Space
from femsets.mesh import Quadrature, cell_quadrature, facet_quadrature
from femsets.mesh.simplex import chunks
from femsets.physics import AXES, Problem, evaluate, gradient, symbol

CHUNK = 25_000  # nodes of cells at a time, which keeps the forms' temporaries in cache
SCATTERED = 50_000  # cells, beyond which taking neighbours together repays sorting them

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
        return self._tied(self.untied(vector))

    def linearised(self, vector: np.ndarray) -> tuple[np.ndarray, sparse.csr_matrix]:
        """The residual (dofs,) and its derivative (dofs, dofs) at a vector."""
        space, total = self.space, MatrixSum(self.space)
        residual = self._tied(self.untied(vector, total))
        tangent = total.matrix()
        for term in self._others:
            tangent += term.tangent(vector[:, None], np.zeros(1))
        return residual, space.gathered(tangent)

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
    def _others(self) -> list[Kernels | Contacts]:
        return distant_terms(self.space)

    def untied(self, vector: np.ndarray, tangent: MatrixSum | None = None) -> np.ndarray:
        """The residual (dofs,) of each node's own function. Its derivative is added to `tangent`, if that is given."""
        blocks = self.space.blocks
        residual = np.zeros(self.space.dofs)
        for integral in self._integrals:
            terms = integral.residual | (integral.tangent if tangent else {})
            expressions = [expression for block in terms.values() for expression in block.values()]
            degree = _exact_degree(self.space, integral)
            for quadrature, bases in patches(self.space, integral.entities, integral.on_facets, degree):
                jets = np.stack([b.interpolate(vector[block]) for b, block in zip(bases, blocks, strict=True)])
                state = self.space.problem.state(
                    quadrature.sites.points, jets[:, 0].T, jets[:, 1:].transpose(2, 0, 1), normals=quadrature.normals
                )
                evaluated = (array.reshape(bases[0].dx.shape) for array in evaluate(expressions, state))
                matrices = {}
                for (i, *trial), entries in terms.items():
                    factors = {entry: next(evaluated) for entry in entries}
                    if trial:
                        matrices[i, trial[0]] = _cell_matrices(factors, bases[i], bases[trial[0]])
                    elif any(factor.any() for factor in factors.values()):
                        residual[blocks[i]] += _linear(factors).assemble(bases[i])
                if tangent:
                    tangent.add(quadrature.sites.cells[:: quadrature.per_entity], matrices)
        for term in self._others:
            residual += term.residual(vector[:, None], np.zeros(1))[:, 0]
        return residual

    def _tied(self, residual: np.ndarray) -> np.ndarray:
        return np.asarray(self.space.gathered(residual) + self.offset)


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


def distant_terms(space: Space) -> list[Kernels | Contacts]:
    """The parts of the weak form that join nodes of different cells."""
    found: list[Kernels | Contacts] = [Kernels(space)] if space.problem.has_integrals else []
    return [*found, Contacts(space)] if space.problem.contacts else found


def full_degree(space: Space) -> int:
    """The degree of a rule that integrates the product of two of the stored functions."""
    return 2 * space.stored.degree


def _exact_degree(space: Space, integral: Integral) -> int:
    """A degree that suffices on straight cells. With constant coefficients it is the integrands' own."""
    terms = [term for block in integral.residual.values() for term in block.values()]
    if not space.problem.linear or any(sympy.S(term).has(*map(symbol, AXES)) for term in terms):
        return full_degree(space)
    slopes = min((bool(a) + bool(b) for block in integral.tangent.values() for a, b in block), default=2)
    return max(2 * space.degree - slopes, space.degree)


def patches(
    space: Space, entities: np.ndarray, on_facets: bool, straight_degree: int | None = None
) -> Iterator[tuple[Quadrature, list[PatchBasis]]]:
    """Each chunk's quadrature, and the basis of each unknown there. Straight cells may ask for a shorter rule."""
    mesh, full = space.problem.mesh, full_degree(space)
    if not on_facets and len(entities) > SCATTERED:
        entities = entities[mesh.by_place(entities)]
    curved = np.ones(len(entities), dtype=bool) if on_facets else mesh.curved[entities]
    for some, exactness in (entities[curved], full), (entities[~curved], straight_degree or full):
        for rows in chunks(len(some), CHUNK // space.cell_nodes.shape[1]) if len(some) else ():
            if on_facets:
                quadrature = facet_quadrature(mesh, some[rows], exactness)
            else:
                quadrature = cell_quadrature(mesh, exactness, some[rows])
            bases = {degree: _basis(space, degree, quadrature) for degree in set(space.degrees)}
            yield quadrature, [bases[degree] for degree in space.degrees]


def _basis(space: Space, degree: int, quadrature: Quadrature) -> PatchBasis:
    sites, dx, dim = quadrature.sites, quadrature.weights.reshape(-1, quadrature.per_entity), space.problem.mesh.dim
    # Every cell has the same rule. A facet's points depend on which side of its cell it is.
    values, slopes = shape_functions(degree, sites.reference[: dx.shape[1] if quadrature.normals is None else None])
    inverse = space.problem.mesh.inverse_jacobians(sites).reshape(dim, dim, *dx.shape)
    jets = np.empty((len(values), 1 + dim, *dx.shape))
    jets[:, 0] = values.reshape(len(values), -1, dx.shape[1])
    np.einsum("bjeq,jieq->bieq", slopes.reshape(len(values), dim, -1, dx.shape[1]), inverse, out=jets[:, 1:])
    return PatchBasis(jets, dx, space.nodes(degree).of_cells[sites.cells[:: dx.shape[1]]].T, space.count(degree))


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


def _cell_matrices(factors: Mapping[tuple[int, ...], np.ndarray], test: PatchBasis, trial: PatchBasis) -> np.ndarray:
    """(e, test functions, trial functions) as batched products. A scikit-fem form would loop over every pair."""
    left = [test.jets[:, a].swapaxes(0, 1) * (factor * test.dx)[:, None] for (a, _), factor in factors.items()]
    right = [trial.jets[:, b].swapaxes(0, 1) for _, b in factors]
    return np.asarray(np.concatenate(left, axis=2) @ np.concatenate(right, axis=2).swapaxes(1, 2))
