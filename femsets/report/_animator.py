"""The process that turns a time series into a GIF. `picture.animate` runs it and sends `main`'s arguments as JSON."""

import json
import sys

import numpy as np
import pyvista as pv
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from PIL import Image

from femsets.case import Unit
from femsets.report._panels import Panel, Scale, converted
from femsets.report._scene import photograph, views_of

_PIXELS = 440
_MILLISECONDS = 200
_TOO_MANY_FRAMES = 40  # Drawing without a graphics card is slow, so a series this long shows every other time.


def main(series: str, image: str, group: str, title: str, units: dict[str, tuple[str, float, float]]) -> None:
    """Show one group of unknowns: the solutions and the size of their difference, on scales that hold throughout."""
    shown = {name: Unit(*unit) for name, unit in units.items()}
    reader, unit = pv.PVDReader(series), shown[group]
    times, frames = reader.time_values[:: 1 + len(reader.time_values) // _TOO_MANY_FRAMES], []
    for time in times:
        reader.set_active_time_value(time)
        grid = converted(reader.read()[0].copy(), shown)
        frames.append(
            {name: grid[key] for name in ("Network", "FEM") if (key := f"{name.lower()}_{group}") in grid.point_data}
        )
    solutions = {name: np.array([frame[name] for frame in frames]) for name in frames[0]}
    vector = next(iter(solutions.values())).ndim == 3
    values = {name: np.linalg.norm(array, axis=2) if vector else array for name, array in solutions.items()}
    everything = np.ma.masked_invalid(list(values.values()))
    limits = float(np.ma.filled(everything.min(), 0)), float(np.ma.filled(everything.max(), 0))
    scales = dict.fromkeys(values, Scale(unit.heading(f"magnitude of {group}" if vector else group), "viridis", limits))
    if len(solutions) == 2:
        difference = solutions["Network"] - solutions["FEM"]
        size = values["Difference"] = np.linalg.norm(difference, axis=2) if vector else np.abs(difference)
        # The first instants often hold the largest errors by far, which would leave every other frame dark.
        scales["Difference"] = Scale(
            unit.heading("|network − FEM|"), "magma", (0.0, float(np.quantile(np.nan_to_num(size), 0.995)))
        )

    grid.clear_data()
    panels = []
    for name, array in values.items():
        for k, column in enumerate(array):
            grid.point_data[f"{name} {k}"] = column
            panels.append(Panel(name, f"{name} {k}", scales[name]))
    dim = grid.get_cell(0).dimension
    (pictures,) = photograph(panels, views_of(grid, dim, panels[len(times) - 1].array)[-1:], dim, _PIXELS)
    headings = [f"{title}, t = {shown['t'].text(time, '.4g')}" for time in times]
    _write(image, pictures.reshape(len(values), len(times), *pictures.shape[1:]), scales, headings)


def _write(image: str, pictures: np.ndarray, scales: dict[str, Scale], headings: list[str]) -> None:
    """Set pictures (panels, frames, height, width, 3) on a page, and write one frame per time."""
    height = 4 * min(pictures.shape[2] / pictures.shape[3], 1.3)
    figure = Figure((max(4 * len(scales), 5.5), height + 1.5), dpi=90, layout="constrained")
    canvas, shown = FigureCanvasAgg(figure), []
    for axes, (name, scale), first in zip(
        figure.subplots(1, len(scales), squeeze=False)[0], scales.items(), pictures[:, 0], strict=True
    ):
        shown.append(axes.imshow(first))
        axes.set(title=name, frame_on=False, xticks=[], yticks=[])
        colours = ScalarMappable(Normalize(*scale.limits), scale.colours)
        figure.colorbar(colours, ax=axes, orientation="horizontal", label=scale.label, shrink=0.9)
    heading = figure.suptitle(headings[0], fontweight="bold", parse_math=False, x=0.02, ha="left")
    frames = []
    for k, text in enumerate(headings):
        heading.set_text(text)
        for artist, picture in zip(shown, pictures[:, k], strict=True):
            artist.set_data(picture)
        canvas.draw()
        figure.set_layout_engine("none")
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    frames[0].save(image, save_all=True, append_images=frames[1:], duration=_MILLISECONDS, loop=0)


if __name__ == "__main__":
    main(**json.load(sys.stdin))
