"""The CSV files of `femsets predict`: points in, fields out."""

import csv
import math
from collections.abc import Mapping
from pathlib import Path
from typing import TextIO

import numpy as np

from femsets.errors import InputError
from femsets.physics import AXES


def read_points(path: Path, dim: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The points (n, dim) of a CSV file, and its coordinate columns by name. Other columns are passed over."""
    try:
        # Spreadsheets write a byte-order mark, and labels in any encoding; the numbers are ASCII in all of them.
        with path.open(newline="", encoding="utf-8-sig", errors="replace") as file:
            reader = csv.reader(file, skipinitialspace=True)
            rows = [(reader.line_num, row) for row in reader if len(row) > 1 or "".join(row).strip()]
    except (OSError, csv.Error) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{path} cannot be read: {cause}. Name a CSV file of points.") from None

    header = [name.strip().lower() for name in rows.pop(0)[1]] if rows else []
    wanted = ",".join(AXES[:dim])
    for axis in AXES[:dim]:
        if axis not in header:
            raise InputError(
                f"{path} has no column '{axis}'. The mesh is {dim}D: start the file with the line {wanted} "
                "and separate the values with commas."
            )
    positions = {name: header.index(name) for name in (*AXES, "t") if name in header}
    if repeated := [name for name in positions if header.count(name) > 1]:
        raise InputError(f"{path} has more than one column '{repeated[0]}'. Keep one.")
    for line, row in rows:
        if len(row) != len(header):
            raise InputError(
                f"{path}, line {line}: the header has {len(header)} columns and this row has {len(row)}. "
                "Give one value per column, with '.' as the decimal mark."
            )
    columns = {
        name: np.array([_number(row[position], path, line, name) for line, row in rows])
        for name, position in positions.items()
    }
    for axis in AXES[dim:]:
        if axis in columns and columns[axis].any():
            line = rows[np.flatnonzero(columns[axis])[0]][0]
            raise InputError(f"{path}, line {line}: {axis} is not 0, but the mesh is {dim}D. Give only {wanted}.")
    return np.column_stack([columns[axis] for axis in AXES[:dim]]), columns


def write_columns(stream: TextIO, columns: Mapping[str, np.ndarray]) -> None:
    """Write columns, each (n,), as CSV with every digit. NaN is an empty cell."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(columns)
    rows = np.column_stack(list(columns.values())).tolist()
    writer.writerows(["" if math.isnan(value) else value for value in row] for row in rows)


def _number(text: str, path: Path, line: int, column: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"{path}, line {line}: {column} is {text!r}. Give a finite number.")
