"""The commands of an Ansys archive, and the tables in fixed columns that follow some of them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from femsets.mesh.formats._text import Rows, cut_short

_LINE = re.compile(r"[^\n]*\n?")
_TABLE_END = re.compile(r"\n(?:[ \t]*-1[ \t]*$|[ \t]*[A-Za-z/*!])", re.MULTILINE)
_FORMAT = re.compile(r"\(\s*(\d*)i(\d+)(?:\s*,\s*(?:1p)?\d*[edfg](\d+))?", re.IGNORECASE)
_TABLES = ("NBLO", "EBLO", "CMBL", "ETBL")


class Command(NamedTuple):
    """name: its first four letters, in capitals. fields: the rest, filled up with blanks. layout: a Fortran format."""

    name: str
    fields: list[str]
    layout: str = ""
    table: str = ""

    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Labels (n,) and points (n, 3). A line leaves out the zeros at its end."""
        count, width, real = self._widths()
        lines = self.table.upper().replace("D", "E").encode().split(b"\n")
        columns = np.dtype([("whole", f"S{width}", (count,)), ("real", f"S{real}", (3,))])
        table = np.array([line for line in lines if line.strip()], dtype=f"S{columns.itemsize}").view(columns)
        reals = np.char.strip(table["real"])
        return table["whole"][:, 0].astype(np.int64), np.where(reals == b"", b"0", reals).astype(float)

    def integers(self) -> Rows:
        """A row for each line."""
        width, lines = self._widths()[1], [kept for line in self.table.split("\n") if (kept := line.rstrip())]
        lengths, rests = np.divmod(np.array(list(map(len, lines)), dtype=np.int64), width)
        if rests.any():  # Some writers keep to no columns.
            rows = Rows.of(self.table)
            return Rows(rows.values.astype(np.int64), rows.starts, rows.lengths)
        fields = np.frombuffer("".join(lines).encode(), f"S{width}")
        return Rows(
            np.where(fields == b" " * width, b"0", fields).astype(np.int64), lengths.cumsum() - lengths, lengths
        )

    def _widths(self) -> tuple[int, int, int]:
        """How many whole numbers open a line, their width, and that of a real."""
        if not (match := _FORMAT.search(self.layout)) or not 0 < max(int(n or 0) for n in match.groups()) < 100:
            raise ValueError(f"The format {self.layout.strip()} of a block is unknown.")
        return int(match[1] or 1), int(match[2]), int(match[3] or 0)


def commands(text: str) -> Iterator[Command]:
    """Each in turn, with the parameters that were set to whole numbers filled in."""
    position, parameters = 0, dict[str, str]()
    while (match := _LINE.match(text, position)) and match[0]:
        position = match.end()
        for part in re.sub(r"^\s*(\w+)\s*=", r"*SET,\1,", match[0].partition("!")[0]).split("$"):
            word, *fields = (field.strip() for field in part.split(",") + [""] * 6)
            name = word.upper()[:4]
            if name == "*SET" and fields[1].isdigit():
                parameters[fields[0].upper()] = fields[1]
            if name not in _TABLES:
                yield Command(name, [parameters.get(field.upper(), field) for field in fields])
                continue
            start = text.find("\n", position)
            end = _TABLE_END.search(text, start) if start >= 0 else None
            # Only a component's table has no closing line.
            if start < 0 or (end is None and name != "CMBL"):
                raise cut_short(f"inside its {word.upper()}")
            layout, position = text[position:start], end.start() if end else len(text)
            yield Command(name, fields, layout, text[start:position])
