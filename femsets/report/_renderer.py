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
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import LogFormatterSciNotation, LogLocator, NullFormatter

from femsets.case import Unit
from femsets.report._panels import Panel, converted, deformed, panels_of
from femsets.report._scene import Block, open_window, photograph, views_of
from femsets.report.colours import INK

_STYLE: dict = {"font.size": 11, "text.color": INK, "axes.formatter.useoffset": False, "lines.solid_capstyle": "round"}
_PANEL_INCHES = 4.0


@dataclass(frozen=True)
class Request:
    solution: str
    image: str | None  # None opens a window.
    groups: list[str]
    deformed: bool  # whether to add the deformed shape, coloured by von Mises stress
    title: str
    caption: str
    units: dict[str, tuple[str, float, float]]  # by group, and that of length under "x"


def main(request: Request) -> None:
    units = {name: Unit(*unit) for name, unit in request.units.items()}
    grid = converted(pv.read(request.solution), units)
    dim = grid.get_cell(0).dimension
    rows = [panels_of(grid, group, units[group]) for group in request.groups]
    warped = [deformed(grid, panels_of(grid, "von_mises", units["von_mises"]))] if request.deformed else []
    views = views_of(grid, dim, rows[0][0].array, units["x"].label) if dim > 1 else []
    blocks = [(panels, views) for panels in rows] + [(panels, views[:1]) for panels in warped]
    if dim > 1 and request.image is None:
        open_window(blocks, dim, request.title)
        return
    with mpl.rc_context(_STYLE):
        figure = (
            _line_plots(grid, [panel for panels in rows for panel in panels], len(rows), units["x"])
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
            axes.imshow(image, interpolation="hanning")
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


def _line_plots(grid: pv.UnstructuredGrid, panels: list[Panel], rows: int, length: Unit) -> Figure:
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
            line = {"color": "#35b779", "linewidth": 4} if panel.title == "Network" else {"color": INK}
            path = nodes.ravel()
            axes.plot(np.append(x, np.nan)[path], np.append(grid[panel.array], np.nan)[path], label=panel.title, **line)
            axes.legend(frameon=False)
        axes.set(xlabel=length.heading("x"), ylabel=panel.scale.label)
        axes.spines[["top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    main(Request(**json.load(sys.stdin)))
