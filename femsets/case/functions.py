"""The `[table.NAME]` tables: functions of one argument, typed in or from a CSV file."""

from collections.abc import Callable, Mapping

import numpy as np
from sympy import Expr

from femsets.case.schema import FunctionTable
from femsets.case.table import Table
from femsets.errors import InputError
from femsets.physics.curves import tabulated

_MOST_FREE = 50
"""Each different value with a free parameter adds a term to every expression that uses the table."""


def rows_of(name: str, table: FunctionTable, files: Mapping[str, Table]) -> dict[str, list[object]]:
    """A table's `at` and `values`, as they are typed or as its file has them."""
    key = f"table.{name}"
    if table.file is not None and table.at is None and table.values is None:
        return {column: values.tolist() for column, values in files[key].columns.items()}
    if table.file is not None or table.at is None or table.values is None:
        raise InputError(f'{key}: give either at = [0, 1] with values = [10, 20], or file = "curve.csv".')
    if len(table.at) != len(table.values):
        raise InputError(
            f"{key}: 'at' has {len(table.at)} entries and 'values' has {len(table.values)}, so row "
            f"{min(len(table.at), len(table.values)) + 1} is incomplete. Give one value for each."
        )
    return {"at": table.at, "values": table.values}


def function_of(
    name: str, rows: Mapping[str, list[object]], file: Table | None, read: Callable[[str, object], float | Expr]
) -> Expr:
    """The function that a table's rows state. `read` gives the number or expression under a dotted key."""
    key = f"table.{name}" + ".file" * bool(file)
    places = [f"line {line}" for line in file.lines] if file else [f"row {k + 1}" for k in range(len(rows["at"]))]
    if len(places) < 2:
        found = f"only one row, {places[0]}" if places else "no rows"
        raise InputError(f"{key}: has {found}. Give at least two, or use a parameter for a constant.")
    at, values = (
        [read(f"table.{name}.{column}, {place}", item) for place, item in zip(places, rows[column], strict=True)]
        for column in ("at", "values")
    )
    for place in (place for place, knot in zip(places, at, strict=True) if isinstance(knot, Expr)):
        raise InputError(f"{key}.at, {place}: depends on a parameter with a guess or a range. Only the values may.")
    if len({value for value in values if isinstance(value, Expr)}) > _MOST_FREE:
        raise InputError(f"{key}.values: more than {_MOST_FREE} have a free parameter. Scale the function instead.")
    knots = np.array(at, dtype=float)
    for row in np.flatnonzero(np.diff(knots) <= 0) + 1:
        found = f"{key}: {places[row]} is at {rows['at'][row]}"
        if knots[row] == knots[row - 1]:
            raise InputError(f"{found}, and repeats {places[row - 1]}. Remove one, or for a step move it slightly on.")
        raise InputError(f"{found}, out of order after {rows['at'][row - 1]}. Sort the rows in ascending order.")
    with np.errstate(all="ignore"):
        slopes = np.diff([0.0 if isinstance(value, Expr) else value for value in values]) / np.diff(knots)
    for row in np.flatnonzero(~np.isfinite(slopes)) + 1:
        raise InputError(f"{key}: is too steep to compute with before {places[row]}. Move the rows apart.")
    return tabulated(knots, values)
