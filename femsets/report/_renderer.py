"""The process that draws a solution file. `picture.draw` runs it and sends a `Request` as JSON on standard input.

PyVista draws each panel. For an image, Matplotlib then sets the panels on a page with their titles and scales.
"""

import json
import sys
from dataclasses import dataclass
from itertools import groupby

import matplotlib as mpl
import numpy as np
import pyvista as pv
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation, LogLocator, NullFormatter

_INK = "#20242b"
_STYLE: dict = {"font.size": 11, "text.color": _INK, "axes.formatter.useoffset": False, "lines.solid_capstyle": "round"}
_PANEL_PIXELS = 1000
_PANEL_INCHES = 4.0
_MOST_OUTLINED_CELLS = 20_000  # Beyond this the edges would hide the colours.


@dataclass(frozen=True)
class Request:
    solution: str
    image: str | None  # None opens a window.
    field: str
    group: str
    title: str
    caption: str


@dataclass(frozen=True)
class Scale:
    label: str
    colours: str
    limits: tuple[float, float]
    logarithmic: bool = False


@dataclass(frozen=True)
class Panel:
    title: str
    array: str
    scale: Scale


@dataclass(frozen=True)
class View:
    """What one row of panels shows."""

    label: str
    surface: pv.PolyData
    cell_edges: pv.PolyData | None


def main(request: Request) -> None:
    grid = pv.read(request.solution)
    dim = grid.get_cell(0).dimension
    panels = _panels(grid, request)
    if dim > 1 and request.image is None:
        _open_window(panels, _views(grid, dim), dim, request.title)
        return
    with mpl.rc_context(_STYLE):
        figure = _line_plots(grid, panels) if dim == 1 else _page(panels, _views(grid, dim), dim)
        figure.suptitle(request.title, fontsize=15, fontweight="bold", parse_math=False)
        figure.supxlabel(request.caption, fontsize=11, parse_math=False, wrap=True)
        figure.set_layout_engine("constrained", w_pad=0.1, h_pad=0.08)
        if request.image is not None:
            figure.savefig(request.image, dpi=150)
            return
        plotter = pv.Plotter(title=request.title)
        plotter.add_chart(pv.ChartMPL(figure))
        plotter.show()


def _panels(grid: pv.UnstructuredGrid, request: Request) -> list[Panel]:
    """The solutions on one shared scale, then the error on a logarithmic one."""
    arrays = {"Network": f"network_{request.field}", "FEM": f"fem_{request.field}"}
    arrays = {title: array for title, array in arrays.items() if array in grid.point_data}
    values = np.concatenate([grid.point_data[array] for array in arrays.values()])
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    if high - low <= 1e-9 * abs(high):  # A constant: do not spread its round-off over the scale.
        low, high = low - (0.01 * abs(low) or 1), high + (0.01 * abs(high) or 1)
    panels = [Panel(title, array, Scale(request.field, "viridis", (low, high))) for title, array in arrays.items()]
    if (array := f"error_{request.group}") in grid.cell_data:
        errors = grid.cell_data[array]
        errors = errors[np.isfinite(errors) & (errors > 0)]
        high = float(errors.max()) if errors.size else 1e-15
        low = float(np.clip(np.quantile(errors, 0.02) if errors.size else 0, high / 1e4, high / 10))
        grid.cell_data[array] = np.maximum(grid.cell_data[array], high / 1e8)  # Zero has no logarithm.
        panels.append(Panel("Error per element", array, Scale("RMS error / spread", "magma", (low, high), True)))
    return panels


def _views(grid: pv.UnstructuredGrid, dim: int) -> list[View]:
    """The domain; in 3D its surface, and what lies behind a cut."""
    small = grid.n_cells <= _MOST_OUTLINED_CELLS
    surface = _surface(grid, 2 if small else 1)
    edges = _outline(_surface(grid.separate_cells(), 2)) if small else None
    if dim == 2:
        return [View("", surface, edges)]
    # Near the middle, the plane that cuts the most material passes through pins and ribs and not between them.
    offsets = np.array(sorted(np.linspace(-0.25, 0.25, 21), key=abs)) + 1e-4
    origins = grid.center + np.outer(offsets, (0, grid.bounds[3] - grid.bounds[2], 0))
    straight = pv.UnstructuredGrid({pv.CellType.TETRA: grid.cell_connectivity.reshape(-1, 10)[:, :4]}, grid.points)
    areas = np.array([straight.slice("y", origin).area for origin in origins])
    origin = origins[np.argmax(areas >= 0.97 * areas.max())]
    behind = _surface(grid.clip("y", origin, invert=False), 1)
    return [View("surface", surface, edges), View(f"cut at y = {origin[1]:.3g}", behind, None)]


def _surface(grid: pv.UnstructuredGrid, subdivisions: int) -> pv.PolyData:
    return grid.extract_surface(nonlinear_subdivision=subdivisions, algorithm="dataset_surface")


def _outline(surface: pv.PolyData) -> pv.PolyData:
    return surface.extract_feature_edges(50, non_manifold_edges=False, manifold_edges=False, clear_data=True)


def _add_panel(plotter: pv.Plotter, panel: Panel, view: View, dim: int, *, scale_bar: bool) -> None:
    scale = panel.scale
    plotter.add_mesh(
        view.surface.copy(deep=False),  # Each panel colours by its own array.
        scalars=panel.array,
        cmap=scale.colours,
        clim=scale.limits,
        log_scale=scale.logarithmic,
        lighting=dim == 3,
        ambient=0.62,  # With diffuse it sums to 1, so that an unlit surface has the colours of the scale.
        diffuse=0.38,
        show_scalar_bar=scale_bar,
        scalar_bar_args={"title": scale.label, "n_labels": 3, "fmt": "%.3g", "color": _INK},
    )
    if (outline := _outline(view.surface)).n_cells:
        plotter.add_mesh(outline, color=_INK, line_width=1.5, lighting=False)
    if view.cell_edges is not None and panel.array in view.surface.cell_data:
        plotter.add_mesh(view.cell_edges, color="white", opacity=0.25, line_width=1, lighting=False)
    plotter.set_background("white")
    plotter.enable_parallel_projection()


def _aim(plotter: pv.Plotter, whole: pv.PolyData, dim: int) -> None:
    direction, up = ((0, 0, 1), (0, 1, 0)) if dim == 2 else ((0.55, -1, 0.6), (0, 0, 1))
    plotter.view_vector(direction, up, render=False)
    plotter.reset_camera(bounds=whole.bounds, render=False)


def _open_window(panels: list[Panel], views: list[View], dim: int, title: str) -> None:
    size = [520 * len(panels), 480 * len(views)]
    plotter = pv.Plotter(shape=(len(views), len(panels)), title=title, window_size=size, border=False)
    for row, view in enumerate(views):
        for column, panel in enumerate(panels):
            plotter.subplot(row, column)
            _add_panel(plotter, panel, view, dim, scale_bar=True)
            plotter.add_text(", ".join(filter(None, (panel.title, view.label))), font_size=11, color=_INK)
    plotter.link_views()
    _aim(plotter, views[0].surface, dim)
    plotter.show()


def _photograph(panels: list[Panel], views: list[View], dim: int) -> list[np.ndarray]:
    """For each view, its panels' RGB images (panels, height, width, 3) at one scale, less their shared margin."""
    plotter = pv.Plotter(off_screen=True, window_size=[_PANEL_PIXELS] * 2)
    rows = []
    for view in views:
        images = []
        for panel in panels:
            plotter.clear_actors()
            _add_panel(plotter, panel, view, dim, scale_bar=False)
            _aim(plotter, views[0].surface, dim)
            plotter.render()
            images.append(plotter.screenshot())
        rows.append(images)
    plotter.close()
    pixels = np.array(rows)
    drawn = np.asarray((pixels < 250).any(axis=(1, 4)))  # (views, height, width)
    if not drawn.any():
        raise RuntimeError("OpenGL drew nothing")
    across = _span(np.asarray(drawn.any(axis=(0, 1))))
    return [images[:, _span(mask.any(axis=1)), across] for images, mask in zip(pixels, drawn, strict=True)]


def _span(drawn: np.ndarray) -> slice:
    return slice(max(drawn.argmax() - 4, 0), len(drawn) - drawn[::-1].argmax() + 4)


def _page(panels: list[Panel], views: list[View], dim: int) -> Figure:
    rows = _photograph(panels, views, dim)
    heights = [_PANEL_INCHES * min(images.shape[1] / images.shape[2], 1.3) for images in rows]
    figure = Figure((max(_PANEL_INCHES * len(panels) + 0.5, 7.5), sum(heights) + 1.9), layout="constrained")
    layout = figure.add_gridspec(len(views) + 1, len(panels), height_ratios=[*heights, 0.16], wspace=0.04)
    for row, (view, images) in enumerate(zip(views, rows, strict=True)):
        for column, (panel, image) in enumerate(zip(panels, images, strict=True)):
            axes = figure.add_subplot(layout[row, column], frame_on=False, xticks=[], yticks=[])
            axes.imshow(image, interpolation="lanczos")
            axes.set(title=panel.title if row == 0 else "", ylabel=view.label if column == 0 else "")
    for scale, group in groupby(range(len(panels)), lambda column: panels[column].scale):
        columns = list(group)
        norm = (LogNorm if scale.logarithmic else Normalize)(*scale.limits)
        axes = figure.add_subplot(layout[-1, columns[0] : columns[-1] + 1])
        bar = figure.colorbar(ScalarMappable(norm, scale.colours), axes, orientation="horizontal", label=scale.label)
        bar.ax.set_frame_on(False)
        if scale.logarithmic:  # Minor labels overlap on a short bar, so a narrow range gets more major ones.
            steps = (1, 3) if scale.limits[1] < 200 * scale.limits[0] else (1,)
            bar.ax.xaxis.set_major_locator(LogLocator(subs=steps))
            bar.ax.xaxis.set_major_formatter(LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf)))
            bar.ax.xaxis.set_minor_formatter(NullFormatter())
    return figure


def _line_plots(grid: pv.UnstructuredGrid, panels: list[Panel]) -> Figure:
    """In 1D: the solutions on one pair of axes, and the error of each element beside them."""
    x = grid.points[:, 0]
    # Each cell as end, midpoint, end, and then NaN to lift the pen, since the mesh may have gaps.
    nodes = grid.cell_connectivity.reshape(-1, 3)[:, [0, 2, 1]]
    nodes = np.pad(nodes, ((0, 0), (0, 1)), constant_values=len(x))
    figure = Figure((11, 4.4), layout="constrained")
    scales = list(dict.fromkeys(panel.scale for panel in panels))
    plots = dict(zip(scales, figure.subplots(1, len(scales), squeeze=False)[0], strict=True))
    for panel in panels:
        axes = plots[panel.scale]
        if panel.array in grid.cell_data:
            axes.bar(x[nodes[:, 1]], grid[panel.array], abs(x[nodes[:, 2]] - x[nodes[:, 0]]), color="#b73779", log=True)
            axes.set(title=panel.title, ylim=(panel.scale.limits[0] / 2, panel.scale.limits[1] * 1.5))
        else:
            line = {"color": "#35b779", "linewidth": 4} if panel.title == "Network" else {"color": _INK}
            path = nodes.ravel()
            axes.plot(np.append(x, np.nan)[path], np.append(grid[panel.array], np.nan)[path], label=panel.title, **line)
            axes.legend(frameon=False)
        axes.set(xlabel="x", ylabel=panel.scale.label)
        axes.spines[["top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    main(Request(**json.load(sys.stdin)))
