"""What the page's script draws, as plain values for JSON. `scene.js` unpacks it."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from femsets.case import Case, OutputUnits
from femsets.physics import Field, Problem
from femsets.report.page.legend import Legend
from femsets.report.page.sketch import Sketch
from femsets.report.page.worst import WorstCell, file_numbers
from femsets.validation import deciding_groups

Errors = Mapping[str, Mapping[str, np.ndarray]]
"""Errors (nc,) by their kind, "measured" or "estimated", and by group."""

_FRAMES = ((41, 20_000), (21, 70_000), (11, np.inf))  # how many times, and the most nodes times that many
_LEVELS = 65534  # of a stored value; the next stands for one that is not finite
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
) -> dict[str, Any]:
    """Points are relative to the centre of the mesh and in units of its extent, which single precision then holds.

    The "elements" are the mesh's cells that are drawn. Each drawn cell and side names its element.
    """
    problem, mesh = case.problem, case.mesh
    centre = (drawn.points.min(axis=0) + drawn.points.max(axis=0)) / 2
    elements, owners = np.unique(np.r_[drawn.owners, mesh.facet_cells[drawn.facets, 0]], return_inverse=True)
    frames = next(count for count, most in _FRAMES if count * len(drawn.points) <= most)
    times = np.linspace(0, problem.duration, frames) if problem.transient else None

    def placed(points: Any) -> np.ndarray:
        return np.asarray((np.reshape(points, (-1, mesh.dim)) - centre) / mesh.extent)

    sensors = np.unique(np.vstack([np.empty((0, mesh.dim)), *(data.sites.points for data in problem.data)]), axis=0)
    return {
        "dim": mesh.dim,
        "centre": units.length(centre).tolist(),
        "extent": units.length(mesh.extent),
        "units": {"length": units.length.label, "time": units.time.label},
        "points": _packed(placed(drawn.points)),
        "cells": _packed(drawn.cells),
        "sides": _packed(drawn.sides),
        "cellElements": _packed(owners[: len(drawn.cells)]),
        "sideElements": _packed(owners[len(drawn.cells) :]),
        "sideGroups": _packed(boundaries.drawn_as[drawn.facets]),
        "elementRegions": _packed(regions.drawn_as[elements]),
        "elementPatches": None if patches is None else _packed(patches[elements]),
        "elementNumbers": _packed(file_numbers(mesh)[elements]) if drawn.merged is None else None,
        "boundaries": [{"name": group.name, "colour": group.colour} for group in boundaries.groups],
        "regions": [{"name": group.name, "colour": group.colour} for group in regions.groups],
        "times": None if times is None else units.time(times).tolist(),
        "fields": _fields(problem, drawn, solutions, times, units),
        "groups": [
            {
                "name": group,
                "decides": group in deciding_groups(problem),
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
            stored = {solver: _quantised(column) for solver, column in values.items()}
            fields.append({"name": name, "unit": unit.label, "group": number, "values": stored, **scale})
    return fields


def _scale(values: np.ndarray, robust: bool) -> dict[str, Any]:
    """The ends of a colour scale. If `robust`, they leave out a peak that would take a third of it or more."""
    least, most = low, high = _span(values)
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
    return {"errors": {kind: _packed(values) for kind, values in by_kind.items()}, "low": low, "high": high}


def _span(values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    return (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)


def _quantised(values: np.ndarray) -> dict[str, Any]:
    """Two bytes a value: low + level · step."""
    low, high = _span(values)
    step = high / _LEVELS - low / _LEVELS
    levels = np.where(np.isfinite(values), np.rint((values - low) / (step or 1)).clip(0, _LEVELS), _LEVELS + 1)
    return {"low": low, "step": step, "missing": _LEVELS + 1, "levels": _packed(levels.astype(np.uint16))}


def _packed(array: np.ndarray) -> dict[str, str]:
    """An array in the smallest type that holds it, little-endian and in base 64."""
    kind = np.dtype(np.float32) if array.dtype.kind == "f" else np.min_scalar_type(int(array.max(initial=0)))
    return {"type": kind.name, "base64": b64encode(array.astype(kind.newbyteorder("<")).tobytes()).decode()}


def _colours(name: str) -> dict[str, str]:
    from matplotlib import colormaps  # Slow to import, and most commands draw nothing.

    return _packed(colormaps[name](np.arange(256), bytes=True)[:, :3])
