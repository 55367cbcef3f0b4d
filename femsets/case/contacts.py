"""Inner boundaries across which the temperature jumps. The mesh is opened along them, and their sides make pairs."""

import warnings
from dataclasses import replace

import numpy as np
from sympy import Expr

from femsets.case.groups import CONTACT, claim, contact_tables, group_name
from femsets.case.samples import facet_samples
from femsets.case.schema import CaseFile
from femsets.errors import FemsetsWarning, InputError
from femsets.mesh import Mesh, format_point
from femsets.mesh.opening import facing, opened
from femsets.physics import Condition, Entries, Periodic, Physics, Place, facet_centres, spelt
from femsets.physics.entries import NOT_NEGATIVE
from femsets.physics.periodic import vertex_masters


def opened_at_contacts(mesh: Mesh, tables: CaseFile) -> Mesh:
    """The mesh with its vertices doubled along each contact. One that is open already stays as it is."""
    if not (keys := contact_tables(tables)):
        return mesh
    mesh = opened(mesh, np.concatenate([mesh.boundaries[group_name(mesh, "boundary", key)] for key in keys]))
    pairs = [_pair(mesh, key) for key in keys]
    for key, pair in zip(keys, pairs, strict=True):
        if len(shut := np.setdiff1d(mesh.boundaries[pair.name], mesh.exterior)):
            message = (
                f"boundary.{key}.{CONTACT}: {len(shut)} of its facets, the first at "
                f"{format_point(facet_centres(mesh, shut[:1])[0])}, have every vertex on the line where the contact "
                "ends inside a body, so the temperature cannot jump there. Refine the mesh at that place."
            )
            if not len(pair.facets):
                raise InputError(message)
            warnings.warn(message, FemsetsWarning, stacklevel=2)
    # Bodies that were meshed apart may differ in their last digits.
    points = mesh.points[vertex_masters(mesh, pairs)]
    return mesh if np.array_equal(points, mesh.points) else replace(mesh, points=points)


def contacts(
    tables: CaseFile, physics: Physics, mesh: Mesh, scope: Entries
) -> tuple[tuple[Periodic, ...], tuple[Condition, ...]]:
    """Each contact's pair, and a condition that only names and describes it. The mesh is open."""
    pairs, conditions = [], []
    for key in contact_tables(tables):
        pair, path = _pair(mesh, key), f"boundary.{key}"
        points, place = facet_samples(mesh, pair.facets).sites.points, Place(mesh, pair.facets, True, False)
        given = replace(scope, path=path, table=tables.boundary[key].model_extra or {}, points=points, place=place)
        given = given.only([*physics.boundary_keys, "periodic", "where"])
        for other in (other for other in given.table if other != CONTACT):
            raise InputError(
                f"{path}: a contact takes no other condition. Remove '{other}'. "
                "Heat that arises there can be the power of a thin region beside it."
            )
        resistances: dict[str, Expr] = {"temperature": given.scalar(CONTACT, within=NOT_NEGATIVE)}
        pairs.append(replace(pair, resistances=resistances))
        conditions.append(Condition(pair.name, pair.sides, description=str(given)))
    claim({f"boundary.{pair.name}.{CONTACT}": pair.sides for pair in pairs}, len(mesh.facets), "facet")
    _require_one_side(tables, physics, mesh, pairs)
    return tuple(pairs), tuple(conditions)


def _pair(mesh: Mesh, key: str) -> Periodic:
    """The two sides of a table's open facets. Its group may hold one side or both."""
    facets = np.intersect1d(mesh.boundaries[name := group_name(mesh, "boundary", key)], mesh.exterior)
    others = facing(mesh, facets)
    if len(alone := facets[others < 0]):
        raise InputError(
            f"boundary.{key}.{CONTACT}: the facet at {format_point(facet_centres(mesh, alone[:1])[0])} is on the "
            "outside, and no facet of another body matches it. A contact lies between two bodies whose meshes match "
            "(in Gmsh, BooleanFragments). For a resistance R to the surroundings, use convection with coefficient 1/R."
        )
    first, second = np.unique(np.sort([facets, others], axis=0), axis=1)
    return Periodic(name, first, second, np.zeros(mesh.dim), np.eye(mesh.dim))


def _require_one_side(tables: CaseFile, physics: Physics, mesh: Mesh, pairs: list[Periodic]) -> None:
    """Refuses an integral of an outflow over both sides of a contact, which would cancel."""
    for key, table in tables.integral.items():
        if pairs and (of := spelt(table.of, physics.outflows)) in physics.outflows:
            facets = mesh.boundaries[group_name(mesh, "boundary", str(table.boundary), f"integral.{key}.boundary")]
            if any((np.isin(pair.facets, facets) & np.isin(pair.partners, facets)).any() for pair in pairs):
                raise InputError(
                    f"integral.{key}.boundary: '{table.boundary}' lies on a contact, where '{of}' has no outward "
                    "direction. Name a boundary on the outside, or integrate one component of a field."
                )
