"""The case's periodic pairs, and the boundaries that it leaves without a condition."""

import numpy as np

from femsets.case.groups import group_name
from femsets.case.schema import CaseFile
from femsets.errors import InputError
from femsets.mesh import Mesh, format_point
from femsets.physics import Periodic, Problem, facet_centres, pair_facets


def named_boundary(mesh: Mesh, key: str, name: object) -> np.ndarray:
    """The facets of the boundary that the dotted `key` refers to, by name or number."""
    return mesh.boundaries[group_name(mesh, "boundary", str(name), key)]


def periodic_pairs(tables: CaseFile, mesh: Mesh) -> tuple[Periodic, ...]:
    """One pair for each `periodic = "OTHER"`. Two boundaries that name each other make one pair."""
    pairs: list[Periodic] = []
    for name, table in tables.boundary.items():
        given = table.model_extra or {}
        if "periodic" not in given:
            continue
        key, other = f"boundary.{name}.periodic", given["periodic"]
        if extra := [word for word in given if word != "periodic"]:
            raise InputError(f"{key}: a periodic boundary takes no other condition. Remove '{extra[0]}'.")
        name = group_name(mesh, "boundary", name)
        facets, others = mesh.boundaries[name], named_boundary(mesh, key, other)
        if any(set(pair.partners) == set(facets) and set(pair.facets) == set(others) for pair in pairs):
            continue
        try:
            pairs.append(pair_facets(name, mesh, facets, others))
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        if tables.mesh.axisymmetric and pairs[-1].turned:
            raise InputError(f"{key}: the two are turned copies, and a body of revolution repeats only along its axis.")
    return tuple(pairs)


def require_covered(problem: Problem, advice: str) -> None:
    """Refuses a problem with an exterior facet that is in no condition and no periodic pair."""
    mesh = problem.mesh
    bare = np.setdiff1d(
        mesh.exterior, np.concatenate([problem.periodic_facets, *(c.facets for c in problem.conditions)])
    )
    if len(bare):
        names = [f"'{name}'" for name, facets in mesh.boundaries.items() if np.isin(facets, bare).any()]
        near = format_point(facet_centres(mesh, bare[:1])[0])
        which = ", ".join(names) or f"{len(bare)} facet(s) in no group, such as at {near}; select them with `where`"
        raise InputError(f"boundary: every boundary needs a condition, and there is none on {which}. {advice}")
