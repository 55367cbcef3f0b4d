"""The `[point.NAME]` tables: concentrated loads, as narrow sources with an exact total."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from sympy import Expr

from femsets.case.groups import span_of
from femsets.case.parameters import Parameters
from femsets.case.schema import PointTable
from femsets.errors import InputError
from femsets.mesh import Mesh, Subdivision, cell_quadrature, format_point
from femsets.physics import AXES, Entries, Physics, Problem, symbol, values_at
from femsets.physics.symbols import Select
from femsets.physics.terms import PointLoad

_PIECES_ACROSS, _DEGREE = 3, 6
"""A load's shape is integrated on pieces that are so many times smaller than its radius, by a rule of this degree."""
_LEAST_RADIUS = 1e-6
"""Of the mesh's size."""


def with_point_loads(
    problem: Problem, tables: Mapping[str, PointTable], physics: Physics, scope: Entries, parameters: Parameters
) -> Problem:
    """The problem with each point's load added to the sources of the materials that it reaches."""
    for name, table in tables.items():
        path, mesh = f"point.{name}", problem.mesh
        if not physics.point_loads:
            raise InputError(f"{path}: this kind of physics takes no point load. Write it as a narrow source.")
        at = located(f"{path}.at", table.at, mesh, parameters)
        radius = float(mesh.sizes[mesh.locate(np.array([at])).cells[0]])
        radius = radius if table.radius is None else parameters.fixed(f"{path}.radius", table.radius)
        if not radius >= _LEAST_RADIUS * mesh.extent:
            raise InputError(f"{path}.radius: must be at least {_LEAST_RADIUS * mesh.extent:.3g}, but is {radius:g}.")
        shape, reached = _shape(problem, np.array(at), radius)
        if not len(reached):
            raise InputError(f"{path}: no part of the mesh is within its radius. Move it, or make the radius larger.")
        given = replace(scope, path=path, table=table.model_extra or {}, points=np.array([at]))
        totals = _totals(given.only([*physics.point_loads, "at", "radius"]), physics)
        materials = list(problem.materials)
        for number in reached:
            pairs = zip(problem.unknowns, materials[number].equations, strict=True)
            equations = (replace(each, source=each.source + totals.get(unknown, 0) * shape) for unknown, each in pairs)
            materials[number] = replace(materials[number], equations=tuple(equations))
        record = PointLoad(name, at, radius, totals, *shape.atoms(Select))
        problem = replace(problem, materials=tuple(materials), point_loads=(*problem.point_loads, record))
    return problem


def located(key: str, written: list[object], mesh: Mesh, parameters: Parameters) -> tuple[float, ...]:
    """The point of the mesh under the dotted `key`."""
    at = tuple(parameters.fixed(key, coordinate) for coordinate in written)
    if len(at) != mesh.dim:
        raise InputError(f"{key}: the mesh is {mesh.dim}D, so give {mesh.dim} coordinate(s), not {len(at)}.")
    if mesh.locate(np.array([at])).cells[0] < 0:
        raise InputError(f"{key}: {format_point(at)} is outside the mesh. {span_of(mesh)}")
    return at


def _totals(given: Entries, physics: Physics) -> dict[str, Expr]:
    """By unknown, the load that a point's table gives."""
    if not given.table:
        raise InputError(f"{given.path}: has no load. Give its {' or '.join(physics.point_loads)}.")
    found: dict[str, Expr] = {}
    for key in given.table:
        names = physics.point_loads[key]
        found |= zip(names, given.vector(key, len(names)) if names[1:] else [given.scalar(key)], strict=True)
    if any(total.has(*map(symbol, AXES)) for total in found.values()):
        raise InputError(f"{given.path}: a total cannot depend on the coordinates. Write the point's own as numbers.")
    return found


def _shape(problem: Problem, at: np.ndarray, radius: float) -> tuple[Expr, np.ndarray]:
    """A smooth bump about a point, whose integral over the mesh is 1, and the materials that it reaches."""
    rest = 1 - sum((symbol(axis) - float(part)) ** 2 for axis, part in zip(AXES, at, strict=False)) / radius**2
    bump, mesh = Select(rest, rest**3, 0), problem.mesh
    cells = np.flatnonzero(_reach(mesh, at, radius)[0])
    used, vertices = np.unique(mesh.cells[cells], return_inverse=True)
    midpoints = None if mesh.midpoints is None else mesh.midpoints[cells]
    pieces = Subdivision.whole(Mesh(mesh.points[used], vertices.reshape(len(cells), -1), midpoints))
    while True:
        near, lengths = _reach(pieces.mesh, at, radius)
        if not (coarse := near & (lengths > radius / _PIECES_ACROSS)).any():
            break
        pieces = pieces.bisected(coarse)[0]
    rule = cell_quadrature(pieces.mesh, _DEGREE, np.flatnonzero(near))
    weights = rule.weights * values_at(bump * problem.turn, rule.sites.points)
    reached = np.unique(problem.material_of[cells[pieces.roots[rule.sites.cells[weights > 0]]]])
    return bump / (float(weights.sum()) or 1), reached


def _reach(mesh: Mesh, at: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
    """(nc,) whether each cell may come within the radius of a point, and how far its vertices are from its centre."""
    lengths = np.linalg.norm(mesh.points[mesh.cells] - mesh.centroids[:, None], axis=2).max(axis=1)
    return np.linalg.norm(mesh.centroids - at, axis=1) < radius + 1.2 * lengths, lengths
