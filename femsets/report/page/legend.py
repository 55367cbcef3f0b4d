"""The mesh's boundaries and regions: the colour of each, and what the case gives it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from femsets.case import Case
from femsets.physics import Entries, respelt

_STRONG = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#8c564b", "#b2182b", "#7f8c1f")
_PALE = ("#dde3ea", "#f6dfb5", "#c5e3cf", "#e3cfe8", "#f5c9c4", "#c3def2", "#e9e8b4", "#d9cbbd")
_UNGROUPED = "#8a929c"


@dataclass(frozen=True)
class Group:
    """A line of the legend. `count` is of facets or cells."""

    name: str
    colour: str
    count: int
    given: str


@dataclass(frozen=True, eq=False)
class Legend:
    """Groups, and the one that each facet or cell is drawn as: an index into them, or their count for none."""

    groups: list[Group]
    drawn_as: np.ndarray


def boundary_legend(case: Case) -> Legend:
    """Every boundary with its condition. Where groups overlap, one with a condition is on top, and then the smaller."""
    mesh, rows = case.mesh, case.boundary_conditions()
    groups = [
        Group(name, _STRONG[number % len(_STRONG)] if name in mesh.boundaries else _UNGROUPED, count, condition)
        for number, (name, count, condition) in enumerate(rows)
    ]
    members = {name: mesh.boundaries.get(name, mesh.exterior) for name, _, _ in rows}
    given = {condition.name: condition.facets for condition in case.problem.conditions}
    layers = [*sorted(members.items(), key=lambda item: (item[0] in mesh.boundaries, -len(item[1]))), *given.items()]
    return _layered(groups, layers, len(mesh.facets))


def region_legend(case: Case) -> Legend:
    """Every region with its coefficients, those that it takes from [physics] included."""
    problem, mesh = case.problem, case.mesh
    tables: list[Mapping[str, Any]] = [*case.document.get("region", {}).values(), {}]  # in the order of the materials
    common = _coefficients(case, case.document["physics"])
    given = [written(common | _coefficients(case, table)) for table in tables]
    members = {name: cells for name, cells in mesh.regions.items() if len(cells)}
    rest = np.ones(len(mesh.cells), dtype=bool)
    for cells in members.values():
        rest[cells] = False
    if rest.any():
        members["(in no group)" if members else "all cells"] = np.flatnonzero(rest)
    groups = []
    for number, (name, cells) in enumerate(members.items()):
        parts = [
            given[material] or ("the defaults" if case.physics.coefficients else "-")
            for material in np.unique(problem.material_of[cells])
        ]
        text = "; ".join(f"partly {part}" for part in parts) if parts[1:] else parts[0]
        groups.append(Group(name, _PALE[number % len(_PALE)], len(cells), text))
    own = [(material.name, material.cells) for material in problem.materials[: len(tables) - 1]]
    return _layered(groups, [*sorted(members.items(), key=lambda item: -len(item[1])), *own], len(mesh.cells))


def material_table(case: Case) -> tuple[list[str], list[tuple[str, ...]]]:
    """Each material's colour, and a table of its coefficients as they were written, with a heading."""
    materials, common = case.problem.materials, _coefficients(case, case.document["physics"])
    tables: list[dict] = [*case.document.get("region", {}).values(), {}][: len(materials)]
    given = [common | _coefficients(case, table) for table in tables]
    keys = [key for key in case.physics.coefficients if any(key in each for each in given)]
    rows = [
        (material.name, *(written({"": each[key]}).removeprefix(" = ") if key in each else "-" for key in keys))
        for material, each in zip(materials, given, strict=True)
    ]
    return [_PALE[number % len(_PALE)] for number in range(len(materials))], [("region", *keys), *rows]


def written(table: Mapping[str, Any]) -> str:
    """A table of the case file on one line, with 2.1e11 not spelt out."""
    short = {key: f"{item:g}" for key, item in table.items() if isinstance(item, float) and float(f"{item:g}") == item}
    return str(Entries("", {**table, **short}, {}, np.empty(0)))


def _coefficients(case: Case, table: Mapping[str, Any]) -> dict[str, Any]:
    known = case.physics.coefficients
    return {key: value for key, value in respelt(table, known, "").items() if key in known}


def _layered(groups: list[Group], layers: list[tuple[str, np.ndarray]], count: int) -> Legend:
    numbers = {group.name: number for number, group in enumerate(groups)}
    drawn_as = np.full(count, len(groups))
    for name, members in layers:
        drawn_as[members] = numbers[name]
    return Legend(groups, drawn_as)
