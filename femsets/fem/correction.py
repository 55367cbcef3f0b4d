"""A Field's error, estimated without a reference: its weak residual, solved back through the tangent stiffness.

The error e of a field u solves K(u) e = −r(u), with the misfit of the Dirichlet values on the boundary. Finite elements
need only get e right to a fraction of itself, so a coarse mesh serves however small e is. It starts from
the mesh on which the loads are resolved, so a load that the field ignores shows as an error.
"""

import numpy as np

from femsets.fem.assembly import WeakForm
from femsets.fem.capacity import fitting
from femsets.fem.defect import weak_residual
from femsets.fem.field import FemField
from femsets.fem.kernels import Kernels
from femsets.fem.refinement import refined, refined_dofs
from femsets.fem.space import Space
from femsets.fem.statement import first_space
from femsets.fem.steady import linearise, newton
from femsets.mesh import Sites
from femsets.mesh.simplex import reference_nodes
from femsets.physics import Field, Problem, on_subdivision, resolved
from femsets.physics.search import DEGREE

_MOST_NODES, _MOST_LEVELS = {1: 400, 2: 15_000, 3: 6_000}, {1: 6, 2: 2, 3: 2}
"""The mesh is refined within these limits, as a well-trained network's error varies within a cell."""
_ITERATIONS = 10
"""Where Newton's method has not converged by then, its first step stands for the error."""
_MOST_CELLS = 50_000
"""Beyond this the field is sampled once at each node rather than from every cell, and the error has degree 1."""


def corrected(problem: Problem, field: Field) -> tuple[FemField, FemField]:
    """A steady problem's field at finite-element nodes, and the same with its estimated error taken off.

    The first keeps any jumps between cells and the second has none, so their difference counts those too.
    """
    pieces, given = resolved(problem), field
    divided = pieces if pieces.mesh is not problem.mesh else None

    def on_pieces(sites: Sites, time: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        return given(pieces.ascend(sites))

    space = first_space(on_subdivision(problem, pieces), on_pieces if divided else field)
    levels, dim = 0, problem.mesh.dim
    while levels < _MOST_LEVELS[dim] and refined_dofs(space) <= _MOST_NODES[dim] * len(problem.unknowns):
        space, levels = refined(space), levels + 1
    large = len(space.problem.mesh.cells) > _MOST_CELLS
    space = fitting(space.with_degree(1) if large and not problem.multipliers else space)
    assert space.filled_by is not None
    mesh, field = space.problem.mesh, space.filled_by
    # A network has a head for each material, so a node on an interface has a value on each side.
    pairs = space.cell_nodes.astype(np.int64) * len(problem.materials) + space.problem.material_of[:, None]
    pairs, first, sides = np.unique(pairs, return_index=True, return_inverse=True)
    nodes, sides = pairs // len(problem.materials), sides.reshape(space.cell_nodes.shape)
    owners, values = _sampled(space, field, sides, first if large else None)
    by_side = values if large else _averages(sides.ravel(), values)
    nodal = space.averaged(_averages(nodes, by_side))
    closing = FemField(mesh, 0, sides, nodal[nodes] - by_side)

    def closed(sites: Sites, time: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The field with its jumps at interfaces and periodic pairs closed. Its gradient alone would not show them."""
        (values, gradients), (change, slope) = field(sites), closing(sites)
        return values + change, gradients + slope

    vector = space.vector(nodal)
    residual = weak_residual(space, closed if closing.values.any() else field, DEGREE if divided else 2)
    if problem.has_integrals:
        residual += space.gathered(Kernels(space).residual(vector[:, None], np.zeros(1))[:, 0])
    # With this offset the interpolant has the field's own residual, so the interpolation's error drops out.
    form = WeakForm(space, residual - WeakForm(space).residual(vector))
    with np.errstate(all="ignore"):
        solution = newton(form, vector, _ITERATIONS)
        error = linearise(form, vector).correction if solution is None else solution[0] - vector
    for k in map(problem.unknowns.index, problem.floating):
        error[space.blocks[k]] -= form.mean(error, k)
    improved = FemField(problem.mesh, levels, space.cell_nodes, nodal + space.nodal(error), subdivision=divided)
    return FemField(problem.mesh, levels, owners, values, subdivision=divided), improved


def _sampled(space: Space, field: Field, sides: np.ndarray, first: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's samples (cells, nodes per cell), and the field's values (samples, U) at them.

    Every cell samples its own nodes, unless `first` names one of them for each entry of `sides`.
    """
    mesh, places = space.problem.mesh, np.arange(sides.size) if first is None else first
    cells, local = np.divmod(places, sides.shape[1])
    values = field(mesh.sites(cells, reference_nodes(mesh.dim)[local]))[0]
    for k in map(space.problem.unknowns.index, space.problem.multipliers):
        # On a singular corner a pressure is unbounded, and one node's value would swamp the spread.
        low, high = np.quantile(values[:, k], [0.01, 0.99])
        values[:, k] = np.clip(values[:, k], 3 * low - 2 * high, 3 * high - 2 * low)
    return places.reshape(sides.shape) if first is None else sides, values


def _averages(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The mean (labels, U) of the rows of `values` with each label."""
    sums = np.column_stack([np.bincount(labels, column) for column in values.T])
    return np.asarray(sums / np.maximum(np.bincount(labels), 1)[:, None])
