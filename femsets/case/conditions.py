"""The `[boundary.NAME]` tables become conditions on facets."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from sympy import Expr

from femsets.case.freedom import split_unknown
from femsets.case.groups import claim, contact_tables, group_name
from femsets.case.samples import facet_samples
from femsets.case.schema import CaseFile
from femsets.errors import InputError
from femsets.mesh import Mesh, format_point
from femsets.physics import (
    AXES,
    Condition,
    Entries,
    Periodic,
    Physics,
    Place,
    symbol,
    values_at,
)


def boundary_conditions(
    tables: CaseFile, physics: Physics, mesh: Mesh, scope: Entries, pairs: tuple[Periodic, ...]
) -> tuple[Condition, ...]:
    """A condition for each table that gives a value or a flux, or leaves its boundary unknown. None may conflict."""
    conditions: dict[str, Condition] = {}
    keys = [*physics.boundary_keys, "periodic", "where"]
    keys += ["unknown"] * ("unknown" not in map(str.casefold, keys))
    normal = [symbol(f"n_{axis}") for axis in AXES[: mesh.dim]]
    scope = replace(scope, names={**{each.name: each for each in normal}, **scope.names})
    for key, table in tables.boundary.items():
        is_open, entries = split_unknown(path := f"boundary.{key}", table.model_extra or {}, physics.boundary_keys)
        if is_open:
            facets = mesh.boundaries[name := group_name(mesh, "boundary", key)]
            for other in entries:
                raise InputError(f"{path}: 'unknown' leaves it open, so '{other}' cannot apply. Keep one of them.")
            if (mesh.facet_cells[facets, 1] >= 0).any():
                raise InputError(f"{path}.unknown: it lies inside the mesh. Only the outside can be left unknown.")
            if len(facets := np.setdiff1d(facets, [f for c in conditions.values() if c.open for f in c.facets])):
                conditions[path] = Condition(name, facets, description="unknown, filled in from the data", open=True)
        elif entries and "periodic" not in entries and key not in contact_tables(tables):
            facets = mesh.boundaries[name := group_name(mesh, "boundary", key)]
            samples, place = facet_samples(mesh, facets), Place(mesh, facets, True, tables.mesh.axisymmetric)
            given = replace(
                scope, path=path, table=entries, points=samples.sites.points, normals=samples.normals, place=place
            )
            values, fluxes = physics.condition(given := given.only(keys))
            if (mesh.facet_cells[facets, 1] >= 0).any() and any(flux.has(*normal) for flux in fluxes.values()):
                raise InputError(
                    f"boundary.{key}: lies inside the mesh, where no normal points outward. "
                    "Give its load by components."
                )
            for unknown in (unknown for unknown, value in values.items() if value.has(*normal)):
                raise InputError(
                    f"{path}: only a load can use the normal, and not the given {unknown}. "
                    "To move a solid's face along its normal, use displacement_normal."
                )
            _require_finite(given, values, mesh.points[np.unique(mesh.facets[facets])])
            # Groups that overlap may give the same values. Two fluxes could be meant to add up, so they conflict.
            for earlier in conditions.values():
                if earlier.values == values and not (earlier.open or earlier.fluxes or fluxes):
                    facets = facets[~np.isin(facets, earlier.facets)]
            if len(facets):
                conditions[given.path] = Condition(name, facets, values, fluxes, description=str(given))
    tied = {f"boundary.{p.name}.{'contact_resistance' if p.resistances else 'periodic'}": p.sides for p in pairs}
    for unknown in physics.unknowns:
        claims = {
            key: c.facets for key, c in conditions.items() if c.open or unknown in c.values or unknown in c.fluxes
        }
        claim(tied | claims, len(mesh.facets), "facet")
    return tuple(conditions.values())


def _require_finite(given: Entries, values: Mapping[str, Expr], vertices: np.ndarray) -> None:
    """Given values are imposed at the vertices too."""
    for unknown, expression in values.items():
        if len(wrong := np.flatnonzero(~np.isfinite(found := values_at(expression, vertices, given.parameters)))):
            place = format_point(vertices[wrong[0]])
            raise InputError(
                f"{given.path}: the given {unknown} must be finite, but is {found[wrong[0]]:g} at {place}."
            )
