"""Boundary and interface facets, grouped so that one set of expressions states the conditions of each group."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from sympy import Expr

from femsets.mesh.simplex import row_keys
from femsets.physics.periodic import Periodic
from femsets.physics.problem import Problem


@dataclass(frozen=True, eq=False)
class Segment:
    """Facets with the same materials on their sides (one if exterior, else two) and the same conditions."""

    facets: np.ndarray
    materials: tuple[int, ...]
    values: Mapping[str, Expr] = field(default_factory=dict)
    fluxes: Mapping[str, Expr] = field(default_factory=dict)
    pair: Periodic | None = None
    """On a periodic boundary or a contact, the pair that leads to the other side."""


def segments(problem: Problem) -> list[Segment]:
    """The exterior, the interfaces between materials, and interior facets that carry a condition, if not periodic.

    Open facets are left out, as nothing is known there.
    """
    mesh = problem.mesh
    marked = [mesh.exterior, problem.interfaces, *(condition.facets for condition in problem.conditions)]
    facets = np.setdiff1d(np.concatenate(marked), np.r_[problem.periodic_facets, problem.open_facets])
    sides = _sides(problem, facets)
    given = np.full((len(facets), len(problem.unknowns)), -1, dtype=np.int32)
    for number, condition in enumerate(problem.conditions):
        for index, unknown in enumerate(problem.unknowns):
            if unknown in condition.values or unknown in condition.fluxes:
                given[np.isin(facets, condition.facets), index] = number
    kept = (sides[:, 0] != sides[:, 1]) | (given >= 0).any(1)
    facets = facets[kept]

    found = []
    for kind, members in _kinds(np.hstack([sides, given])[kept]):
        conditions = {u: problem.conditions[k] for u, k in zip(problem.unknowns, kind[2:], strict=True) if k >= 0}
        values = {u: condition.values[u] for u, condition in conditions.items() if u in condition.values}
        fluxes = {u: condition.fluxes[u] for u, condition in conditions.items() if u in condition.fluxes}
        found.append(
            Segment(facets[members], tuple(material for material in kind[:2] if material >= 0), values, fluxes)
        )
    return found


def periodic_segments(problem: Problem) -> list[Segment]:
    """The periodic boundaries and contacts, split by the materials on their two sides."""
    return [
        Segment(pair.facets[members], kind, pair=pair)
        for pair in problem.pairs
        for kind, members in _kinds(_sides(problem, np.column_stack([pair.facets, pair.partners]))[..., 0])
    ]


def contact_faces(problem: Problem, material: int) -> list[Segment]:
    """A material's own sides of the contacts: as interfaces, or as free faces where it lies on both sides."""
    found = []
    for pair in problem.contacts:
        facets, others = pair.sides, np.r_[pair.partners, pair.facets]
        for kind, members in _kinds(_sides(problem, np.column_stack([facets, others]))[..., 0]):
            found += [Segment(facets[members], tuple(dict.fromkeys(kind)))] * (kind[0] == material)
    return found


def _sides(problem: Problem, facets: np.ndarray) -> np.ndarray:
    """`(*facets.shape, 2)` the material on each side, or −1 outside."""
    cells = problem.mesh.facet_cells[facets]
    return np.where(cells >= 0, problem.material_of[cells], -1)


def _kinds(labels: np.ndarray) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
    """Each distinct row, and a mask of where it occurs."""
    if not len(labels):
        return iter(())
    _, firsts, kind_of = np.unique(row_keys(labels + 1), return_index=True, return_inverse=True)
    return ((tuple(kind.tolist()), kind_of == number) for number, kind in enumerate(labels[firsts]))
