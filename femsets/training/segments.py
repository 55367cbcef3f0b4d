"""The facets on which something must hold, grouped so that one set of expressions serves each group."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from sympy import Expr

from femsets.physics import Problem


@dataclass(frozen=True, eq=False)
class Segment:
    """Facets with the same materials on their sides (one if exterior, else two) and the same conditions."""

    facets: np.ndarray
    materials: tuple[int, ...]
    values: Mapping[str, Expr]
    fluxes: Mapping[str, Expr]


def segments(problem: Problem) -> list[Segment]:
    """The exterior, the interfaces between materials, and interior facets that carry a condition."""
    mesh = problem.mesh
    sides = np.where(mesh.facet_cells >= 0, problem.material_of[mesh.facet_cells], -1)
    given = np.full((len(sides), len(problem.unknowns)), -1, dtype=np.int32)
    for number, condition in enumerate(problem.conditions):
        for index, unknown in enumerate(problem.unknowns):
            if unknown in condition.values or unknown in condition.fluxes:
                given[condition.facets, index] = number
    facets = np.flatnonzero((sides[:, 0] != sides[:, 1]) | (given >= 0).any(1))
    kinds, kind_of = np.unique(np.hstack([sides[facets], given[facets]]), axis=0, return_inverse=True)

    found = []
    for number, kind in enumerate(kinds):
        conditions = {u: problem.conditions[k] for u, k in zip(problem.unknowns, kind[2:], strict=True) if k >= 0}
        values = {u: condition.values[u] for u, condition in conditions.items() if u in condition.values}
        fluxes = {u: condition.fluxes[u] for u, condition in conditions.items() if u in condition.fluxes}
        materials = tuple(int(material) for material in kind[:2] if material >= 0)
        found.append(Segment(facets[kind_of.ravel() == number], materials, values, fluxes))
    return found
