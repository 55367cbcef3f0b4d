"""Which facets and cells the `[boundary.NAME]` and `[region.NAME]` tables refer to."""

import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from sympy import Expr

from femsets.case.parameters import require_fixed
from femsets.case.schema import CaseFile, GroupTable
from femsets.errors import FemsetsWarning, InputError, suggest
from femsets.mesh import Mesh, format_point
from femsets.mesh.opening import facing
from femsets.physics import AXES, parse_condition, spelt, values_at
from femsets.physics.revolution import axis_facets

# Of the largest coordinate. It lets "x == 0.6" hold on a side whose coordinates carry round-off.
_SLACK = 1e-12
CONTACT = "contact_resistance"


def contact_tables(tables: CaseFile) -> list[str]:
    """The keys of the boundary tables that state a contact."""
    return [key for key, table in tables.boundary.items() if CONTACT in map(str.casefold, table.model_extra or ())]


def with_groups(mesh: Mesh, tables: CaseFile, names: Mapping[str, Expr]) -> Mesh:
    """The mesh with a group for each table that has a `where`. Every other table must name one of its groups."""
    boundaries, regions = dict(mesh.boundaries), dict(mesh.regions)
    contacts = contact_tables(tables)

    def candidates(kind: str, name: str) -> np.ndarray:
        """What a table may select. It is the same whether or not the mesh is open along its contacts."""
        if kind == "region":
            return np.arange(len(mesh.cells))
        if name in contacts:
            return np.setdiff1d(np.arange(len(mesh.facets)), mesh.exterior[facing(mesh, mesh.exterior) < 0])
        named = replace(mesh, boundaries=boundaries)
        sides = [boundaries[group_name(named, kind, key)] for key in contacts]
        return np.setdiff1d(mesh.exterior, np.concatenate([[-1], *sides, *(facing(mesh, side) for side in sides)]))

    for kind, groups, listed in (("boundary", boundaries, tables.boundary), ("region", regions, tables.region)):
        # The outside is known once the contacts are, and the rest once every other table has its group.
        for name, table in sorted(listed.items(), key=lambda item: (item[0] not in contacts, _is_rest(item[1]))):
            if table.where is None:
                group_name(mesh, kind, name)
                continue
            key = f"{kind}.{name}.where"
            if _is_rest(table) and kind == "boundary" and name in contacts:
                raise InputError(f"{key}: the rest is on the outside, and a contact lies between two bodies.")
            if _is_rest(table):
                named = replace(mesh, boundaries=boundaries, regions=regions)
                chosen = _rest(named, kind, name, tables, candidates(kind, name))
            elif isinstance(table.where, str):
                chosen = _by_position(mesh, kind, key, table.where, names, candidates(kind, name))
            else:
                chosen = _union(mesh, kind, key, table.where, [n for n, t in listed.items() if t.where is not None])
            if name in groups and not np.array_equal(np.sort(groups[name]), np.sort(chosen)):
                message = f"{kind}.{name}: `where` replaces the mesh's own, different group of that name."
                warnings.warn(message, FemsetsWarning, stacklevel=2)
            groups[name] = chosen
    if any(table.where for table in (*tables.boundary.values(), *tables.region.values())):
        return replace(mesh, boundaries=boundaries, regions=regions)
    return mesh


def group_name(mesh: Mesh, kind: str, written: str, key: str | None = None) -> str:
    """The mesh's name for the boundary or region that a table calls by its name, in any letter case, or its number."""
    groups, others = (mesh.boundaries, mesh.regions) if kind == "boundary" else (mesh.regions, mesh.boundaries)
    aliases = mesh.boundary_aliases if kind == "boundary" else mesh.region_aliases
    name = written if written in groups else aliases.get(written) or spelt(written, groups)
    if len(groups.get(name, ())):
        return name
    if name in groups:
        advice = "Its group of that name is empty."
    elif spelt(name, others) in others:
        advice = f"It has a {'region' if kind == 'boundary' else 'boundary'} of that name."
    elif name.isdigit() and groups:  # A number that looks alike is no nearer than any other.
        listed = [
            *(f"{number} ({known})" for number, known in aliases.items()),
            *(known for known in groups if known not in aliases.values()),
        ]
        advice = f"Choose from: {', '.join(listed[:40])}{', ...' * (len(listed) > 40)}."
    else:
        advice = suggest(name, groups)
    raise InputError(
        f"{key or f'{kind}.{name}'}: the mesh has no {kind} '{name}'. {advice} "
        'To make one, give its table where = "x > ...".'
    )


def claim(claims: Mapping[str, np.ndarray], count: int, noun: str) -> np.ndarray:
    """A mask (count,) of the entities that the tables claim. No two may claim the same one."""
    owners = np.full(count, -1)
    for index, (key, entities) in enumerate(claims.items()):
        if (rival := owners[entities].max()) >= 0:
            raise InputError(
                f"{key}: shares {np.sum(owners[entities] == rival)} {noun}(s) with {list(claims)[rival]}, and the two "
                f"conflict: a {noun} takes its data from one table. Merge the tables, or separate them with `where`."
            )
        owners[entities] = index
    return owners >= 0


def _is_rest(table: GroupTable) -> bool:
    return isinstance(table.where, str) and table.where.strip().casefold() == "rest"


def _rest(mesh: Mesh, kind: str, name: str, tables: CaseFile, candidates: np.ndarray) -> np.ndarray:
    """The outer facets, or the cells, that no other table names. An axis of revolution is no part of the outside."""
    listed, groups = (tables.boundary, mesh.boundaries) if kind == "boundary" else (tables.region, mesh.regions)
    others = {key: table for key, table in listed.items() if key != name}
    for key in (key for key, table in others.items() if _is_rest(table)):
        raise InputError(f"{kind}.{name}.where: {kind}.{key} takes the rest too. Merge the two tables.")
    partners = [str(extra["periodic"]) for table in others.values() if "periodic" in (extra := table.model_extra or {})]
    named = [groups[group_name(mesh, kind, key)] for key in (*others, *partners)]
    named.append(axis_facets(mesh) if tables.mesh.axisymmetric and kind == "boundary" else np.empty(0, dtype=int))
    rest = np.setdiff1d(candidates, np.concatenate(named))
    if not len(rest):
        raise InputError(
            f"{kind}.{name}.where: the other tables leave no rest. A table names its group even if it is empty, so "
            "remove those that should be part of the rest."
        )
    return rest


def _union(mesh: Mesh, kind: str, key: str, listed: object, made: list[str]) -> np.ndarray:
    if not isinstance(listed, list) or not listed or any(type(item) not in (str, int) for item in listed):
        raise InputError(
            f'{key}: should be a condition such as "x > 1", or a list of groups such as [7, "top"], but is {listed!r}.'
        )
    groups = mesh.boundaries if kind == "boundary" else mesh.regions
    names = [item if item in made else group_name(mesh, kind, item, key) for item in map(str, listed)]
    for name in set(names) & set(made):
        raise InputError(f"{key}: '{name}' is itself made by a `where`. List only the mesh's own groups.")
    return np.unique(np.concatenate([groups[name] for name in names]))


def _by_position(
    mesh: Mesh, kind: str, key: str, text: str, names: Mapping[str, Expr], candidates: np.ndarray
) -> np.ndarray:
    try:
        predicate = parse_condition(text, names, slack=_SLACK * float(np.abs(mesh.points).max()))
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    return _select(mesh, kind, f"{key}: {text!r}", require_fixed(key, predicate, AXES), candidates)


def _select(mesh: Mesh, kind: str, source: str, predicate: Expr, candidates: np.ndarray) -> np.ndarray:
    if kind == "boundary":
        truth = values_at(predicate, mesh.points)[mesh.facets[candidates]].min(axis=1)
        outer = np.isin(candidates, mesh.exterior).all()
        place = f"all the vertices of any {'exterior' if outer else 'inner'} facet"
    else:
        truth = values_at(predicate, mesh.centroids)
        place = "the centroid of any cell"
    if np.isnan(truth).any():
        raise InputError(f"{source} is undefined on part of the mesh. Look for a negative root or logarithm.")
    if not truth.any():
        raise InputError(f"{source} does not hold at {place}. {span_of(mesh)}")
    return np.asarray(candidates[truth > 0])


def span_of(mesh: Mesh) -> str:
    """A sentence with the mesh's bounding box, which shows up a mistake in units."""
    low, high = format_point(mesh.points.min(axis=0)), format_point(mesh.points.max(axis=0))
    return f"The mesh spans {low} to {high}, after scaling."
