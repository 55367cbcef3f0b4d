"""What crosses each facet by the weak form: heat flows and reactions that balance the loads exactly."""

import numpy as np
from sympy import Expr

from femsets.fem.assembly import WeakForm, patches
from femsets.fem.contacts import Contacts
from femsets.fem.space import Space
from femsets.physics import evaluate


def facet_inflows(space: Space, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The facets (k,) that have a condition or a periodic partner, and ∫ flux·n (k, U) over each, both sides summed.

    Where the flux is given, that is what is summed. Where the value is, the flux is the residual of the facet's
    nodes. A node's residual is divided among its facets as the gradient on them suggests, and the rest by area.
    """
    problem, mesh = space.problem, space.problem.mesh
    facets = np.unique(np.concatenate([problem.periodic_facets, *(c.facets for c in problem.conditions)]))
    inflows, residual = Contacts(space).inflows(vector, facets), WeakForm(space).untied(vector)
    for condition in problem.conditions:
        for name, flux in condition.fluxes.items():
            k = problem.unknowns.index(name)
            tested = _tested(space, vector, condition.facets, k, [flux] * len(problem.materials))
            inflows[np.searchsorted(facets, condition.facets), k] = tested.sum(axis=1)
    for k, name in enumerate(problem.unknowns):
        tied = [pair.sides for pair in problem.pairs if name not in pair.resistances]
        held = np.unique(np.concatenate([problem.fixed_facets(name), problem.open_facets, *tied]))
        if not len(held) or name in problem.multipliers:
            continue
        nodes, left = space.nodes(space.degrees[k]), residual[space.blocks[k]]
        across = [material.equations[k].across for material in problem.materials]
        tested = _tested(space, vector, held, k, across) * (mesh.facet_cells[held, 1:] < 0)
        left = left - np.bincount(nodes.of_cells[mesh.facet_cells[held, 0]].ravel(), tested.ravel(), nodes.count)
        own, areas = nodes.of_facets(held), mesh.facet_measures[held, None]
        around = np.bincount(own.ravel(), np.broadcast_to(areas, own.shape).ravel(), nodes.count)
        inflows[np.searchsorted(facets, held), k] += tested.sum(axis=1) + (left[own] * areas / around[own]).sum(axis=1)
    return facets, inflows


def _tested(space: Space, vector: np.ndarray, facets: np.ndarray, k: int, by_material: list[Expr]) -> np.ndarray:
    """(facets, nodes of a cell) the integral over each facet of its material's expression, times unknown k's shapes."""
    problem, found = space.problem, []
    for rule, bases in patches(space, facets, on_facets=True):
        jets = np.stack([basis.interpolate(vector[block]) for basis, block in zip(bases, space.blocks, strict=True)])
        state = problem.state(rule.sites.points, jets[:, 0].T, jets[:, 1:].transpose(2, 0, 1), normals=rule.normals)
        values = np.array(evaluate(by_material, state))[problem.material_of[rule.sites.cells], np.arange(jets.shape[2])]
        found.append(np.einsum("beq,eq->eb", bases[k].jets[:, 0], (values * rule.weights).reshape(bases[k].dx.shape)))
    return np.concatenate(found) if found else np.zeros((0, 1))
