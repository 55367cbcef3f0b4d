"""A physics, a mesh and the case's tables become a Problem."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from sympy import Expr

from femsets.case.boundaries import periodic_pairs, require_covered
from femsets.case.freedom import require_measurable, require_settled, split_unknown
from femsets.case.groups import group_name
from femsets.case.levels import floating_unknowns, starting_values
from femsets.case.parameters import Parameters, corners, format_values
from femsets.case.samples import cell_samples, facet_samples
from femsets.case.schema import CaseFile
from femsets.case.time import initial_state
from femsets.errors import InputError
from femsets.mesh import Mesh
from femsets.physics import (
    AXES,
    Condition,
    Entries,
    Material,
    Measurements,
    Periodic,
    Physics,
    Problem,
    facet_centres,
    format_point,
    symbol,
    values_at,
)


def build_problem(
    tables: CaseFile,
    physics: Physics,
    mesh: Mesh,
    names: Mapping[str, Expr],
    end: float | None,
    parameters: Parameters,
    data: tuple[Measurements, ...],
) -> Problem:
    """The problem that the tables state. The mesh has a group for each of them, and expressions may use `names`.

    It is checked at the free parameters' nominal values, and at the corners of their ranges.
    """
    scope = Entries("", {}, names, mesh.points, end=end, parameters=parameters.nominal)
    problem = _problem(tables, physics, mesh, scope, parameters, data)
    for corner in corners(parameters.ranges):
        try:
            _problem(tables, physics, mesh, replace(scope, parameters=corner), parameters, data)
        except InputError as error:
            raise InputError(f"{error} The ranges include {format_values(corner)}.") from None
    return problem


def _problem(
    tables: CaseFile,
    physics: Physics,
    mesh: Mesh,
    scope: Entries,
    parameters: Parameters,
    data: tuple[Measurements, ...],
) -> Problem:
    """`scope` is an empty table with what all of them share: the names, the final time and the parameters' values."""
    regions = _regions(tables, physics, mesh, scope)
    periodic = periodic_pairs(tables, mesh)
    problem = Problem(
        mesh=mesh,
        unknowns=physics.unknowns,
        materials=tuple(Material(name, cells, *physics.material(given)) for name, cells, given in regions),
        conditions=_conditions(tables, physics, mesh, scope, periodic),
        groups=physics.groups,
        start=(0.0,) * len(physics.unknowns),
        periodic=periodic,
        end=scope.end,
        parameters=scope.parameters,
        data=data,
        inferred=tuple(parameters.guesses),
        ranges=parameters.ranges,
    )
    problem = replace(problem, initial=initial_state(problem, tables.initial, scope.names))
    require_settled(problem)
    if physics.natural is None:
        require_covered(problem, physics.anchors)
    problem = physics.finish(problem)
    problem = replace(problem, floating=floating_unknowns(problem, physics.anchors), start=starting_values(problem))
    require_measurable(problem)
    for number, (_, _, given) in enumerate(regions):
        if not problem.linear and (known := _where_known(problem, number, given)):
            physics.material(known)
    return problem


def _regions(tables: CaseFile, physics: Physics, mesh: Mesh, scope: Entries) -> list[tuple[str, np.ndarray, Entries]]:
    """The name, cells and coefficients of each material."""
    common = replace(scope, path="physics", table=tables.physics.model_extra or {}).only(physics.coefficients)
    regions = []
    for key, table in tables.region.items():
        cells = mesh.regions[name := group_name(mesh, "region", key)]
        given = replace(
            scope,
            path=f"region.{key}",
            table=table.model_extra or {},
            points=cell_samples(mesh, cells),
            fallback=common,
        )
        regions.append((name, cells, given.only((*physics.coefficients, "where"))))
    covered = _claim({given.path: cells for _, cells, given in regions}, len(mesh.cells), "cell")
    if len(rest := np.flatnonzero(~covered)):
        given = replace(common, points=cell_samples(mesh, rest))
        regions.append(("other cells" if regions else "all cells", rest, given))
    return regions


def _where_known(problem: Problem, material: int, given: Entries) -> Entries | None:
    """A material's coefficients, to be checked where the solution is known: on its facets with a given value.

    In a problem with no given value, the level at which the loads balance stands in for the solution.
    """
    mesh, fixed = problem.mesh, [c for c in problem.conditions if c.values]
    if not fixed:
        levels = dict(zip(problem.unknowns, problem.start, strict=True))
        return replace(given, state=levels) if all(problem.start) and not problem.initial else None
    fixed = [c for c in fixed if c.values.keys() == set(problem.unknowns)]
    own = [c.facets[problem.material_of[mesh.facet_cells[c.facets, 0]] == material] for c in fixed]
    parts = [(c, facet_centres(mesh, facets)) for c, facets in zip(fixed, own, strict=True) if len(facets)]
    if not parts:
        return None
    state = {
        name: np.concatenate([values_at(c.values[name], at, problem.parameters) for c, at in parts])
        for name in problem.unknowns
    }
    # Just short of the given values, at which a sound coefficient may be zero.
    state = {name: state[name] + 1e-9 * (start - state[name]) for name, start in zip(state, problem.start, strict=True)}
    return replace(given, points=np.concatenate([at for _, at in parts]), state=state)


def _conditions(
    tables: CaseFile, physics: Physics, mesh: Mesh, scope: Entries, periodic: tuple[Periodic, ...]
) -> tuple[Condition, ...]:
    conditions: dict[str, Condition] = {}
    keys = [*physics.boundary_keys, "periodic", "where"]
    keys += ["unknown"] * ("unknown" not in map(str.casefold, keys))
    normal = [symbol(f"n_{axis}") for axis in AXES]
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
        elif entries and "periodic" not in entries:
            facets = mesh.boundaries[name := group_name(mesh, "boundary", key)]
            given = replace(scope, path=path, table=entries, points=facet_samples(mesh, facets))
            values, fluxes = physics.condition(given := given.only(keys))
            if (mesh.facet_cells[facets, 1] >= 0).any() and any(flux.has(*normal) for flux in fluxes.values()):
                raise InputError(
                    f"boundary.{key}: lies inside the mesh, where no normal points outward. "
                    "Give its load by components."
                )
            _require_finite(given, values, mesh.points[np.unique(mesh.facets[facets])])
            # Groups that overlap may give the same values. Two fluxes could be meant to add up, so they conflict.
            for earlier in conditions.values():
                if earlier.values == values and not (earlier.open or earlier.fluxes or fluxes):
                    facets = facets[~np.isin(facets, earlier.facets)]
            if len(facets):
                conditions[given.path] = Condition(name, facets, values, fluxes, description=str(given))
    tied = {f"boundary.{pair.name}.periodic": np.r_[pair.facets, pair.partners] for pair in periodic}
    for unknown in physics.unknowns:
        claims = {
            key: c.facets for key, c in conditions.items() if c.open or unknown in c.values or unknown in c.fluxes
        }
        _claim(tied | claims, len(mesh.facets), "facet")
    return tuple(conditions.values())


def _require_finite(given: Entries, values: Mapping[str, Expr], vertices: np.ndarray) -> None:
    """Given values are imposed at the vertices too."""
    for unknown, expression in values.items():
        if len(wrong := np.flatnonzero(~np.isfinite(found := values_at(expression, vertices, given.parameters)))):
            place = format_point(vertices[wrong[0]])
            raise InputError(
                f"{given.path}: the given {unknown} must be finite, but is {found[wrong[0]]:g} at {place}."
            )


def _claim(claims: Mapping[str, np.ndarray], count: int, noun: str) -> np.ndarray:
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
