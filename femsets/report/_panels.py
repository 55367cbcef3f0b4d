"""Which arrays of a solution file a picture shows, and on what scales."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyvista as pv

from femsets.case import Unit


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


def converted(grid: pv.UnstructuredGrid, units: Mapping[str, Unit]) -> pv.UnstructuredGrid:
    """The grid, changed in place to have its points in the unit under "x", and each group in its own."""
    grid.points = units["x"](grid.points)
    for group, unit in units.items():
        for array in {f"network_{group}", f"fem_{group}"} & set(grid.point_data.keys()):
            grid.point_data[array] = unit(grid.point_data[array])
    return grid


def panels_of(grid: pv.UnstructuredGrid, group: str, unit: Unit) -> list[Panel]:
    """The solutions on one shared scale, then the error on a logarithmic one. A vector is shown by its magnitude."""
    arrays = {"Network": f"network_{group}", "FEM": f"fem_{group}"}
    arrays = {title: array for title, array in arrays.items() if array in grid.point_data}
    label = unit.heading(group)
    for title, array in arrays.items():
        if grid.point_data[array].ndim == 2:
            arrays[title], label = f"|{array}|", unit.heading(f"magnitude of {group}")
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


def deformed(grid: pv.UnstructuredGrid, panels: list[Panel]) -> list[Panel]:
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
