"""Panels drawn by PyVista: in a window, or as images for a page."""

from dataclasses import dataclass

import numpy as np
import pyvista as pv

from femsets.report._panels import Panel
from femsets.report.colours import FAINT, INK

_PANEL_PIXELS = 850
_MOST_OUTLINED_CELLS = 20_000  # Beyond this the edges would hide the colours.
_MOST_SLICED_CELLS = 100_000  # A sample of so many tells where to cut.


@dataclass(frozen=True)
class View:
    """What one row of panels shows."""

    label: str
    surface: pv.PolyData
    cell_edges: pv.PolyData | None


Block = tuple[list[Panel], list[View]]  # one group's panels, shown in each view above their scales


def _shape(panel: Panel, view: View) -> pv.PolyData:
    """A copy of the surface, since each panel colours by its own array."""
    surface = view.surface.copy(deep=panel.warp is not None)
    if panel.warp is not None:
        surface.points = surface.points + panel.warp[1] * np.nan_to_num(surface.point_data[panel.warp[0]])
    return surface


def views_of(grid: pv.UnstructuredGrid, dim: int, array: str, length: str = "") -> list[View]:
    """The domain; in 3D its surface, and what lies behind a cut on which the point data `array` varies.

    `length` is the label of the coordinates' unit.
    """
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
    straight.point_data["shown"] = np.nan_to_num(grid.point_data[array])
    cuts = [straight.slice("y", origin=origin) for origin in origins]
    areas = np.array([cut.area for cut in cuts])
    # A plane of symmetry may be one on which the solution vanishes, and would show nothing.
    ranges = np.array([np.ptp(cut["shown"]) if cut.n_points else 0 for cut in cuts])
    ranges[areas < 0.97 * areas.max()] = -1
    origin = origins[np.argmax(ranges >= 0.5 * ranges.max())]
    # The surface and the section are cut apart. Clipping the cells themselves is slow, and leaves cracks between them.
    rest = surface.clip("y", origin=origin, invert=False)
    crossed = grid.points[grid.cell_connectivity.reshape(grid.n_cells, -1), 1] > origin[1]
    section = grid.extract_cells(crossed.any(axis=1) & ~crossed.all(axis=1)).slice("y", origin=origin)
    behind = rest.append_polydata(section) if section.n_cells else rest
    # To a thousandth of the part's width, which hides the offset that keeps the plane off the nodes.
    level = round(origin[1], 2 - int(np.floor(np.log10(grid.bounds[3] - grid.bounds[2])))) + 0.0
    return [View("surface", surface, edges), View(f"cut at y = {level:g} {length}".strip(), behind, None)]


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
        scalar_bar_args={"title": scale.label, "n_labels": 3, "fmt": "%.3g", "color": INK},
    )
    if (outline := _outline(surface)).n_cells:
        plotter.add_mesh(outline, color=INK, line_width=1.5, lighting=False)
    if panel.warp is not None and (outline := _outline(view.surface)).n_cells:
        plotter.add_mesh(outline, color=FAINT, line_width=2, lighting=False)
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


def open_window(blocks: list[Block], dim: int, title: str) -> None:
    rows, columns = [(panels, view) for panels, views in blocks for view in views], len(blocks[0][0])
    size = [520 * columns, min(480 * len(rows), 1000)]
    plotter = pv.Plotter(shape=(len(rows), columns), title=title, window_size=size, border=False)
    for row, (panels, view) in enumerate(rows):
        for column, panel in enumerate(panels):
            plotter.subplot(row, column)
            _add_panel(plotter, panel, view, dim, scale_bar=True)
            plotter.add_text(", ".join(filter(None, (panel.title, view.label))), font_size=11, color=INK)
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
