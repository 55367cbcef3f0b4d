"""Naming and drawing the faces on which Gmsh fails."""

from collections.abc import Mapping
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

import numpy as np

from femsets.mesh.formats._gmsh.common import listed, load

_VIEWS = {
    "x to the right, y up": (0, 90),
    "x to the right, z up": (0, 0),
    "y to the right, z up": (90, 0),
    "oblique, z up": (30, 25),
}
"""The turn about z and the tilt, in degrees."""
_RED, _GREY = "#d62728", "#8f96a3"
_MOST_LABELS = 30


def faces_at_fault(folder: Path, name: str) -> str:
    """Sentences on the faces that the workers in `folder` blamed, and on their picture. Empty if they blamed none."""
    if not (faces := load(folder, "faults").get("faces")):
        return ""
    outline = load(folder, "outline")
    words = f" At fault: face{'s' * (len(faces) > 1)} {listed(list(faces))}."
    try:
        with NamedTemporaryFile(prefix="femsets-faults-", suffix=".png", delete=False) as file:
            _figure(name, outline, faces).savefig(file, dpi=110)
    except OSError:
        return words
    return f"{words} The picture {file.name} shows where."


def _figure(name: str, outline: Mapping[str, Any], faces: Mapping[str, Any]) -> Any:
    """`outline` has lines (k, samples, 3) and `faces` triangles (n, 3, 3), both by the face's number."""
    from matplotlib.collections import LineCollection, PolyCollection  # Slow to import.
    from matplotlib.figure import Figure

    figure = Figure((11, 10), layout="constrained")
    figure.suptitle(f"{name}: the faces at fault", parse_math=False, fontweight="bold")
    for axes, (title, angles) in zip(figure.subplots(2, 2).flat, _VIEWS.items(), strict=True):
        (c, ct), (s, st) = np.cos(np.radians(angles)), np.sin(np.radians(angles))
        view = np.array([[c, s, 0], [-s * st, c * st, ct]]).T
        lines = {number: [line @ view for line in np.array(own)] for number, own in outline.items()}
        axes.add_collection(LineCollection([line for own in lines.values() for line in own], colors=_GREY, lw=0.5))
        for index, (number, triangles) in enumerate(faces.items()):
            filled, edges = list(np.reshape(triangles, (-1, 3, 3)) @ view), lines.get(number, [])
            axes.add_collection(PolyCollection(filled, facecolors=_RED, alpha=0.3, linewidths=0))
            axes.add_collection(LineCollection(edges, colors=_RED, lw=1.5))
            if index < _MOST_LABELS and edges + filled:
                points = np.concatenate(edges + filled)
                arrow = {"arrowstyle": "-", "color": _RED}
                place, offset = points[len(points) // 3], (25, (25, -25, 12, -12)[index % 4])
                axes.annotate(number, tuple(place), offset, textcoords="offset points", arrowprops=arrow, weight="bold")
        axes.set_title(title)
        axes.set_aspect("equal", "datalim")
        axes.autoscale()
    return figure
