"""What the page's script draws, as plain values for JSON. `scene.js` unpacks it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from femsets.case import Case, OutputUnits
from femsets.mesh import Mesh
from femsets.mesh.simplex import to_barycentric
from femsets.physics import Field, Problem
from femsets.report.page.legend import Legend, material_table
from femsets.report.page.loads import SHAPES, Applied
from femsets.report.page.packing import packed, quantised, span
from femsets.report.page.sketch import Sketch
from femsets.report.page.surrogate import surrogate
from femsets.report.page.worst import WorstCell, file_numbers
from femsets.validation import deciding_groups

Errors = Mapping[str, Mapping[str, np.ndarray]]
"""Errors (nc,) by their kind, "measured" or "estimated", and by group."""

_FRAMES = ((41, 20_000), (21, 70_000), (11, np.inf))  # how many times, and the most nodes times that many
_TAIL = 2  # percent of the nodes at each end that may lie off the scale of a derived field
_DECADES = 6  # the most on the scale of the error
_MOST_SENSORS = 3000


def scene(
    case: Case,
    units: OutputUnits,
    drawn: Sketch,
    solutions: Mapping[str, Field],
    errors: Errors,
    worst: Mapping[str, Sequence[WorstCell]],
    boundaries: Legend,
    regions: Legend,
    patches: np.ndarray | None,
    loads: Sequence[Applied],
) -> dict[str, Any]:
    """Points are relative to the centre of the mesh and in units of its extent, which single precision then holds.

    The "elements" are the mesh's cells that are drawn. Each drawn cell and side names its element.
    """
    problem, mesh = case.problem, case.mesh
    centre = (drawn.points.min(axis=0) + drawn.points.max(axis=0)) / 2
    elements, owners = np.unique(np.r_[drawn.owners, mesh.facet_cells[drawn.facets, 0]], return_inverse=True)
    choices = _FRAMES[bool(problem.ranges) :]  # Over ranges, each time is sampled at many designs.
    frames = next(count for count, most in choices if count * len(drawn.points) <= most)
    times = np.linspace(0, problem.duration, frames) if problem.transient else None

    def placed(points: Any) -> np.ndarray:
        return np.asarray((np.reshape(points, (-1, mesh.dim)) - centre) / mesh.extent)

    sensors = np.unique(np.vstack([np.empty((0, mesh.dim)), *(data.sites.points for data in problem.data)]), axis=0)
    return {
        "dim": mesh.dim,
        "centre": units.length(centre).tolist(),
        "extent": units.length(mesh.extent),
        "units": {"length": units.length.label, "time": units.time.label},
        "points": packed(placed(drawn.points)),
        "cells": packed(drawn.cells),
        "sides": packed(drawn.sides),
        "cellElements": packed(owners[: len(drawn.cells)]),
        "sideElements": packed(owners[len(drawn.cells) :]),
        "sideGroups": packed(boundaries.drawn_as[drawn.facets]),
        "elementRegions": packed(regions.drawn_as[elements]),
        "elementPatches": None if patches is None else packed(patches[elements]),
        "elementNumbers": packed(file_numbers(mesh)[elements]) if drawn.merged is None else None,
        "elementMaterials": packed(problem.material_of[elements]),
        "nodeLabels": _node_labels(mesh, drawn),
        "materials": material_table(case)[0],
        "solid": "displacement" in problem.vectors and "displacement" in problem.unknown_groups and mesh.dim > 1,
        "shapes": SHAPES,
        "loads": [
            {
                "tag": load.tag,
                "colour": load.colour,
                "boundaries": load.boundaries,
                "marks": [
                    {"shape": marks.shape, "at": at, "normal": normal, "along": along}
                    for marks in load.marks
                    for at, normal, along in np.round([placed(marks.points), marks.normals, marks.along], 4)
                    .swapaxes(0, 1)
                    .tolist()
                ],
            }
            for load in loads
        ],
        "boundaries": [{"name": group.name, "colour": group.colour} for group in boundaries.groups],
        "regions": [{"name": group.name, "colour": group.colour} for group in regions.groups],
        "times": None if times is None else units.time(times).tolist(),
        "fields": _fields(problem, drawn, solutions, times, units),
        "designs": surrogate(case, units, solutions.get("network"), drawn.sites, times),
        "groups": [
            {
                "name": group,
                "decides": group in deciding_groups(problem),
                "unknown": group in problem.unknown_groups,
                "worst": placed([cell.centre for cell in worst.get(group, ())]).tolist(),
                **_errors(
                    {kind: drawn.peaks(mesh, by[group], elements) for kind, by in errors.items() if group in by},
                    case.tolerance,
                ),
            }
            for group in problem.groups
        ],
        "tolerance": case.tolerance,
        "probes": [{"name": name, "at": placed(probe.at)[0].tolist()} for name, probe in case.probes.items()],
        "sensors": placed(sensors[:: len(sensors) // _MOST_SENSORS + 1]).round(5).tolist(),
        "maps": {"field": _colours("viridis"), "error": _colours("magma")},
    }


def _node_labels(mesh: Mesh, drawn: Sketch) -> dict[str, str] | None:
    """One more than the file's label of each drawn node, or zero for a node that is not the file's."""
    if mesh.node_labels is None or drawn.merged is not None:
        return None
    weights = to_barycentric(drawn.sites.reference)
    labels = mesh.node_labels[mesh.cells[drawn.sites.cells, weights.argmax(axis=1)]]
    return packed(np.where(np.isclose(weights.max(axis=1), 1), labels + 1, 0))


def _fields(
    problem: Problem, drawn: Sketch, solutions: Mapping[str, Field], times: np.ndarray | None, units: OutputUnits
) -> list[dict[str, Any]]:
    """Each field's values (times · nodes,) from each solver, with a vector's magnitude before its components."""
    count = len(drawn.sites)
    sites = drawn.sites if times is None else drawn.sites[np.tile(np.arange(count), len(times))]
    when = None if times is None else np.repeat(times, count)
    found = {solver: problem.fields(sites, *field(sites, when), when) for solver, field in solutions.items()}
    fields = []
    for number, (group, names) in enumerate(problem.groups.items()):
        unit = units.field(group)
        columns = {name: {solver: unit(values[name]) for solver, values in found.items()} for name in names}
        if group in problem.vectors and names[1:]:
            lengths = {solver: np.hypot.reduce([columns[name][solver] for name in names]) for solver in found}
            columns = {f"{group} (magnitude)": lengths} | columns
        for name, values in columns.items():
            scale = _scale(np.ravel(list(values.values())), robust=group not in deciding_groups(problem))
            stored = {solver: quantised(column) for solver, column in values.items()}
            fields.append({"name": name, "unit": unit.label, "group": number, "values": stored, **scale})
            if name not in names:
                fields[-1]["components"] = names
    return fields


def _scale(values: np.ndarray, robust: bool) -> dict[str, Any]:
    """The ends of a colour scale. If `robust`, they leave out a peak that would take a third of it or more."""
    least, most = low, high = span(values)
    if robust and least < most:
        lower, upper = np.percentile(values[np.isfinite(values)], [_TAIL, 100 - _TAIL]).tolist()
        if upper > lower:
            low = lower if lower - least > (upper - lower) / 2 else least
            high = upper if most - upper > (upper - lower) / 2 else most
    return {"low": low, "high": high, "least": least, "most": most}


def _errors(by_kind: Mapping[str, np.ndarray], tolerance: float) -> dict[str, Any]:
    """A group's errors, and whole decades that hold the tolerance and the bulk of them, as powers of ten."""
    logs, mark = np.log10(np.ravel(list(by_kind.values()))), np.log10(tolerance)
    logs = logs[np.isfinite(logs)]
    lower, upper = np.percentile(logs, [2, 100]) if len(logs) else (mark, mark)
    high = int(np.ceil(max(upper, mark + 0.01)))
    low = int(np.floor(min(max(lower, high - _DECADES), mark - 0.01)))
    return {"errors": {kind: packed(values) for kind, values in by_kind.items()}, "low": low, "high": high}


def _colours(name: str) -> dict[str, str]:
    from matplotlib import colormaps  # Slow to import, and most commands draw nothing.

    return packed(colormaps[name](np.arange(256), bytes=True)[:, :3])
