"""CSV files as spreadsheets and other programs write them in any locale. An InputError here leaves out the path."""

import csv
import io
import math
import re
import unicodedata
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from femsets.case.text import read_text
from femsets.errors import FemsetsWarning, InputError
from femsets.physics import spelt

MAX_BYTES = 256 << 20
MAX_TITLE_LINES = 100
# A header of one column fits them all. The semicolon is first because it leaves a decimal comma whole.
_SEPARATORS = ";,\t|"
_HEADING = re.compile(r"[#%\s]*(.*?)\s*(?:[(\[](.*)[)\]])?", re.DOTALL)
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eEdD][+-]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_COMMENT = "#(?!N/A|[A-Z/0]+[!?]|#+(?:$|[;,]))"
_PYTHON_SPELLING = str.maketrans(",dD", ".ee")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class CsvFile:
    """The cells of the header, and of each row under it with its 1-based line."""

    path: Path
    separator: str
    header: list[str]
    rows: list[Row]

    @property
    def names(self) -> list[str]:
        """The header's cells without their units."""
        return [_heading(cell)[0] for cell in self.header]

    @property
    def units(self) -> list[str | None]:
        """The unit in brackets in each of the header's cells."""
        return [_heading(cell)[1] for cell in self.header]

    def positions(self, names: Sequence[str], converted: bool = False) -> dict[str, int]:
        """The column of each name that the header has, in any letter case. Warns of a unit that is not `converted`."""
        positions = {}
        for name in names:
            # Where two names differ only in letter case, as T and t do, each takes its own spelling.
            found = [index for index, heading in enumerate(self.names) if spelt(heading, names) == name]
            if len(found) > 1:
                raise InputError(f"there is more than one column '{name}'. Keep one.")
            if found:
                positions[name] = found[0]
        if not converted:
            self.warn_of_units([k for k in positions.values() if self.units[k]])
        return positions

    def warn_of_units(self, columns: Sequence[int]) -> None:
        if with_units := [repr(self.header[k]) for k in columns]:
            message = f"{self.path}: units are not converted, so {', '.join(with_units)} must be in the case's own."
            warnings.warn(message, FemsetsWarning, stacklevel=3)

    def cells(self, positions: Mapping[str, int]) -> list[Row]:
        """Each row's cells in those columns. Refuses a row of another width, and an ambiguous decimal mark."""
        cells = list(_cells(self.rows, self.header, positions))
        _check_marks(cells, self.separator)
        return cells


def read_csv(path: Path, *headers: Sequence[str]) -> CsvFile:
    """The file from the line on that names the required columns.

    Those are the first of `headers` whose first name stands near the top of the file, or else the last.
    """
    lines = read_text(path, MAX_BYTES)[0].split("\n")
    top = "\n".join(lines[: MAX_TITLE_LINES + 1]).casefold()
    start, separator = _find_header(lines, next((h for h in headers if h[0].casefold() in top), headers[-1]))
    (_, header), *rows = _rows(lines, start, separator)
    return CsvFile(path, separator, header, rows)


def read_pairs(path: Path) -> CsvFile:
    """A file of two columns with any header, or with none. The values start at the first line of two numbers."""
    lines = read_text(path, MAX_BYTES)[0].split("\n")
    for start, line in enumerate(lines[: MAX_TITLE_LINES + 1]):
        for separator in (*_SEPARATORS, " "):
            cells = _filled(line, separator)
            if len(cells) < 2 or line.lstrip().startswith(("#", "%")) or not all(map(_NUMBER.fullmatch, cells)):
                continue
            if len(cells) > 2:
                raise InputError(
                    f"line {start + 1}: has {len(cells)} columns, and a table has two. Remove the others. With "
                    "decimal commas, separate the columns by semicolons."
                )
            header = _header_above(lines[:start], separator)
            rows = list(_rows(lines, start, separator))
            blank = next(k for k, cell in enumerate(rows[0][1]) if cell)
            rows = [(number, row if any(row[:blank]) else row[blank:]) for number, row in rows]
            return CsvFile(path, separator, header, rows)
    raise InputError("no line near the top holds two numbers. Give two columns: the argument, and the value there.")


def _filled(line: str, separator: str) -> list[str]:
    """A line's cells that are not empty."""
    return [cell for _, cells in _rows([line[:100_000]], 0, separator) for cell in cells if cell]


def _header_above(lines: list[str], separator: str) -> list[str]:
    """The last of these lines that has two cells. A faulty row of values must not pass for a header or a title."""
    header = ["column 1", "column 2"]
    for number, line in enumerate(lines, 1):
        cells = _filled(line, separator)
        if separator == " ":
            cells = re.findall(r"[^\s(\[]+(?:\s*[(\[].*?[)\]]+)?", line[:400].lstrip("#% \t"))
        if len(cells) <= 2 and any(map(_NUMBER.fullmatch, cells)) and not re.match(rf"\s*(%|{_COMMENT})", line):
            raise InputError(f"line {number}: {line.strip()[:60]!r} is not two numbers. Correct or remove it.")
        header = cells if len(cells) == 2 else header
    return header


def cell_number(text: str, line: int, column: str, measured: bool) -> float:
    """The finite number in a cell. In a `measured` column an empty cell is NaN."""
    if measured and not text:
        return math.nan
    if _NUMBER.fullmatch(text) and math.isfinite(value := float(text.translate(_PYTHON_SPELLING))):
        return value
    raise InputError(
        f"line {line}: {column} is {text[:60]!r}. Give a finite number, with no unit or separator of thousands."
        + " Leave the cell empty where nothing was measured." * measured
    )


def _clean(cell: str) -> str:
    """A cell without padding, invisible characters or typographic minus signs."""
    if not cell.isascii():
        cell = re.sub("[\u2212\u2013]", "-", re.sub("[\u200b-\u200f\u2060\ufeff]", "", cell))
    return cell.strip()


def _heading(cell: str) -> tuple[str, str | None]:
    """A column's name, and the unit in brackets after it."""
    found = _HEADING.fullmatch(" ".join(unicodedata.normalize("NFKC", cell[:200]).split()))
    return (found[1].strip("'"), found[2]) if found else ("", None)


def _rows(lines: list[str], start: int, separator: str) -> Iterator[Row]:
    """The rows that are not empty from line `start` (0-based) on, each with its 1-based line."""
    text = "\n".join(lines[start:])
    if separator == " ":
        text = text.replace("\t", " ").lstrip("#%")
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = start + 1
    try:
        for row in reader:
            if any(cells := [_clean(cell) for cell in row]):
                # A quote left open takes in the rows below it.
                if any(cell.count("\n") and re.search(f"\n.*[0-9][{separator}] *[-+]?[0-9]", cell) for cell in row):
                    raise csv.Error("a quoted cell runs on into the next rows")
                yield line, cells
            line = start + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: {error}. Close or remove the quote there.") from None


def _find_header(lines: list[str], required: Sequence[str]) -> tuple[int, str]:
    """The first line that names the required columns, and its separator."""
    wanted = {name.casefold() for name in required}
    # Spaces come last, because they would also split a title such as "Points by x and y".
    for separators in _SEPARATORS, " ":
        for index, line in enumerate(lines[: MAX_TITLE_LINES + 1]):
            for separator in separators:
                for _, cells in _rows([line[:100_000]], 0, separator):
                    if wanted <= {_heading(cell)[0].casefold() for cell in cells}:
                        _check_title(lines[:index], separator, len(cells))
                        return index, separator
    first = next((line for line in lines if line.strip()), None)
    found = "The file is empty" if first is None else f"The file starts with {first[:60]!r}"
    raise InputError(
        f"no header line names the column(s) {', '.join(required)}. {found}. "
        f"Put the line {','.join(required)} above the values."
    )


def _check_title(title: list[str], separator: str, width: int) -> None:
    for number, line in enumerate(title, 1):
        if len(cells := line.split(separator)) == width and all(_NUMBER.fullmatch(cell.strip()) for cell in cells):
            raise InputError(f"line {number}: there are values above the header. Move the header up, or remove them.")


def _cells(rows: list[Row], header: list[str], positions: Mapping[str, int]) -> Iterator[Row]:
    """Each row's cells in the wanted columns, less comments and repeats of the header."""
    width = max(index for index, cell in enumerate(header) if cell) + 1
    for line, row in rows:
        fits = len(row) >= width and not any(row[width:])
        cells = [row[index] for index in positions.values()] if fits else []
        # A row that starts with a label such as #2, or with a spreadsheet's error, is no comment.
        if row == header or (re.match(_COMMENT, row[0]) and not any(map(_NUMBER.fullmatch, cells))):
            continue
        if not fits:
            raise InputError(
                f"line {line}: the header has {width} column(s) and this row has {len(row)}. Give one value per "
                "column. With decimal commas, separate the columns by semicolons."
            )
        yield line, cells


def _check_marks(rows: list[Row], separator: str) -> None:
    """Refuse a file in which '.' or ',' could be separating thousands."""
    marked = {mark: [(line, cell) for line, row in rows for cell in row if mark in cell] for mark in ".,"}
    points, commas = ([entry for entry in marked[mark] if _NUMBER.fullmatch(entry[1])] for mark in ".,")
    if points and commas:
        (line, cell), (other_line, other) = sorted([points[0], commas[0]], reverse=True)
        raise InputError(
            f"line {line}: {cell!r} has another decimal mark than {other!r} on line {other_line}. "
            "Use one mark throughout, and no separator of thousands."
        )
    doubtful = points if separator == ";" else commas
    if doubtful and all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in doubtful):
        line, cell = doubtful[0]
        raise InputError(
            f"line {line}: {cell!r} could be {cell.replace(',', '.')} or {re.sub('[.,]', '', cell)}. "
            "Save the file with commas between columns, '.' as the decimal mark, and no separator of thousands."
        )
