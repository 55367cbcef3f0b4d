"""A time-dependent solution as a series of VTU files for ParaView, and in 1D as a picture over space and time."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from femsets.case import OutputUnits
from femsets.physics import Field, Problem
from femsets.report.vtu import write_vtu
from femsets.validation import sample

_CELL_FRAMES = 200_000  # cells times frames, beyond which a series has fewer frames
_SAMPLES = 240  # along each axis of the picture
_TITLES = {"network": "Network", "fem": "FEM"}


def write_series(index: Path, names: Sequence[str], problem: Problem, solutions: Mapping[str, Field | None]) -> None:
    """Write the solutions at evenly spaced times to the first of `names`, beside the .pvd file `index` that lists them.

    A large mesh uses a half or a quarter of the names.
    """
    steps = len(names) - 1
    steps = next((n for n in (steps, steps // 2) if n * len(problem.mesh.cells) <= _CELL_FRAMES), steps // 4)
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for name, time in zip(names, np.linspace(0, problem.duration, steps + 1).tolist(), strict=False):
        (index.parent / name).parent.mkdir(exist_ok=True)
        write_vtu(index.parent / name, problem, solutions, {}, time=time)
        ElementTree.SubElement(collection, "DataSet", timestep=f"{time:.15g}", part="0", file=name)
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(index, "utf-8", xml_declaration=True)


def draw_space_time(
    image: Path, problem: Problem, solutions: Mapping[str, Field | None], title: str, units: OutputUnits
) -> None:
    """A row for each unknown of a 1D problem: the solutions over x and t on one scale, and their difference."""
    from matplotlib.figure import Figure  # Slow to import, and most commands draw nothing.

    x = np.linspace(problem.mesh.points.min(), problem.mesh.points.max(), _SAMPLES)
    t = np.linspace(0, problem.duration, _SAMPLES)
    points, times = np.tile(x, _SAMPLES)[:, None], np.repeat(t, _SAMPLES)
    found = {_TITLES[name]: sample(problem, field, points, times) for name, field in solutions.items() if field}
    x, t, across = units.length(x), units.time(t), units.length.heading("x")
    columns = 2 * len(found) - 1
    figure = Figure((max(4.2 * columns, 6.5), 0.6 + 3.8 * len(problem.unknowns)), layout="constrained")
    rows = figure.subplots(len(problem.unknowns), columns, sharex=True, sharey=True, squeeze=False)
    for unknown, row in zip(problem.unknowns, rows, strict=True):
        unit = units.field(unknown)
        values = np.ma.masked_invalid([unit(fields[unknown]).reshape(_SAMPLES, _SAMPLES) for fields in found.values()])
        low, high = np.ma.filled(values.min(), 0), np.ma.filled(values.max(), 0)
        for axes, name, panel in zip(row, found, values, strict=False):
            shown = axes.pcolormesh(x, t, panel, vmin=low, vmax=high)
            axes.set(title=name, xlabel=across)
        figure.colorbar(shown, ax=row[: len(found)], label=unit.heading(unknown))
        if len(found) == 2:
            reach = np.ma.filled(abs(values[0] - values[1]).max(), 0)
            shown = row[2].pcolormesh(x, t, values[0] - values[1], cmap="RdBu_r", vmin=-reach, vmax=reach)
            row[2].set(title="Network − FEM", xlabel=across)
            figure.colorbar(shown, ax=row[2], label=unit.label)
        row[0].set(ylabel=units.time.heading("t"), xlim=x[[0, -1]], ylim=t[[0, -1]])
    figure.suptitle(title, fontsize=15, fontweight="bold", parse_math=False)
    figure.savefig(image, dpi=130)
