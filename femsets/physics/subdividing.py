"""A Problem carried to a subdivision of its mesh."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from femsets.mesh import Subdivision
from femsets.physics.periodic import Periodic, facet_centres
from femsets.physics.problem import Problem


def undivided(problem: Problem) -> Subdivision:
    """The mesh as a subdivision of itself, whose bisections will keep the two sides of each periodic pair alike."""
    mesh, links = problem.mesh, [np.empty((2, 0), dtype=np.int64)]
    for pair in problem.periodic:
        copied = np.take_along_axis(mesh.facets[pair.facets], pair.matching(mesh), axis=1)
        links.append(np.stack([copied.ravel(), mesh.facets[pair.partners].ravel()]))
    first, second = np.hstack(links)
    graph = coo_array((np.ones(len(first)), (first, second)), shape=(len(mesh.points),) * 2)
    labels = connected_components(graph, directed=False)[1]
    return Subdivision.whole(mesh, np.unique(labels, return_index=True)[1][labels])


def on_subdivision(problem: Problem, subdivision: Subdivision) -> Problem:
    """The same equations and conditions on `subdivision.mesh`. Measurements are left behind."""
    mesh = subdivision.mesh
    if mesh is problem.mesh:
        return problem

    def matched(pair: Periodic) -> Periodic:
        here, there = subdivision.facets_of(pair.facets), subdivision.facets_of(pair.partners)
        order = KDTree(facet_centres(mesh, there)).query(pair.carry(facet_centres(mesh, here)))[1]
        return replace(pair, facets=here, partners=there[order])

    return replace(
        problem,
        mesh=mesh,
        materials=tuple(replace(m, cells=subdivision.pieces_of(m.cells)) for m in problem.materials),
        conditions=tuple(replace(c, facets=subdivision.facets_of(c.facets)) for c in problem.conditions),
        periodic=tuple(map(matched, problem.periodic)),
        data=(),
    )
