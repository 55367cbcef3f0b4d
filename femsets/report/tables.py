"""Aligned columns of text."""

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any


class Table(str):
    """Aligned text that keeps its `rows`, so that the page can lay the same table out in its own way."""

    rows: Sequence[Sequence[str]]


def table(rows: Sequence[Sequence[str]], indent: str = "  ") -> Table:
    """Rows of text in aligned columns."""
    widths = [max(map(len, column)) for column in zip_longest(*rows, fillvalue="")]
    text = Table("\n".join(indent + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows))
    text.rows = rows
    return text


def figures(heading: str, entries: Mapping[str, Mapping[str, Any]], labels: Mapping[str, str], style: str) -> str:
    """`figure_rows` as a table, or nothing if there is no figure."""
    rows = figure_rows(heading, entries, labels, style)
    return table(rows) if rows[1:] else ""


def figure_rows(
    heading: str, entries: Mapping[str, Mapping[str, Any]], labels: Mapping[str, str], style: str
) -> list[tuple[str, ...]]:
    """The columns' names and a row per entry, less the rows and columns that have no figure."""

    def cell(value: float | None) -> str:
        return "-" if value is None else format(value, "," if isinstance(value, int) else style)

    keys = [key for key in labels if any(entry.get(key) is not None for entry in entries.values())]
    rows = [
        (name, *(cell(entry.get(key)) for key in keys))
        for name, entry in entries.items()
        if any(entry.get(key) is not None for key in keys)
    ]
    return [(heading, *(labels[key] for key in keys)), *rows]
