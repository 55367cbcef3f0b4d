"""The process that draws a solution file. `picture.draw` runs it and sends a `Request` as JSON on standard input.

PyVista draws each panel. For an image, Matplotlib then sets the panels on a page with their titles and scales.
"""

import json
import sys
from dataclasses import dataclass, replace
from itertools import groupby

import matplotlib as mpl
import numpy as np
import pyvista as pv
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import LogFormatterSciNotation, LogLocator, NullFormatter

_INK, _FAINT = "#20242b", "#8f96a3"
_STYLE: dict = {"font.size": 11, "text.color": _INK, "axes.formatter.useoffset": False, "lines.solid_capstyle": "round"}
_PANEL_PIXELS = 1000
_PANEL_INCHES = 4.0
_MOST_OUTLINED_CELLS = 20_000  # Beyond this the edges would hide the colours.
_MOST_SLICED_CELLS = 100_000  # A sample of so many tells where to cut.


@dataclass(frozen=True)
class Request:
    solution: str
    image: str | None  # None opens a window.
    groups: list[str]
    deformed: bool  # whether to add the deformed shape, coloured by von Mises stress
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
    warp: tuple[str, float] | None = None  # a displacement's array and its magnification


@dataclass(frozen=True)
class View:
    """What one row of panels shows."""

    label: str
    surface: pv.PolyData
    cell_edges: pv.PolyData | None


Block = tuple[list[Panel], list[View]]  # one group's panels, shown in each view above their scales


def main(request: Request) -> None:
    grid = pv.read(request.solution)
    dim = grid.get_cell(0).dimension
    rows = [_panels(grid, group) for group in request.groups]
    deformed = [_deformed(grid, _panels(grid, "von_mises"))] if request.deformed else []
    views = views_of(grid, dim) if dim > 1 else []
    blocks = [(panels, views) for panels in rows] + [(panels, views[:1]) for panels in deformed]
    if dim > 1 and request.image is None:
        _open_window(blocks, dim, request.title)
        return
    with mpl.rc_context(_STYLE):
        figure = (
            _line_plots(grid, [panel for panels in rows for panel in panels], len(rows))
            if dim == 1
            else _page(blocks, dim)
        )
        figure.suptitle(request.title, fontsize=15, fontweight="bold", parse_math=False)
        figure.supxlabel(request.caption, fontsize=11, parse_math=False, wrap=True)
        figure.set_layout_engine("constrained", w_pad=0.1, h_pad=0.08)
        if request.image is not None:
            figure.savefig(request.image, dpi=150)
            return
        plotter = pv.Plotter(title=request.title)
        plotter.add_chart(pv.ChartMPL(figure))
        plotter.show()


def _panels(grid: pv.UnstructuredGrid, group: str) -> list[Panel]:
    """The solutions on one shared scale, then the error on a logarithmic one. A vector is shown by its magnitude."""
    arrays = {"Network": f"network_{group}", "FEM": f"fem_{group}"}
    arrays = {title: array for title, array in arrays.items() if array in grid.point_data}
    label = group
    for title, array in arrays.items():
        if grid.point_data[array].ndim == 2:
            arrays[title], label = f"|{array}|", f"magnitude of {group}"
            grid.point_data[arrays[title]] = np.linalg.norm(grid.point_data[array], axis=1)
    values = np.concatenate([grid.point_data[array] for array in arrays.values()])
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    if group == "von_mises" and values.size:
        # Stress is unbounded at a sharp corner, and that one point would take the whole scale.
        ceiling = 2 * float(np.nanquantile(grid.point_data[[*arrays.values()][-1]], 0.97))
        if low < ceiling < high:
            high, label = ceiling, f"{label} (peaks at {high:.3g})"
    if high - low <= 1e-9 * abs(high):  # A constant: do not spread its round-off over the scale.
        low, high = low - (0.01 * abs(low) or 1), high + (0.01 * abs(high) or 1)
    panels = [Panel(title, array, Scale(label, "viridis", (low, high))) for title, array in arrays.items()]
    # The estimate stands in where there is no reference to measure the error by.
    kinds = {f"error_{group}": "", f"estimated_error_{group}": "estimated "}
    for array in [array for array in kinds if array in grid.cell_data][:1]:
        errors = grid.cell_data[array]
        errors = errors[np.isfinite(errors) & (errors > 0)]
        high = float(errors.max()) if errors.size else 1e-15
        low = float(np.clip(np.quantile(errors, 0.02) if errors.size else 0, high / 1e4, high / 10))
        grid.cell_data[array] = np.maximum(grid.cell_data[array], high / 1e8)  # Zero has no logarithm.
        scale = Scale(f"{kinds[array]}RMS error / spread", "magma", (low, high), True)
        panels.append(Panel(f"{kinds[array]}error per element".capitalize(), array, scale))
    return panels


def _deformed(grid: pv.UnstructuredGrid, panels: list[Panel]) -> list[Panel]:
    """The panels with each solution on its own deformed shape, at a round magnification that moves it visibly."""
    moves = {p: p.array.replace("von_mises", "displacement") for p in panels if p.array in grid.point_data}
    # The last is the reference where there is one.
    largest = np.linalg.norm(np.nan_to_num(grid.point_data[[*moves.values()][-1]]), axis=1).max()
    wanted = 0.12 * grid.length / largest if largest > 0 else 1.0
    decade = 10 ** np.floor(np.log10(wanted))
    factor = float(max(step * decade for step in (1, 2, 5) if step == 1 or step * decade <= wanted))
    return [
        replace(p, title=f"{p.title}, deformed × {factor:g}", warp=(moves[p], factor)) if p in moves else p
        for p in panels
    ]


def _shape(panel: Panel, view: View) -> pv.PolyData:
    """A copy of the surface, since each panel colours by its own array."""
    surface = view.surface.copy(deep=panel.warp is not None)
    if panel.warp is not None:
        surface.points = surface.points + panel.warp[1] * np.nan_to_num(surface.point_data[panel.warp[0]])
    return surface


def views_of(grid: pv.UnstructuredGrid, dim: int) -> list[View]:
    """The domain; in 3D its surface, and what lies behind a cut."""
    small = grid.n_cells <= _MOST_OUTLINED_CELLS
    surface = _surface(grid, 2 if small else 1)
    edges = _outline(_surface(grid.separate_cells(), 2)) if small else None
    if dim == 2:
        return [View("", surface, edges)]
    # Near the middle, the plane that cuts the most material passes through pins and ribs and not between them.
    offsets = np.array(sorted(np.linspace(-0.25, 0.25, 21), key=abs)) + 1e-4
    origins = grid.center + np.outer(offsets, (0, grid.bounds[3] - grid.bounds[2], 0))
    corners = grid.cell_connectivity.reshape(grid.n_cells, -1)[:, :4]
    if grid.n_cells > _MOST_SLICED_CELLS:
        corners = np.random.default_rng(0).choice(corners, _MOST_SLICED_CELLS, replace=False)
    straight = pv.UnstructuredGrid({pv.CellType.TETRA: corners}, grid.points)
    areas = np.array([straight.slice("y", origin=origin).area for origin in origins])
    origin = origins[np.argmax(areas >= 0.97 * areas.max())]
    behind = _surface(grid.clip("y", origin=origin, invert=False), 1)
    # Clipping linear cells turns some faces over, and each would be outlined as a sharp edge.
    behind = behind.compute_normals(point_normals=False)
    behind.cell_data.remove("Normals")
    return [View("surface", surface, edges), View(f"cut at y = {origin[1]:.3g}", behind, None)]


def _surface(grid: pv.UnstructuredGrid, subdivisions: int) -> pv.PolyData:
    return grid.extract_surface(nonlinear_subdivision=subdivisions, algorithm="dataset_surface")


def _outline(surface: pv.PolyData) -> pv.PolyData:
    return surface.extract_feature_edges(50, non_manifold_edges=False, manifold_edges=False, clear_data=True)


def _add_panel(plotter: pv.Plotter, panel: Panel, view: View, dim: int, *, scale_bar: bool) -> None:
    scale, surface = panel.scale, _shape(panel, view)
    plotter.add_mesh(
        surface,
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
    if (outline := _outline(surface)).n_cells:
        plotter.add_mesh(outline, color=_INK, line_width=1.5, lighting=False)
    if panel.warp is not None and (outline := _outline(view.surface)).n_cells:
        plotter.add_mesh(outline, color=_FAINT, line_width=2, lighting=False)
    if view.cell_edges is not None and panel.array in view.surface.cell_data:
        plotter.add_mesh(view.cell_edges, color="white", opacity=0.25, line_width=1, lighting=False)
    plotter.set_background("white")
    plotter.enable_parallel_projection()


def _aim(plotter: pv.Plotter, block: Block, dim: int) -> None:
    panels, (whole, *_) = block
    points = np.vstack([whole.surface.points, *(_shape(panel, whole).points for panel in panels)])
    direction, up = ((0, 0, 1), (0, 1, 0)) if dim == 2 else ((0.55, -1, 0.6), (0, 0, 1))
    plotter.view_vector(direction, up, render=False)
    plotter.reset_camera(bounds=pv.PolyData(points).bounds, render=False)


def _open_window(blocks: list[Block], dim: int, title: str) -> None:
    rows, columns = [(panels, view) for panels, views in blocks for view in views], len(blocks[0][0])
    size = [520 * columns, min(480 * len(rows), 1000)]
    plotter = pv.Plotter(shape=(len(rows), columns), title=title, window_size=size, border=False)
    for row, (panels, view) in enumerate(rows):
        for column, panel in enumerate(panels):
            plotter.subplot(row, column)
            _add_panel(plotter, panel, view, dim, scale_bar=True)
            plotter.add_text(", ".join(filter(None, (panel.title, view.label))), font_size=11, color=_INK)
    plotter.link_views()
    _aim(plotter, blocks[-1], dim)
    plotter.show()


def photograph(panels: list[Panel], views: list[View], dim: int, size: int = _PANEL_PIXELS) -> list[np.ndarray]:
    """For each view, its panels' RGB images (panels, height, width, 3) at one scale, less their shared margin."""
    plotter = pv.Plotter(off_screen=True, window_size=[size] * 2)
    rows = []
    for view in views:
        images = []
        for panel in panels:
            plotter.suppress_rendering = True  # PyVista would draw the scene again after each change to it.
            plotter.clear_actors()
            _add_panel(plotter, panel, view, dim, scale_bar=False)
            _aim(plotter, (panels, views), dim)
            plotter.suppress_rendering = False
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


def _page(blocks: list[Block], dim: int) -> Figure:
    photographs = [photograph(panels, views, dim) for panels, views in blocks]
    heights = [[_PANEL_INCHES * min(row.shape[1] / row.shape[2], 1.3) for row in rows] for rows in photographs]
    totals = [sum(rows) + 1.2 for rows in heights]
    figure = Figure((max(_PANEL_INCHES * len(blocks[0][0]) + 0.5, 7.5), sum(totals) + 0.7), layout="constrained")
    parts = figure.add_gridspec(len(blocks), 1, height_ratios=totals)
    for row, (block, rows, inches) in enumerate(zip(blocks, photographs, heights, strict=True)):
        _set_block(figure.add_subfigure(parts[row]), block, rows, inches)
    return figure


def _set_block(figure: SubFigure, block: Block, rows: list[np.ndarray], heights: list[float]) -> None:
    panels, views = block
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


def _line_plots(grid: pv.UnstructuredGrid, panels: list[Panel], rows: int) -> Figure:
    """In 1D, a row for each group: the solutions on one pair of axes, and the error of each element beside them."""
    x = grid.points[:, 0]
    # Each cell as end, midpoint, end, and then NaN to lift the pen, since the mesh may have gaps.
    nodes = grid.cell_connectivity.reshape(-1, 3)[:, [0, 2, 1]]
    nodes = np.pad(nodes, ((0, 0), (0, 1)), constant_values=len(x))
    figure = Figure((11, 1 + 3.4 * rows), layout="constrained")
    plots = figure.subplots(rows, len({panel.scale.logarithmic for panel in panels}), squeeze=False)
    for number, panel in enumerate(panels):
        axes = plots[number * rows // len(panels), int(panel.scale.logarithmic)]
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
