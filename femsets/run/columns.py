"""The CSV files of `femsets predict`: points in, fields out."""

import csv
import math
from collections.abc import Mapping
from pathlib import Path
from typing import TextIO

import numpy as np

from femsets.case import read_table
from femsets.errors import InputError
from femsets.physics import AXES


def read_points(
    path: Path, dim: int, timed: bool = False, si: bool = False
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The points (n, dim) of a CSV file, and its coordinate columns by name. Other columns are passed over.

    If `timed`, the file needs the column t too, and the points are (n, dim + 1). If `si`, the header's
    units are converted to metres and seconds.
    """
    needed = [*AXES[:dim], *"t" * timed]
    spare, units = [name for name in (*AXES, "t") if name not in needed], dict.fromkeys(AXES, "m") | {"t": "s"}
    table = read_table(path, needed, spare, unit_of=units.get if si else None)
    for axis in AXES[dim:]:
        if axis in table.columns and len(off := np.flatnonzero(table.columns[axis])):
            raise InputError(
                f"{path}: line {table.lines[off[0]]}: {axis} is not 0, but the mesh is {dim}D. "
                f"Give only {','.join(AXES[:dim])}."
            )
    return np.column_stack([table.columns[axis] for axis in needed]), table.columns


def write_columns(stream: TextIO, columns: Mapping[str, np.ndarray]) -> None:
    """Write columns, each (n,), as CSV with every digit. NaN is an empty cell."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(columns)
    rows = np.column_stack(list(columns.values())).tolist()
    writer.writerows(["" if math.isnan(value) else value for value in row] for row in rows)
