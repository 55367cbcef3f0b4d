"""A small picture of the first unknown for a notebook, drawn by Matplotlib in a moment and with no OpenGL."""

from collections.abc import Mapping
from io import BytesIO

import numpy as np

from femsets.case import OutputUnits
from femsets.physics import Field, Problem
from femsets.report.page.sketch import sketch

_VIEW = np.array([[1, 1, 0] / np.sqrt(2), [-1, 1, 2] / np.sqrt(6), [1, -1, 1] / np.sqrt(3)])
"""The directions right, up and toward the eye in an isometric view."""
_LIGHT = np.array([[0.36], [0.48], [0.8]])
"""Toward the lamp, in those directions. It is off the line of sight, so that a box's three faces differ."""
_AMBIENT = 0.65
"""The brightness of a face seen edge on. Shading shows the shape, and more would distort the colours."""


def thumbnail(problem: Problem, solutions: Mapping[str, Field | None], units: OutputUnits) -> tuple[bytes, str]:
    """A PNG of the first group of unknowns, a vector by its magnitude, at the final time; and its caption."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.collections import PolyCollection
    from matplotlib.figure import Figure

    solver, field = next((name, field) for name, field in solutions.items() if field is not None)
    (group, members), drawn, dim = next(iter(problem.unknown_groups.items())), sketch(problem), problem.mesh.dim
    unknowns = field(drawn.sites, np.full(len(drawn.sites), problem.end) if problem.transient else None)[0][:, members]
    unit = units.field(group)
    values = unit(np.linalg.norm(unknowns, axis=1) if members[1:] else unknowns[:, 0])
    figure = Figure((5.6, 3.4), dpi=100, layout="constrained")
    axes, label = figure.subplots(), unit.heading(group)
    if dim == 1:
        order = np.argsort(drawn.points[:, 0], kind="stable")
        axes.plot(units.length(drawn.points[order, 0]), values[order])
        axes.set(xlabel=units.length.heading("x"), ylabel=label)
    else:
        triangles, points = (drawn.cells, drawn.points) if dim == 2 else (drawn.sides, drawn.points @ _VIEW.T)
        triangles = triangles[np.argsort(points[triangles, -1].mean(axis=1))]
        scale = ScalarMappable(cmap="viridis")
        scale.set_array(np.ma.masked_invalid(values))
        scale.autoscale()
        figure.colorbar(scale, ax=axes, label=label)
        colours = scale.to_rgba(values[triangles].mean(axis=1))
        if dim == 3:
            normals = np.cross(*(points[triangles[:, k]] - points[triangles[:, 0]] for k in (1, 2)))
            facing = np.abs(normals @ _LIGHT) / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
            colours[:, :3] *= _AMBIENT + (1 - _AMBIENT) * facing
        axes.add_collection(
            PolyCollection(list(points[triangles, :2]), facecolors=colours, linewidths=0, antialiased=False)
        )
        axes.autoscale_view()
        axes.set_aspect("equal")
        axes.set_axis_off()
    figure.savefig(image := BytesIO(), format="png")
    at = [f"t = {units.time.text(problem.duration)}"] * problem.transient
    at += [units.values(problem.parameters)] if problem.parameters else []
    caption = f"{group} by {'FEM' if solver == 'fem' else 'the network'}"
    return image.getvalue(), f"{caption}, at {', '.join(at)}" if at else caption
