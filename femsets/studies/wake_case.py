"""A wake becomes a case that infers its pressure from scattered samples of its velocity."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from femsets.report import table
from femsets.studies.raissi import read_raissi
from femsets.studies.store import atomically
from femsets.studies.wake import VISCOSITY, Simulation, Wake, cached_wake

NAME = "navier-stokes"
SAMPLES = 2500
SCORED = (25, 15, 8)  # the truth's cells along x, y and t
COLUMNS = ("x", "y", "t", "velocity_x", "velocity_y", "pressure")
FIGURES = {  # each one's label, and what published simulations of an unconfined cylinder give
    "strouhal": ("Strouhal number", "about 0.165"),
    "drag": ("mean drag coefficient", "1.33 to 1.38"),
    "lift": ("amplitude of the lift coefficient", "about 0.33"),
}
COMPUTED = "We computed the two CSV files by finite elements, with `femsets study wake`. They are not measurements."
CONVERTED = "`femsets study wake --raissi` drew the two CSV files from a MATLAB file."
CASE = """\
# The pressure in the wake of a cylinder, inferred from {samples:,} samples of the velocity alone. The cylinder has a
# unit diameter and stands at the origin in a unit stream, at a Reynolds number of 100. There are no units.
# {origin}
title = "Pressure in a cylinder's wake"

[mesh]
box = {box}
cells = [20, 12]

[physics]
kind = "flow"
viscosity = {viscosity}
density = 1

# The box is a window on the flow, so nothing is known on its sides or at the start.
[boundary.xmin]
unknown = true

[boundary.xmax]
unknown = true

[boundary.ymin]
unknown = true

[boundary.ymax]
unknown = true

[time]
end = {end}

[initial]
unknown = true

# No noise was added. This figure allows for the error of the simulation that gave the samples.
[data.velocity]
file = "{name}-velocity.csv"
noise = 1e-3

# For scoring only. The pressure is compared with its mean removed at each instant.
[exact]
file = "{name}-truth.csv"

[validation]
tolerance = 0.05

[training]
seconds = 600
"""


def wake_study(folder: Path, raissi: Path | None = None) -> str:
    """Write the case in `folder`, from our simulation or else from Raissi's file. Returns what to tell the user."""
    if raissi:
        wake, origin = read_raissi(raissi), CONVERTED
        report = f"Read {len(wake.points):,} points at {len(wake.times):,} instants from {raissi}."
    else:
        (wake, figures), origin = cached_wake(folder / "cache", Simulation()), COMPUTED
        rows = [(label, f"{figures[key]:.4f}", published) for key, (label, published) in FIGURES.items()]
        report = f"On {figures['cells']:,} triangles, the shedding was periodic by t = {figures['start']:.0f}.\n\n"
        report += table([("", "computed", "published"), *rows], indent="")
    return f"{report}\n\nSaved in {folder}. Next: femsets solve {write_case(wake, folder, origin)}"


def write_case(wake: Wake, folder: Path, origin: str) -> Path:
    """Write the case and its two tables, whose rows are recorded values: nothing is interpolated.

    The truth is taken nearest to the centres of a regular grid in space and time. The samples are drawn from
    the other places and instants, or from all of them in a wake too small to leave enough.
    """
    count = len(wake.points)
    low, high = np.r_[wake.points.min(axis=0), 0], np.r_[wake.points.max(axis=0), wake.times[-1]]
    x, y, t = (a + (b - a) * (np.arange(n) + 0.5) / n for a, b, n in zip(low, high, SCORED, strict=True))
    places = np.unique(KDTree(wake.points).query(np.stack(np.meshgrid(x, y), axis=-1))[1])
    instants = np.unique(np.searchsorted(wake.times, t))
    scored, everything = (count * instants[:, None] + places).ravel(), np.arange(count * len(wake.times))
    pool = np.delete(everything, scored) if len(everything) - len(scored) >= SAMPLES else everything
    sampled = np.sort(np.random.default_rng(0).choice(pool, min(SAMPLES, len(pool)), replace=False))

    for name, entries, columns in ("velocity", sampled, COLUMNS[:-1]), ("truth", scored, COLUMNS):
        when, where = np.divmod(entries, count)
        rows = np.column_stack([wake.points[where], wake.times[when], wake.values[when, where]])
        with atomically(folder / f"{NAME}-{name}.csv") as path:
            np.savetxt(path, rows[:, : len(columns)], "%.6g", ",", header=",".join(columns), comments="")
    # The limits are rounded as the rows are, so that a sample on the window's edge stays inside it.
    box = f"[[{low[0]:.6g}, {low[1]:.6g}], [{high[0]:.6g}, {high[1]:.6g}]]"
    text = CASE.format(
        samples=len(sampled), origin=origin, box=box, viscosity=VISCOSITY, end=f"{high[2]:.6g}", name=NAME
    )
    with atomically(folder / f"{NAME}.toml") as path:
        path.write_text(text, encoding="utf-8")
    return folder / f"{NAME}.toml"
