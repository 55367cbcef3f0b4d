"""A physics, a mesh and the case's tables become a Problem."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from sympy import Expr

from femsets.case.boundaries import periodic_pairs, require_covered
from femsets.case.groups import group_name
from femsets.case.levels import floating_unknowns, starting_values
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
    Periodic,
    Physics,
    Problem,
    facet_centres,
    format_point,
    symbol,
    values_at,
)


def build_problem(
    tables: CaseFile, physics: Physics, mesh: Mesh, names: Mapping[str, Expr], end: float | None
) -> Problem:
    """The problem that the tables state. The mesh has a group for each of them, and expressions may use `names`."""
    regions = _regions(tables, physics, mesh, names, end)
    periodic = periodic_pairs(tables, mesh)
    problem = Problem(
        mesh=mesh,
        unknowns=physics.unknowns,
        materials=tuple(Material(name, cells, *physics.material(given)) for name, cells, given in regions),
        conditions=_conditions(tables, physics, mesh, names, periodic, end),
        groups=physics.groups,
        start=(0.0,) * len(physics.unknowns),
        periodic=periodic,
        end=end,
    )
    problem = replace(problem, initial=initial_state(problem, tables.initial, names))
    if physics.natural is None:
        require_covered(problem, physics.anchors)
    problem = physics.finish(problem)
    problem = replace(problem, floating=floating_unknowns(problem, physics.anchors), start=starting_values(problem))
    for number, (_, _, given) in enumerate(regions):
        if not problem.linear and (known := _where_known(problem, number, given)):
            physics.material(known)
    return problem


def _regions(
    tables: CaseFile, physics: Physics, mesh: Mesh, names: Mapping[str, Expr], end: float | None
) -> list[tuple[str, np.ndarray, Entries]]:
    """The name, cells and coefficients of each material."""
    common = Entries("physics", tables.physics.model_extra or {}, names, mesh.points, end=end).only(
        physics.coefficients
    )
    regions = []
    for key, table in tables.region.items():
        cells = mesh.regions[name := group_name(mesh, "region", key)]
        given = Entries(f"region.{key}", table.model_extra or {}, names, cell_samples(mesh, cells), common, end=end)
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
    state = {name: np.concatenate([values_at(c.values[name], at) for c, at in parts]) for name in problem.unknowns}
    # Just short of the given values, at which a sound coefficient may be zero.
    state = {name: state[name] + 1e-9 * (start - state[name]) for name, start in zip(state, problem.start, strict=True)}
    return replace(given, points=np.concatenate([at for _, at in parts]), state=state)


def _conditions(
    tables: CaseFile,
    physics: Physics,
    mesh: Mesh,
    names: Mapping[str, Expr],
    periodic: tuple[Periodic, ...],
    end: float | None,
) -> tuple[Condition, ...]:
    conditions: dict[str, Condition] = {}
    normal = [symbol(f"n_{axis}") for axis in AXES]
    for key, table in tables.boundary.items():
        if table.model_extra and "periodic" not in table.model_extra:
            facets = mesh.boundaries[name := group_name(mesh, "boundary", key)]
            given = Entries(f"boundary.{key}", table.model_extra, names, facet_samples(mesh, facets), end=end)
            values, fluxes = physics.condition(given := given.only((*physics.boundary_keys, "periodic", "where")))
            if (mesh.facet_cells[facets, 1] >= 0).any() and any(flux.has(*normal) for flux in fluxes.values()):
                raise InputError(
                    f"boundary.{key}: lies inside the mesh, where no normal points outward. "
                    "Give its load by components."
                )
            _require_finite(given.path, values, mesh.points[np.unique(mesh.facets[facets])])
            # Groups that overlap may give the same values. Two fluxes could be meant to add up, so they conflict.
            for earlier in conditions.values():
                if earlier.values == values and not earlier.fluxes and not fluxes:
                    facets = facets[~np.isin(facets, earlier.facets)]
            if len(facets):
                conditions[given.path] = Condition(name, facets, values, fluxes, description=str(given))
    tied = {f"boundary.{pair.name}.periodic": np.r_[pair.facets, pair.partners] for pair in periodic}
    for unknown in physics.unknowns:
        claims = {key: c.facets for key, c in conditions.items() if unknown in c.values or unknown in c.fluxes}
        _claim(tied | claims, len(mesh.facets), "facet")
    return tuple(conditions.values())


def _require_finite(path: str, values: Mapping[str, Expr], vertices: np.ndarray) -> None:
    """Given values are imposed at the vertices too."""
    for unknown, expression in values.items():
        if len(wrong := np.flatnonzero(~np.isfinite(found := values_at(expression, vertices)))):
            place = format_point(vertices[wrong[0]])
            raise InputError(f"{path}: the given {unknown} must be finite, but is {found[wrong[0]]:g} at {place}.")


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
