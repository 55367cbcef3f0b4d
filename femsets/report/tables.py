"""Aligned columns of text."""

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any


def table(rows: Sequence[Sequence[str]], indent: str = "  ") -> str:
    """Rows of text in aligned columns."""
    widths = [max(map(len, column)) for column in zip_longest(*rows, fillvalue="")]
    return "\n".join(indent + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def figures(heading: str, entries: Mapping[str, Mapping[str, Any]], labels: Mapping[str, str], style: str) -> str:
    """A table with a row per entry, less the rows and columns that have no figure."""

    def cell(value: float | None) -> str:
        return "-" if value is None else format(value, "," if isinstance(value, int) else style)

    keys = [key for key in labels if any(entry.get(key) is not None for entry in entries.values())]
    rows = [
        (name, *(cell(entry.get(key)) for key in keys))
        for name, entry in entries.items()
        if any(entry.get(key) is not None for key in keys)
    ]
    return table([(heading, *(labels[key] for key in keys)), *rows]) if rows else ""
