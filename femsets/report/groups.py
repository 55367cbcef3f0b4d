"""A sheet with one panel for each group of a mesh, which shows a hidden or overlapping group as plainly as any other.

It is drawn by Matplotlib alone, so it needs no OpenGL.
"""

import textwrap
import warnings
from dataclasses import dataclass
from math import ceil
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from femsets.errors import FemsetsWarning, InputError
from femsets.mesh import Mesh
from femsets.physics import AXES
from femsets.report.colours import FAINT, INK

MAX_PANELS = 400
_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")
_COLOURS = np.array([colormaps["tab10"](index)[:3] for index in (0, 1, 2, 3, 4, 9, 6, 8, 5)])
_CREASE = np.cos(np.radians(50))
_TOWARD = np.array([0.55, -1, 0.6]) / np.linalg.norm([0.55, -1, 0.6])
_RIGHT = np.array([1, 0.55, 0]) / np.hypot(1, 0.55)
# By dimension, what takes a point to the page's right, its top, and the viewer.
_VIEWS = {1: np.eye(1, 3), 2: np.eye(2, 3), 3: np.column_stack([_RIGHT, np.cross(_TOWARD, _RIGHT), _TOWARD])}


@dataclass(frozen=True)
class _Group:
    kind: str
    labels: list[str]
    members: np.ndarray


def draw_groups(mesh: Mesh, title: str, path: Path) -> None:
    """Write the image `path`, in which each group is coloured on an outline of the whole mesh, under its name."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(
            f"{path}: a picture cannot be written as '{path.suffix}'. Use {', '.join(_SUFFIXES)} or .html."
        )
    groups = _groups(mesh) or [_Group("no groups", [], np.arange(len(mesh.cells)))]
    if len(groups) > MAX_PANELS:
        message = f"The picture shows {MAX_PANELS} of the {len(groups)} groups. For all, write a .vtu with --out."
        warnings.warn(message, FemsetsWarning, stacklevel=2)
        groups = groups[:MAX_PANELS]
    seen = (mesh.points - mesh.points.mean(axis=0)) @ _VIEWS[mesh.dim]
    seen /= np.ptp(seen[:, :2], axis=0).max()
    low, high = seen[:, :2].min(axis=0) - 0.06, seen[:, :2].max(axis=0) + 0.06
    width, height = (3.2 if len(groups) <= 60 else 2.2) * (high - low)
    pitch = np.array([max(width, 2.2), height + 0.5])
    columns = min(len(groups), ceil((1.4 * len(groups) * pitch[1] / pitch[0]) ** 0.5))
    page = np.array([max(columns * pitch[0], 6) + 0.3, ceil(len(groups) / columns) * pitch[1] + 1.1])
    figure = Figure(tuple(page))
    _add_heading(figure, mesh, title)
    near, far = _outline(mesh, seen, mesh.exterior)
    for index, group in enumerate(groups):
        row, column = divmod(index, columns)
        corner = np.array([0.15 + column * pitch[0] + (pitch[0] - width) / 2, page[1] - 1 - (row + 1) * pitch[1]])
        axes = figure.add_axes((*(corner / page), width / page[0], height / page[1]))
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        axes.set_axis_off()
        axes.add_collection(LineCollection(list(far), colors=FAINT, linewidths=0.5, linestyles=(0, (3, 2)), zorder=3))
        axes.add_collection(LineCollection(list(near), colors=INK, linewidths=0.6, capstyle="round", zorder=3))
        remark = _paint(axes, mesh, seen, group, _COLOURS[index % len(_COLOURS)])
        label = textwrap.fill(f"{group.kind} {' = '.join(group.labels)}{remark}", int(11 * pitch[0]), max_lines=2)
        axes.set_title(label, fontsize=10, fontweight="bold", color=INK, pad=2, parse_math=False)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")
            figure.savefig(path, dpi=110)
    except OSError as error:
        raise InputError(f"{path}: it cannot be written ({error.strerror}). Check the folder.") from None


def _groups(mesh: Mesh) -> list[_Group]:
    """Boundaries, then regions. Groups with the same members share a panel."""
    groups: dict[tuple[str, bytes], _Group] = {}
    for kind, named, aliases in (
        ("boundary", mesh.boundaries, mesh.boundary_aliases),
        ("region", mesh.regions, mesh.region_aliases),
    ):
        for name, members in named.items():
            group = groups.setdefault((kind, np.sort(members).tobytes()), _Group(kind, [], members))
            group.labels.extend([*(number for number, known in aliases.items() if known == name), name])
    return [group for group in groups.values() if len(group.members)]


def _add_heading(figure: Figure, mesh: Mesh, title: str) -> None:
    width, height = figure.get_size_inches()
    extent = zip(AXES, mesh.points.min(axis=0), mesh.points.max(axis=0), strict=False)
    spans = ", ".join(f"{axis} from {low:.4g} to {high:.4g}" for axis, low, high in extent)
    figure.text(1.1 / width, 1 - 0.42 / height, title, fontsize=14, fontweight="bold", color=INK, parse_math=False)
    figure.text(1.1 / width, 1 - 0.7 / height, spans, fontsize=9, color=INK)
    axes = figure.add_axes((0.1 / width, 1 - 0.95 / height, 0.85 / width, 0.85 / height))
    axes.set(xlim=(-0.4, 1.4), ylim=(-0.6, 1.2))
    axes.set_axis_off()
    for axis, (right, up, _) in zip(AXES, _VIEWS[mesh.dim], strict=False):
        axes.arrow(0, 0, 0.75 * right, 0.75 * up, head_width=0.08, color=INK)
        axes.text(0.75 * right + 0.3 * right / np.hypot(right, up), 0.75 * up + 0.3 * up / np.hypot(right, up), axis,
                  ha="center", va="center", color=INK)  # fmt: skip


def _normals(mesh: Mesh, seen: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """(n, 3) unit normals of triangles in the page's axes, out of each facet's first cell."""
    a, b, c = seen[mesh.facets[facets]].swapaxes(0, 1)
    normals = np.cross(b - a, c - a)
    inner = seen[mesh.cells[mesh.facet_cells[facets, 0], mesh.facet_sides[facets, 0]]]
    normals *= np.sign(np.sum(normals * (a - inner), axis=1, keepdims=True))
    return np.asarray(normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300))


def _outline(mesh: Mesh, seen: np.ndarray, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Segments (n, 2, 2) on the side that faces the viewer, and on the other. In 3D: rims, creases and silhouettes."""
    if mesh.dim < 3:
        return seen[mesh.cells if mesh.dim == 1 else mesh.facets[facets], :2], np.empty((0, 2, 2))
    normals = _normals(mesh, seen, facets)
    sides = mesh.facets[facets][:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2)
    keys = sides[:, 0].astype(np.int64) * len(seen) + sides[:, 1]
    first = np.unique(keys, return_index=True)[1]
    last = len(keys) - 1 - np.unique(keys[::-1], return_index=True)[1]
    one, other = normals[first // 3], normals[last // 3]
    drawn = (first == last) | (np.sum(one * other, axis=1) < _CREASE) | (one[:, 2] * other[:, 2] < 0)
    facing = (one[:, 2] > 0) | (other[:, 2] > 0)
    return seen[sides[first[drawn & facing]], :2], seen[sides[first[drawn & ~facing]], :2]


def _paint(axes: Axes, mesh: Mesh, seen: np.ndarray, group: _Group, colour: np.ndarray) -> str:
    """Colour the group. Returns a remark for its title if it is not on the near side."""
    boundary, remark = group.kind == "boundary", ""
    if mesh.dim == 3:
        facets = group.members
        if not boundary:
            facets = np.flatnonzero(np.bincount(mesh.cell_facets[group.members].ravel()) == 1)
        facets = facets[np.argsort(seen[mesh.facets[facets], 2].sum(axis=1))]
        corners, normals = seen[mesh.facets[facets], :2], _normals(mesh, seen, facets)
        shades = colour + (1 - colour) * 0.6 * (1 - np.abs(normals @ [-0.35, 0.5, 0.79]))[:, None].clip(0, 1)
        axes.add_collection(PolyCollection(list(corners), facecolors=shades, edgecolors=shades, linewidths=0.4))
        remark = ", facing away" if boundary and (normals[:, 2] < 0).all() else ""
    else:
        corners = seen[(mesh.facets if boundary else mesh.cells)[group.members], :2]
        if corners.shape[1] == 3:
            axes.add_collection(PolyCollection(list(corners), color=tuple(colour), linewidths=0.4))
        elif corners.shape[1] == 2:
            axes.add_collection(
                LineCollection(list(corners), colors=[tuple(colour)], linewidths=3, capstyle="round", zorder=4)
            )
        else:
            axes.scatter(corners[:, 0, 0], corners[:, 0, 1], s=60, color=colour, zorder=4)
    points = corners.reshape(-1, 2)
    if mesh.dim > 1 and np.ptp(points, axis=0).max() < 0.06:  # Too small to find without a ring round it.
        right, up = points.mean(axis=0)
        axes.scatter(right, up, s=500, facecolors="none", edgecolors=FAINT, linewidths=2, clip_on=False)
    return ", inside" if boundary and (mesh.facet_cells[group.members, 1] >= 0).all() else remark
