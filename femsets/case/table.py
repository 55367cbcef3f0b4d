"""Named columns of numbers from a CSV file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from femsets.case.csvfile import CsvFile, cell_number, read_csv
from femsets.errors import InputError, suggest


@dataclass(frozen=True)
class Table:
    """Numbers (n,) by column, and the line (n,) of the file that each row is on. NaN is an empty measured cell."""

    columns: dict[str, np.ndarray]
    lines: np.ndarray


def read_table(
    path: Path, required: Sequence[str], optional: Sequence[str] = (), *, measured: Sequence[str] = ()
) -> Table:
    """The named columns, found in any order and letter case. A title and empty rows are passed over.

    So are other columns, unless some are `measured`: those are optional and may have empty cells, so that a misspelt
    one would be lost without a word.
    """
    try:
        file = read_csv(path, required)
        positions = file.positions([*required, *optional, *measured])
        if measured:
            _check_columns(file, positions, required, measured)
        cells = file.cells(positions)
        values = [
            [cell_number(text, line, name, name in measured) for name, text in zip(positions, row, strict=True)]
            for line, row in cells
        ]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    columns = np.array(values, dtype=float).reshape(len(cells), len(positions)).T
    return Table(dict(zip(positions, columns, strict=True)), np.array([line for line, _ in cells], dtype=int))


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
