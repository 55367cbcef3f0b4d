"""A physics, a mesh and the case's tables become a Problem."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from sympy import Expr

from femsets.case.boundaries import periodic_pairs, require_covered
from femsets.case.conditions import boundary_conditions
from femsets.case.contacts import contacts
from femsets.case.freedom import require_measurable, require_settled
from femsets.case.groups import claim, group_name
from femsets.case.levels import floating_unknowns, starting_values
from femsets.case.parameters import Parameters, corners, format_values
from femsets.case.points import with_point_loads
from femsets.case.samples import cell_samples
from femsets.case.schema import CaseFile
from femsets.case.time import initial_state
from femsets.errors import InputError
from femsets.mesh import Mesh
from femsets.physics import (
    Entries,
    Material,
    Measurements,
    Physics,
    Place,
    Problem,
    facet_centres,
    values_at,
)
from femsets.physics.revolution import revolved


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
    periodic, (touching, described) = periodic_pairs(tables, mesh), contacts(tables, physics, mesh, scope)
    problem = Problem(
        mesh=mesh,
        unknowns=physics.unknowns,
        materials=tuple(
            Material(name, cells, *physics.material(given), _density(given, physics)) for name, cells, given in regions
        ),
        conditions=boundary_conditions(tables, physics, mesh, scope, periodic + touching) + described,
        groups=physics.groups,
        start=(0.0,) * len(physics.unknowns),
        periodic=periodic,
        contacts=touching,
        end=scope.end,
        parameters=scope.parameters,
        data=data,
        inferred=tuple(parameters.guesses),
        ranges=parameters.ranges,
        axisymmetric=tables.mesh.axisymmetric,
    )
    problem = with_point_loads(problem, tables.point, physics, scope, parameters)
    problem = replace(problem, initial=initial_state(problem, tables.initial, scope.names))
    require_settled(problem)
    if physics.natural is None:
        require_covered(problem, physics.anchors)
    problem = physics.finish(problem)
    problem = revolved(problem) if problem.axisymmetric else problem
    problem = replace(problem, floating=floating_unknowns(problem, physics.anchors), start=starting_values(problem))
    require_measurable(problem)
    for number, (_, _, given) in enumerate(regions):
        if not problem.linear and (known := _where_known(problem, number, given)):
            physics.material(known)
    return problem


def _regions(tables: CaseFile, physics: Physics, mesh: Mesh, scope: Entries) -> list[tuple[str, np.ndarray, Entries]]:
    """The name, cells and coefficients of each material."""
    common = replace(scope, path="physics", table=tables.physics.model_extra or {}).only(physics.coefficients)
    own = {key: mesh.regions[group_name(mesh, "region", key)] for key in tables.region}
    # A total in [physics] is spread over the cells whose regions give none of their own.
    powered = [
        own[key] for key, table in tables.region.items() if "power" in map(str.casefold, table.model_extra or ())
    ]
    others = np.setdiff1d(np.arange(len(mesh.cells)), np.concatenate([np.empty(0, dtype=int), *powered]))
    common, regions = replace(common, place=Place(mesh, others, False, tables.mesh.axisymmetric)), []
    for key, table in tables.region.items():
        place = Place(mesh, cells := own[key], False, tables.mesh.axisymmetric)
        entries, points = table.model_extra or {}, cell_samples(mesh, cells)
        given = replace(scope, path=f"region.{key}", table=entries, points=points, fallback=common, place=place)
        regions.append((group_name(mesh, "region", key), cells, given.only((*physics.coefficients, "where"))))
    _require_temperature(common, [given for _, _, given in regions])
    covered = claim({given.path: cells for _, cells, given in regions}, len(mesh.cells), "cell")
    if len(rest := np.flatnonzero(~covered)):
        given = replace(common, points=cell_samples(mesh, rest))
        regions.append(("other cells" if regions else "all cells", rest, given))
    return regions


def _density(given: Entries, physics: Physics) -> Expr | None:
    return given.scalar("density", uses=physics.unknowns) if "density" in given else None


def _require_temperature(common: Entries, regions: list[Entries]) -> None:
    """Refuses a thermal expansion that nothing would use, as the case neither gives nor finds a temperature."""
    tables = [common, *regions]
    if not any(key in each for each in tables for key in ("temperature", "conductivity")):
        for given in (each for each in tables if "thermal_expansion" in each):
            raise InputError(
                f"{given.path}.thermal_expansion: has no effect without a temperature. Give temperature = ..., or to "
                'solve for it, set kind = "thermoelasticity" and give the conductivity.'
            )


def _where_known(problem: Problem, material: int, given: Entries) -> Entries | None:
    """A material's coefficients, to be checked where the solution is known: on its facets with a given value.

    In a problem with no given value, the level at which the loads balance stands in for the solution.
    """
    mesh, fixed = problem.mesh, [c for c in problem.conditions if c.values]
    if not fixed:
        levels = dict(zip(problem.unknowns, problem.start, strict=True))
        return replace(given, state=levels) if all(problem.start) and not problem.initial else None
    names = [name for name in problem.unknowns if name not in problem.groups.get("displacement", ())]
    fixed = [c for c in fixed if c.values.keys() >= set(names)]
    own = [c.facets[problem.material_of[mesh.facet_cells[c.facets, 0]] == material] for c in fixed]
    parts = [(c, facet_centres(mesh, facets)) for c, facets in zip(fixed, own, strict=True) if len(facets)]
    if not parts:
        return None
    state = {
        name: np.concatenate([values_at(c.values[name], at, problem.parameters) for c, at in parts]) for name in names
    }
    # Just short of the given values, at which a sound coefficient may be zero.
    state = {name: state[name] + 1e-9 * (problem.start[problem.unknowns.index(name)] - state[name]) for name in state}
    return replace(given, points=np.concatenate([at for _, at in parts]), state=state)
