"""A physics, a mesh and the case's tables become a Problem."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from sympy import Expr

from femsets.case.levels import facet_centres, require_unique, starting_values
from femsets.case.schema import CaseFile
from femsets.errors import InputError
from femsets.mesh import Mesh
from femsets.physics import Condition, Entries, Material, Physics, Problem


def build_problem(tables: CaseFile, physics: Physics, mesh: Mesh, names: Mapping[str, Expr]) -> Problem:
    """The problem that the tables state. The mesh has a group for each of them, and expressions may use `names`."""
    problem = Problem(
        mesh=mesh,
        unknowns=physics.unknowns,
        materials=_materials(tables, physics, mesh, names),
        conditions=_conditions(tables, physics, mesh, names),
        groups=physics.groups,
        start=(0.0,) * len(physics.unknowns),
    )
    require_unique(problem, physics.anchors)
    return replace(problem, start=starting_values(problem))


def _materials(tables: CaseFile, physics: Physics, mesh: Mesh, names: Mapping[str, Expr]) -> tuple[Material, ...]:
    common = Entries("physics", tables.physics.model_extra or {}, names, mesh.centroids).only(physics.coefficients)
    materials = []
    for name, table in tables.region.items():
        cells = mesh.regions[name]
        points = mesh.centroids[cells]
        given = Entries(f"region.{name}", table.model_extra or {}, names, points, replace(common, points=points))
        materials.append(Material(name, cells, *physics.material(given.only((*physics.coefficients, "where")))))
    covered = _claim({f"region.{material.name}": material.cells for material in materials}, len(mesh.cells), "cell")
    if len(rest := np.flatnonzero(~covered)):
        given = replace(common, points=mesh.centroids[rest])
        materials.append(Material("other cells" if materials else "all cells", rest, *physics.material(given)))
    return tuple(materials)


def _conditions(tables: CaseFile, physics: Physics, mesh: Mesh, names: Mapping[str, Expr]) -> tuple[Condition, ...]:
    conditions = []
    for name, table in tables.boundary.items():
        if table.model_extra:
            facets = mesh.boundaries[name]
            given = Entries(f"boundary.{name}", table.model_extra, names, facet_centres(mesh, facets))
            values, fluxes = physics.condition(given.only((*physics.boundary_keys, "where")))
            conditions.append(Condition(name, facets, values, fluxes, description=str(given)))
    for unknown in physics.unknowns:
        claims = {f"boundary.{c.name}": c.facets for c in conditions if unknown in c.values or unknown in c.fluxes}
        _claim(claims, len(mesh.facets), "facet")
    return tuple(conditions)


def _claim(claims: Mapping[str, np.ndarray], count: int, noun: str) -> np.ndarray:
    """A mask (count,) of the entities that the tables claim. No two may claim the same one."""
    owners = np.full(count, -1)
    for index, (key, entities) in enumerate(claims.items()):
        if (rival := owners[entities].max()) >= 0:
            raise InputError(
                f"{key}: shares {np.sum(owners[entities] == rival)} {noun}(s) with {list(claims)[rival]}, and a {noun} "
                "takes its data from one table. Merge the tables, or separate them with `where`."
            )
        owners[entities] = index
    return owners >= 0
