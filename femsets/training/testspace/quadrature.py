"""The weak residual as sparse matrices applied to expressions at fixed points.

rᵢ = ∫ flux·∇φᵢ + ∫ (acceleration·u_tt + rate·u_t − source) φᵢ − ∫ (Neumann flux) φᵢ
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise, starmap

import numpy as np
from scipy import sparse
from sympy import Add, Expr

from femsets.mesh import Mesh, Quadrature, Sites, cell_quadrature, facet_quadrature, simplex_rule
from femsets.mesh.simplex import ids_among
from femsets.physics import Problem, evaluate
from femsets.physics.segments import segments
from femsets.sampling.patches import fit, patches, points_per_patch
from femsets.training.model.formulas import Formulas, depends_on_position_alone, volume_term
from femsets.training.testspace.functions import Space, hat_jets, hats, spread

Term = tuple[Expr, int, int | None]
"""An integrand, the unknown whose test functions multiply it, and the axis along which those are differentiated."""
_Block = tuple[np.ndarray, np.ndarray]
"""The indices of some rows of a matrix, and their dense entries."""

_FINE_POINTS = 1_500_000
"""The most points, roughly, for an integral that is computed only once."""
_BATCH = 5_000
"""Cells or facets integrated at once, which bounds the memory."""
_SCATTERED = 50_000
"""More cells than this are slow to visit in an arbitrary order."""
_FIT_DEGREE = 3
"""The degree of the polynomial fitted to an integrand on each patch. Empirical."""
_LOWEST_DEGREE = 2
"""The lowest degree of a Gauss rule on the mesh's own cells. With fewer points to spend, patches are fitted."""
_LOAD_DEGREE = 8
"""The highest Gauss degree for the fixed load. Empirical."""
_BOUNDARY_SHARE = 0.5
"""The points on all loaded boundaries together, over those in the cells. Empirical."""
_FEWEST_PATCHES = 2
"""However small its share of the points, a material or a boundary is cut into this many patches. Empirical."""
_MOMENT_DEGREE = 5
"""The highest Gauss degree that integrates a patch's polynomials against the hats. Empirical."""
_OVERSAMPLING, _SPARE_POINTS = 12, 4
"""Per cell, that rule may have this many times the points that are kept, and this many more. Empirical."""


@dataclass(frozen=True, eq=False)
class Rule:
    """One material's or one boundary's share of r: the sum of `matrices[k] @ expressions[k](sites)`."""

    sites: Sites
    normals: np.ndarray | None
    formulas: Formulas
    matrices: tuple[sparse.csc_array, ...]


@dataclass(frozen=True, eq=False)
class _Integral:
    """Terms to integrate over cells or facets of dimension `dim`, which get `share` of a budget of points."""

    terms: list[Term]
    entities: np.ndarray
    dim: int
    share: float


def weak_rules(problem: Problem, space: Space, budget: int, degree: int) -> list[Rule]:
    """Rules for all of r but `fixed_load`, with about `budget` points in the cells and fewer on the boundary.

    They are Gauss rules of up to `degree` where the budget allows. On a finer mesh the integrands are fitted by a
    polynomial on each patch of cells, and those polynomials are integrated on the mesh itself.
    """
    return [
        _rule(problem, space, integral, budget * integral.share / len(integral.entities), degree)
        for integral in _integrals(problem, fixed=False)
    ]


def fixed_load(problem: Problem, space: Space) -> np.ndarray:
    """The part of r that depends on position alone. It is integrated once, so it can afford a fine rule."""
    mesh = problem.mesh
    nodal = np.zeros((len(space.bases), len(mesh.points)))
    for integral in _integrals(problem, fixed=True):
        degree = _gauss_degree(integral.dim, _FINE_POINTS / len(integral.entities), _LOAD_DEGREE) or _LOWEST_DEGREE
        for entities in np.array_split(integral.entities, len(integral.entities) // _BATCH + 1):
            points = _gauss(mesh, entities, integral.dim, degree)
            state = problem.state(points.sites.points, normals=points.normals)
            for expression, index, axis in integral.terms:
                nodal[index] += hats(mesh, points.sites, axis).T @ (points.weights * evaluate([expression], state)[0])
    return np.concatenate([basis.T @ loads for basis, loads in zip(space.bases, nodal, strict=True)])


def _integrals(problem: Problem, fixed: bool) -> Iterator[_Integral]:
    """The terms of r that depend on position alone, or all the others."""
    mesh = problem.mesh
    whole = []
    for material in problem.materials:
        terms: list[Term] = []
        for index, (unknown, equation) in enumerate(zip(problem.unknowns, material.equations, strict=True)):
            terms += [(flux, index, axis) for axis, flux in enumerate(equation.flux)]
            terms.append((volume_term(problem, unknown, equation), index, None))
        whole.append(_Integral(terms, material.cells, mesh.dim, len(material.cells) / len(mesh.cells)))
    loaded = [segment for segment in segments(problem) if any(flux != 0 for flux in segment.fluxes.values())]
    for segment in loaded:
        terms = [(-flux, problem.unknowns.index(unknown), None) for unknown, flux in segment.fluxes.items()]
        share = len(segment.facets) / sum(len(other.facets) for other in loaded) * _BOUNDARY_SHARE
        whole.append(_Integral(terms, segment.facets, mesh.dim - 1, share))

    def part(expression: Expr) -> Expr:
        return Add(*(term for term in Add.make_args(expression) if depends_on_position_alone(term) == fixed))

    for integral in whole:
        if terms := [(part(term), index, axis) for term, index, axis in integral.terms if part(term) != 0]:
            yield replace(integral, terms=terms)


def _rule(problem: Problem, space: Space, integral: _Integral, density: float, degree: int) -> Rule:
    """The rule for one integral, with about `density` points per cell or facet and a degree of at most `degree`."""
    mesh, terms, entities, dim = problem.mesh, integral.terms, integral.entities, integral.dim
    if affordable := _gauss_degree(dim, density, degree):
        points = _gauss(mesh, entities, dim, affordable)
        sites, normals = points.sites, points.normals
        weighted = {axis: _weighted_hats(mesh, points, axis) for _, _, axis in terms}
        tested = {(index, axis): space.bases[index].T @ weighted[axis] for _, index, axis in terms}
    else:
        sites, normals, tested = _fitted(mesh, space, terms, entities, dim, density)

    # A symmetric stress appears in two equations, and is evaluated and differentiated once.
    matrices: dict[Expr, sparse.csc_array] = {}
    for expression, index, axis in terms:
        placed = sparse.eye_array(space.starts[-1], space.bases[index].shape[1], k=-space.starts[index])
        matrices[expression] = sparse.csc_array(placed @ tested[index, axis] + matrices.get(expression, 0))
    return Rule(sites, normals, Formulas.of(problem, list(matrices)), tuple(matrices.values()))


def _gauss_degree(dim: int, density: float, highest: int) -> int:
    """The highest degree, from `_LOWEST_DEGREE` up, that takes no more than `density` points; 0 if there is none."""
    return max(
        (k for k in range(_LOWEST_DEGREE, highest + 1) if len(simplex_rule(dim, k)[1]) <= max(density, 1)), default=0
    )


def _gauss(mesh: Mesh, entities: np.ndarray, dim: int, degree: int) -> Quadrature:
    return cell_quadrature(mesh, degree, entities) if dim == mesh.dim else facet_quadrature(mesh, entities, degree)


def _weighted_hats(mesh: Mesh, points: Quadrature, axis: int | None) -> sparse.csc_array:
    return sparse.csc_array(hats(mesh, points.sites, axis).T @ sparse.diags_array(points.weights))


def _fitted(
    mesh: Mesh, space: Space, terms: list[Term], entities: np.ndarray, dim: int, density: float
) -> tuple[Sites, np.ndarray | None, dict[tuple[int, int | None], sparse.csc_array]]:
    """A rule with fewer points than Gauss needs, from a polynomial fit on each patch of `entities`.

    Returns its sites, their normals if on facets, and by (unknown, axis) the matrix `(functions, sites)` that takes an
    integrand's values at the sites to its integrals against the test functions.
    """
    count = (points_per_patch(dim, _FIT_DEGREE) + points_per_patch(mesh.dim, _FIT_DEGREE)) / 2
    if dim == mesh.dim and len(entities) > _SCATTERED:
        entities = entities[mesh.by_place(entities)]
    vertices = (mesh.cells if dim == mesh.dim else mesh.facets)[entities]
    groups = patches(vertices, mesh.points, max(round(density * len(entities) / count), _FEWEST_PATCHES))
    fine = (
        _gauss_degree(dim, min(_FINE_POINTS / len(mesh.cells), _OVERSAMPLING * density + _SPARE_POINTS), _MOMENT_DEGREE)
        or 1
    )
    chosen: list[tuple[Sites, np.ndarray | None]] = []
    blocks: dict[tuple[int, int | None], list[_Block]] = {(index, axis): [] for _, index, axis in terms}
    distinct = {id(space.bases[index]): space.bases[index] for index, _ in blocks}
    axes = list(dict.fromkeys(axis for _, axis in blocks))
    for batch in _batches(groups):
        points = _gauss(mesh, entities[np.concatenate(batch)], dim, fine)
        jets, corners = hat_jets(mesh, points.sites), mesh.cells[points.sites.cells]
        weighted = np.stack([jets[axis] for axis in axes], axis=1) * points.weights[:, None, None]
        for span in starmap(slice, pairwise(np.cumsum([0, *map(len, batch)]) * points.per_entity)):
            picks, basis, coefficients = fit(points.sites.points[span], points.weights[span], _FIT_DEGREE)
            chosen.append((points.sites[span][picks], None if points.normals is None else points.normals[span][picks]))
            own, moments = _moments(weighted[span], corners[span], basis)
            tested = {key: _tested(functions[own], moments) for key, functions in distinct.items()}
            for (index, axis), found in blocks.items():
                rows, integrals = tested[id(space.bases[index])]
                found.append((rows, integrals[:, axes.index(axis)] @ coefficients))
    cells = np.concatenate([sites.cells for sites, _ in chosen])
    sites = mesh.sites(cells, np.concatenate([sites.reference for sites, _ in chosen]))
    normals = None if dim == mesh.dim else np.concatenate([np.asarray(normals) for _, normals in chosen])
    return sites, normals, {key: _side_by_side(found, space.bases[key[0]].shape[1]) for key, found in blocks.items()}


def _moments(weighted: np.ndarray, corners: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A patch's vertices, and the integrals `(vertices, axes, terms)` of their hats times each column of `basis`.

    `weighted (n, axes, d + 1)` holds the hats of the `corners (n, d + 1)` at each point, times its weight.
    """
    own, local = np.unique(corners, return_inverse=True)
    count, axes, _ = weighted.shape
    columns = local.reshape(count, 1, -1) * axes + np.arange(axes)[:, None]
    return own, (spread(weighted.reshape(count, -1), columns, len(own) * axes).T @ basis).reshape(len(own), axes, -1)


def _tested(functions: sparse.csr_array, moments: np.ndarray) -> _Block:
    """Turns the `moments` of a patch's hats into those of the test `functions (patch's vertices, all)`.

    Returns the indices of the functions that are not zero on the patch, and their moments.
    """
    rows = ids_among(functions.indices)
    layout = (functions.data, np.searchsorted(rows, functions.indices), functions.indptr)
    near = sparse.csc_array(layout, shape=(len(rows), len(moments)))
    return rows, (near @ moments.reshape(len(moments), -1)).reshape(len(rows), *moments.shape[1:])


def _side_by_side(blocks: list[_Block], height: int) -> sparse.csc_array:
    """One sparse matrix of `height` rows, with the columns of one block after another."""
    data = np.concatenate([block.T.ravel() for _, block in blocks])
    indices = np.concatenate([np.tile(rows, block.shape[1]) for rows, block in blocks])
    starts = np.cumsum(np.concatenate([[0], *(np.full(block.shape[1], len(rows)) for rows, block in blocks)]))
    return sparse.csc_array((data, indices, starts), shape=(height, len(starts) - 1))


def _batches(
    groups: list[np.ndarray],
) -> Iterator[list[np.ndarray]]:
    """Runs of patches with about `_BATCH` entities together, which bounds the memory on a large mesh."""
    step = max(_BATCH * len(groups) // sum(map(len, groups)), 1)
    return (groups[start : start + step] for start in range(0, len(groups), step))
