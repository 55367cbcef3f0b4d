"""Named columns of numbers from a CSV file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from femsets.case.csvfile import CsvFile, cell_number, read_csv, read_pairs
from femsets.case.units import conversion, require_dimension
from femsets.errors import InputError, suggest


@dataclass(frozen=True)
class Table:
    """Numbers (n,) by column, and the line (n,) of the file that each row is on. NaN is an empty measured cell."""

    columns: dict[str, np.ndarray]
    lines: np.ndarray
    units: Mapping[str, str] = field(default_factory=dict)
    """Those that the header gave, from which the columns have been converted to SI."""


UnitOf = Callable[[str], str | None]
"""The SI unit of each column, or None if any will do."""
_BARE_UNITS = ("s", "ms", "min", "h", "m", "mm", "cm", "in", "K", "°C", "°F", "degC", "degF")
_NO_UNIT = (None, "", "-", "1")


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    measured: Sequence[str] = (),
    unit_of: UnitOf | None = None,
) -> Table:
    """The named columns, found in any order and letter case. A title and empty rows are passed over.

    So are other columns, unless some are `measured`: those are optional and may have empty cells, so that a misspelt
    one would be lost without a word. With `unit_of`, the header's units are converted to SI.
    """
    try:
        file = read_csv(path, required)
        positions = file.positions([*required, *optional, *measured], converted=bool(unit_of))
        if measured:
            _check_columns(file, positions, required, measured)
        units = {name: str(file.units[k]) for name, k in positions.items() if file.units[k] not in _NO_UNIT}
        return _numbers(file, positions, measured, units if unit_of else {}, unit_of)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_curve(path: Path, si: bool) -> Table:
    """A file of two columns, as "at" and "values". If `si`, the header's units are converted."""
    try:
        file, positions = read_pairs(path), {"at": 0, "values": 1}
        if si and file.header[0] in _BARE_UNITS:
            raise InputError(
                f"the header {', '.join(file.header)!r} looks like a row of units. Put each in brackets after its "
                "column's name, as in time [ms]."
            )
        # The brackets of a heading such as k(T) hold the argument.
        plain = (*_NO_UNIT, file.names[0], "t", "T", "x", "y", "z")
        units = {name: str(file.units[k]) for name, k in positions.items() if file.units[k] not in plain}
        if not si:
            file.warn_of_units([positions[name] for name in units])
        return _numbers(file, positions, (), units if si else {}, None)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _numbers(
    file: CsvFile,
    positions: Mapping[str, int],
    measured: Sequence[str],
    units: Mapping[str, str],
    unit_of: UnitOf | None,
) -> Table:
    cells = file.cells(positions)
    values = [
        [cell_number(text, line, name, name in measured) for name, text in zip(positions, row, strict=True)]
        for line, row in cells
    ]
    columns = dict(zip(positions, np.array(values, dtype=float).reshape(len(cells), len(positions)).T, strict=True))
    for name, unit in units.items():
        try:
            require_dimension(repr(unit), unit, unit_of(name) if unit_of else None)
            factor, offset, _ = conversion(unit)
        except InputError as error:
            raise InputError(f"column {file.header[positions[name]][:60]!r}: {error}") from None
        columns[name] = columns[name] * factor + offset
    return Table(columns, np.array([line for line, _ in cells], dtype=int), units)


def _check_columns(
    file: CsvFile, positions: Mapping[str, int], required: Sequence[str], measured: Sequence[str]
) -> None:
    for index, cell in enumerate(file.header):
        if index not in positions.values() and any(file.header[index:]):
            advice = suggest(file.names[index], [*required, *measured])
            raise InputError(
                f"column {index + 1}, {cell[:60]!r}, is no coordinate or field. {advice} Rename or remove it."
            )
    for name in required:
        if name not in positions:
            raise InputError(f"there is no column '{name}'. Add it, in that letter case.")
