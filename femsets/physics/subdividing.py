"""A Problem carried to a subdivision of its mesh."""

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from femsets.mesh import Subdivision
from femsets.physics.periodic import Periodic, vertex_masters
from femsets.physics.problem import Problem


def undivided(problem: Problem) -> Subdivision:
    """The mesh as a subdivision of itself, whose bisections will keep the two sides of each pair alike."""
    mesh, turned = problem.mesh, [pair for pair in problem.periodic if pair.turned]
    whole = Subdivision.whole(mesh, vertex_masters(mesh, problem.pairs))
    if not turned:
        return whole
    cuts = np.zeros(len(mesh.points), dtype=np.int64)
    for bit, facets in enumerate(side for pair in turned for side in (pair.facets, pair.partners)):
        cuts[mesh.facets[facets]] |= 1 << bit % 63
    axis = null_space(np.vstack([pair.rotation - np.eye(mesh.dim) for pair in turned]), rcond=1e-4)
    return replace(whole, cuts=cuts, axial=axis @ axis.T)


def on_subdivision(problem: Problem, subdivision: Subdivision) -> Problem:
    """The same equations and conditions on `subdivision.mesh`. Measurements are left behind."""
    mesh = subdivision.mesh
    if mesh is problem.mesh:
        return problem

    def matched(pair: Periodic) -> Periodic:
        return pair.between(mesh, subdivision.facets_of(pair.facets), subdivision.facets_of(pair.partners))

    return replace(
        problem,
        mesh=mesh,
        materials=tuple(replace(m, cells=subdivision.pieces_of(m.cells)) for m in problem.materials),
        conditions=tuple(replace(c, facets=subdivision.facets_of(c.facets)) for c in problem.conditions),
        periodic=tuple(map(matched, problem.periodic)),
        contacts=tuple(map(matched, problem.contacts)),
        data=(),
    )
